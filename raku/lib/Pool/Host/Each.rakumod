# What Pool.run-each adds to a map: its items are arguments, and its results are outcomes.
# It answers to Pool::Host::Map as a Pool::Host::ListWork does.
unit module Pool::Host::Each;

use Pool::Codec::CBOR;
use Pool::Host::Command;
use Pool::Host::Naming;
use Pool::Host::Source;
use Pool::Lines;
use Pool::Native;
use Pool::Options;
use Pool::Options::Checks;
use Pool::Outcome :internal;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Lists;

# Options of Pool.new that a pool for commands has no use for.
my constant NOT-FOR-COMMANDS = <handler perl5 raku program interpreter lib raw gearman queue trust-objects setup teardown events>;

# The bytes of each item of another source. It keeps no item, since the core names one that fails.
my class Arguments does Source {
    has Source $!from is built handles <wait watch>;
    has List   $!keys is built;
    has Int    $!next = 0;

    method pull-one(--> Mu) {
        return IterationEnd if $!from.pull-one =:= IterationEnd;
        my Int $index = $!next++;
        my Mu  $item := $!from.item($index)<>;
        return $item if is-bytes($item);
        return $item.Str.encode('utf8-c8') if $item.DEFINITE && $item !~~ Junction && $item ~~ Str | IO::Path | Real | Match | Dateish;
        refuse(name-item(place-of($index, $!keys.DEFINITE ?? $!keys[$index] !! Any), $item) ~ ' is not a string, which a command needs');
    }

    method item(int $ --> Mu) { Nil }
    method is-lazy(--> Bool:D) { $!from.is-lazy }
    method is-starved(--> Bool:D) { $!from.is-starved }
    method close(--> Nil) { $!from.close }
}

my class Each is export {
    has Any                 $!items;
    has List                $!keys;    # of a hash, in the order of its items
    has Int                 $!chunk-size;
    has Pool::Host::Command $!command;
    has Any                 $!own-pool;
    has Bool                $.is-text = False;    # the core splits the lines
    has Source              $.source;
    has Hash                $.pool-options;
    has Hash                $.map-options;

    #| For the arguments of Pool.run-each.
    method new(Mu \items, List:D $argv, %options, Bool:D :$has-pool! --> Each:D) { self.bless!fill(items, $argv, %options, $has-pool) }

    method !fill(Mu \items, List:D $argv, %options, Bool:D $has-pool --> Each:D) {
        expected 'the items of run-each', 'a list, a sequence, a hash, a Channel or a Supply', items
            unless items ~~ Iterable:D | Channel:D | Supply:D;
        ($!map-options, $!pool-options) = divide-options('run-each', 'run-each', %options, :$has-pool, :unfit(NOT-FOR-COMMANDS));
        $!chunk-size = count('chunk-size', %options<chunk-size> // 1, 1);
        $!items     := items<>;
        if items ~~ Map {
            $!keys   = items.keys.sort.List;
            $!items := $!keys.map({ items{$_} }).List.eager;
        }
        elsif items ~~ Pool::Lines {
            $!is-text = lazy-symbol('Pool::Host::Text', '&core-splits')(items);
            $!items  := items.handle.lines unless $!is-text;
        }
        $!command = Pool::Host::Command.for-each($argv, $!map-options<>, :absolute-items(%options<cwd>.defined && self!are-absolute));
        self
    }

    method !are-absolute(--> Bool:D) {
        $!items ~~ List && is-reified($!items) && !$!items.first({ !($_ ~~ Str:D | IO::Path:D && .starts-with('/')) }, :k).defined
    }

    method runs-commands(--> True) { }
    method has-block(--> False) { }
    method filters(--> False) { }
    method journal-tag(--> 0) { }
    method group(--> 1) { }
    method prefix(--> buf8) { buf8 }

    #| Has the pool end with the work, and returns it.
    method own(Any:D $pool --> Any:D) { $!own-pool = $pool }

    #| The items as the core takes them.
    method open(--> Iterator:D) {
        $!source = $!is-text ?? lazy-symbol('Pool::Host::Text', 'Text').new(:lines($!items), :chunk-size(0))
            !! Arguments.new(:$!keys, :from($!items ~~ Channel | Supply ?? Arriving.of($!items) !! Streamed.new(:from($!items.iterator))));
    }

    #| In place of pool_map_open.
    method begin(Int:D $pool, pool_job_options:D $options, Int:D $ordered, Words:D $map --> Int:D) {
        my Int $code = pool_run_each($pool, $!command.struct, $!chunk-size, $options, $ordered, $map);
        $!command.release;
        $code
    }

    #| Adds a command's outcome to the results.
    method add-results(Mu \result, Int:D $index, IterationBuffer:D \results --> True) { results.push(self!labelled($index, result)) }

    #| The exception for a command that failed, and code that makes results of the values that take its place.
    method failure(Pool::Outcome:D $outcome, Int:D $index, Mu $ --> List:D) {
        failure-of($outcome, :$index, :key(self!key($index))), -> List:D \values { values.map(-> Mu \value { self!labelled($index, value<>) }).List }
    }

    #| Why the command of a result failed. Undefined if it did not.
    method complaint(Mu \result --> Str) {
        my Pool::Outcome $outcome = result ~~ Pair ?? result.value !! result;
        $outcome.ok ?? Str !! failure-of($outcome).message
    }

    #| Lets go of the source, and ends the pool if that was made for this work.
    method finish(--> Nil) {
        .close with $!source;
        (my Any $pool, $!own-pool) = $!own-pool<>, Nil;
        .shutdown with $pool;
    }

    method !key(Int:D $index --> Any) { $!keys.DEFINITE && $!chunk-size == 1 ?? $!keys[$index] !! Any }

    method !labelled(Int:D $index, Mu \value --> Mu) {
        my Any $key := self!key($index) // ($!map-options<indexed> ?? $index !! Any);
        $key.defined ?? Pair.new($key<>, value) !! value
    }
}
