# What Pool.map with a block, and Pool.grep, add to a map: Raku's own rules for the items, the block and its results.
unit module Pool::Host::ListWork;

use Pool::Host::Source;
use Pool::Options;
use Pool::Options::Checks;
use Pool::Outcome :internal;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Lists;
use Pool::Worker::Blocks;
use Pool::Worker::Errand;
use X::Pool;

# Options of Pool.new that a pool for one block has no use for.
my constant NOT-FOR-BLOCKS = <handler perl5 raku program raw gearman queue trust-objects events>;
my constant GREP-ADVERBS   = <k kv p v>;
my constant ITEM-CHARS     = 200;

# The items of a source, each with the block.
my class Errands does Iterator {
    has Source $!source is built;
    has Errand $!errand is built;

    method pull-one(--> Mu) {
        my Mu $item := $!source.pull-one;
        $item =:= IterationEnd ?? IterationEnd !! $!errand.for-item($item)
    }

    method is-lazy(--> Bool:D) { ?$!source.is-lazy }
}

my class ListWork is export {
    has Str             $!method;
    has Any             $!items;
    has IterationBuffer $!listed;    # the items, if they all exist already
    has Int             $!group = 1;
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
        self!make-handler(rest.AT-POS(0)) if rest.elems;
        $!errand = Errand.of($!handler, :$in-host) if rest.elems && $has-pool;
        if $!group == 1 && ($!items ~~ Map | QuantHash || $!items ~~ List && is-reified($!items)) {
            $!items.iterator.push-all($!listed := IterationBuffer.CREATE);
        }
        self
    }

    method has-block(--> Bool:D) { $!handler.DEFINITE }

    #| The handler for workers that have the items already. Undefined if they cannot have them.
    method handler-for-forks(--> Callable) { $!listed.DEFINITE ?? by-position($!handler, $!listed) !! Callable }

    #| Has the pool end with the work, and returns it.
    method own(Any:D $pool --> Any:D) { $!own-pool = $pool }

    #| The inputs of the jobs. Call it once the pool is there, since it may start a thread.
    method open(Bool:D :$by-position! --> Iterator:D) {
        $!source = $!listed.DEFINITE       ?? Listed.new(:items($!listed), :by-position(+$by-position))
            !! $!items ~~ Channel | Supply ?? Arriving.of($!items, $!group)
            !!                                Streamed.new(:from($!items.iterator), :$!group);
        $!errand.DEFINITE ?? Errands.new(:$!source, :$!errand) !! $!source
    }

    #| Adds what an item's answer stands for to the results. False if the block said C<last>.
    method add-results(Mu \answer, int $position, IterationBuffer:D \results --> Bool:D) {
        my Mu $item := $!source.item($position);
        return False if answer =:= Last;
        if $!greps {
            self!add-passed($item, $position, results) if answer;
        }
        elsif answer.DEFINITE && Metamodel::Primitives.is_type(answer, Slip) && $!handler.DEFINITE {
            answer.iterator.push-all(results);
        }
        else {
            results.push(answer);
        }
        True
    }

    #| The same for many answers.
    method add-all-results(IterationBuffer:D \answers, Words:D \positions, IterationBuffer:D \results --> Bool:D) {
        my int $done = 0;
        ++$done while $done < answers.elems && self.add-results(answers.AT-POS($done), positions.AT-POS($done), results);
        $done == answers.elems
    }

    #| The exception for an item that failed.
    method failure(Pool::Outcome:D $outcome, Int:D $index --> Exception:D) {
        my Mu $item := $!source.item($index);
        my Exception $failure = self.has-block ?? thrown-in($outcome, :$index, :$item) !! failure-of($outcome, :$index);
        return $failure unless $failure ~~ X::Pool::Job && $failure.outcome === $outcome;
        my Str $shown = (try $item.raku) // $item.^name;
        $failure.clone(:message("{$failure.message}, at item $index: {$shown.substr(0, ITEM-CHARS)}{'...' if $shown.chars > ITEM-CHARS}"))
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
    }

    method !sort-options(%options, Bool:D $has-pool --> Nil) {
        my Str @adverbs = $!greps ?? GREP-ADVERBS !! ();
        my Str @given   = @adverbs.grep({ %options{$_} });
        invalid "give only one of @given.join(' and ')" if @given > 1;
        $!adverb = $_ with @given.head;
        for %options.kv -> Str $name, Mu $value {
            if knows-option('map', $name) {
                $!map-options{$name} := $value;
            }
            elsif !$has-pool && knows-option('new', $name) && !NOT-FOR-BLOCKS.first($name) {
                $!pool-options{$name} := $value;
            }
            elsif !@adverbs.first($name) {
                my Str @known = |@adverbs, |options-of('map'), |(options-of('new').grep(NOT-FOR-BLOCKS.none) unless $has-pool);
                allow %($name => True), $has-pool ?? $!method !! "Pool.$!method", @known.unique.List;
            }
        }
    }

    method !make-handler(Mu \code --> Nil) {
        X::Match::Bool.new(:type<Pool.grep>).throw if $!greps && Metamodel::Primitives.is_type(code, Bool) && code.DEFINITE;
        expected 'the second argument of Pool.map', 'a block', code unless $!greps || Metamodel::Primitives.is_type(code, Callable) && code.DEFINITE;
        if is-block(code) {
            invalid "the block of Pool.$!method cannot have FIRST, NEXT or LAST: give :setup or :teardown" if code.?has-loop-phasers;
            my Real $count = code.?count // 1;
            $!group = $count if 1 < $count < Inf;
        }
        my Bool %how = :spreads($!group > 1), :itemizes($!items ~~ Array);
        $!pool-options<handler> = $!handler = $!greps ?? tester(code, |%how) !! mapper(code, |%how);
    }

    sub check-arguments(Str:D $method, Mu \items, Capture:D \rest, Bool:D $has-pool --> Nil) {
        invalid "$method takes the items and then a block, as in Pool.$method\(\@items, \{ ... })"
            if rest.elems > 1 || !rest.elems && !$has-pool || items ~~ Code;
        expected "the items of $method", 'a list, a sequence, a hash, a Channel or a Supply', items
            unless items ~~ Iterable:D | QuantHash:D | Channel:D | Supply:D | Blob:D;
    }
}
