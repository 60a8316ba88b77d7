package Pool::Loop;

# Has an event loop run a pool's callbacks, for as long as the object that `attach` gives is kept.

use v5.36;
use Pool::Error  ();
use Scalar::Util qw(blessed weaken);

# Each calls $ready whenever $handle is readable, and returns the code that stops this.
my %WATCH = (
    'AnyEvent' => sub ($, $handle, $ready) {
        my $watcher = AnyEvent->io(fh => $handle, poll => 'r', cb => $ready);
        return sub { undef $watcher };
    },
    'IO::Async::Loop' => sub ($loop, $handle, $ready) {
        $loop = $loop->new if !ref $loop;
        $loop->watch_io(handle => $handle, on_read_ready => $ready);
        return sub { $loop->unwatch_io(handle => $handle, on_read_ready => 1) };
    },
    'Mojo::IOLoop' => sub ($loop, $handle, $ready) {
        my $reactor = (ref $loop ? $loop : $loop->singleton)->reactor;
        $reactor->io($handle => $ready)->watch($handle, 1, 0);
        return sub { $reactor->remove($handle) };
    },
);

sub _watch_for ($loop) {
    if (blessed $loop || !ref $loop && length $loop) {
        require($loop =~ s{::}{/}gr . '.pm') if !ref $loop && $WATCH{$loop};
        for my $class (sort keys %WATCH) { return $WATCH{$class} if $loop->isa($class) }
    }
    return Pool::Error->throw(invalid =>
            "attach needs 'AnyEvent', an IO::Async::Loop or a Mojo::IOLoop, not ${\($loop // 'undef')}"
    );
}

sub attach ($pool, $loop) {
    my $watch = _watch_for($loop);

    # A copy, since a loop must not find a descriptor closed that it still watches.
    open my $handle, '<&', $pool->fd    ## no critic (RequireBriefOpen)
        or Pool::Error->throw(system => "cannot watch the pool: $!");

    my $self = bless {handle => $handle}, __PACKAGE__;
    weaken $pool;
    weaken(my $guard = $self);
    $self->{stop} = $watch->(
        $loop, $handle,
        sub (@) {
            my $strong = $pool;    # a callback may drop the last other reference
            return $strong ? $strong->dispatch : $guard && $guard->_stop;
        }
    );
    return $self;
}

sub _stop ($self) {
    my $stop = delete $self->{stop} or return;
    $stop->();
    return;
}

# In global destruction, the loop may be gone already.
sub DESTROY ($self) {
    local ($@, $!, $?);
    return ${^GLOBAL_PHASE} eq 'DESTRUCT' ? () : $self->_stop;
}

sub CLONE_SKIP { 1 }

1;
