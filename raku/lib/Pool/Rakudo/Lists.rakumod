# What a map over a list, a channel or a handle needs, and Raku has no words for or only slow ones.
unit module Pool::Rakudo::Lists;

use nqp;

#| What C<&body> returns for the item, or one of the other two values if it leaves by C<next> or C<last>.
sub iteration(&body, Mu \item, Mu \on-next, Mu \on-last --> Mu) is export is raw {
    nqp::handle(body(item), 'NEXT', on-next, 'LAST', on-last)
}

#| Whether all the elements of this list exist already.
sub is-reified(List:D \list --> Bool:D) is export {
    nqp::hllbool(nqp::not_i(nqp::isconcrete(nqp::getattr(nqp::decont(list), List, '$!todo'))))
}

#| An Array of these values. Unlike assignment, it keeps a Nil.
sub array-of(IterationBuffer:D \values --> Array:D) is export {
    my Mu  $members    := nqp::clone(nqp::decont(values));
    my Mu  $array      := nqp::p6bindattrinvres(nqp::create(Array), List, '$!reified', $members);
    my Mu  $descriptor := nqp::getattr($array, Array, '$!descriptor');
    my int $at          = nqp::elems($members);
    nqp::while(nqp::isge_i(($at = nqp::sub_i($at, 1)), 0), nqp::bindpos($members, $at,
        nqp::p6bindattrinvres(nqp::p6scalarfromdesc($descriptor), Scalar, '$!value', nqp::decont(nqp::atpos($members, $at)))), :nohandler);
    $array
}

#| The bytes that a handle has read ahead of its position, which it gives up. Its own C<read> would wait for more.
sub take-buffered(IO::Handle:D \handle --> Blob:D) is export {
    my Mu $decoder := nqp::decont(nqp::getattr(nqp::decont(handle), IO::Handle, '$!decoder'));
    return buf8.new unless nqp::isconcrete($decoder);
    my Mu $bytes := $decoder.consume-exactly-bytes($decoder.bytes-available) // buf8.new;
    my Str $chars = $decoder.consume-all-chars;
    $chars ?? buf8.new($chars.encode(handle.encoding)).append($bytes) !! $bytes
}

# Settles a channel's `closed` if only the mark of its end is left.
my &peek = Channel.^find_private_method('peek');

#| The channel's next value, or IterationEnd if it has none now. Its own C<poll> takes a Nil for none.
sub poll-channel(Channel:D \channel --> Mu) is export is raw {
    my Mu $queue := nqp::getattr(nqp::decont(channel), Channel, '$!queue');
    my Mu $value := nqp::ifnull(nqp::queuepoll($queue), IterationEnd);
    if $value.^name.starts-with('Channel::CHANNEL_') {
        nqp::push($queue, $value);    # the mark stays for other readers
        $value := IterationEnd;
    }
    my Mu $ := peek(channel);
    $value
}

#| Has whoever sends to the channel, or ends it, call C<&notify>. Unlike a tap of its Supply, this takes no value.
sub watch-channel(Channel:D \channel, &notify --> Tap:D) is export {
    nqp::getattr(nqp::decont(channel), Channel, '$!async-notify').unsanitized-supply.tap(-> Mu $ { notify() })
}
