# The items of Pool.map and Pool.grep. A source gives each item once, and has it until its result has come.
unit module Pool::Host::Source;

use Pool::Rakudo::Lists;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Threads;

my role Source does Iterator is export {
    #| The item at this position, from 0. Each may be asked for once.
    method item(int $position --> Mu) { ... }

    #| Whether C<pull-one> said IterationEnd only because the next item has not come yet.
    method is-starved(--> Bool:D) { False }

    method close(--> Nil) { }
}

#| Items that all exist already. With C<:by-position> it gives their positions in their place.
my class Listed does Source is export {
    has IterationBuffer $!items       is built(:bind);
    has int             $!by-position is built;
    has int             $!next;

    method pull-one(--> Mu) is raw {
        my int $position = $!next++;
        $position >= $!items.elems ?? IterationEnd !! $!by-position ?? $position + 0 !! $!items.AT-POS($position)
    }

    method item(int $position --> Mu) is raw { $!items.AT-POS($position) }
}

#| Items from an iterator, or lists of C<:group> of them. With C<:chunks>, those are Arrays, also for a group of 1.
my class Streamed does Source is export {
    has Iterator        $!from   is built(:bind);
    has int             $!group  is built;
    has int             $!chunks is built;
    has IterationBuffer $!partial;
    has Hash            $!kept   is built(:bind) = {};    # by position
    has int             $!next;
    has int             $!has-ended;

    method pull-one(--> Mu) is raw {
        my Mu $item := $!group > 1 || $!chunks ?? self!pull-group !! self!pull;
        $item =:= IterationEnd ?? IterationEnd !! $!kept.BIND-KEY(($!next++).Str, $item)
    }

    method item(int $position --> Mu) is raw { $!kept.DELETE-KEY($position.Str) }
    method is-lazy(--> Bool:D) { ?$!from.is-lazy }
    method from(--> Iterator:D) { $!from }

    # A source may give the same variable again with another value.
    method !pull(--> Mu) is raw {
        my Mu $item := $!has-ended ?? IterationEnd !! $!from.pull-one;
        $!has-ended = 1 if $item =:= IterationEnd && !self.is-starved;
        is-assignable($item) ?? (my Mu $ = $item) !! $item
    }

    method !pull-group(--> Mu) {
        $!partial := IterationBuffer.CREATE unless $!partial.DEFINITE;
        until $!partial.elems == $!group || (my Mu $item := self!pull) =:= IterationEnd { $!partial.push($item) }
        return IterationEnd if !$!partial.elems || self.is-starved;
        my List $group := $!chunks ?? array-of($!partial) !! $!partial.List;
        $!partial := IterationBuffer;
        $group
    }
}

#| Takes from a channel without waiting.
my class Receiver does Iterator is export {
    has Channel $!channel is built;
    has         &!on-take is built;
    has List    $!received;    # by `wait`
    has Bool    $.is-starved = False;

    method pull-one(--> Mu) {
        my Mu $item := $!received ?? $!received[0] !! poll-channel($!channel);
        $!received   = List;
        $!is-starved = $item =:= IterationEnd && !self!has-ended;
        &!on-take() if &!on-take.DEFINITE && !($item =:= IterationEnd);
        $item
    }

    method wait(--> Nil) {
        CATCH { default { } }    # the channel has ended, and `pull-one` finds out how
        $!received ||= ($!channel.receive,);
    }

    method watch(&notify --> Tap:D) {
        my Tap $tap  := watch-channel($!channel, &notify);
        my Mu  $item := $!received ?? IterationEnd !! poll-channel($!channel);
        $!received = ($item,) unless $item =:= IterationEnd;
        notify() if $!received || $!channel.closed.status != Planned;
        $tap
    }

    # Throws what the channel has failed with.
    method !has-ended(--> Bool:D) {
        my Promise $closed = $!channel.closed;
        $closed.cause.rethrow if $closed.status == Broken;
        $closed.status == Kept
    }
}

# Moves a supply's values into a channel. A supply may emit while it is being tapped, and without end. So unless it is
# live, a background thread taps it, and that thread waits while the channel has many values.
my class Tapping {
    my constant MOST-AHEAD = 1024;
    my class Unwanted is Exception { }

    has Channel $.channel .= new;
    has Lock    $!lock    .= new;
    has Any     $!changed  = $!lock.condition;
    has Tap     $!tap;
    has Int     $!ahead     = 0;
    has Int     $!tapper    = 0;    # a thread's id, while it taps
    has Bool    $!is-tapped = False;
    has Bool    $!is-closed = False;

    method start(Supply:D $supply --> Nil) {
        $supply.live ?? self!tap($supply) !! self!tap-in-background($supply);
    }

    method !tap-in-background(Supply:D $supply --> Nil) {
        in-background { $!tapper = thread-id; self!tap($supply) }
        blocking { $!lock.protect: { $!changed.wait until $!is-tapped || $!ahead } }
    }

    method make-room(--> Nil) { $!lock.protect: { $!changed.signal_all if --$!ahead == MOST-AHEAD div 2 } }

    method close(--> Nil) {
        .close with $!lock.protect({ $!is-closed = True; $!changed.signal_all; $!tap });
    }

    method !tap(Supply:D $supply --> Nil) {
        CATCH { default { $!channel.fail($_) } }
        LEAVE $!lock.protect: { $!is-tapped = True; $!tapper = 0; $!changed.signal_all }
        $supply.tap(-> Mu \value { self!add(value) }, :done({ $!channel.close }), :quit({ $!channel.fail($_) }), :tap({ $!tap = $_ }));
    }

    method !add(Mu \value --> Nil) {
        $!lock.protect: {
            $!changed.wait while $!tapper == thread-id() && $!ahead >= MOST-AHEAD && !$!is-closed;
            Unwanted.new.throw if $!is-closed && $!tapper == thread-id();
            $!changed.signal_all unless $!ahead++;
        }
        $!channel.send(value);
    }
}

#| Items from a Channel or a Supply, which may keep the map waiting.
my class Arriving is Streamed is export {
    has &!on-close is built;

    multi method of(Channel:D $channel, *%grouping --> Arriving:D) { self.new(:from(Receiver.new(:$channel)), |%grouping) }

    multi method of(Supply:D $supply, *%grouping --> Arriving:D) {
        my Tapping $tap .= new;
        $tap.start($supply);
        self.new(:from(Receiver.new(:channel($tap.channel), :on-take({ $tap.make-room }))), |%grouping, :on-close({ $tap.close }))
    }

    method is-starved(--> Bool:D) { self.from.is-starved }

    #| Waits until there is an item or the end.
    method wait(--> Nil) { self.from.wait }

    #| Calls C<&notify>, on any thread, once there is an item or the end, unless the tap is closed first.
    method watch(&notify --> Tap:D) { self.from.watch(&notify) }

    method close(--> Nil) { .() with &!on-close }
}
