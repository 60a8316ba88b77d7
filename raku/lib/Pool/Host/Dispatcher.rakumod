#| Takes a pool's events from the core, on a thread of its own, and runs their callbacks.
#| The thread exists only while events can come, so that an idle pool can be collected.
unit class Pool::Host::Dispatcher;

use Pool::Rakudo::Bytes;
use Pool::Event;
use Pool::Item;
use Pool::Host::Handle;
use Pool::Host::JobTable;
use Pool::Host::Listeners;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Text;
use Pool::Rakudo::Threads;
use Pool::Host::JobRecord;
use Pool::Codec::CBOR;
use Pool::Codec::Values;

my Lock    $registry .= new;
my SetHash $active   .= new;

has Pool::Host::JobTable  $!table is built;
has Peer                  $!peer  is built;
has Bool                  $!trusts is built;
has Pool::Host::Listeners $.listeners;    # the pool's own
has Supplier              $!supplier  = Supplier::Preserving.new;
has Bool                  $!has-ended = False;    # the supplier is done

# The lock guards all that follows it.
has Lock                  $!lock .= new;
has Any                   $!changed  = $!lock.condition;
has Int                   $!expected = 0;    # reasons to read on: mostly jobs whose last event is still to come
has Int                   $!threads  = 0;    # the reader, and former ones that are still in a callback
has Bool                  $!reading  = False;
has List                  %!maps;            # the listeners and the Form of each

#| The events of the kinds that the pool was asked for.
method Supply(--> Supply:D) { $!supplier.Supply }

#| Says that this many more jobs will report their end. One that never does keeps the thread until the pool ends.
method expect(Int:D $jobs --> Nil) {
    $!lock.protect: {
        $!expected += $jobs;
        self!start-reader if $!expected > 0 && !$!reading;
    }
}

#| Sends the events of a map's items to these listeners.
method watch(Int:D $map, Pool::Host::Listeners:D $listeners, Form:D $form --> Nil) { $!lock.protect: { %!maps{$map} = ($listeners, $form) } }

#| Drops any further events of a map.
method unwatch(Int:D $map --> Nil) { $!lock.protect: { %!maps{$map}:delete } }

#| For a pool that has ended: waits until every callback has run.
method drain(--> Nil) {
    self!await-threads;
    return unless $!listeners && $!listeners.bits +& POOL_EVENT_WARNING;
    self.expect(1);    # a teardown in the host runs, and may warn, after the pool has said that no event is left
    self!await-threads;
}

method !await-threads(--> Nil) { $!lock.protect: { $!changed.wait while $!threads } }

# With the lock held.
method !start-reader(--> Nil) {
    $!reading = True;
    $registry.protect({ $active.set(self) }) unless $!threads++;
    in-background { self!read }
}

method !read(--> Nil) {
    my Bool $is-reader = True;
    my &hand-over = { $is-reader = False; $!lock.protect: { self!start-reader } }
    while $is-reader && $!lock.protect({ $!reading = $!expected > 0 }) {
        my Words $address := slot;
        if pool_next_event($!table.handle.address, POOL_FOREVER, $address) == POOL_OK {
            my Pool::Host::JobRecord $finished;
            $!table.callback-lock.protect({ $finished = self!handle(struct-at(pool_event, $address[0])) }, &hand-over);
            pool_event_free($address[0]);
            $!table.end-finish($_) with $finished;
        }
        else {
            $!table.callback-lock.protect({ self!end-events }, Callable);
            $!lock.protect: { $!expected = 0 }
        }
    }
    $!lock.protect: {
        $registry.protect({ $active.unset(self) }) unless --$!threads;
        $!changed.signal_all;
    }
}

# Returns the record of a job whose last event this is.
method !handle(pool_event:D $c --> Pool::Host::JobRecord) {
    my Str  $kind    = EVENT-KINDS[$c.kind.lsb];
    my Bool $is-last = $kind eq 'finish';
    given $c.origin {
        when POOL_ORIGIN_WORKER  { self!announce($c, $kind, $!listeners, Any, CBOR-VALUE) }
        when POOL_ORIGIN_SERVICE { self!announce($c, $kind, $!listeners, item-of($c, $is-last, CBOR-VALUE), CBOR-VALUE) }
        when POOL_ORIGIN_ITEM {
            self!announce($c, $kind, .[0], item-of($c, $is-last, .[1]), .[1]) with $!lock.protect({ %!maps{$c.map} });
            self.expect(-1) if $is-last;
        }
        when POOL_ORIGIN_JOB {
            my Pool::Host::JobRecord $record := $!table.record($c.user_data, $c.job);
            $!table.begin-finish($record) if $is-last;
            self!announce($c, $kind, $record.listeners, $record.job, $record.form, $record);
            self.expect(-1) if $is-last;
            return $record if $is-last;
        }
    }
    Pool::Host::JobRecord
}

method !announce(pool_event:D $c, Str:D $kind, Pool::Host::Listeners:D $listeners, Any $job, Form:D $form, Pool::Host::JobRecord $record? --> Nil) {
    return if is-taken-over;
    my &callback = $listeners.callback($kind);
    my Int $exit-code = $c.exit_code < 0 ?? Int !! $c.exit_code;
    my Int $signal    = $c.signal || Int;
    self!guarded: "the callback for $kind", :may-call($kind ne 'warning'), {
        given $kind {
            when 'question'         { self!answer($c, &callback, $job) }
            when 'warning'          { self!warn(self!value($c, $kind, $form)) if &callback || $!has-ended }
            when !&callback.defined { }
            when 'start' | 'finish' { callback($job) }
            when 'worker-start'     { callback($c.pid) }
            when 'worker-end'       { callback($c.pid, $exit-code, $signal) }
            default                 { callback($job, self!value($c, $kind, $form, $record)) }
        }
    }
    return unless $!listeners && $!listeners.supplied{$kind} && !$!has-ended;
    self!guarded: 'a tap of events', :may-call, {
        $!supplier.emit: Pool::Event.new(:$kind, :$job, :value(self!value($c, $kind, $form, $record)), :pid($c.pid || Int), :$exit-code, :$signal);
    }
}

method !value(pool_event:D $c, Str:D $kind, Form:D $form, Pool::Host::JobRecord $record? --> Mu) {
    return attempt($c, $form, $record) if $kind eq 'retry';
    my buf8 $bytes := bytes-at($c.value, $c.value_size);
    $kind eq 'progress' | 'question' ?? decoded($bytes, $!peer == TO-RAW, $!trusts)
        !! $kind eq 'stdout' | 'stderr' | 'warning' ?? ($form == BINARY-OUTPUT ?? $bytes !! text-of($bytes))
        !! Any
}

# POOL_UNKNOWN says that the call has ended meanwhile, and then nobody needs the answer.
method !answer(pool_event:D $c, &callback, Any $job --> Nil) {
    CATCH { default { pool_answer($!table.handle.address, $c.question, Blob, 0, c-message(describe($_))) } }
    die 'the host has no on-question' without &callback;
    my Mu $value := callback($job, self!value($c, 'question', CBOR-VALUE));
    $value.exception.throw if Metamodel::Primitives.is_type($value, Failure) && $value.DEFINITE;
    my buf8 $answer := encoded($value, $!peer);
    my Int  $code    = pool_answer($!table.handle.address, $c.question, $answer, $answer.elems, Blob);
    check $code unless $code == POOL_UNKNOWN;
}

sub attempt(pool_event:D $c, Form:D $form, Pool::Host::JobRecord $record --> Pool::Outcome:D) {
    my Pool::Outcome $outcome := read-outcome(struct-at(pool_outcome, $c.outcome), $form, Hash);
    .sign($outcome) with $record;
    $outcome
}

sub item-of(pool_event:D $c, Bool:D $is-last, Form:D $form --> Pool::Item:D) {
    Pool::Item.new(:id($c.job), :index($c.map ?? $c.index !! Int), :outcome($is-last ?? reported-outcome($c, $form) !! Pool::Outcome))
}

# No caller is there to catch what a callback throws, and later events must still be handled.
method !guarded(Str:D $what, &code, Bool:D :$may-call! --> Nil) {
    CATCH { default { self!complain("$what died: {describe($_)}\n{.backtrace // ''}".chomp, $may-call) } }
    CONTROL {
        when CX::Last | CX::Next | CX::Redo { self!complain("$what left by `{.^shortname.lc}`", $may-call) }
    }
    code();
}

method !complain(Str:D $text, Bool:D $may-call --> Nil) {
    $may-call ?? self!guarded('the callback for warning', { self!warn($text) }, :!may-call) !! note "Pool: $text";
}

#| Gives a text to the pool's C<:on-warning>, or writes it to standard error.
method warn-from-outside(Str:D $text --> Nil) {
    $!table.callback-lock.is-mine ?? self!warn($text) !! $!table.callback-lock.protect({ self!warn($text) }, Callable)
}

method !warn(Str:D $text --> Nil) {
    my &callback = $!listeners ?? $!listeners.callback('warning') !! Callable;
    &callback ?? callback($text) !! note "Pool: $text";
}

method !end-events(--> Nil) {
    self!guarded('a tap of events', { $!supplier.done }, :may-call) unless $!has-ended;
    $!has-ended = True;
}

method !finish(--> Nil) {
    my Bool $in-callback = $!table.callback-lock.is-mine;
    $!table.callback-lock.wait: { $!table.handle.finish }
    self.drain unless $in-callback || is-taken-over;
}

at-ordinary-end { $_!Pool::Host::Dispatcher::finish for $registry.protect({ $active.keys.eager }) }
