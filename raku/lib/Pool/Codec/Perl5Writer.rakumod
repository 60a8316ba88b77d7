# Writes the messages that go to Perl. Pool::Bridge::Wire describes them.
unit module Pool::Codec::Perl5Writer;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Text;
use Pool::Perl5::Ref;
use X::Pool;
use X::Pool::Perl5;

my constant MAX-DEPTH = 512;

#| A message of this kind, with no values yet.
sub message(str $kind --> Bytes:D) is export {
    my \out = nqp::create(Bytes);
    nqp::push_i(out, nqp::ord($kind));
    out
}

sub tag(Mu \out, str $tag --> Nil) { nqp::push_i(out, nqp::ord($tag)) }

sub word(Mu \out, str $tag, int $word --> Nil) {
    nqp::push_i(out, nqp::ord($tag));
    nqp::writeint(out, nqp::elems(out), $word, nqp::const::BINARY_SIZE_64_BIT);
}

sub bytes(Mu \out, str $tag, Mu \blob --> Nil) {
    word(out, $tag, nqp::elems(blob));
    nqp::splice(out, blob, nqp::elems(out), 0);
}

sub text(Mu \out, str $tag, str $text --> Nil) { bytes(out, $tag, nqp::encode($text, 'utf8', nqp::create(Bytes))) }

# A Str that utf8-c8 made, such as a file name, goes as the bytes that it was made of. Each of those is seven in UTF-8.
sub string(Mu \out, str $text --> Nil) {
    my Mu $utf8     := nqp::encode($text, 'utf8', nqp::create(Bytes));
    my Mu $original := nqp::isgt_i(nqp::elems($utf8), nqp::add_i(nqp::chars($text), 5))
        ?? nqp::encode($text, 'utf8-c8', nqp::create(Bytes)) !! $utf8;
    bytes(out, nqp::iseq_i(nqp::elems($original), nqp::elems($utf8)) || is-utf8($original) ?? 's' !! 'b', $original)
}

sub integer(Mu \out, Int:D \n --> Nil) {
    !nqp::isbig_I(n) || -2 ** 63 < n < 2 ** 63 ?? word(out, 'i', nqp::unbox_i(n)) !! text(out, 'I', nqp::tostr_I(n))
}

sub real(Mu \out, num $number --> Nil) {
    tag(out, 'd');
    nqp::writenum(out, nqp::elems(out), $number, nqp::const::BINARY_SIZE_64_BIT);
}

sub reference(Mu \out, Mu \process, Pool::Perl5::Ref:D \ref --> Nil) {
    ref.refuse unless nqp::eqaddr(nqp::decont(ref.process), nqp::decont(process));
    word(out, 'o', ref.id)
}

#| Appends one value.
sub write-value(Mu \out, Mu \process, Mu \item, int $depth = 0 --> Nil) is export {
    my \value = nqp::decont(item);
    if    !nqp::isconcrete(value)                   { tag(out, 'u') }
    elsif nqp::istype(value, Bool)                  { tag(out, value ?? 't' !! 'f') }
    elsif nqp::istype(value, Int)                   { integer(out, value) }
    elsif nqp::istype(value, Num)                   { real(out, nqp::unbox_n(value)) }
    elsif nqp::istype(value, Rational)              { real(out, value.Num) }
    elsif nqp::istype(value, Str)                   { string(out, nqp::unbox_s(value)) }
    elsif nqp::istype(value, Pool::Perl5::Referent) { reference(out, process, value.perl5-ref) }
    elsif is-bytes(value)                           { bytes(out, 'b', value) }
    else                                            { compound(out, process, value, nqp::add_i($depth, 1)) }
}

sub compound(Mu \out, Mu \process, Mu \value, int $depth --> Nil) {
    X::Pool::Value.new(message => "a value is nested more than {MAX-DEPTH} levels deep").throw if $depth > MAX-DEPTH;
    if    nqp::istype(value, Failure)              { value.exception.throw }
    elsif nqp::istype(value, X::Pool::Perl5::Died) { write-value(out, process, value.payload, $depth) }
    elsif nqp::istype(value, Regex)                { word(out, 'R', process.lend(value)) }
    elsif nqp::istype(value, Callable)             { word(out, 'C', process.lend(value)) }
    elsif nqp::istype(value, Hash)                 { word(out, 'H', process.lend(value)) }
    elsif nqp::istype(value, IO::Handle)           { word(out, 'F', process.lend(value)) }
    elsif nqp::istype(value, Map)                  { entries(out, process, 'h', value.kv, $depth) }
    elsif is-list(value)                           { entries(out, process, 'a', value, $depth) }
    elsif is-scalar-ref(value)                     { tag(out, 'r'); write-value(out, process, value.AT-POS(0), $depth) }
    else                                           { word(out, 'O', process.lend(value)) }
}

sub entries(Mu \out, Mu \process, str $tag, Mu \values, int $depth --> Nil) {
    my \list = finite(values);
    my int $count = list.elems;
    word(out, $tag, $count);
    loop (my int $at = 0; $at < $count; ++$at) { write-value(out, process, list.AT-POS($at), $depth) }
}

sub finite(Mu \values --> Any:D) {
    X::Pool::Value.new(message => "a lazy {values.^name} cannot go to Perl").throw if values.is-lazy;
    values.cache
}

sub is-bytes(Mu \value --> Bool:D) { nqp::istype(value, Blob) ?? value.bytes == value.elems !! False }

sub is-list(Mu \value --> Bool:D) {
    nqp::hllbool(nqp::isconcrete(value) && !nqp::istype(value, Pool::Perl5::Referent) && !nqp::istype(value, Blob)
        && (nqp::istype(value, Positional) || nqp::istype(value, Seq)))
}

sub is-scalar-ref(Mu \value --> Bool:D) { nqp::eqaddr(value.WHAT, Capture) && value.DEFINITE ?? value.elems == 1 !! False }

#| Appends the arguments of a call, and adds to C<watched> each variable or array that Perl may change.
sub write-arguments(Mu \out, Mu \process, Capture:D \arguments, int $from, Mu \watched --> Nil) is export {
    my \list = nqp::getattr(arguments, Capture, '@!list');
    my \hash = nqp::getattr(arguments, Capture, '%!hash');
    my int $count = nqp::isconcrete(list) ?? nqp::elems(list) !! 0;
    loop (my int $at = $from; $at < $count; ++$at) { argument(out, process, nqp::atpos(list, $at), watched) }
    named(out, process, arguments.hash) if nqp::isconcrete(hash) && nqp::elems(hash);
}

sub named(Mu \out, Mu \process, Map:D \pairs --> Nil) {
    for pairs.sort(*.key) -> Pair:D $pair { write-pair(out, process, $pair) }
}

sub write-pair(Mu \out, Mu \process, Pair:D \pair --> Nil) {
    write-value(out, process, pair.key);
    write-value(out, process, pair.value);
}

sub argument(Mu \out, Mu \process, Mu \item, Mu \watched --> Nil) {
    my \value = nqp::decont(item);
    if nqp::eqaddr(value, Nil) { }
    elsif nqp::eqaddr(value.WHAT, Pair) && nqp::isconcrete(value) { write-pair(out, process, value) }
    elsif nqp::istype(value, Slip) && nqp::isconcrete(value)      { write-arguments(out, process, finite(value).Capture, 0, watched) }
    else {
        if nqp::istype(value, Array) && nqp::isconcrete(value) && is-list(value) { watch(out, 'W', watched, value) }
        elsif is-scalar-ref(value) && nqp::isrwcont(value.AT-POS(0))             { watch(out, 'W', watched, value.AT-POS(0)) }
        elsif nqp::isrwcont(item)                                                { watch(out, 'w', watched, item) }
        write-value(out, process, value);
    }
}

sub watch(Mu \out, str $tag, Mu \watched, Mu \target --> Nil) {
    tag(out, $tag);
    nqp::push(watched, target);
}

#| Appends what Raku code returned. A list that is not an item is so many values.
sub write-results(Mu \out, Mu \process, Mu \result --> Nil) is export {
    if !nqp::iscont(result) && is-list(result) {
        for finite(result) -> Mu \value { write-value(out, process, value) }
    }
    elsif !nqp::eqaddr(nqp::decont(result), Nil) {
        write-value(out, process, result);
    }
}

#| Ends a message with the references that were collected since the last.
sub write-releases(Mu \out, Pool::Perl5::Process:D \process --> Nil) is export {
    my \queue = process.released;
    my int $count = queue.elems;
    tag(out, 'x') if $count;
    nqp::writeint(out, nqp::elems(out), queue.take, nqp::const::BINARY_SIZE_64_BIT) while --$count >= 0;
}
