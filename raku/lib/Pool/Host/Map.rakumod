#| The work behind Pool.map and Pool.run-each: it feeds the core as many items as that asks for, and reads results in batches.
unit class Pool::Host::Map;

use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Codec::Encoder;
use Pool::Codec::Values;
use Pool::Host::Dispatcher;
use Pool::Host::Handle;
use Pool::Host::Listeners;
use Pool::Host::Naming;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Rakudo::Threads;
use Pool::Host::CallbackLock;
use X::Pool;

my class Results { ... }
trusts Results;

# Items go to the core whenever this many bytes are ready, so that large ones do not pile up here.
my constant FEED-BYTES = 1 +< 20;

# A source that may be slow is read for only this many nanoseconds before the map looks for results.
my constant FEED-NANOS = 1_000_000;

# Results are decoded this many at a time. More would outlive collections, and fill the old generation with garbage.
my constant SLICE = 2048;

# How many items' events to expect from a text, whose lines only the core counts.
my constant ANY-NUMBER = 2 ** 60;

has Pool::Host::Handle       $!handle        is built;
has Pool::Host::CallbackLock $!callback-lock is built;
has Pool::Host::Dispatcher   $!dispatcher    is built;    # only if the items have listeners

has Any       $!work       is built;    # a Pool::Host::ListWork or Each, which then also has the source
has List      $!keys       is built;    # of a hash, by position
has Callable  $!on-error   is built;    # gives what takes a failed item's place
has Callable  $!on-unseen  is built;    # hears of each failed command whose outcome is sunk
has Iterator  $!source     is built(:bind);
has Bool      $!raw        is built(:bind);
has Peer      $!peer       is built(:bind);
has Form      $!form       is built(:bind);
has Bool      $.is-lazy;
has Bool      $!is-at-hand is built;    # all the items exist already
has buf8      $!prefix;                 # of each item
has Mu        $!order;                  # for a journal, a Pool::Codec::Canonical
has int       $!is-text;                # the source gives pieces of a text, and the core makes the items
has int       $!runs-commands;
has int       $!map;
has int       $!room;            # how many more items the core wants
has int       $!fed;             # how many items the source has given
has int       $!answered;        # how many of those have come back
has int       $!is-over;         # no further batch is wanted
has int       $!drained;         # it has no more
has Exception $!source-error;    # it threw this, which comes after the results before it
has Hash      %!blobs;           # by position: the encoder's note on that item

# The present batch, and what has been copied from it.
has int      $!batch;      # its address
has int      $!items-read;
has int      $!bytes-read;
has Iterator $!results;    # the values that are yet to be pulled
has List     @!steps;      # what comes after them: no exception and a value, or what `fail` has put

submethod TWEAK(pool_job_options:D :$options!, Bool:D :$ordered!, Pool::Host::Listeners :$listeners --> Nil) {
    $!results := ().iterator;
    $!order   := lazy-symbol('Pool::Codec::Canonical', 'Canonical').new if $options.journal;
    if $!work.DEFINITE {
        $!prefix = $!work.prefix;
        $!is-text = +$!work.is-text;
        $!runs-commands = +$!work.runs-commands;
        $options.filter = +$!work.filters;
        if $options.journal {
            $options.journal_skip = $!prefix.elems if $!prefix.DEFINITE;
            $options.journal_tag  = $!work.journal-tag;
        }
    }
    $!map = $!handle.open-map($options, $ordered, $!runs-commands ?? self!opener !! &pool_map_open);
    .watch($!map, $listeners, $!form) with $!dispatcher;
    self!begin-text if $!is-text;
}

method !opener(--> Callable:D) { -> |arguments { $!work.begin(|arguments) } }

method !begin-text(--> Nil) {
    CATCH { self!close }
    $!source.begin($!handle.address, $!map, $!peer, $!prefix);
    .expect(ANY-NUMBER) with $!dispatcher;
}

method pull-one(--> Mu) {
    my Mu $result := $!results.pull-one;
    $result =:= IterationEnd && self!advance ?? $!results.pull-one !! $result
}

method push-all(Mu \target --> Nil) { repeat { $!results.push-all(target) } while self!advance }

method sink-all(--> Nil) {
    until (my Mu $result := self.pull-one) =:= IterationEnd {
        next without $!on-unseen;
        $!on-unseen($_) with $!work.complaint($result);
    }
}

# Waits for more results. False at the end.
method !advance(--> Bool:D) {
    CATCH { self!close }
    my IterationBuffer $results := IterationBuffer.CREATE;
    while $!map && !$results.elems {
        @!steps ?? self!step($results) !! $!batch ?? self!copy-slice($results) !! self!next-batch;
        self!close if $!is-over && !@!steps;
    }
    $!results := $results.iterator;
    $results.elems > 0
}

method !step(IterationBuffer:D \results --> Nil) {
    results.push(@!steps.shift[1]<>) while @!steps && !@!steps[0][0].DEFINITE;
    return if results.elems;
    my (Exception $failure, Bool $is-fatal, Callable $as-results) = @!steps.shift;
    $failure.throw if $is-fatal || !$!on-error.DEFINITE;
    my Mu $instead := $!on-error($failure);
    my List $values := $instead =:= Nil ?? () !! $instead ~~ List:D | Seq:D | Range:D ?? $instead.list !! ($instead,);
    results.push($_<>) for $as-results ?? $as-results($values) !! $values;
}

method !next-batch(--> Nil) {
    $!is-text ?? self!feed-text !! self!feed;
    self!await-source while !$!is-text && self!is-starved && $!room && $!answered == $!fed;
    $!batch = self!is-starved ?? self!await-either !! self!await-core;
    $!items-read = $!bytes-read = 0;
    return if $!batch;
    self!close;
    .rethrow with $!source-error;
}

method !is-starved(--> Bool:D) { $!work.DEFINITE && !$!drained && $!work.source.is-starved }

method !await-source(--> Nil) {
    $!callback-lock.wait: { $!work.source.wait }
    self!feed;
}

# Sleeps until there are results, or the source has an item for which there is room.
method !await-either(--> Int:D) {
    my (Pool::Host::Handle $handle, Int $map) = $!handle, $!map;
    check pool_map_pause($handle.address, $map, 1);
    my Tap $tap = $!work.source.watch({ pool_map_pause($handle.address, $map, 0) });
    LEAVE with $tap { .close; pool_map_pause($handle.address, $map, 0) }
    self!await-core
}

method !await-core(--> Int:D) { self!await-batch(PATIENCE) // $!callback-lock.wait({ self!await-batch(POOL_FOREVER) }) }

# The batch's address: 0 at the end, and undefined if the time runs out.
method !await-batch(num $timeout --> Int) {
    my Words $batch := slot;
    check(pool_map_next($!handle.address, $!map, $timeout, $batch)) == POOL_TIMED_OUT ?? Int !! $batch.pop
}

method !copy-slice(IterationBuffer:D \results --> Nil) {
    my pool_batch $batch   := struct-at(pool_batch, $!batch);
    my Int        $count   := min($batch.count - $!items-read, SLICE);
    my Words      $sizes   := words-at($batch.sizes + 8 * $!items-read, $count);
    my Words      $indexes := words-at($batch.indexes + 8 * $!items-read, $count);
    my buf8       $values  := bytes-at($batch.values + $!bytes-read, sum-of($sizes));
    self!copy-outcomes(words-at($batch.outcomes + 8 * $!items-read, $count), $indexes) if $!runs-commands;
    $!items-read += $count;
    $!answered   += $count;
    $!bytes-read += $values.elems;
    $!runs-commands ?? Nil
        !! $!keys.DEFINITE || $!on-error.DEFINITE ?? self!copy-steps($values, $sizes, $indexes)
        !! $!work.DEFINITE ?? self!copy-work($values, $sizes, $indexes, results)
        !! self!copy-results($values, $sizes, $indexes, results);
    self!end-batch($batch) if $!items-read == $batch.count && !$!is-over;
}

method !copy-outcomes(Words:D \addresses, Words:D \indexes --> Nil) {
    for addresses.list Z indexes.list -> (Int $address, Int $index) {
        my Pool::Outcome $outcome := read-outcome(struct-at(pool_outcome, $address), $!form, Hash);
        $outcome.ok || !$!on-error.DEFINITE ?? self!add-steps($outcome, $index) !! self!fail($outcome, $index);
    }
}

method !end-batch(pool_batch:D $batch --> Nil) {
    if $batch.cause {
        my pool_outcome $cause := struct-at(pool_outcome, $batch.cause);
        @!steps.push((failure-of(read-outcome($cause, $cause.err_size ?? TEXT-OUTPUT !! $!form, Hash)), True));
    }
    elsif $batch.failure {
        ++$!answered;
        %!blobs{$batch.failure_index}:delete;
        self!fail(read-outcome(struct-at(pool_outcome, $batch.failure), $!form, Hash), $batch.failure_index, ?$batch.is_fatal,
            bytes-at($batch.failure_input, $batch.failure_input_size));
    }
    $!is-over = 1 if $!drained && !$!is-text && $!answered == $!fed && !$!source-error.DEFINITE;
    $!room = $batch.room;
    pool_batch_free($!batch);
    $!batch = 0;
}

method !fail(Pool::Outcome:D $outcome, Int:D $index, Bool:D $is-fatal = False, buf8 $input? --> Nil) {
    my (Exception $failure, Callable $as-results) = $!work.DEFINITE
        ?? $!work.failure($outcome, $index, $!is-text ?? self!item-in($input) !! Unknown)
        !! self!failure($outcome, $index, $is-fatal || !$!on-error.DEFINITE, $input);
    @!steps.push(($failure, $is-fatal, $as-results));
}

# The :on-error of a handler's map gets the handler's own message, which it may make a result of.
method !failure(Pool::Outcome:D $outcome, Int:D $index, Bool:D $is-thrown, buf8 $input --> Exception:D) {
    my Any $key = $!keys.DEFINITE ?? $!keys[$index] !! Any;
    return failure-of($outcome, :$index, :$key) unless $is-thrown;
    my Mu $item := self!item-in($input);
    failure-of($outcome, :$index, :$key, :aside(name-item(place-of($index, $key), $!keys.DEFINITE && $item ~~ List:D ?? $item[1] !! $item)))
}

method !item-in(buf8 $input --> Mu) {
    CATCH { when X::Pool::Value { return Unknown } }
    $input ?? decoded($input.subbuf($!prefix.DEFINITE ?? $!prefix.elems !! 0), $!raw)<> !! Unknown
}

# Item by item, so that each has its key, and one that cannot be read does not spoil the rest.
method !copy-steps(buf8:D \values, Words:D \sizes, Words:D \indexes --> Nil) {
    my Int $end = 0;
    for sizes.list Z indexes.list -> (Int $size, Int $index) {
        CATCH { when X::Pool::Value { self!fail(unreadable-outcome(.message), $index) } }
        my buf8 $bytes := values.subbuf(($end += $size) - $size, $size);
        my Mu   $value := $!raw ?? $bytes !! Pool::Codec::Decoder.new($bytes, $!form != QUEUE-VALUE).next($size, %!blobs{$index}:delete);
        $!work.DEFINITE ?? self!add-steps($value, $index)
            !! @!steps.push((Exception, $!keys.DEFINITE ?? Pair.new($!keys[$index], $value) !! $value));
        last if $!is-over;
    }
}

method !add-steps(Mu \value, Int:D $index --> Nil) {
    my IterationBuffer $results := IterationBuffer.CREATE;
    $!is-over = 1 unless $!work.add-results(value, $index, $results);
    @!steps.push((Exception, $results.AT-POS($_))) for ^$results.elems;
}

method !copy-work(buf8:D \values, Words:D \sizes, Words:D \indexes, IterationBuffer:D \results --> Nil) {
    my IterationBuffer $answers := IterationBuffer.CREATE;
    self!copy-results(values, sizes, indexes, $answers);
    return if $!work.add-all-results($answers, indexes, results);
    $!is-over = 1;
    @!steps   = ();
}

method !copy-results(buf8:D \values, Words:D \sizes, Words:D \indexes, IterationBuffer:D \results --> Nil) {
    CATCH { when X::Pool::Value { self!fail(unreadable-outcome(.message), indexes[results.elems]) } }
    my Pool::Codec::Decoder $decoder := Pool::Codec::Decoder.new(values, $!form != QUEUE-VALUE);
    if $!raw {
        my int $end = 0;
        results.push(values.subbuf(($end += $_) - $_, $_)) for sizes.list;
    }
    elsif %!blobs {
        results.push($decoder.next(sizes.shift, %!blobs{$_}:delete)) for indexes.list;
    }
    else {
        $decoder.push-all(sizes, results);
    }
}

method !feed-text(--> Nil) {
    return if !$!room || $!drained;
    my Mu $piece := $!source.pull-one;
    return if self!is-starved;
    $!drained = +($piece =:= IterationEnd);
    my Blob $bytes = $!drained ?? buf8.new !! $piece;
    check pool_map_feed($!handle.address, $!map, $bytes, Words.new($bytes.elems), +?$bytes.elems, $!drained);
}

method !feed(--> Nil) {
    while $!room && !$!drained {
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($!peer).for-items($!prefix, $!order);
        my Words $sizes   := Words.CREATE;
        my Str   $refusal := self!encode($encoder, $sizes);
        $!fed  += $sizes.elems;
        $!room -= $sizes.elems;
        .expect($sizes.elems + $refusal.defined) with $!dispatcher;
        check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, $sizes.elems, $!drained);
        with $refusal {
            check pool_reject($!handle.address, $!map, c-message($refusal), pool_job_options, slot);
            ++$!fed;
            --$!room;
            check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, 0, $!drained = 1) unless $!on-error.DEFINITE || $!runs-commands;
        }
        last unless $!is-at-hand;
    }
}

# Encodes the next items. If it stops at one that cannot be encoded, it returns why.
method !encode(Pool::Codec::Encoder:D \encoder, Words:D \sizes --> Str) {
    CATCH {
        when X::Pool::Value { return .message }
        default { $!source-error = $_; $!drained = 1; return Str }
    }
    repeat while encoder.blobs.DEFINITE && $!is-at-hand {
        $!drained = !encoder.add-all($!source, sizes, $!room, FEED-BYTES, $!is-at-hand ?? 0 !! FEED-NANOS) && !self!is-starved;
        %!blobs{$!fed + sizes.elems - 1} := $_ with encoder.blobs;
    }
    Str
}

method !close(--> Nil) {
    $!handle.close-map($!map) if $!map;
    .unwatch($!map) with $!dispatcher;
    pool_batch_free($!batch);
    $!map = $!batch = 0;
    .finish with $!work;
}

method !close-later(--> Nil) { in-background { self!close } if $!map }

# Rakudo keeps the last frame of some routines, and with it the `self` of the methods above.
# Nothing but the Seq refers to this wrapper, so it is collected when the Seq is.
my class Results does Iterator {
    has Pool::Host::Map $!map is built(:bind);

    method pull-one(--> Mu) { $!map.pull-one }
    method push-all(Mu \target --> IterationEnd) { $!map.push-all(target) }
    method sink-all(--> IterationEnd) { $!map.sink-all }
    method is-lazy(--> Bool:D) { $!map.is-lazy }
    submethod DESTROY(--> Nil) { $!map!Pool::Host::Map::close-later }
}

#| The results. Collecting the Seq before its end cancels the rest.
method Seq(--> Seq:D) { Seq.new(Results.new(:map(self))) }
