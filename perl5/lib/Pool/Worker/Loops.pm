package Pool::Worker::Loops;

# Gives a new worker event loops of its own. Nothing here touches what the kernel shares with the host.

use v5.36;
use Pool::XS ();

## no critic (ProhibitPackageVars RequireLocalizedPunctuationVars ProtectPrivateVars)
no warnings 'once';    ## no critic (ProhibitNoWarnings)

my @kept;              # what was taken out of the loops, as to free it would copy the host's pages

# In a fork of the host. Each loop stays the object that it was, but is empty and does not run.
sub empty () {
    _empty_ev()       if $INC{'EV.pm'};
    _empty_anyevent() if $INC{'AnyEvent.pm'};
    _empty_mojo()     if $INC{'Mojo/IOLoop.pm'};
    _empty_io_async() if $INC{'IO/Async/Loop.pm'};
    return;
}

# In a fork of a template, whose watchers are the handler's own.
sub separate () {
    if ($INC{'EV.pm'})            { $_->loop_fork for _all('EV::Loop') }
    if ($INC{'IO/Async/Loop.pm'}) { $_->post_fork for _all('IO::Async::Loop') }
    return;
}

sub _all ($class) { Pool::XS::objects_of($class)->@* }

# To stop a stat watcher would stop the host's too. A new default loop watches SIGCHLD again.
sub _empty_ev () {
    $_->loop_fork for _all('EV::Loop');
    $_->stop      for grep { !$_->isa('EV::Stat') } _all('EV::Watcher');
    push @kept, EV::default_loop();
    EV::default_destroy();
    EV::default_loop();
    return;
}

sub _empty_anyevent () {
    for my $name ($INC{'AnyEvent/Loop.pm'} ? qw(@timer @idle @fds) : ()) {
        my $list = Pool::XS::variable_of(\&AnyEvent::Loop::one_event, $name)
            // die "cannot empty the event loop, as AnyEvent::Loop has no $name\n";
        @$list = $name eq '@fds' ? ([], []) : ();
    }
    delete @SIG{keys %AnyEvent::Base::SIG_CB};
    %$_ = () for \(%AnyEvent::Base::SIG_CB, %AnyEvent::Base::SIG_EV, %AnyEvent::Base::PID_CB);
    @AnyEvent::POSTPONE = ();
    undef $_
        for $AnyEvent::CondVar::Base::WAITING, $AnyEvent::POSTPONE_W, $AnyEvent::Base::CHLD_W,
        $AnyEvent::Base::SIG_COUNT, $AnyEvent::Base::SIG_TW;
    return if !$AnyEvent::Base::SIGPIPE_W;

    my @ends = AnyEvent::Util::portable_pipe() or die "cannot make a pipe for AnyEvent: $!\n";
    AnyEvent::Util::fh_nonblocking($_, 1) for @ends;
    ($AnyEvent::Base::SIGPIPE_R, $AnyEvent::Base::SIGPIPE_W) = @ends;
    $AnyEvent::Base::SIG_IO = AE::io($ends[0], 0, \&AnyEvent::Base::_signal_exec);
    return;
}

# Its `reset` would run the host's listeners, and drop the one that reports errors.
sub _empty_mojo () {
    push @kept, delete @{$_}{qw(accepting acceptors events in out stop)} for _all('Mojo::IOLoop');
    push @kept, delete @{$_}{qw(io next_tick next_timer running timers)} for _all('Mojo::Reactor');
    return;
}

sub _empty_io_async () {
    local $IO::Async::Loop::ONE_TRUE_LOOP = undef;
    for my $loop (_all('IO::Async::Loop')) {
        my $fresh = ref($loop)->new;
        push @kept, {%$loop}, bless $fresh, 'Pool::Worker::Loops::Spent';
        %$loop = %$fresh;
    }
    return;
}

1;
