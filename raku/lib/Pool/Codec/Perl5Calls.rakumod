#| Writes the calls whose arguments are all plain, and reads the replies that are one plain value. It keeps a message
#| for each name, and only writes the arguments into it. Nothing here throws, or runs the program's code.
unit class Pool::Codec::Perl5Calls;

use nqp;
use Pool::Perl5::Ref;
use Pool::Rakudo::Bytes;

my constant MAX-NAMES = 4096;
my constant MAX-CHARS = 1024;    # of a string, since its message keeps the room

# Where the parts of a message begin: a call's name and its size, and a reply's count, first value and its word.
my constant NAME-SIZE = 2;
my constant NAME      = 10;
my constant COUNT     = 1;
my constant TAG       = 9;
my constant WORD      = 10;
my constant TEXT      = 18;

has Mu $!messages;    # by name

submethod BUILD(--> Nil) { $!messages := nqp::hash }

#| The message that calls a function, which holds until the next is asked for. Undefined if the call is not plain.
method function(Mu \process, Any:D \name, Capture:D \arguments --> Bytes) {
    nqp::handle(
        nqp::eqaddr(nqp::what(name), Str) ?? with-arguments(self!begin(nqp::ord('c'), name), arguments, process) !! Bytes,
        'CATCH', Bytes)
}

#| The same for a method. The invocant is a package's name, or a reference to a value of this process.
#| Perl may reply that the result is the invocant, unless C<object> is a bare reference and so cannot be a result.
method method(Mu \process, Any:D \object, Any:D \invocant, Str:D \name, Capture:D \arguments --> Bytes) {
    nqp::handle(
        nqp::stmts(
            (my \out = self!begin(nqp::eqaddr(nqp::what(object), Pool::Perl5::Ref) ?? nqp::ord('m') !! nqp::ord('v'), name)),
            plain(out, process, nqp::decont(invocant)) ?? with-arguments(out, arguments, process) !! Bytes),
        'CATCH', Bytes)
}

method !begin(int $kind, Str:D \name --> Bytes:D) {
    my \out = nqp::ifnull(nqp::atkey($!messages, nqp::unbox_s(name)), self!add(name));
    nqp::writeuint(out, 0, $kind, nqp::const::BINARY_SIZE_8_BIT);
    nqp::setelems(out, nqp::add_i(NAME, nqp::readint(out, NAME-SIZE, nqp::const::BINARY_SIZE_64_BIT)))
}

method !add(Str:D \name --> Bytes:D) {
    my \out = nqp::setelems(nqp::create(Bytes), 1);
    text(out, name);
    $!messages := nqp::hash if nqp::elems($!messages) >= MAX-NAMES;
    nqp::bindkey($!messages, nqp::unbox_s(name), out)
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
        !! nqp::istype(value, Pool::Perl5::Referent)       ?? reference(out, process, nqp::decont(value.perl5-ref))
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

sub reference(Mu \out, Mu \process, Mu \ref --> int) {
    nqp::eqaddr(nqp::decont(ref.process), nqp::decont(process)) && word(out, nqp::ord('o'), nqp::unbox_i(ref.id))
}

# Returns 0 if the string may hold bytes that utf8-c8 escaped, each of which is seven in UTF-8.
sub text(Mu \out, Mu \string --> int) {
    word(out, nqp::ord('s'), 0);
    my int $start = nqp::elems(out);
    nqp::encode(nqp::unbox_s(string), 'utf8', out);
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

#| The result, if the reply is just a number, a string, undef or the invocant. Otherwise IterationEnd.
sub plain-result(Any:D \reply, Mu \invocant --> Mu) is raw is export {
    nqp::istype(reply, Int) ?? reply !! nqp::eqaddr(nqp::what(reply), Bytes) ?? only-value(nqp::decont(reply), invocant) !! IterationEnd
}

sub only-value(Mu \bytes, Mu \invocant --> Mu) is raw {
    my int $size = nqp::elems(bytes);
    my int $kind = nqp::readuint(bytes, 0, nqp::const::BINARY_SIZE_8_BIT);
    my int $tag  = nqp::isgt_i($size, TAG) && nqp::iseq_i($kind, nqp::ord('r'))
            && nqp::iseq_i(nqp::readint(bytes, COUNT, nqp::const::BINARY_SIZE_64_BIT), 1)
        ?? nqp::readuint(bytes, TAG, nqp::const::BINARY_SIZE_8_BIT) !! 0;
    nqp::iseq_i($size, 1) && nqp::iseq_i($kind, nqp::ord('=')) ?? nqp::decont(invocant)
        !! nqp::iseq_i($tag, nqp::ord('s')) && nqp::iseq_i(nqp::sub_i($size, TEXT), nqp::readint(bytes, WORD, nqp::const::BINARY_SIZE_64_BIT))
            ?? nqp::handle(nqp::p6box_s(nqp::iseq_i($size, TEXT) ?? '' !! nqp::decode(nqp::slice(bytes, TEXT, -1), 'utf8')), 'CATCH', IterationEnd)
        !! nqp::iseq_i($tag, nqp::ord('i')) && nqp::iseq_i($size, TEXT) ?? nqp::p6box_i(nqp::readint(bytes, WORD, nqp::const::BINARY_SIZE_64_BIT))
        !! nqp::iseq_i($tag, nqp::ord('d')) && nqp::iseq_i($size, TEXT) ?? nqp::p6box_n(nqp::readnum(bytes, WORD, nqp::const::BINARY_SIZE_64_BIT))
        !! nqp::iseq_i($tag, nqp::ord('u')) && nqp::iseq_i($size, WORD) ?? Any
        !! IterationEnd
}
