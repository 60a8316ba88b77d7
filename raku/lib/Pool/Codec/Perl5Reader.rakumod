#| Reads one message from Perl. Pool::Bridge::Wire describes them.
unit class Pool::Codec::Perl5Reader;

use nqp;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;

#| A pair from v6::named.
my class Named is Pair { }

my Mu \Immutable = blob8.new.WHAT;

has Mu  $!bytes;
has Mu  $!process;
has int $!at;

#| Whether this is a message of that kind. One of 8 bytes is an integer, and has no kind.
sub is-kind(Any:D \reply, str $kind --> Bool:D) is export {
    nqp::hllbool(nqp::istype(reply, Blob) && nqp::elems(nqp::decont(reply)) != 8
        && nqp::readuint(nqp::decont(reply), 0, nqp::const::BINARY_SIZE_8_BIT) == nqp::ord($kind))
}

#| Returns a message's values, and assigns to those of C<watched> that Perl changed.
method read(Blob:D \bytes, Pool::Perl5::Process:D \process, Mu \watched --> List:D) {
    process.begin-reading;
    LEAVE process.end-reading;
    self.CREATE!message(bytes, process, watched)
}

#| The values as arguments for Raku code. Each is an item, as it is in Perl.
method arguments(List:D $values --> Capture:D) {
    my @list = $values.grep({ !nqp::istype($_, Named) });
    Capture.new(:@list, hash => $values.grep({ nqp::istype($_, Named) }).map({ .key => .value }).Map)
}

method !message(Mu \bytes, Mu \process, Mu \watched --> List:D) {
    $!bytes   := nqp::decont(bytes);
    $!process := nqp::decont(process);
    $!at       = 1;
    my \values = self!list;
    self!note(watched) while $!at < nqp::elems($!bytes);
    values
}

method !note(Mu \watched --> Nil) {
    my int $tag = self!tag;
    if    $tag == nqp::ord('x') { $!process.take-back(self!word, self!word) }
    elsif $tag == nqp::ord('w') { write-back(watched.AT-POS(self!word), self!value) }
    elsif $tag == nqp::ord('g') { $*VM.request-garbage-collection }
}

# Perl cannot tell ASCII bytes from text, so a variable that held bytes goes on doing so.
sub write-back(Mu \target, Mu \value --> Nil) {
    if !nqp::iscont(target) {
        target.STORE(value);
    }
    elsif nqp::istype(target, Blob) && value ~~ Str | Blob {
        target = target.WHAT.new(value ~~ Str ?? value.encode !! value);
    }
    else {
        target = value.DEFINITE ?? value !! Nil;
    }
}

method !tag(--> int) { nqp::readuint($!bytes, $!at++, nqp::const::BINARY_SIZE_8_BIT) }

method !word(--> int) {
    $!at = nqp::add_i($!at, 8);
    nqp::readint($!bytes, nqp::sub_i($!at, 8), nqp::const::BINARY_SIZE_64_BIT)
}

method !real(--> Num:D) {
    $!at = nqp::add_i($!at, 8);
    nqp::readnum($!bytes, nqp::sub_i($!at, 8), nqp::const::BINARY_SIZE_64_BIT)
}

method !bytes(--> Blob:D) {
    my int $size = self!word;
    $!at = nqp::add_i($!at, $size);
    $size ?? nqp::slice($!bytes, nqp::sub_i($!at, $size), nqp::sub_i($!at, 1)) !! nqp::create(Immutable)
}

method !text(--> Str:D) { nqp::decode(self!bytes, 'utf8') }

method !list(--> List:D) {
    my \values = nqp::create(IterationBuffer);
    my int $count = self!word;
    nqp::push(values, self!value) while --$count >= 0;
    values.List
}

method !ref(--> Pool::Perl5::Ref:D) { Pool::Perl5::Ref.adopt($!process, self!word, Str) }

method !object(--> Mu) {
    my int $id = self!word;
    $!process.interpreter.wrap-object.(Pool::Perl5::Ref.adopt($!process, $id, self!text))
}

method !value(--> Mu) {
    my int $tag = self!tag;
       $tag == nqp::ord('i') ?? nqp::box_i(self!word, Int)
    !! $tag == nqp::ord('s') ?? self!text
    !! $tag == nqp::ord('u') ?? Any
    !! $tag == nqp::ord('O') ?? self!object
    !! $tag == nqp::ord('d') ?? self!real
    !! $tag == nqp::ord('b') ?? nqp::splice(nqp::create(Immutable), self!bytes, 0, 0)
    !! $tag == nqp::ord('l') ?? $!process.lent(self!word)
    !! $tag == nqp::ord('a') ?? self!list
    !! $tag == nqp::ord('A') ?? Pool::Perl5::Array.of-ref(self!ref)
    !! $tag == nqp::ord('H') ?? Pool::Perl5::Hash.of-ref(self!ref)
    !! $tag == nqp::ord('C') ?? Pool::Perl5::Callable.of-ref(self!ref)
    !! $tag == nqp::ord('F') ?? Pool::Perl5::Object.of-ref(self!ref)
    !! $tag == nqp::ord('I') ?? self!text.Int
    !! $tag == nqp::ord('r') ?? \(self!value)
    !! $tag == nqp::ord('p') ?? Named.new(self!value, self!value)
    !! die "Perl sent the unknown tag $tag: Pool's Perl and Raku modules do not match"
}
