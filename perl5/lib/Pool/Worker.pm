package Pool::Worker;

# The life of Perl code that runs as a job. Each of the first four functions returns it, as a sub
# that takes the library's worker, for one kind of process. $plan has the `handler`, `raw`, `setup`
# and `teardown`, and what Pool::Map::Once adds for perl5/xs/serve.c.

use v5.36;
use Pool::Error         ();
use Pool::Worker::Loops ();
use Pool::XS            ();
use Scalar::Util        qw(isweak weaken);

my %present;    # the `worker` that runs here, its `raw`, and its `guard` or in the host its `pool`
my %leavers;    # the worker, by its pid, once it has taken its last call

# In a fork of the host.
sub forked ($plan) {
    return sub ($worker) {
        _part_from_host();
        _live($worker, $plan, \&_work);
    };
}

# In a fork of the host that is there for one call. $plan also has the host's `$@` and `$!`.
sub once ($plan) {
    return sub ($worker) {
        _part_from_host();
        _live($worker, $plan, \&_work_once);
    };
}

# In a fork of Pool::Template. Signal handlers, END blocks and objects here are the handler's own.
sub templated ($plan) {
    return sub ($worker) {
        my %caught = map { $_ => $SIG{$_} } _caught_signals();
        local @SIG{keys %caught} = values %caught;
        Pool::XS::inherit(!!0);
        Pool::Worker::Loops::separate();
        _live($worker, $plan, \&_work);
    };
}

# In the host itself, for one $part of the plan. $weak is a Pool::Weak. The
# pool's `in_call` stays true if the code calls `exit`.
sub in_host ($plan, $part, $weak) {
    return sub ($worker) {
        local ($@, $!, $_);
        my ($pool, $status) = ($weak->get, $?);
        local @present{qw(worker raw pool)} = ($worker, $plan->{raw}, $pool);
        local $ENV{POOL_SLOT} = 1;
        $pool->{in_call}++ if $pool;
        if    ($part eq 'setup')    { _set_up($worker, $plan, 0) }
        elsif ($part eq 'teardown') { _tear_down($worker, $plan, 0) }
        else                        { _loop($worker, $plan, 0) }
        $pool->{in_call}-- if $pool;
        $? = $status;    ## no critic (RequireLocalizedPunctuationVars)
    };
}

# The worker, its `raw` and its pool, for a function that only a handler may call.
sub present ($function) {
    $present{worker} or Pool::Error->throw(invalid => "Pool::$function works only in a handler");
    return @present{qw(worker raw pool)};
}

# Lets `exit` in this worker run END blocks and destructors, for one that has none of a host's.
sub allow_ordinary_exit () {
    $present{guard}[0] = 'disarmed';
    return;
}

# Has this worker run the host's END blocks too when it leaves, as an ordinary child would.
sub adopt_end_blocks () { Pool::XS::adopt_end_blocks() }

# For perl5/xs/finish.c.
sub remove_temporary_files () {
    return defined &File::Temp::cleanup && File::Temp::cleanup(at_exit => 1);
}

# For perl5/xs/finish.c: something failed as this process ends.
sub complain ($what, $error) {
    my $text = "$what: " . _text_of($error);
    return if $leavers{$$} && Pool::XS::fail($leavers{$$}, $text, q{});
    print {*STDERR} "Pool worker $$: $text";
    return;
}

sub _part_from_host () {
    Pool::XS::inherit(!!1);

    # The library keeps the handlers of signals that a job brings on itself.
    for my $name (qw(__DIE__ __WARN__), grep { !/\A(?:ALRM|VTALRM|PIPE|FPE)\z/ } _caught_signals())
    {
        $SIG{$name} = 'DEFAULT';    ## no critic (RequireLocalizedPunctuationVars)
    }
    eval { Pool::Worker::Loops::empty(); 1 } or print {*STDERR} "Pool worker $$: $@";
    return;
}

sub _caught_signals () {
    return grep { !/\A__/ && $SIG{$_} && $SIG{$_} !~ /\A(?:IGNORE|DEFAULT)\z/ } keys %SIG;
}

# The life of a worker process. `exit` unwinds the stack from the inside, so it meets the guard,
# which ends the process, before anything of the host's.
sub _live ($worker, $plan, $work) {
    my $guard = bless [], __PACKAGE__;
    local @present{qw(worker raw pool guard)} = ($worker, $plan->{raw}, undef, $guard);
    srand;
    Pool::XS::heed_capture($worker);
    Pool::XS::import_slot();
    my $served = eval { $work->($worker, $plan, $$); 1 };
    print {*STDERR} "Pool worker $$: $@" if !$served;
    $? = $served ? 0 : 255;             ## no critic (RequireLocalizedPunctuationVars)
    $guard->[0] = 'disarmed';
    return Pool::XS::wind_up(!$served);
}

sub DESTROY ($guard) {
    return if $guard->[0];
    $guard->[0] = 'disarmed';
    return Pool::XS::wind_up(!!1);
}

sub CLONE_SKIP { 1 }

# From here on, $pid is that of the worker, or 0 in the host.

sub _work ($worker, $plan, $pid) {
    local $_ = $_;    # a copy, as it may be an alias of the host's data
    _set_up($worker, $plan, $pid) or return;
    _loop($worker, $plan, $pid);
    $leavers{$pid} = $worker;
    return _tear_down($worker, $plan, $pid);
}

sub _work_once ($worker, $plan, $pid) {
    return eval {
        local ($@, $!) = @{$plan}{qw($@ $!)};
        Pool::XS::serve_once($worker, @{$plan}{qw(handler raw)});
        1;
    } || _fail($worker, $@, $plan->{raw}, $pid);
}

sub _set_up ($worker, $plan, $pid) {
    return 1 if !$plan->{setup} || eval { Pool::XS::call($plan->{setup}); 1 };
    _fail($worker, $@, $plan->{raw}, $pid);
    return 0;
}

sub _tear_down ($worker, $plan, $pid) {
    return if !$plan->{teardown} || eval { Pool::XS::call($plan->{teardown}); 1 };
    return _fail($worker, $@, !!1, $pid);
}

sub _loop ($worker, $plan, $pid) {
    my $has_topic = defined;
    while (!eval { Pool::XS::serve($worker, $plan, !$pid, $has_topic); 1 }) {
        _fail($worker, $@, $plan->{raw}, $pid);
        _undo($plan->{undo}) if $plan->{undo};
    }
    return;
}

# Puts back what a failed attempt has changed in its item. perl5/xs/undo.c wrote the log.
sub _undo ($log) {
    while (my ($container, $copy) = splice @$log, 0, 2) {
        eval { _put_back($container, $copy); 1 } or next;    # the attempt has locked it
    }
    return;
}

sub _put_back ($container, $copy) {
    no overloading;
    my $assign = sub ($to, $from) { $$to = $$from; weaken $$to if isweak $$from };
    if (ref $copy eq 'HASH') {
        %$container = ();
        $assign->(\$container->{$_}, \$copy->{$_}) for keys %$copy;
    }
    elsif (ref $copy eq 'ARRAY') {
        @$container  = ();
        $#$container = $#$copy;
        $assign->(\$container->[$_], \$copy->[$_]) for grep { exists $copy->[$_] } keys @$copy;
    }
    else { $assign->($container, $copy) }
    return;
}

sub _text_of ($error) {
    return eval { "$error" } // 'an exception of the class ' . ref $error;
}

sub _fail ($worker, $error, $raw, $pid) {
    my $text = _text_of($error);
    if ($pid && $pid != $$) {    # the handler forked, and its child died
        print {*STDERR} $text;
        Pool::XS::quit(255);
    }
    my $detail = $raw ? undef : eval { Pool::Value::of_exception($error) };
    Pool::XS::flush_handles() if $pid;
    return Pool::XS::fail($worker, $text, $detail // q{});
}

1;
