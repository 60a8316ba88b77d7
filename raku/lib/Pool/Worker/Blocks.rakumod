# Makes handlers of the blocks and matchers that Pool.map and Pool.grep get.
unit module Pool::Worker::Blocks;

use Pool::Rakudo::Lists;

#| The result of an item whose block said C<last>.
my class Last is export { }

#| The handler for a map. With C<:spreads>, an item is a list of arguments. C<:itemizes> is for the elements of an array.
sub mapper(&block, Bool:D :$spreads!, Bool:D :$itemizes! --> Callable:D) is export {
    my &body = $spreads ?? -> List:D \arguments { block(|arguments) } !! &block;
    -> Mu \item { iteration(&body, topic(item, $itemizes), Empty, Last) }
}

#| The handler for a grep, which says only whether the item passes.
sub tester(Mu \matcher, Bool:D :$spreads!, Bool:D :$itemizes! --> Callable:D) is export {
    my &body = !is-block(matcher) ?? -> Mu \item { matcher.ACCEPTS(item).Bool }
        !! $spreads               ?? -> List:D \arguments { matcher.(|arguments).Bool }
        !!                           -> Mu \item { passes(matcher.(item), item) };
    -> Mu \item { iteration(&body, topic(item, $itemizes), False, Last) }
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
