#| Writes the calls whose arguments are all plain, and reads the replies that are one plain value. It keeps a message
#| for each name, and only writes the arguments into it. Nothing here throws, or runs the program's code.
unit class Pool::Codec::Perl5Calls;

use nqp;
use Pool::Codec::Perl5Data;
use Pool::Codec::Perl5Rows;
use Pool::Perl5::Ref;
use Pool::Rakudo::Bytes;

my constant MAX-NAMES = 4096;
my constant MAX-CHARS = 1024;    # of a string, since its message keeps the room

# Where the parts of a reply begin: its count, its first value's tag, and that value's word and text.
my constant COUNT = 1;
my constant TAG   = 9;
my constant WORD  = 10;
my constant TEXT  = 18;

my class Prepared {
    has Bytes $.message is built(:bind);
    has Int   $.head is built(:bind);    # how many bytes the kind and the name take
}

has Mu $!prepared;    # by name

submethod BUILD(--> Nil) { $!prepared := nqp::hash }

#| The message that calls a function, which holds until the next is asked for. Undefined if the call is not plain.
method function(Mu \process, Any:D \name, Capture:D \arguments --> Bytes) {
    my \out = nqp::eqaddr(nqp::what(name), Str) ?? self!begin(nqp::ord('c'), name) !! Bytes;
    nqp::isconcrete(out) ?? with-arguments(out, arguments, process) !! Bytes
}

#| The same for a method. The invocant is a package's name, or a reference to a value of this process.
#| Perl may reply that the result is the invocant, unless C<object> is a bare reference and so cannot be a result.
method method(Mu \process, Any:D \object, Any:D \invocant, Str:D \name, Capture:D \arguments --> Mu) is raw {
    my \out = self!begin(nqp::if(nqp::eqaddr(nqp::what(object), Pool::Perl5::Ref), nqp::ord('m'), nqp::ord('v')), name);
    my \list  = nqp::getattr(nqp::decont(arguments), Capture, '@!list');
    my \named = nqp::getattr(nqp::decont(arguments), Capture, '%!hash');
    nqp::if(nqp::isconcrete(out),
        nqp::if(
            nqp::if(nqp::eqaddr(nqp::what(invocant), Pool::Perl5::Ref),
                nqp::isgt_i(reference(out, process, nqp::decont(invocant)), 0),
                nqp::isgt_i(plain(out, process, nqp::decont(invocant)), 0)),
            nqp::if(nqp::bitor_i(nqp::isconcrete(list) && nqp::elems(list), nqp::isconcrete(named) && nqp::elems(named)),
                with-arguments(out, arguments, process), out),
            Bytes),
        Bytes)
}

method !begin(int $kind, Str:D \name --> Mu) is raw {
    my \prepared = nqp::ifnull(nqp::atkey($!prepared, nqp::unbox_s(name)), self!prepare(name));
    nqp::if(nqp::isconcrete(prepared),
        nqp::stmts(nqp::bindpos_u(prepared.message, 0, $kind), nqp::setelems(prepared.message, prepared.head)),
        Bytes)
}

method !prepare(Str:D \name --> Prepared) {
    my \message = nqp::setelems(nqp::create(Bytes), 1);
    return Prepared unless text(message, name);
    $!prepared := nqp::hash if nqp::elems($!prepared) >= MAX-NAMES;
    nqp::bindkey($!prepared, nqp::unbox_s(name), Prepared.new(:message(message), :head(nqp::elems(message))))
}

sub with-arguments(Mu \out, Mu \arguments, Mu \process --> Bytes) {
    my \list  = nqp::getattr(nqp::decont(arguments), Capture, '@!list');
    my \named = nqp::getattr(nqp::decont(arguments), Capture, '%!hash');
    my int $count = nqp::isconcrete(list) ?? nqp::elems(list) !! 0;
    my int $at;
    nqp::while(
        nqp::islt_i($at, $count) && argument(out, process, nqp::atpos(list, $at)),
        ($at = nqp::add_i($at, 1)),
        :nohandler);
    nqp::islt_i($at, $count) || nqp::isconcrete(named) && nqp::elems(named) ?? Bytes !! out
}

sub argument(Mu \out, Mu \process, Mu \item --> int) {
    nqp::push_i(out, nqp::ord('w')) if nqp::isrwcont(item);
    nqp::istype_nd(item, Proxy) ?? 0 !! plain(out, process, nqp::decont(item))
}

# Appends a value and returns 1, if it is plain.
sub plain(Mu \out, Mu \process, Mu \value --> int) {
    nqp::not_i(nqp::isconcrete(value))             ?? 0
        !! nqp::eqaddr(nqp::what(value), Str)              ?? nqp::isle_i(nqp::chars(value), MAX-CHARS) && text(out, value)
        !! nqp::eqaddr(nqp::what(value), Pool::Perl5::Ref) ?? reference(out, process, value)
        !! nqp::eqaddr(nqp::what(value), Int)              ?? nqp::not_i(nqp::isbig_I(value)) && word(out, nqp::ord('i'), nqp::unbox_i(value))
        !! nqp::eqaddr(nqp::what(value), Num)              ?? real(out, value)
        !! nqp::istype(value, Pool::Perl5::Referent)       ?? reference(out, process, ref-of(value))
        !! 0
}

sub word(Mu \out, int $tag, int $word --> int) {
    nqp::push_i(out, $tag);
    nqp::writeint(out, nqp::elems(out), $word, nqp::const::BINARY_SIZE_64_BIT);
    1
}

sub real(Mu \out, Mu \number --> int) {
    nqp::push_i(out, nqp::ord('d'));
    nqp::writenum(out, nqp::elems(out), nqp::unbox_n(number), nqp::const::BINARY_SIZE_64_BIT);
    1
}

sub ref-of(Mu \referent --> Mu) { nqp::handle(nqp::decont(referent.perl5-ref), 'CATCH', Mu) }

# The accessor would box the id, which is an address and so a big integer.
sub reference(Mu \out, Mu \process, Mu \ref --> int) {
    nqp::isconcrete(ref) && nqp::eqaddr(nqp::decont(ref.process), nqp::decont(process))
        ?? word(out, nqp::ord('o'), nqp::getattr_i(ref, Pool::Perl5::Ref, '$!id')) !! 0
}

# Returns 0 if the string may hold a surrogate or bytes that utf8-c8 escaped, each of which comes out as seven bytes.
sub text(Mu \out, Mu \string --> int) {
    word(out, nqp::ord('s'), 0);
    my int $start = nqp::elems(out);
    nqp::encoderepconf(nqp::unbox_s(string), 'utf8', '???????', out, 0);
    my int $size = nqp::sub_i(nqp::elems(out), $start);
    nqp::writeint(out, nqp::sub_i($start, 8), $size, nqp::const::BINARY_SIZE_64_BIT);
    nqp::isle_i($size, nqp::add_i(nqp::chars(string), 5))
}

#| The arguments of a plain call that Perl was asked to watch.
sub watched-of(Capture:D \arguments --> IterationBuffer:D) is export {
    my \list    = nqp::getattr(nqp::decont(arguments), Capture, '@!list');
    my \watched = nqp::create(IterationBuffer);
    my int $count = nqp::isconcrete(list) ?? nqp::elems(list) !! 0;
    loop (my int $at = 0; $at < $count; ++$at) {
        nqp::push(watched, nqp::atpos(list, $at)) if nqp::isrwcont(nqp::atpos(list, $at));
    }
    watched
}

#| The result, if the reply is just a number, a string, undef, a row, the invocant or nothing. Otherwise IterationEnd.
sub plain-result(Any \reply, Mu \invocant --> Mu) is raw is export {
    nqp::istype(reply, Int) ?? reply !! nqp::eqaddr(nqp::what(reply), Bytes) ?? only-value(nqp::decont(reply), invocant) !! IterationEnd
}

sub only-value(Mu \bytes, Mu \invocant --> Mu) is raw {
    my int $size  = nqp::elems(bytes);
    my int $count = nqp::iseq_i(nqp::atpos_u(bytes, 0), nqp::ord('r')) && nqp::isge_i($size, TAG) ?? size-at(bytes, COUNT) !! -1;
    nqp::iseq_i($count, 1) ?? first-value(bytes)
        !! nqp::iseq_i($count, 0) && nqp::iseq_i($size, TAG) ?? NO-RESULT
        !! nqp::isgt_i($count, 1) ?? row-result(bytes)
        !! nqp::iseq_i($size, 1) && nqp::iseq_i(nqp::atpos_u(bytes, 0), nqp::ord('=')) ?? nqp::decont(invocant)
        !! IterationEnd
}

sub first-value(Mu \bytes --> Mu) is raw {
    my int $size = nqp::elems(bytes);
    my int $tag  = nqp::atpos_u(bytes, TAG);
    nqp::iseq_i($tag, nqp::ord('s')) && nqp::iseq_i(nqp::sub_i($size, TEXT), size-at(bytes, WORD))
        ?? nqp::p6box_s(nqp::iseq_i($size, TEXT) ?? '' !! nqp::decode(nqp::slice(bytes, TEXT, -1), 'utf8'))
        !! nqp::iseq_i($tag, nqp::ord('d')) && nqp::iseq_i($size, TEXT) ?? real-at(bytes, WORD)
        !! nqp::iseq_i($tag, nqp::ord('u')) && nqp::iseq_i($size, WORD) ?? Any
        !! row-result(bytes)
}

# The JIT compiles no routine that has readint in it. A size or a count has no sign.
sub size-at(Mu \bytes, int $at --> int) { nqp::readuint(bytes, $at, nqp::const::BINARY_SIZE_64_BIT) }
