# What a block, a grep, lines, chunks and indexes add to a map: Raku's own rules for the items, the block and its results.
unit module Pool::Host::ListWork;

use Pool::Host::Naming;
use Pool::Host::Source;
use Pool::Lines;
use Pool::Options;
use Pool::Options::Checks;
use Pool::Outcome :internal;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Lists;
use Pool::Worker::Blocks;
use Pool::Worker::Errand;
use Pool::Worker::Prefix;

# Options of Pool.new that a pool for one block has no use for.
my constant NOT-FOR-BLOCKS = <handler perl5 raku program raw gearman queue trust-objects events>;
my constant GREP-ADVERBS   = <k kv p v>;

my class ListWork is export {
    has Str             $!method;
    has Any             $!items;
    has IterationBuffer $!listed;    # the items, if they all exist already
    has Pool::Lines     $!lines;
    has Bool            $.is-text = False;    # the core splits those lines
    has Int             $.group   = 1;        # how many items go in one job
    has int             $!chunks;             # as one Array
    has int             $!is-keyed;           # each job has one Pair of a hash
    has int             $!is-indexed;
    has Callable        $!handler;
    has Errand          $!errand;    # takes the handler to a pool that has another
    has int             $!greps;
    has Str             $!adverb = 'v';
    has Any             $!own-pool;
    has Source          $.source;
    has Hash            $.pool-options = {};
    has Hash            $.map-options  = {};

    #| For the method of this name, whose arguments after the items are in C<rest>.
    method new(Str:D $method, Mu \items, Capture:D \rest, Bool:D :$has-pool!, Bool:D :$in-host! --> ListWork:D) {
        self.bless!fill($method, items, rest, $has-pool, $in-host)
    }

    method !fill(Str:D $method, Mu \items, Capture:D \rest, Bool:D $has-pool, Bool:D $in-host --> ListWork:D) {
        $!method = $method;
        $!greps  = +($method eq 'grep');
        check-arguments($method, items, rest, $has-pool);
        $!items := items ~~ Blob ?? items.list !! items<>;
        self!sort-options(rest.hash, $has-pool);
        self!take-lines(?rest.elems) if items ~~ Pool::Lines;
        self!make-handler(rest.AT-POS(0)) if rest.elems;
        $!errand = Errand.of($!handler, :$in-host) if rest.elems && $has-pool;
        self!take-hash if $!items ~~ Map | QuantHash;
        if $!items ~~ List && is-reified($!items) {
            my Iterator $items = $!group > 1 || $!chunks ?? Streamed.new(:from($!items.iterator), :$!group, :$!chunks) !! $!items.iterator;
            $items.push-all($!listed := IterationBuffer.CREATE);
        }
        self
    }

    # A handler does not send back the lines that pass, so for its grep the host must have them.
    method !take-lines(Bool:D $has-block --> Nil) {
        my Bool $core-splits = lazy-symbol('Pool::Host::Text', '&core-splits')($!lines = $!items);
        $!is-text = $core-splits && ($has-block || !$!greps);
        $!items  := $!lines.handle.lines unless $core-splits;
    }

    # A hash has another order in each run, and a journal must find the same groups again.
    method !take-hash(--> Nil) {
        $!is-keyed = +($!group == 1 && !$!chunks);
        my Seq $pairs = !$!is-keyed && $!map-options<journal>.defined ?? $!items.pairs.sort(*.key) !! $!items.pairs;
        $!items := ($!greps || self.has-block ?? $pairs !! $pairs.map({ [.key, .value] })).List.eager;
    }

    method has-block(--> Bool:D) { $!handler.DEFINITE }
    method runs-commands(--> False) { }

    #| Whether the core is to leave out the items that do not pass. A source that keeps its items must hear of each.
    method filters(--> Bool:D) { so $!greps && self.has-block && ($!is-text || $!listed.DEFINITE) }

    #| Keeps apart, in a journal, the replies of a handler, of a block, of a matcher, and of one that sends lines back.
    #| Old journals have these numbers, and Perl's have 0 to 3.
    method journal-tag(--> Int:D) { !self.has-block ?? 0 !! !$!greps ?? 4 !! $!is-text ?? 9 !! 5 }

    #| What each item begins with, if anything does.
    method prefix(--> buf8) { $!errand.DEFINITE ?? prefix-for($!errand) !! buf8 }

    #| The handler for workers that have the items already. Undefined if they cannot have them, or a journal needs them.
    method handler-for-forks(--> Callable) { self!may-give-positions ?? by-position($!handler, $!listed) !! Callable }

    method !may-give-positions(--> Bool:D) { $!listed.DEFINITE && !$!map-options<journal>.defined }

    #| Has the pool end with the work, and returns it.
    method own(Any:D $pool --> Any:D) { $!own-pool = $pool }

    #| The inputs of the jobs. Call it once the pool is there, since it may start a thread.
    method open(Bool:D :$is-forked! --> Iterator:D) {
        $!source = $!listed.DEFINITE       ?? Listed.new(:items($!listed), :by-position(+($is-forked && self!may-give-positions)))
            !! $!is-text                   ?? lazy-symbol('Pool::Host::Text', 'Text').new(:$!lines, :chunk-size($!group > 1 || $!chunks ?? $!group !! 0))
            !! $!items ~~ Channel | Supply ?? Arriving.of($!items, :$!group, :$!chunks)
            !!                                Streamed.new(:from($!items.iterator), :$!group, :$!chunks);
    }

    #| Adds what an item's answer stands for to the results. False if the block said C<last>.
    method add-results(Mu \answer, int $position, IterationBuffer:D \results --> Bool:D) {
        my Mu $item := $!is-text ?? answer !! $!source.item($position);
        return False if answer =:= Last;
        if $!greps {
            self!add-passed($item, $position, results) if $!is-text || answer;
        }
        elsif answer.DEFINITE && Metamodel::Primitives.is_type(answer, Slip) && $!handler.DEFINITE {
            ($!is-indexed ?? indexed(self!index($item, $position), answer) !! answer).iterator.push-all(results);
        }
        else {
            results.push($!is-indexed ?? Pair.new(self!index($item, $position), answer) !! answer);
        }
        True
    }

    method !index(Mu \item, Int:D $position --> Mu) { $!is-keyed ?? item.key !! $position }

    #| The same for many answers.
    method add-all-results(IterationBuffer:D \answers, Words:D \positions, IterationBuffer:D \results --> Bool:D) {
        my int $done = 0;
        ++$done while $done < answers.elems && self.add-results(answers.AT-POS($done), positions.AT-POS($done), results);
        $done == answers.elems
    }

    #| The exception for an item that failed, and code that makes results of the values that take its place.
    #| C<line> is the item, if that is from a text.
    method failure(Pool::Outcome:D $outcome, Int:D $index, Mu \line --> List:D) {
        my Mu $item := $!is-text ?? line !! $!source.item($index);
        my Mu $key  := $!is-keyed ?? $item.key !! Any;
        my Str $which = name-item(self!place($index, $key, $item), $!is-keyed ?? $item.value !! $item);
        (self.has-block ?? &thrown-in !! &failure-of)($outcome, :$index, :key($key // Any), :$which),
            $!is-indexed ?? -> List:D \values { indexed(self!index($item, $index), values) } !! Callable
    }

    method !place(Int:D $index, Mu \key, Mu \item --> Str:D) {
        return $!chunks ?? "chunk $index" !! place-of($index, key) without $!lines;
        my Int $first = $index * $!group + 1;
        my Int $last  = $first + (item ~~ List:D ?? item.elems !! $!group) - 1;
        ($last > $first ?? "lines $first to $last" !! "line $first") ~ " of {$!lines.name}"
    }

    #| Lets go of the source, and ends the pool if that was made for this work.
    method finish(--> Nil) {
        .close  with $!source;
        .forget with $!errand;
        my Any $pool = $!own-pool // return;
        $!own-pool = Nil;
        $pool.shutdown;
    }

    method !add-passed(Mu \item, Int:D $position, IterationBuffer:D \results --> Nil) {
        results.push($position)                 if $!adverb eq 'k' || $!adverb eq 'kv';
        results.push(item)                      if $!adverb eq 'v' || $!adverb eq 'kv';
        results.push(Pair.new($position, item)) if $!adverb eq 'p';
        results.push($!is-keyed ?? item !! Pair.new($position, item)) if $!adverb eq 'indexed';
    }

    method !sort-options(%options, Bool:D $has-pool --> Nil) {
        my Str @adverbs = $!greps ?? GREP-ADVERBS !! ();
        my Str @given   = (|@adverbs, 'indexed').grep({ %options{$_} });
        invalid "give only one of @given.join(' and ')" if @given > 1;
        $!adverb     = $_ with @given.head;
        $!is-indexed = +?%options<indexed>;
        ($!group, $!chunks) = count('chunk-size', $_, 1), 1 with %options<chunk-size>;
        ($!map-options, $!pool-options) = divide-options('map', $!method, %options, :$has-pool, :unfit(NOT-FOR-BLOCKS), :own(@adverbs.List));
    }

    method !make-handler(Mu \code --> Nil) {
        X::Match::Bool.new(:type<Pool.grep>).throw if $!greps && Metamodel::Primitives.is_type(code, Bool) && code.DEFINITE;
        expected 'the second argument of Pool.map', 'a block', code unless $!greps || Metamodel::Primitives.is_type(code, Callable) && code.DEFINITE;
        if is-block(code) {
            invalid "the block of Pool.$!method cannot have FIRST, NEXT or LAST: give :setup or :teardown" if code.?has-loop-phasers;
            my Real $count = code.?count // 1;
            if $!chunks {
                invalid "with chunk-size, the block of Pool.$!method gets one Array, as in -> \@chunk \{ ... }" if (code.?arity // 1) > 1;
            }
            elsif 1 < $count < Inf {
                $!group = $count;
            }
        }
        my Bool %how = :spreads($!group > 1 && !$!chunks), :itemizes($!items ~~ Array && !$!chunks);
        $!pool-options<handler> = $!handler = $!greps ?? tester(code, |%how, :echoes($!is-text)) !! mapper(code, |%how);
    }

    sub indexed(Mu \index, List:D \values --> List:D) { values.map(-> Mu \value { Pair.new(index, value<>) }).List }

    sub check-arguments(Str:D $method, Mu \items, Capture:D \rest, Bool:D $has-pool --> Nil) {
        invalid "$method takes the items and then a block, as in Pool.$method\(\@items, \{ ... })"
            if rest.elems > 1 || !rest.elems && !$has-pool || items ~~ Code;
        expected "the items of $method", 'a list, a sequence, a hash, a Channel or a Supply', items
            unless items ~~ Iterable:D | QuantHash:D | Channel:D | Supply:D | Blob:D;
    }
}
