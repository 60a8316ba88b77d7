package Pool::Worker;

# The loop in which a Perl handler runs. Each of the three functions returns it, as a sub that
# takes the library's worker, for one kind of process.

use v5.36;
use Pool::Native ();
use Pool::XS     ();

# In a fork of the host.
sub forked ($handler, $raw) {
    Pool::Native::load('worker');
    return sub ($worker) {
        for my $name (qw(__DIE__ __WARN__), _caught_signals()) {
            $SIG{$name} = 'DEFAULT';    ## no critic (RequireLocalizedPunctuationVars)
        }
        _live($worker, $handler, $raw);
    };
}

# In a fork of Pool::Template. Signal handlers here are the handler's own, so they are put back.
sub templated ($handler, $raw) {
    Pool::Native::load('worker');
    return sub ($worker) {
        my %caught = map { $_ => $SIG{$_} } _caught_signals();
        local @SIG{keys %caught} = values %caught;
        _live($worker, $handler, $raw);
    };
}

# In the host itself. $$in_call stays true if the handler calls `exit`.
sub in_host ($handler, $raw, $in_call) {
    Pool::Native::load('worker');
    return sub ($worker) {
        local ($@, $!, $_);
        $$in_call++;
        _loop($worker, $handler, $raw, 0);
        $$in_call--;
    };
}

sub _caught_signals () {
    return grep { !/\A__/ && $SIG{$_} && $SIG{$_} !~ /\A(?:IGNORE|DEFAULT)\z/ } keys %SIG;
}

# The life of a worker process. `exit` unwinds the stack from the inside, so it meets the guard,
# which ends the process, before anything of the host's.
sub _live ($worker, $handler, $raw) {
    my $guard = bless [], __PACKAGE__;
    local $_ = undef;    # it may be an alias of the host's data
    srand;
    my $served = eval { _loop($worker, $handler, $raw, $$); 1 };
    print {*STDERR} "Pool worker $$: $@" if !$served;
    Pool::Native::flush_handles();
    $guard->[0] = 'disarmed' if $served;
    return $served || Pool::Native::quit(255);
}

sub DESTROY ($guard) { $guard->[0] or Pool::Native::quit($?) }

sub CLONE_SKIP { 1 }

# $pid is that of the worker, or 0 in the host.
sub _loop ($worker, $handler, $raw, $pid) {
    _fail($worker, $@, $raw, $pid)
        while !eval { Pool::XS::serve($worker, $handler, $raw, !$pid); 1 };
    return;
}

sub _fail ($worker, $error, $raw, $pid) {
    my $text = eval { "$error" } // 'an exception of the class ' . ref $error;
    if ($pid && $pid != $$) {    # the handler forked, and its child died
        print {*STDERR} $text;
        Pool::Native::quit(255);
    }
    my $detail = ref $error && !$raw ? eval { Pool::Value::encode($error) } : undef;
    Pool::Native::flush_handles() if $pid;
    return Pool::Native::worker_fail($worker, $text, $detail // q{});
}

1;
