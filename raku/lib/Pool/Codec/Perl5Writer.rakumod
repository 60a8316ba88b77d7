# Writes the messages that go to Perl. Pool::Bridge::Wire describes them.
unit module Pool::Codec::Perl5Writer;

use nqp;
use Pool::Codec::Perl5Data;
use Pool::Codec::Perl5Links;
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

# Encoding appends to the message, and the size is filled in after it.
sub string(Mu \out, str $text --> Nil) {
    nqp::push_i(out, nqp::ord('s'));
    my int $at = nqp::elems(out);
    nqp::writeint(out, $at, 0, nqp::const::BINARY_SIZE_64_BIT);
    nqp::encode($text, 'utf8', out);
    my int $size = nqp::sub_i(nqp::sub_i(nqp::elems(out), $at), 8);
    nqp::writeint(out, $at, $size, nqp::const::BINARY_SIZE_64_BIT);
    restore-bytes(out, $at, $text, $size) if nqp::isgt_i($size, nqp::add_i(nqp::chars($text), 5));
}

# A Str that utf8-c8 made, such as a file name, goes as the bytes that it was made of. Each of those is seven in UTF-8.
sub restore-bytes(Mu \out, int $at, str $text, int $size --> Nil) {
    my Mu $original := nqp::encode($text, 'utf8-c8', nqp::create(Bytes));
    return if nqp::elems($original) == $size;
    nqp::setelems(out, nqp::sub_i($at, 1));
    bytes(out, is-utf8($original) ?? 's' !! 'b', $original)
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
    elsif nqp::eqaddr(value.WHAT, Str)              { string(out, nqp::unbox_s(value)) }
    elsif nqp::eqaddr(value.WHAT, Int)              { integer(out, value) }
    elsif nqp::eqaddr(value.WHAT, Hash)             { linked-hash(out, process, value, deeper($depth)) }
    elsif nqp::istype(value, Bool)                  { tag(out, value ?? 't' !! 'f') }
    elsif nqp::istype(value, Allomorph)             { dual(out, process, value) }
    elsif nqp::istype(value, Int)                   { integer(out, value) }
    elsif nqp::istype(value, Num)                   { real(out, nqp::unbox_n(value)) }
    elsif nqp::istype(value, Rational)              { real(out, value.Num) }
    elsif nqp::istype(value, Str)                   { string(out, nqp::unbox_s(value)) }
    elsif nqp::istype(value, Pool::Perl5::Referent) { reference(out, process, value.perl5-ref) }
    elsif is-bytes(value)                           { bytes(out, 'b', value) }
    else                                            { compound(out, process, value, deeper($depth)) }
}

# One like <007> keeps both its number and its text.
sub dual(Mu \out, Mu \process, Allomorph:D \value --> Nil) {
    my \number = nqp::istype(value, Real) ?? value.Numeric !! value.Str;
    my Bool $has-text = number.Str ne value.Str;
    tag(out, 'D') if $has-text;
    write-value(out, process, number);
    string(out, value.Str) if $has-text;
}

sub deeper(int $depth --> int) { nqp::islt_i($depth, MAX-DEPTH) ?? nqp::add_i($depth, 1) !! too-deep() }

sub too-deep(--> Nil) { X::Pool::Value.new(message => "a value is nested more than {MAX-DEPTH} levels deep").throw }

sub compound(Mu \out, Mu \process, Mu \value, int $depth --> Nil) {
    if    nqp::eqaddr(value, NO-RESULT)            { tag(out, 'u') }
    elsif is-plain-array(value)                    { linked-array(out, process, value, $depth) }
    elsif is-plain-hash(value)                     { linked-hash(out, process, value, $depth) }
    elsif nqp::istype(value, Failure)              { value.exception.throw }
    elsif nqp::istype(value, X::Pool::Perl5::Died) { write-value(out, process, value.payload, $depth) }
    elsif nqp::istype(value, Regex)                { word(out, 'R', process.lend(value)) }
    elsif nqp::istype(value, Callable)             { word(out, 'C', process.lend(value)) }
    elsif nqp::istype(value, Hash)                 { word(out, 'H', process.lend(value)) }
    elsif nqp::istype(value, IO::Handle)           { word(out, 'F', process.lend(value)) }
    elsif nqp::istype(value, Map)                  { entries(out, process, 'h', value, $depth) }
    elsif is-list(value)                           { entries(out, process, 'a', value, $depth) }
    elsif is-scalar-ref(value)                     { scalar-ref(out, process, value, $depth) }
    else                                           { word(out, 'O', process.lend(value)) }
}

# Begins a link, and returns whether its contents must follow.
sub link(Mu \out, Mu \process, str $tag, int $id, Mu \value --> int) {
    my int $is-new = process.links.add(out, nqp::coerce_is($id), value);
    word(out, $is-new ?? $tag !! '=', $id);
    $is-new
}

sub linked-hash(Mu \out, Mu \process, Mu \hash, int $depth --> Nil) {
    my int $id = nqp::objectid(hash);
    if    process.links.is-tied($id)         { word(out, 'H', process.lend(hash)) }
    elsif link(out, process, '{', $id, hash) { hash-contents(out, process, hash, $depth) }
}

sub linked-array(Mu \out, Mu \process, Mu \array, int $depth --> Nil) {
    my int $id = nqp::objectid(array);
    if    process.links.is-tied($id)          { word(out, 'A', process.lend(array)) }
    elsif link(out, process, '[', $id, array) { array-contents(out, process, array, $depth) }
}

sub scalar-ref(Mu \out, Mu \process, Mu \capture, int $depth --> Nil) {
    my \variable = variable-of(capture);
    if !nqp::isrwcont(variable) { tag(out, 'r') }
    elsif !link(out, process, '\\', nqp::objectid(variable.VAR), capture) { return }
    write-value(out, process, variable, $depth);
}

sub hash-contents(Mu \out, Mu \process, Mu \hash, int $depth --> Nil) {
    my Mu $storage := storage-of(hash);
    my Mu $each    := nqp::iterator($storage);
    nqp::writeint(out, nqp::elems(out), nqp::elems($storage), nqp::const::BINARY_SIZE_64_BIT);
    nqp::while($each, nqp::stmts(
        string(out, nqp::iterkey_s(nqp::shift($each))),
        write-value(out, process, nqp::iterval($each), $depth)), :nohandler);
}

sub array-contents(Mu \out, Mu \process, Mu \array, int $depth --> Nil) {
    my int $count = finite(array).elems;
    my int $at    = -1;
    my Mu $elements := elements-of(array);
    nqp::writeint(out, nqp::elems(out), $count, nqp::const::BINARY_SIZE_64_BIT);
    nqp::while(nqp::islt_i(($at = nqp::add_i($at, 1)), $count),
        write-value(out, process, nqp::ifnull(nqp::atpos($elements, $at), array.AT-POS($at)), $depth), :nohandler);
}

sub is-plain-array(Mu \value --> Bool:D) {
    nqp::hllbool(nqp::istype(value, Array) && !nqp::istype(value, Pool::Perl5::Referent) && !nqp::istype(value, Array::Shaped))
}

# Any other kind of Hash has keys or methods of its own, so Perl gets one that is tied to it.
sub is-plain-hash(Mu \value --> Bool:D) {
    nqp::istype(value, Hash)
        ?? nqp::eqaddr(value.WHAT, NestedHash) || value.^name.starts-with('Hash[') && !nqp::istype(value, Hash::Object) ?? True !! False
        !! False
}

sub entries(Mu \out, Mu \process, str $tag, Mu \values, int $depth --> Nil) {
    my \list = finite(nqp::istype(values, Map) ?? values.kv !! values);
    my int $count = list.elems;
    is-call(out) && is-changeable(values) ?? copy-link(out, process, values, $count) !! word(out, $tag, $count);
    loop (my int $at = 0; $at < $count; ++$at) { write-value(out, process, list.AT-POS($at), $depth) }
}

sub is-call(Mu \out --> Bool:D) { nqp::hllbool(nqp::isge_i(nqp::index('cCmM', nqp::chr(nqp::atpos_u(out, 0))), 0)) }

# Whether a program could look for Perl's change in it afterwards, as it cannot in a Seq or a Range.
sub is-changeable(Mu \value --> Bool:D) { nqp::hllbool(nqp::istype(value, List) || nqp::istype(value, Map) || nqp::istype(value, array)) }

sub copy-link(Mu \out, Mu \process, Mu \value, int $count --> Nil) {
    my \copied = Copied.of-value(value);
    my int $id = nqp::neg_i(nqp::objectid(copied));
    link(out, process, nqp::istype(value, Map) ?? '{' !! '[', $id, copied);
    nqp::writeint(out, nqp::elems(out), nqp::istype(value, Map) ?? $count div 2 !! $count, nqp::const::BINARY_SIZE_64_BIT);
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

#| Appends the arguments of a call, and adds to C<watched> each variable that Perl may change.
sub write-arguments(Mu \out, Mu \process, Capture:D \arguments, int $from, Mu \watched --> Nil) is export {
    my \list = nqp::getattr(arguments, Capture, '@!list');
    my \hash = nqp::getattr(arguments, Capture, '%!hash');
    my int $count = nqp::isconcrete(list) ?? nqp::elems(list) !! 0;
    loop (my int $at = $from; $at < $count; ++$at) { write-argument(out, process, nqp::atpos(list, $at), watched) }
    named(out, process, arguments.hash) if nqp::isconcrete(hash) && nqp::elems(hash);
}

sub named(Mu \out, Mu \process, Map:D \pairs --> Nil) {
    for pairs.sort(*.key) -> Pair:D $pair { write-pair(out, process, $pair) }
}

sub write-pair(Mu \out, Mu \process, Pair:D \pair --> Nil) {
    write-value(out, process, pair.key);
    write-value(out, process, pair.value);
}

#| Appends one argument. A Pair, a Slip and C<\($a, $b)> are several, but a variable that holds an empty result is one.
sub write-argument(Mu \out, Mu \process, Mu \item, Mu \watched --> Nil) is export {
    my \value = nqp::decont(item);
    if nqp::eqaddr(value.WHAT, Pair) && nqp::isconcrete(value) { write-pair(out, process, value) }
    elsif nqp::eqaddr(item, NO-RESULT) { }
    elsif nqp::istype(value, Slip) && nqp::isconcrete(value) {
        write-arguments(out, process, finite(value).Capture, 0, watched)
    }
    elsif nqp::eqaddr(value.WHAT, Capture) && !nqp::iscont(item) && are-variables(value) {
        for ^value.elems -> Int:D $at { scalar-ref(out, process, \(value.AT-POS($at)), 1) }
    }
    else {
        if nqp::isrwcont(item) {
            tag(out, 'w');
            nqp::push(watched, item);
        }
        write-value(out, process, value);
    }
}

sub are-variables(Capture \capture --> Bool:D) {
    so capture.DEFINITE && capture.elems > 1 && !capture.hash && !(^capture.elems).grep({ !nqp::isrwcont(capture.AT-POS($_)) })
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

#| Ends a message: with what Raku has changed in the links that Perl keeps, and the references that were collected.
#| C<$is-inside> says that it goes from a callback.
sub write-releases(Mu \out, Pool::Perl5::Process:D \process, Bool:D $is-inside --> Nil) is export {
    my \links = process.links;
    changes(out, process, links, $is-inside) if links.elems;
    links.send(out, $is-inside);
    my \queue = process.released;
    my int $count = queue.elems;
    tag(out, 'x') if $count;
    nqp::writeint(out, nqp::elems(out), queue.take, nqp::const::BINARY_SIZE_64_BIT) while --$count >= 0;
}

sub changes(Mu \out, Mu \process, Mu \links, Bool:D $is-inside --> Nil) {
    my \ids = links.changed($is-inside, nqp::hllbool(nqp::iseq_i(nqp::atpos_u(out, 0), nqp::ord('r'))));
    nqp::while(nqp::elems(ids) && change(out, process, links, nqp::shift(ids)), Nil, :nohandler);
}

# Perl may be waiting for this message, so a change that cannot go is a warning. The rest then go with the next.
sub change(Mu \out, Mu \process, Mu \links, Str:D $id --> Bool:D) {
    my int $start = nqp::elems(out);
    my \value = links.find($id);
    return True unless nqp::isconcrete(value);
    CATCH {
        default {
            nqp::setelems(out, $start);
            warn "Perl does not see a change to the {value.^name} that it keeps: {.message}";
            return False;
        }
    }
    links.keep($id, value);
    tag(out, 'c');
    if    nqp::istype(value, Hash)  { word(out, '{', $id.Int);  hash-contents(out, process, value, 1) }
    elsif nqp::istype(value, Array) { word(out, '[', $id.Int);  array-contents(out, process, value, 1) }
    else                            { word(out, '\\', $id.Int); write-value(out, process, variable-of(value), 1) }
    True
}
