# What Perl may ask of Raku. Pool::Bridge::Proxies and Pool::Bridge::V6 do the asking.
unit module Pool::Perl5::Operations;

use MONKEY-SEE-NO-EVAL;
use Pool::Perl5::Blocks;
use Pool::Rakudo::Runtime;

my Map $operations := Map.new: (
    call => &on-call, invoke => &on-invoke, function => &on-function, class => &on-class, run => &on-run,
    can => &on-can, isa => &on-isa, text => &on-text, number => &on-number, fetch => &on-fetch,
    store => &on-store, exists => &on-exists, delete => &on-delete, clear => &on-clear, keys => &on-keys,
    spans => &on-spans, write => &on-write, read => &on-read, seek => &on-seek, line => &on-line,
    element => &on-element, assign => &on-assign, resize => &on-resize, splice => &on-splice,
    block => &call-block);

#| Does the operation of this name.
sub operate(Str:D $name, |arguments --> Mu) is export is raw { $operations{$name}(|arguments) }

sub on-call(Mu $code, |arguments --> Mu) is raw { $code(|arguments) }

sub on-invoke(Mu $object, Str:D $name, |arguments --> Mu) is raw { $object."$name"(|arguments) }

sub on-function(Str:D $name, |arguments --> Mu) is raw {
    my Str @parts = $name.split('::');
    symbol((|@parts.head(*-1), '&' ~ @parts.tail).join('::'))(|arguments)
}

sub on-class(Str:D $class, Str:D $name, |arguments --> Mu) is raw { symbol($class)."$name"(|arguments) }

sub on-run(Str:D $source --> Mu) is raw { EVAL $source, :context(CORE::) }

sub on-can(Mu $object, Str:D $name --> Bool:D) { ?$object.can($name) }

sub on-isa(Mu $object, Str:D $name --> Bool:D) { $object.^mro.map(*.^name).first($name).defined }

sub on-text(Mu $object --> Str:D)       { $object.Str }
sub on-number(Mu $object --> Numeric:D) { (try $object.Numeric) // object-id($object) }

sub on-fetch(%hash, Any:D $key --> Mu) is raw     { %hash{key-in(%hash, $key)}.item }
sub on-store(%hash, Any:D $key, Mu $value --> Nil) { %hash{key-in(%hash, $key)} = $value }
sub on-exists(%hash, Any:D $key --> Bool:D)        { %hash{key-in(%hash, $key)}:exists }
sub on-delete(%hash, Any:D $key --> Mu) is raw    { (%hash{key-in(%hash, $key)}:delete).item }
sub on-clear(%hash --> Nil)                        { %hash = () }
sub on-keys(%hash --> List:D)                      { %hash.keys.map(*.Str).List }

sub on-element(@array, Int:D $index --> Mu) is raw         { @array[$index].item }
sub on-assign(@array, Int:D $index, Mu $value --> Nil)     { @array[$index] = $value // Nil }
sub on-splice(@array, Int:D $start, Int:D $count, **@values --> List:D) { @array.splice($start, $count, @values.map(*.item).Array).List }

sub on-resize(@array, Int:D $size --> Nil) {
    if $size > @array { @array[$size - 1] = Nil }
    else              { @array.splice($size) }
}

# Where each match begins and ends, in code points.
sub on-spans(Regex:D $regex, Any:D $subject --> List:D) {
    my Str $text = text($subject);
    my Int ($chars, $codes) = 0, 0;
    $text.match($regex, :g).map({ |(.from, .to) }).map(-> Int:D $at {
        $codes += $text.substr($chars, $at - $chars).codes;
        $chars  = $at;
        $codes<>
    }).eager.List
}

sub on-write(IO::Handle:D $handle, Any:D $data --> Bool:D) {
    $data ~~ Blob ?? ?$handle.write($data) !! $handle.encoding ?? ?$handle.print($data) !! ?$handle.write($data.Str.encode)
}

sub on-read(IO::Handle:D $handle, Int:D() $size --> Blob:D) { $handle.read($size) }

sub on-seek(IO::Handle:D $handle, Int:D() $offset, Int:D() $whence --> Bool:D) {
    ?$handle.seek($offset, SeekType($whence))
}

sub on-line(IO::Handle:D $handle --> Mu) {
    return byte-line($handle) without $handle.encoding;
    temp $handle.chomp = False;
    $handle.get // Any
}

sub byte-line(IO::Handle:D $handle --> Blob) {
    my buf8 $line .= new;
    while $handle.read(1) -> Blob:D $byte {
        $line.append($byte);
        last if $byte[0] == 10;
    }
    $line || Blob
}

# Perl knows the keys of an object hash by their text.
sub key-in(%hash, Any:D $key --> Mu) {
    my Str $text = text($key);
    %hash ~~ Hash::Object && !(%hash.keyof.ACCEPTS($text) && (%hash{$text}:exists)) ?? %hash.keys.first(*.Str eq $text) // $text !! $text
}

sub text(Any:D $string --> Str:D) { $string ~~ Blob ?? $string.decode('latin-1') !! $string.Str }

sub symbol(Str:D $name --> Mu) {
    for program-global(), CORE:: -> Map:D $root {
        my Mu $found := Nil;
        my Map $stash = $root;
        for $name.split('::') -> Str:D $part {
            $found := $stash.EXISTS-KEY($part) ?? $stash.AT-KEY($part) !! Nil;
            last if $found =:= Nil;
            $stash = $found.WHO;
        }
        return $found unless $found =:= Nil;
    }
    X::NoSuchSymbol.new(symbol => $name).throw
}
