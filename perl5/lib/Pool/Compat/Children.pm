package Pool::Compat::Children;

# Ordinary child processes, whose slots, order, reaping and results the library manages.
#
# The pool behind them is made on first use, and anew in a fork or a copy of the object. It is not a
# Pool object, because that shuts down at END, and old programs wait for children in END blocks and
# destructors.
#
# A wait takes seconds, or undef for no limit. It returns undef if the time ran out, a signal
# handler ran, or no job exists.

use v5.36;
use Pool::XS ();

use constant MOST => 4096;    # the library's limit on `workers`

my %pools;    # an object's address => its pool's handle, and the process that made that

sub new ($class, $max = undef) { bless {max => _slots($max)}, $class }

sub _slots ($max) { !defined $max || $max > MOST ? MOST : $max < 1 ? 1 : int $max }

sub _own_handle ($self) {
    my $pool = $pools{0 + $self};
    return $pool && $pool->{owner} == $$ ? $pool->{handle} : undef;
}

sub _handle ($self) {
    return _own_handle($self) // do {
        Pool::XS::load();
        ($pools{0 + $self} = {handle => Pool::XS::open_splits($self->{max}), owner => $$})
            ->{handle};
    };
}

sub resize ($self, $max) {
    $self->{max} = _slots($max);
    my $handle = _own_handle($self) // return;
    Pool::XS::resize($handle, $self->{max});
    return;
}

# Accepts a job with Pool's job options, and returns its id.
sub reserve ($self, @options) {
    return Pool::XS::reserve(_handle($self)) if !@options;
    require Pool::Options;
    my $options = Pool::Options::for_call(@options);
    return Pool::XS::reserve(_handle($self), $options->[0]);
}

sub release ($self)      { Pool::XS::release(_handle($self)) }
sub cancel  ($self, $id) { Pool::XS::cancel(_handle($self), $id) }
sub fd      ($self)      { Pool::XS::fd(_handle($self)) }

# Waits for a reserved id that may start. It also returns undef as soon as an outcome waits.
sub next_ready ($self, $timeout = undef) { Pool::XS::next_split(_handle($self), $timeout) }

# Returns twice, as Perl's fork does. After a failure, the job has an outcome whose pid is 0.
sub start ($self, $id) {
    my $pid = Pool::XS::split(_handle($self), $id, $self->{worker});
    $self->{child} = $$ if defined $pid && !$pid;
    return $pid;
}

# Sends the child's value, once. In any other process, even a fork of the child, it does nothing.
sub reply ($self, $bytes) {
    Pool::XS::reply($self->{worker}, $bytes) if (delete $self->{child} // 0) == $$;
    return;
}

# Waits for {id, pid, status, wait_status, value}. The wait status is as in $?, and is -1 if the job
# never began or something else reaped its process. An empty value is undef.
sub reap ($self, $timeout = undef) { Pool::XS::reap_split(_handle($self), $timeout) }

# Takes `tree` and `delay`. It does nothing if the job has been reaped.
sub signal ($self, $id, $signal, %options) {
    require Pool::Options::Kinds;
    my $number = Pool::Options::Kinds::signal_number('the call', $signal // 'undef');
    Pool::XS::signal(_handle($self), $id, $number, $options{tree}, $options{delay} // 0);
    return;
}

# In global destruction another destructor may still wait for children, and the pool ends with the
# process anyway.
sub DESTROY ($self) {
    return if ${^GLOBAL_PHASE} eq 'DESTRUCT';
    my $handle = _own_handle($self);
    delete $pools{0 + $self};
    Pool::XS::free($handle) if $handle;
    return;
}

sub CLONE_SKIP { 1 }
sub CLONE ($)  { %pools = (); return }

# For a new child. Assigning to %SIG loses a signal that Perl has noted and not yet handled, while
# deleting from it runs the old handler first.
sub reset_signals (@names) {
    for my $name (@names) {
        delete $SIG{$name};
        $SIG{$name} = 'DEFAULT';    ## no critic (RequireLocalizedPunctuationVars)
    }
    return;
}

1;
