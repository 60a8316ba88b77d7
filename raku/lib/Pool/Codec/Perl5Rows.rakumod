# Reads a reply from Perl that is one row: numbers, strings and undefs, in a list, an array or a hash, with no notes.
# Nothing here throws, or runs the program's code.
#
# A native variable that is an argument or a branch's value moves its frame to the heap, so each goes as an expression.
unit module Pool::Codec::Perl5Rows;

use nqp;
use Pool::Codec::Perl5Data;
use Pool::Codec::Perl5Links;

my constant HEAD = 9;    # a tag and a word

my constant MAX-KEY = 24;      # bytes, which three words cover
my constant SLOTS   = 1021;    # a prime

my class Key {
    has int $!size is built;
    has int $!first;
    has int $!middle;
    has int $!last;
    has str $!text;
}

my constant NO-KEY = Key.new(:size(-1));

# The keys that came lately, since rows repeat them. Threads share it: it never grows, and a Key never changes.
my Mu $keys := nqp::setelems(nqp::create(IterationBuffer), SLOTS);

#| The text between two places of a message.
sub text-at(Mu \bytes, int $from, int $to --> str) is export {
    nqp::if(nqp::iseq_i($to, $from), '', nqp::decode(nqp::slice(bytes, $from, nqp::sub_i($to, 1)), 'utf8'))
}

#| The same for a hash key. The last word of a short one begins in its size, which comes before it.
sub key-at(Mu \bytes, int $from, int $to --> str) is export {
    my int $size   = nqp::sub_i($to, $from);
    my int $last   = nqp::readuint(bytes, nqp::sub_i($to, 8), nqp::const::BINARY_SIZE_64_BIT);
    my int $first  = nqp::readuint(bytes, nqp::if(nqp::isgt_i($size, 8), $from, nqp::sub_i($to, 8)), nqp::const::BINARY_SIZE_64_BIT);
    my int $middle = nqp::readuint(bytes, nqp::if(nqp::isgt_i($size, 16), nqp::add_i($from, 8), nqp::sub_i($to, 8)), nqp::const::BINARY_SIZE_64_BIT);
    my int $slot   = nqp::mod_i(nqp::bitand_i(nqp::add_i(nqp::add_i($first, $middle), $last), 0x7FFF_FFFF_FFFF_FFFF), SLOTS);
    my Mu $key := nqp::ifnull(nqp::atpos($keys, $slot), NO-KEY);
    nqp::if(
        nqp::bitor_i(
            nqp::bitor_i(nqp::bitxor_i($size, nqp::getattr_i($key, Key, '$!size')), nqp::bitxor_i($first, nqp::getattr_i($key, Key, '$!first'))),
            nqp::bitor_i(nqp::bitxor_i($middle, nqp::getattr_i($key, Key, '$!middle')), nqp::bitxor_i($last, nqp::getattr_i($key, Key, '$!last')))),
        nqp::stmts(
            ($key := nqp::create(Key)),
            nqp::bindattr_i($key, Key, '$!size', $size),
            nqp::bindattr_i($key, Key, '$!first', $first),
            nqp::bindattr_i($key, Key, '$!middle', $middle),
            nqp::bindattr_i($key, Key, '$!last', $last),
            nqp::bindattr_s($key, Key, '$!text', text-at(bytes, nqp::add_i($from, 0), nqp::add_i($to, 0))),
            nqp::if(nqp::isle_i($size, MAX-KEY), nqp::bindpos($keys, $slot, $key))));
    nqp::getattr_s($key, Key, '$!text')
}

#| The float at this place. The JIT compiles no routine that has readnum in it, even by inlining.
sub real-at(Mu \bytes, int $at --> Num:D) is export {
    my int $bits     = nqp::readuint(bytes, $at, nqp::const::BINARY_SIZE_64_BIT);
    my int $exponent = nqp::bitand_i(nqp::bitshiftr_i($bits, 52), 0x7FF);
    my int $fraction = nqp::bitand_i($bits, 0xF_FFFF_FFFF_FFFF);
    my num $size     = nqp::mul_n(
        nqp::coerce_in(nqp::bitor_i($fraction, nqp::bitshiftl_i(nqp::isne_i($exponent, 0), 52))),
        nqp::pow_n(2e0, nqp::coerce_in(nqp::sub_i(nqp::add_i($exponent, nqp::iseq_i($exponent, 0)), 1075))));
    nqp::if(nqp::iseq_i($exponent, 0x7FF), ($size = nqp::if(nqp::iseq_i($fraction, 0), nqp::inf, nqp::nan)));
    nqp::p6box_n(nqp::mul_n(nqp::if(nqp::islt_i($bits, 0), -1e0, 1e0), $size))
}

#| The Array or Hash, if a call's results are a row. Otherwise IterationEnd.
sub row-result(Mu \bytes --> Mu) is export is raw {
    my int $count = nqp::readuint(bytes, 1, nqp::const::BINARY_SIZE_64_BIT);
    nqp::if(nqp::isne_i($count, 1),
        nqp::if(nqp::isgt_i($count, 0), row(bytes, HEAD, 0), IterationEnd),
        nqp::if(nqp::iseq_i(nqp::atpos_u(bytes, HEAD), nqp::ord('{')), row(bytes, nqp::add_i(HEAD, HEAD), 1),
            nqp::if(nqp::iseq_i(nqp::atpos_u(bytes, HEAD), nqp::ord('[')), row(bytes, nqp::add_i(HEAD, HEAD), 0), IterationEnd)))
}

# The count is the word before the start. A value that is not plain leaves $left at -1, and keys that Raku cannot tell
# apart leave the hash short.
sub row(Mu \bytes, int $start, int $is-hash --> Mu) is raw {
    my int $count = nqp::readuint(bytes, nqp::sub_i($start, 8), nqp::const::BINARY_SIZE_64_BIT);
    my int $left  = $count;
    my int $at    = $start;
    my int $from;
    my int $tag;
    my str $key;
    my Mu  $value  := Any;
    my Mu  $fields := nqp::if($is-hash, nqp::create(Table), nqp::create(IterationBuffer));
    nqp::while(nqp::isgt_i($left, 0), nqp::stmts(
        nqp::if($is-hash, nqp::stmts(
            ($from = nqp::add_i($at, HEAD)),
            ($at   = nqp::add_i($from, nqp::readuint(bytes, nqp::sub_i($from, 8), nqp::const::BINARY_SIZE_64_BIT))),
            ($key  = key-at(bytes, nqp::add_i($from, 0), nqp::add_i($at, 0))))),
        ($tag  = nqp::atpos_u(bytes, $at)),
        ($from = nqp::add_i($at, 1)),
        ($at   = nqp::add_i($at, HEAD)),
        ($value := nqp::if(nqp::iseq_i($tag, nqp::ord('s')),
            nqp::p6box_s(text-at(bytes, nqp::add_i($at, 0),
                nqp::add_i(($at = nqp::add_i($at, nqp::readuint(bytes, $from, nqp::const::BINARY_SIZE_64_BIT))), 0))),
            nqp::if(nqp::iseq_i($tag, nqp::ord('i')),
                nqp::stmts((my int $word = nqp::readuint(bytes, $from, nqp::const::BINARY_SIZE_64_BIT)), nqp::p6box_i($word)),
                nqp::if(nqp::iseq_i($tag, nqp::ord('d')),
                    real-at(bytes, nqp::add_i($from, 0)),
                    nqp::stmts(($at = $from), nqp::if(nqp::isne_i($tag, nqp::ord('u')), ($left = 0)), Any))))),
        nqp::if($is-hash, nqp::bindkey($fields, $key, as-entry($value)), nqp::push($fields, as-element($value))),
        ($left = nqp::sub_i($left, 1))), :nohandler);
    nqp::if(nqp::bitor_i($left, nqp::bitor_i(nqp::isne_i($at, nqp::elems(bytes)), nqp::isne_i(nqp::elems($fields), $count))),
        IterationEnd,
        nqp::if($is-hash, hash-of($fields, False), array-of($fields, False)))
}
