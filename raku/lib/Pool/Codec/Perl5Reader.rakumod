#| Reads one message from Perl. Pool::Bridge::Wire describes them.
unit class Pool::Codec::Perl5Reader;

use nqp;
use Pool::Codec::Perl5Data;
use Pool::Codec::Perl5Links;
use Pool::Codec::Perl5Rows;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;

#| A pair from v6::named.
my class Named is Pair { }

my constant Immutable = blob8.^pun;

has Mu  $!bytes;
has Mu  $!process;
has Mu  $!fresh;      # the links of the message that this one answers
has Mu  $!refusal;    # the first exception from assigning what Perl changed
has int $!at;

#| Whether this is a message of that kind. One of 8 bytes is an integer, and has no kind.
sub is-kind(Any:D \reply, str $kind --> Bool:D) is export {
    nqp::hllbool(nqp::istype(reply, Blob) && nqp::elems(nqp::decont(reply)) != 8
        && nqp::readuint(nqp::decont(reply), 0, nqp::const::BINARY_SIZE_8_BIT) == nqp::ord($kind))
}

#| Returns a message's values, and assigns to those of C<watched> that Perl changed.
method read(Blob:D \bytes, Pool::Perl5::Process:D \process, Mu \watched --> List:D) {
    nqp::create(self)!message(bytes, process, watched, 0)
}

#| As C<read>, for a call's results: one as itself, several as an Array, and none as NO-RESULT.
sub read-result(Mu \bytes, Mu \process, Mu \watched --> Mu) is export {
    my \row = row-result(nqp::decont(bytes));
    nqp::eqaddr(row, IterationEnd) ?? nqp::create($?CLASS)!message(bytes, process, watched, 1) !! nqp::stmts(process.links.take-sent, row)
}

#| The values as arguments for Raku code. Each is an item, as it is in Perl.
method arguments(List:D $values --> Capture:D) {
    my @list = $values.grep({ !nqp::istype($_, Named) });
    Capture.new(:@list, hash => $values.grep({ nqp::istype($_, Named) }).map({ .key => .value }).Map)
}

method !message(Mu \bytes, Mu \process, Mu \watched, int $is-result --> Mu) {
    $!bytes   := nqp::decont(bytes);
    $!process := nqp::decont(process);
    $!fresh   := process.links.take-sent;
    $!at       = 1;
    process.begin-reading;
    my int $count = self!word;
    my Mu $values := nqp::handle(
        nqp::stmts(
            (my Mu $read := nqp::if(nqp::bitand_i($is-result, nqp::iseq_i($count, 1)), self!value, self!values(nqp::p6box_i($count), nqp::hllbool($is-result)))),
            nqp::while(nqp::islt_i($!at, nqp::elems($!bytes)), self!note(watched), :nohandler),
            $read),
        'CATCH', self!refuse(nqp::exception));
    process.end-reading;
    $!refusal.rethrow if nqp::isconcrete($!refusal);
    $values
}

method !values(Int:D $count, Bool:D $is-result --> Mu) { $is-result ?? ($count ?? self!array($count) !! NO-RESULT) !! self!list($count) }

method !refuse(Mu \thrown --> Nil) { $!refusal := EXCEPTION(thrown) unless nqp::isconcrete($!refusal) }

method !note(Mu \watched --> Nil) {
    my int $tag = self!tag;
    if    $tag == nqp::ord('x') { $!process.take-back(self!word, self!word) }
    elsif $tag == nqp::ord('w') { self!assign(watched.AT-POS(self!word), self!value) }
    elsif $tag == nqp::ord('g') { $*VM.request-garbage-collection }
    else                        { self!link-note($tag, nqp::coerce_is(self!word)) }
}

method !link-note(int $tag, str $id --> Nil) {
    my \links = $!process.links;
    my \value = self!link($id);
    if    $tag == nqp::ord('k') { links.keep($id, value) }
    elsif $tag == nqp::ord('y') { links.drop($id) }
    elsif $tag == nqp::ord('t') { links.tie($id); $!process.lend(value) }
    elsif $tag == nqp::ord('c') && nqp::istype(value, Copied) { self!change-copy(value.original) }
    elsif $tag == nqp::ord('c') {
        my int $is-unsent = links.differs($id);
        self!conflict(value) if $is-unsent && nqp::istype(value, Array);
        nqp::istype(value, Hash) ?? self!change-hash(value)
            !! nqp::istype(value, Array) ?? self!change-array(value, links.known($id, value))
            !! self!assign(variable-of(value), self!value);
        links.keep($id, value) if nqp::isconcrete(links.find($id)) && !$is-unsent;
    }
    else { mismatch($tag) }
}

# A native or shaped array takes Perl's change. Programs pass the others where a change is harmless, so that only warns.
method !change-copy(Mu \original --> Nil) {
    my \changed = nqp::istype(original, Map) ?? Hash.new !! Array.from-iterator(original.iterator).eager;
    nqp::istype(changed, Hash) ?? self!change-hash(changed) !! self!change-array(changed, elements-of(changed.List));
    if (nqp::istype(original, array) || nqp::istype(original, Array)) && original.shape.elems == 1 {
        CATCH { default { $!refusal := $_<> unless nqp::isconcrete($!refusal) } }
        original.STORE(changed);
    }
    else {
        warn "Raku does not see Perl's change to a {original.^name}: pass {nqp::istype(original, Map) ?? 'a Hash' !! 'an Array'}";
    }
}

# Both sides changed an array before either heard of the other's change.
method !conflict(Mu \value --> Nil) {
    $!refusal := X::AdHoc.new(payload => "Perl and Raku both changed one {value.^name} at the same time");
}

method !link(str $id --> Mu) {
    nqp::isconcrete($!fresh) && nqp::existskey($!fresh, $id) ?? nqp::atkey($!fresh, $id) !! $!process.links.find($id)
}

method !change-hash(Mu \hash --> Nil) {
    for ^self!word { self!assign(hash.Hash::AT-KEY(self!key), self!value) }
    for ^self!word { nqp::deletekey(storage-of(hash), self!key) }
}

method !change-array(Mu \array, Mu \before --> Nil) {
    my int $count = self!word;
    loop (my int $at = 0; $at < $count; ++$at) {
        if self!tag == nqp::ord('j') {
            my int $from = self!word;
            self!put(array.Array::AT-POS($at), nqp::ifnull(nqp::atpos(before, $from), Any)) if $from != $at;
        }
        else {
            $!at = nqp::sub_i($!at, 1);
            self!put(array.Array::AT-POS($at), self!value);
        }
    }
    nqp::setelems(elements-of(array), $count) if array.elems > $count;
}

# Perl cannot tell ASCII bytes from text, so a variable that the program gave bytes goes on holding bytes. Those that
# came from Perl say nothing about its next string.
method !assign(Mu \target, Mu \value --> Nil) {
    my Bool $stays-bytes = so nqp::iscont(target) && nqp::istype(target, Blob) && nqp::isconcrete(value)
        && (nqp::istype(value, Blob) || nqp::istype(value, Str) && value.encode.elems == value.codes)
        && (!nqp::eqaddr(target.WHAT, Immutable) || nqp::istype(target.VAR.of, Blob));
    self!put(target, $stays-bytes ?? target.WHAT.new(nqp::istype(value, Str) ?? value.encode !! value) !! value)
}

# A container may refuse a value. The rest of the message is read all the same.
method !put(Mu \target, Mu \value --> Nil) {
    CATCH { default { $!refusal := $_<> unless nqp::isconcrete($!refusal) } }
    target = nqp::isconcrete(value) ?? value !! Nil;
}

method !tag(--> int) {
    my int $at = $!at;
    $!at = nqp::add_i($at, 1);
    nqp::readuint($!bytes, $at, nqp::const::BINARY_SIZE_8_BIT)
}

# MoarVM's JIT gives up on a routine that has readint. The bits of readuint are the same.
method !word(--> int) {
    my int $at = $!at;
    $!at = nqp::add_i($at, 8);
    my int $word = nqp::readuint($!bytes, $at, nqp::const::BINARY_SIZE_64_BIT);
    nqp::add_i($word, 0)
}

method !real(--> Num:D) {
    my int $at = $!at;
    $!at = nqp::add_i($at, 8);
    real-at($!bytes, nqp::add_i($at, 0))
}

method !bytes(--> Mu) {
    my int $from = nqp::add_i($!at, 8);
    my int $to   = nqp::add_i($from, nqp::readuint($!bytes, $!at, nqp::const::BINARY_SIZE_64_BIT));
    $!at = $to;
    nqp::isgt_i($to, $from) ?? nqp::slice($!bytes, $from, nqp::sub_i($to, 1)) !! nqp::create(Immutable)
}

method !text(--> str) { nqp::decode(self!bytes, 'utf8') }

# The next two read a string with its tag.

method !string(--> str) {
    my int $from = nqp::add_i($!at, 9);
    $!at = nqp::add_i($from, nqp::readuint($!bytes, nqp::sub_i($from, 8), nqp::const::BINARY_SIZE_64_BIT));
    text-at($!bytes, nqp::add_i($from, 0), nqp::add_i($!at, 0))
}

# A Str even if it came as bytes.
method !key(--> str) {
    my int $from = nqp::add_i($!at, 9);
    $!at = nqp::add_i($from, nqp::readuint($!bytes, nqp::sub_i($from, 8), nqp::const::BINARY_SIZE_64_BIT));
    nqp::iseq_i(nqp::atpos_u($!bytes, nqp::sub_i($from, 9)), nqp::ord('s'))
        ?? key-at($!bytes, nqp::add_i($from, 0), nqp::add_i($!at, 0))
        !! nqp::decode(nqp::slice($!bytes, $from, nqp::sub_i($!at, 1)), 'utf8-c8')
}

method !list(int $count --> List:D) {
    my \values = nqp::create(IterationBuffer);
    nqp::while(nqp::islt_i(nqp::elems(values), $count), nqp::push(values, self!value), :nohandler);
    values.List
}

method !array(int $count --> Mu) {
    my \elements = nqp::create(IterationBuffer);
    my int $is-nested;
    nqp::while(nqp::islt_i(nqp::elems(elements), $count), nqp::stmts(
        (my Mu $value := self!value),
        ($is-nested = nqp::bitor_i($is-nested, nqp::istype($value, Iterable))),
        nqp::push(elements, as-element($value))), :nohandler);
    array-of(elements, nqp::hllbool($is-nested))
}

method !hash(int $count --> Mu) {
    my Mu $storage := nqp::create(Table);
    my int $left = $count;
    my int $is-nested;
    nqp::while(nqp::isge_i(($left = nqp::sub_i($left, 1)), 0), nqp::stmts(
        (my str $key = self!key),
        (my Mu $value := self!value),
        ($is-nested = nqp::bitor_i($is-nested, nqp::istype($value, Iterable))),
        nqp::bindkey($storage, $key, as-entry($value))), :nohandler);
    self!merged-keys if nqp::isne_i(nqp::elems($storage), $count);
    hash-of($storage, nqp::hllbool($is-nested))
}

method !merged-keys(--> Nil) {
    $!refusal := X::AdHoc.new(payload => 'a Perl hash has keys that differ only in Unicode normalization, which Raku cannot tell apart');
}

method !ref(--> Pool::Perl5::Ref:D) { Pool::Perl5::Ref.adopt($!process, self!word, Str) }

method !object(--> Mu) {
    my int $id = self!word;
    $!process.interpreter.wrap-object.(Pool::Perl5::Ref.adopt($!process, $id, nqp::p6box_s(self!text)))
}

method !own(int $id --> Mu) {
    my \link = self!link(nqp::coerce_is($id));
    $!process.links.touch(nqp::coerce_is($id)) if nqp::isconcrete(link) && is-kind($!bytes, 'q');
    nqp::isconcrete(link) ?? link !! $!process.lent($id)
}

method !value(--> Mu) {
    my int $tag = nqp::readuint($!bytes, $!at, nqp::const::BINARY_SIZE_8_BIT);
       nqp::iseq_i($tag, nqp::ord('s')) ?? nqp::p6box_s(self!string)
    !! nqp::iseq_i($tag, nqp::ord('i')) ?? nqp::stmts(
        ($!at = nqp::add_i($!at, 9)), (my int $word = nqp::readuint($!bytes, nqp::sub_i($!at, 8), nqp::const::BINARY_SIZE_64_BIT)),
        nqp::p6box_i($word))
    !! self!other-value(self!tag)
}

method !other-value(int $tag --> Mu) {
       nqp::iseq_i($tag, nqp::ord('u')) ?? Any
    !! nqp::iseq_i($tag, nqp::ord('{')) ?? self!hash(self!word)
    !! nqp::iseq_i($tag, nqp::ord('[')) ?? self!array(self!word)
    !! nqp::iseq_i($tag, nqp::ord('d')) ?? self!real
    !! $tag == nqp::ord('O') ?? self!object
    !! $tag == nqp::ord('b') ?? nqp::splice(nqp::create(Immutable), self!bytes, 0, 0)
    !! $tag == nqp::ord('l') ?? self!own(self!word)
    !! $tag == nqp::ord('a') ?? self!list(self!word)
    !! $tag == nqp::ord('A') ?? Pool::Perl5::Array.of-ref(self!ref)
    !! $tag == nqp::ord('H') ?? Pool::Perl5::Hash.of-ref(self!ref)
    !! $tag == nqp::ord('C') ?? Pool::Perl5::Callable.of-ref(self!ref)
    !! $tag == nqp::ord('F') ?? Pool::Perl5::Object.of-ref(self!ref)
    !! $tag == nqp::ord('I') ?? self!text.Int
    !! $tag == nqp::ord('D') ?? dual(self!value, self!value)
    !! $tag == nqp::ord('r') ?? \(self!value)
    !! $tag == nqp::ord('p') ?? Named.new(self!value, self!value)
    !! mismatch($tag)
}

# A Perl scalar that is both a number and a string, such as $!.
sub dual(Numeric:D $number, Any:D $string --> Allomorph:D) {
    ($number ~~ Int ?? IntStr !! NumStr).new($number, $string ~~ Blob ?? $string.decode('utf8-c8') !! $string)
}

sub mismatch(int $tag --> Nil) { die "Perl sent the unknown tag $tag: Pool's Perl and Raku modules do not match" }
