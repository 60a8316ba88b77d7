#| The callbacks of a pool, a job or a map, by kind of event.
unit class Pool::Host::Listeners;

use Pool::Native;
use Pool::Options::Checks;

my constant CALLBACKS   = EVENT-KINDS.map('on-' ~ *).List;
my constant FINISHED    = POOL_EVENT_FINISH;
my constant WORKER-BITS = POOL_EVENT_WORKER_START +| POOL_EVENT_WORKER_END +| POOL_EVENT_WARNING;

has Callable %!callbacks is built;

#| The POOL_EVENT_ bits to ask the core for. Any about a job bring its last event along, which its outcome waits for.
has Int $.bits;

#| The kinds that go to Pool.events.
has Set $.supplied;

#| The listeners that these options name, and otherwise those of C<$pool>. Undefined if there are none.
method of-options(%options, Pool::Host::Listeners $pool = Pool::Host::Listeners --> Pool::Host::Listeners) {
    my Callable %callbacks;
    for EVENT-KINDS Z CALLBACKS -> (Str $kind, Str $name) {
        my $callback := %options{$name} // next;
        expected $name, 'a Callable', $callback unless $callback ~~ Callable;
        %callbacks{$kind} = $callback;
    }
    my @supplied = (%options<events> // ()).list;
    expected 'each of events', "one of {EVENT-KINDS.join(', ')}", $_ unless $_ ~~ Str:D && $_ (elem) EVENT-KINDS for @supplied;
    return $pool unless %callbacks || @supplied;
    my Int $bits = [+|] 0, |(|%callbacks.keys, |@supplied).map({ 1 +< EVENT-KINDS.first($_, :k) });
    $bits +|= FINISHED if $bits +& +^WORKER-BITS;
    with $pool { %callbacks{$_} //= $pool.callback($_) for EVENT-KINDS }
    self.new(:%callbacks, :$bits, :supplied(@supplied.Set))
}

#| The bits for the pool itself, and so for its service. The core warns of a failed run only if nobody hears of its end.
method pool-bits(--> Int:D) { %!callbacks<finish> || $!supplied<finish> ?? $!bits !! $!bits +& +^FINISHED }

#| The callback for a kind of event, if there is one.
method callback(Str:D $kind --> Callable) { %!callbacks{$kind} }

#| Whether they hear of jobs.
method hear-jobs(--> Bool:D) { self.DEFINITE && ?($!bits +& FINISHED) }

#| Whether events are wanted even while there is no job.
method hear-always(--> Bool:D) { self.DEFINITE && ?($!bits +& WORKER-BITS || $!supplied) }
