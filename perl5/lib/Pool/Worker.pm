package Pool::Worker;

# The loop in which a Perl handler runs. Each of the three functions returns it, as a sub that
# takes the library's worker, for one kind of process.

use v5.36;
use Pool::Native ();
use Pool::Value  ();

# In a fork of the host.
sub forked ($handler, $raw) {
    _load($raw);
    return sub ($worker) {
        for my $name (qw(__DIE__ __WARN__), _caught_signals()) {
            $SIG{$name} = 'DEFAULT';    ## no critic (RequireLocalizedPunctuationVars)
        }
        _live($worker, $handler, $raw);
    };
}

# In a fork of Pool::Template. Signal handlers here are the handler's own, so they are put back.
sub templated ($handler, $raw) {
    _load($raw);
    return sub ($worker) {
        my %caught = map { $_ => $SIG{$_} } _caught_signals();
        local @SIG{keys %caught} = values %caught;
        _live($worker, $handler, $raw);
    };
}

# In the host itself. $$in_call stays true if the handler calls `exit`.
sub in_host ($handler, $raw, $in_call) {
    _load($raw);
    return sub ($worker) {
        local ($@, $!, $_);
        $$in_call++;
        _fence(sub { _loop($worker, $handler, $raw, 0) });
        $$in_call--;
    };
}

sub _load ($raw) {
    Pool::Native::load('worker');
    Pool::Value::load() if !$raw;
    return;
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
    my $served = eval {
        _fence(sub { _loop($worker, $handler, $raw, $$) });
        1;
    };
    print {*STDERR} "Pool worker $$: $@" if !$served;
    Pool::Native::flush_handles();
    $guard->[0] = 'disarmed' if $served;
    return $served || Pool::Native::quit(255);
}

sub DESTROY ($guard) { $guard->[0] or Pool::Native::quit($?) }

sub CLONE_SKIP { 1 }

# Runs $code where `last LABEL` and `goto` cannot see its callers: a sort block has its own stack.
sub _fence ($code) {
    my @ignored = sort { $code->(); 0 } 1, 2;    ## no critic (RequireSimpleSortBlock)
    return;
}

# $pid is that of the worker, or 0 in the host.
sub _loop ($worker, $handler, $raw, $pid) {
    my ($receive, $reply) = Pool::Native::worker_channel($worker, $pid);
    my $encode = $raw ? \&Pool::Value::encode_raw : \&Pool::Value::encode;
    while (defined(my $value = $receive->())) {
        next if eval {
            $value = Pool::Value::decode($value) if !$raw;
            my ($entered, $returned);
            {    # a bare `last`, `next` or `redo` in the handler ends up here
                last if $entered++;
                $value    = $handler->($value);
                $returned = 1;
            }
            $returned or die "the handler left by last, next or redo instead of returning\n";
            $reply->($encode->($value) // die Pool::Value::refusal() . "\n");
            undef $value;
            1;
        };
        _fail($worker, $@, $raw, $pid);
    }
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
