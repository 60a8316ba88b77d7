# Makes handlers of the blocks and matchers that Pool.map and Pool.grep get.
unit module Pool::Worker::Blocks;

use Pool::Codec::CBOR;
use Pool::Rakudo::Lists;

#| The result of an item whose block said C<last>. It has a global name, by which a later release finds it in a journal.
class Last is export { }

#| The handler for a map. With C<:spreads>, an item is a list of arguments. C<:itemizes> is for the elements of an array.
sub mapper(&block, Bool:D :$spreads!, Bool:D :$itemizes! --> Callable:D) is export {
    my &body = $spreads ?? -> List:D \arguments { block(|arguments) } !! &block;
    -> Mu \item { iteration(&body, topic(item, $itemizes), Empty, Last) }
}

#| The handler for a grep, which replies only for an item that passes: with True, or with the item if it C<:echoes>.
sub tester(Mu \matcher, Bool:D :$spreads!, Bool:D :$itemizes!, Bool:D :$echoes! --> Callable:D) is export {
    my &body = !is-block(matcher) ?? -> Mu \item { matcher.ACCEPTS(item).Bool }
        !! $spreads               ?? -> List:D \arguments { matcher.(|arguments).Bool }
        !!                           -> Mu \item { passes(matcher.(item), item) };
    -> Mu \item {
        my Mu $verdict := iteration(&body, topic(item, $itemizes), False, Last);
        $verdict =:= Last ?? Last !! !$verdict ?? NoReply !! $echoes ?? item !! True
    }
}

#| For a fork of the host, which has the items: a handler that takes their positions.
sub by-position(&handler, IterationBuffer:D \items --> Callable:D) is export {
    -> Int:D \position { handler(items.AT-POS(position)) }
}

#| Whether C<grep> calls this matcher, as opposed to matching against it.
sub is-block(Mu \matcher --> Bool:D) is export {
    matcher.DEFINITE && Metamodel::Primitives.is_type(matcher, Callable) && !Metamodel::Primitives.is_type(matcher, Regex)
}

sub passes(Mu \verdict, Mu \item --> Bool:D) {
    verdict.DEFINITE && Metamodel::Primitives.is_type(verdict, Regex) ?? verdict.ACCEPTS(item).Bool !! verdict.Bool
}

# A block may change `$_`, as `s///` does. It changes a copy, so that a second attempt gets the item as it was.
sub topic(Mu \item, Bool:D $itemizes --> Mu) is raw {
    item.DEFINITE && ($itemizes || !Metamodel::Primitives.is_type(item, Iterable)) ?? (my Mu $ = item) !! item
}
