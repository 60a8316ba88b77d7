#| Makes Callables again from a parcel of Pool::Closures::Packer, whose attributes describe the tables.
unit class Pool::Closures::Unpacker;

use Pool::Codec::Values;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Containers;
use Pool::Rakudo::Loading;
use Pool::Rakudo::Routines;
use Pool::Rakudo::Statics;
use Pool::Rakudo::Unit;
use X::Pool;

my Str  $environment-text = '';
my Hash $environment     .= new;

#| What the packer was given to put first.
has Map $.about;

#| Steps that undo what the parcel changed in frames and packages that were there before, in the order of the changes.
has @.undo;

has buf8 $!value-bytes;
has List ($!frame-entries, $!code-entries, $!cell-entries, $!places, $!values);
has      (@!frames, @!codes, %!cells);

submethod TWEAK(buf8:D :$parcel! --> Nil) {
    my Int $size = $parcel.read-uint64(0);
    ($!about, $!frame-entries, $!code-entries, $!cell-entries, $!places) = decoded($parcel.subbuf(8, $size)<>).list;
    $!value-bytes := $parcel.subbuf(8 + $size);
}

#| Binds the parcel's variables. With C<:!surroundings>, only those of the frames that it makes.
method open(Bool:D :$surroundings = True --> Nil) {
    $!values := $!cell-entries.grep({ (.[2] // '') eq 'there' }) == 1 ?? (decoded($!value-bytes),) !! decoded($!value-bytes);
    my Any $slot = %*ENV<POOL_SLOT>;    # the worker's own, which the host's environment must not hide
    for @$!places -> (Str $kind, Any $owner, Str $name, Int $cell) {
        my Bool $is-new = so($kind eq 'frame' | 'module') && !$!frame-entries[$owner][3];
        next unless $surroundings || $is-new;
        given $kind {
            when 'frame' | 'module' { self!bind-lexical($owner, $name, $cell, $kind eq 'module', $is-new) }
            when 'import'           { self!fill-import($owner, $name, $cell) }
            when 'rest'             { self!withhold-rest($owner) }
            when 'package'          { self!bind-member(stash-of($owner ?? find(@$owner) !! program-package), $name, $cell) }
            when 'dynamic'          { self!bind-dynamic($name, self.cell($cell)) }
            when 'environment'      { self!bind-dynamic('%*ENV', environment($name)) }
        }
    }
    %*ENV.BIND-KEY('POOL_SLOT', my Any $ = $slot) if $slot.defined && %*ENV ~~ Hash;
    for $!code-entries.kv -> Int $index, List $entry { self!finish-code($index, |$entry[1, 4, 5]) if $surroundings || $entry[1] }
}

#| The code for what the packer's C<take> gave.
method make(Any:D $taken --> Code:D) { $taken ~~ Int ?? self!code($taken) !! $taken[0].assuming(|$taken[1]) }

#| The decoder calls this, but the code from C<make> is whole.
method fill(Code:D $, Mu $, Mu $ --> Nil) { }

#| The container or value in a cell.
method cell(Int:D $index --> Mu) is raw {
    my List $entry := $!cell-entries[$index]<>;
    $entry[0] eq 'lost' ?? withheld($entry[1]) !! %!cells.EXISTS-KEY($index) ?? %!cells.AT-KEY($index) !! self!make-cell($index, $entry)
}

method !make-cell(Int:D $index, List:D $entry --> Mu) is raw {
    my Mu $value := do given $entry[2] {
        when 'here'  { $entry[3]<> }
        when 'there' { $!values.AT-POS($entry[3])<> }
        when 'code'  { self!code($entry[3])<> }
        default      { self!from-parts($index, $entry[3]) }
    }
    %!cells.BIND-KEY($index, $entry[0] eq 'variable' ?? self!variable($value, $entry[1]) !! $entry[0] eq 'item' ?? new-item($value) !! $value<>)
}

# A `return` would make the variable read-only.
method !variable(Mu \value, List:D $constraint --> Mu) is raw {
    my &part = -> Int $cell { $cell.defined ?? self.cell($cell)<> !! Mu }
    $constraint == 4 ?? constrained-variable(value, $constraint[0], $constraint[1], part($constraint[2]), part($constraint[3]))
        !! new-variable(value, $constraint)
}

method !from-parts(Int:D $index, List:D $cells --> Mu) {
    my Mu $object := %!cells.BIND-KEY($index, bare-object(self.cell($cells[0])));
    for $object.^attributes.kv -> Int $at, Attribute $attribute { bind-attribute($object, $attribute, self.cell($cells[$at + 1])) }
    $object
}

method !code(Int:D $index --> Code:D) {
    return $_ with @!codes[$index];
    my (List $name, Bool $is-copy, Int $frame, List $candidates) = $!code-entries[$index].head(4);
    return @!codes[$index] = find($name) unless $is-copy;
    my Code $code = @!codes[$index] = $frame.defined ?? home-of(find($name)).copy(find($name)) !! find($name).clone;
    self!frame($_).enclose($code) with $frame;
    set-candidates($code, $candidates.map({ self!code($_) }).List) if $candidates;
    $code
}

method !finish-code(Int:D $index, Bool:D $is-copy, List:D $wrappers, Any $state --> Nil) {
    my Code $code = self!code($index);
    for $wrappers.skip(wrappers-of($code).elems) -> Int $wrapper {
        my Any $handle = $code.wrap(self!code($wrapper));
        @!undo.push({ $handle.restore }) unless $is-copy;
    }
    return without $state;
    my List $before := saved-state($code, state-lexicals($code));
    @!undo.push({ restore-state($code, $before) }) unless $is-copy;
    my List $cells := $state ?? held(self.cell($state[0])) !! ();
    also-hold($cells, self.cell($_)) for $state.skip;
    restore-state($code, $cells);
}

method !frame(Int:D $index --> Frame:D) {
    @!frames[$index] //= do {
        my (List $name, Int $depth, Int $outer, Bool $is-shared) = $!frame-entries[$index].list;
        my Code $anchor = find($name);
        my Unit $unit   = home-of($anchor);
        my Int  @blocks = $unit.block-of($anchor), |$unit.outers($unit.block-of($anchor));
        ($is-shared ?? $unit.frame-around(@blocks[$depth]) !! Frame) // do {
            my Frame $frame = withheld-frame($unit, @blocks[$depth + 1]);
            $frame.move-into(self!frame($_)) with $outer;
            $unit.install($frame) if $is-shared;
            $frame
        }
    }
}

method !bind-lexical(Int:D $index, Str:D $name, Int:D $cell, Bool:D $may-keep, Bool:D $is-new --> Nil) {
    my Frame   $frame   = self!frame($index);
    my Lexical $lexical = $frame.lexical($name) // return;
    my Mu      $before := $frame.get($lexical);
    return if $may-keep && self!keeps($before, $cell) || $name eq '$/' | '$!' && $!cell-entries[$cell][0] eq 'lost';
    @!undo.push({ $frame.bind($lexical, $before) }) unless $is-new;
    $frame.bind($lexical, self.cell($cell));
}

# Nothing can stand in for a container that the code holds, so one that was not sent fails the whole parcel.
method !fill-import(Int:D $index, Str:D $name, Int:D $cell --> Nil) {
    my Frame $frame = self!frame($index);
    my Mu    $own  := $frame.unit.blank($frame.block).get($frame.lexical($name));
    return if self!keeps($own, $cell);
    X::Pool::Value.new(message => $!cell-entries[$cell][1]).throw if $!cell-entries[$cell][0] eq 'lost';
    return if is-held($own, held(self.cell($cell)));
    @!undo.push(overwrite($own, self.cell($cell)));
    my Mu $ := %!cells.BIND-KEY($cell, $own);
}

# A module's own lock or handle serves in place of the host's.
method !keeps(Mu \own, Int:D $cell --> Bool:D) {
    my List $entry := $!cell-entries[$cell]<>;
    $entry[0] eq 'lost' && binding-kind(own) ne 'proxy' && own.DEFINITE && own.^name eq $entry[2]
}

method !withhold-rest(Int:D $index --> Nil) {
    my Frame $frame = self!frame($index);
    for $frame.unit.bytecode.lexicals($frame.block).grep({ .is-object && !.name.substr-eq('*', 1) && is-variable($frame, $_) }) -> Lexical $lexical {
        next if $!places.first({ .[0] eq 'module' && .[1] == $index && .[2] eq $lexical.name });
        my Mu $before := $frame.get($lexical);
        @!undo.push({ $frame.bind($lexical, $before) });
        $frame.bind($lexical, unsent($lexical.name));
    }
}

method !bind-member(Stash:D $stash, Str:D $name, Int:D $cell --> Nil) {
    self!bind-key($stash, $name, self.cell($cell)) unless $stash.EXISTS-KEY($name) && self!keeps($stash.AT-KEY($name), $cell);
}

method !bind-key(Stash:D $stash, Str:D $name, Mu \bound --> Nil) {
    my List $before := $stash.EXISTS-KEY($name) ?? held($stash.AT-KEY($name)) !! ();
    @!undo.push({ $before ?? bind-member($stash, $name, $before.AT-POS(0)) !! remove-member($stash, $name) });
    bind-member($stash, $name, bound);
}

# A forked worker runs below the host's routines, and what those declare hides what the process has.
method !bind-dynamic(Str:D $name, Mu \bound --> Nil) {
    if declared-dynamic($name) -> List $before {
        @!undo.push({ bind-dynamic($name, $before.AT-POS(0)) });
        bind-dynamic($name, bound);
    }
    else { self!bind-key(PROCESS::, $name.substr(0, 1) ~ $name.substr(2), bound) }
}

sub environment(Str:D $text --> Hash:D) {
    if $text ne $environment-text {
        $environment      = $text.split("\0", :skip-empty).map({ .[0] => val(.[1]) given .split('=', 2) }).Hash;
        $environment-text = $text;
    }
    $environment.clone<>
}

sub find(List:D $name --> Mu) is raw {
    my Mu $found := find-static(|$name);
    X::Pool::Value.new(message => "cannot find the code of $name[2] in this process: it came from EVAL, or its file has changed").throw
        if $found =:= Nil;
    $found
}
