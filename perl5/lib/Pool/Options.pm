package Pool::Options;

# Checks what the caller passes, and puts it in the terms of the library.

use v5.36;
use builtin qw(blessed reftype);
no warnings qw(experimental::builtin);

use Pool::Error  ();
use Pool::Native qw(FOREVER %EVENT_BIT);

use constant {
    INSTANT      => 1e-9,      # stands for 0, which the library reads as "the default"
    INFINITY     => 9**9**9,
    IDLE_TIMEOUT => 10,
};

my %RETRY_BIT = (error => 1, crashed => 2, timeout => 4);

# Each checker takes an option's name and defined value, and returns the value for the library.
my %QUEUE = (gearman => \&_words, queue => \&_word, trust_objects => \&_flag);
my %POOL  = (
    %QUEUE,
    (map { $_ => \&_string } qw(perl5 raku interpreter)),
    (map { $_ => \&_limit } qw(max_queue max_value max_output)),
    (map { $_ => \&_flag } qw(raw fail_fast)),
    workers       => \&_count,
    handler       => \&_handler,
    program       => \&_argv,
    lib           => \&_strings,
    start_timeout => \&_timeout,
    stop          => \&_stop,
    keep_fds      => \&_descriptors,
    (map { $_ => \&_count } qw(min_workers spare_workers)),
    (map { $_ => \&_limit } qw(min_free_memory jobs_per_worker max_worker_memory)),
    (map { $_ => \&_handler } qw(setup teardown)),
    (map { $_ => \&_code } keys %EVENT_BIT),
    idle_timeout   => \&_pause,
    spawn_interval => \&_seconds,
    max_load       => \&_load,
    trace          => \&_string,
    progress_bar   => \&_flag,
);
my %JOB = (
    timeout      => \&_timeout,
    retries      => \&_count,
    retry_on     => \&_retry_on,
    backoff      => \&_pause,
    stop         => \&_stop,
    no_wait      => \&_flag,
    name         => \&_word,
    labels       => \&_words,
    after        => \&_after,
    hold         => \&_flag,
    delay        => \&_seconds,
    priority     => \&_priority,
    cpu_limit    => \&_timeout,
    memory_limit => \&_limit,
    (map { $_ => \&_code } grep { !/worker/ } keys %EVENT_BIT),
);
my %COMMAND = (
    %JOB,
    (map { $_ => \&_flag } qw(clear_env daemon)),
    env   => \&_env,
    cwd   => \&_string,
    stdin => \&_bytes,
);
my %MAP     = (%JOB, ordered => \&_flag, on_error => \&_on_error, expected_items => \&_count);
my %SERVICE = (
    %QUEUE,
    (map { $_ => \&_pause } qw(backoff drain_timeout)),
    total            => \&_limit,
    pid_file         => \&_string,
    handle_signals   => \&_flag,
    forward          => \&_signals,
    forward_interval => \&_seconds,
);
my %FORK = %JOB{grep { !/\Aon_(?:progress|question|std)/ } keys %JOB};
my %WAIT = (timeout => \&_seconds);

sub for_pool (@pairs) {
    my $options = _check(new => \%POOL, @pairs);
    my @kinds   = grep { defined $options->{$_} } qw(handler perl5 raku program);
    _refuse("give only one of handler, perl5, raku and program, not @{[ join ' and ', @kinds ]}")
        if @kinds > 1;

    $options->{perl5} = delete $options->{handler}
        if defined $options->{handler} && !ref $options->{handler};
    $options->{in_host} = 1 if ($options->{workers} // 1) == 0;
    $options->{idle_timeout} //= IDLE_TIMEOUT
        if grep { defined } @{$options}{qw(min_workers spare_workers)};
    _sort_hooks($options);
    return $options if !defined $options->{perl5};

    if ($options->{in_host}) {
        require Pool::Template;
        local @INC = (@{delete $options->{lib} // []}, @INC);
        local $@;
        $options->{handler} = eval { Pool::Template::load(delete $options->{perl5}) }
            // _refuse("cannot load the handler: $@");
        for my $hook (grep { defined $options->{"${_}_code"} } qw(setup teardown)) {
            $options->{$hook} =
                eval { Pool::Template::load(delete $options->{"${hook}_code"}, $hook) }
                // _refuse("cannot load the $hook: $@");
        }
    }
    elsif (!defined $options->{interpreter}) {
        $options->{interpreter} = $^X;
        push $options->{lib}->@*, map { _string(lib => $_) } grep { !ref } @INC;
    }
    return $options;
}

# Leaves closures as `setup` and `teardown`, and makes strings `setup_code` and `teardown_code`.
sub _sort_hooks ($options) {
    my $is_script = defined($options->{perl5} // $options->{raku});
    for my $hook (grep { defined $options->{$_} } qw(setup teardown)) {
        _refuse(  "$hook must be of the same kind as the handler: a code reference with a code "
                . 'reference, and source or a name with source or a name')
            if ref $options->{$hook} ? !$options->{handler} : !$is_script;
        $options->{"${hook}_code"} = delete $options->{$hook} if $is_script;
    }
    return;
}

# A stream of calls tends to have the same options, so the last plain ones are remembered.
sub for_call {
    state $known = [q{}];
    no warnings qw(uninitialized);
    my $key = join "\0", scalar @_, @_;
    my $hit = $known;
    return $hit->[1] if $key eq $hit->[0];
    my $struct = Pool::Native::job_options(_check(submit => \%JOB, @_));
    $known = [$key, $struct] if !grep { ref || !defined } @_;
    return $struct;
}

sub for_command ($argv, @pairs) {
    $argv = _argv('the command', $argv);
    return ({argv => $argv}, state $plain = Pool::Native::job_options({})) if !@pairs;
    my $options = _check(run => \%COMMAND, @pairs);
    $options->{argv} = $argv;
    return ($options, Pool::Native::job_options($options));
}

sub for_map (@pairs) { _check(map => \%MAP, @pairs) }

sub for_fork ($code, @pairs) {
    _code('the first argument of fork', $code);
    return Pool::Native::job_options(_check(fork => \%FORK, @pairs));
}

sub for_service (@pairs) { _check(serve => \%SERVICE, @pairs) }

sub for_resize ($workers) { _limit('the number of workers', $workers // 'undef') }

sub for_signal ($signal) { _signal('the call', $signal // 'undef') }

sub for_descriptor ($handle) { _descriptor('what wait_readable waits for', $handle) }

sub for_wait ($method, $default, @pairs) {
    my $timeout = _check($method, \%WAIT, @pairs)->{timeout} // $default;
    return $timeout == INFINITY ? FOREVER : $timeout;
}

sub for_reap (@pairs) { for_wait(reap => FOREVER, @pairs) }

sub is_code ($value) {
    return (reftype($value) // q{}) eq 'CODE' || blessed($value) && overload::Method($value, '&{}');
}

sub _check ($method, $checkers, @pairs) {
    _refuse("$method takes options as name => value pairs, but got an odd number of them")
        if @pairs % 2;
    my %options;
    while (my ($name, $value) = splice @pairs, 0, 2) {
        my $checker = $checkers->{$name // q{}} // _unknown($method, $name // q{}, $checkers);
        $options{$name}            = defined $value ? $checker->($name, $value) : undef;
        $options{after_jobs}       = [grep { _is_job($_) } _list($value)] if $name eq 'after';
        $options{callbacks}{$name} = $value if $EVENT_BIT{$name} && defined $value;
    }
    return \%options;
}

sub _unknown ($method, $name, $checkers) {
    my @known = sort keys %$checkers;
    my ($near) = grep { _resembles($name, $_) } @known;
    return _refuse("$method has no option '$name'"
            . ($near ? " (did you mean '$near'?)" : q{})
            . "; it takes @{[ join ', ', @known ]}");
}

# True if the words are the same once each has lost at most one letter.
sub _resembles (@words) {
    my %seen;
    for my $word (map { lc substr $_, 0, 40 } @words) {
        my %forms = map { substr($word, 0, $_) . substr("$word ", $_ + 1) =~ s/ \z//r => 1 }
            0 .. length $word;
        return 1 if grep { $seen{$_}++ } keys %forms;
    }
    return 0;
}

sub _refuse ($message) { Pool::Error->throw(invalid => $message) }

sub _expected ($name, $wanted, $value) {
    my $shown = defined $value ? q{'} . substr($value, 0, 60) . q{'} : 'undef';
    return _refuse("$name must be $wanted, not $shown");
}

sub _flag ($, $value) { $value ? 1 : 0 }

sub _count ($name, $value) {
    return $value if $value =~ /\A[0-9]+\z/ && $value < 2**32;
    return _expected($name, 'a whole number from 0 to 4294967295', $value);
}

sub _limit ($name, $value) {
    return 0 + $value if _is_amount($value) && $value >= 1 && $value == int $value && $value < ~0;
    return _expected($name, 'a whole number above 0', $value);
}

sub _is_amount ($value) {
    $value =~ /\A [+]? (?: (?:\d+[.]?\d*|[.]\d+) (?:e[-+]?\d+)? | inf ) \z/aix;
}

sub _seconds ($name, $value) {
    return _is_amount($value) ? 0 + $value : _expected($name, 'seconds, 0 or more', $value);
}

sub _pause ($name, $value) { _seconds($name, $value) || INSTANT }

sub _timeout ($name, $value) {
    _expected($name, 'seconds, more than 0', $value) if !_is_amount($value) || $value == 0;
    return $value == INFINITY && $name eq 'timeout' ? 0 : 0 + $value;
}

sub _is_string ($value) {
    return ref $value ? blessed($value) && overload::Method($value, q{""}) : defined $value;
}

# A string for the system. Text goes as UTF-8, as it does with Perl's own `exec`.
sub _string ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    my $string = "$value";
    utf8::encode($string)                        if utf8::is_utf8($string);
    _refuse("$name must not contain a NUL byte") if index($string, "\0") >= 0;
    return $string;
}

sub _bytes ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    utf8::downgrade($value = "$value", 1)
        or _refuse("$name must be bytes, but has a character above 255: encode it first");
    return $value;
}

sub _list ($value) { ref $value eq 'ARRAY' ? @$value : $value }

sub _strings ($name, $value) {
    return [map { _string("each element of $name", $_) } _list($value)];
}

sub _argv ($name, $value) {
    _expected($name, 'an array reference of a program and its arguments', $value)
        if ref $value ne 'ARRAY';
    _refuse("$name is empty: it needs at least a program") if !@$value;
    return _strings($name, $value);
}

sub _handler ($name, $value) {
    return $value if is_code($value);
    return ref $value
        ? _expected($name, 'a code reference or the name of a sub', $value)
        : _string($name, $value);
}

sub _code ($name, $value) {
    is_code($value) ? $value : _expected($name, 'a code reference', $value);
}

sub _on_error ($name, $value) {
    return $value if is_code($value) || $value =~ /\A(?:die|skip)\z/;
    return _expected($name, q{'die', 'skip' or a code reference}, $value);
}

sub _load ($name, $value) {
    return _is_amount($value)
        && $value > 0 ? 0 + $value : _expected($name, 'a number above 0', $value);
}

sub _priority ($name, $value) {
    return $value if $value =~ /\A[-+]?[0-9]+\z/ && $value >= -2**31 && $value < 2**31;
    return _expected($name, 'a whole number from -2147483648 to 2147483647', $value);
}

# Text for the library itself, which is the same however Perl stores it.
sub _word ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    utf8::upgrade($value = "$value");
    return _string($name, $value);
}

sub _words ($name, $value) {
    return [map { _word("each element of $name", $_) } _list($value)];
}

sub _is_job ($value) { blessed($value) && $value->isa('Pool::Job') }

sub _after ($name, $value) {
    my @terms = map {
              _is_job($_)    ? $_->ref
            : _is_string($_) ? _word($name, $_)
            : _expected($name, 'a job, a condition or a list of those', $_)
    } _list($value);
    return @terms > 1 ? join ' and ', map { "($_)" } @terms : $terms[0];
}

sub _env ($name, $value) {
    ref $value eq 'HASH' or _expected($name, 'a hash reference', $value);
    my @changes;
    for my $key (sort keys %$value) {
        $key =~ /\A[^=]+\z/ or _expected("a name in $name", q{non-empty and without '='}, $key);
        push @changes, join q{=}, map { _string("$name $key", $_) } $key, $value->{$key} // ();
    }
    return \@changes;
}

sub _retry_on ($name, $value) {
    my $bits = 0;
    for my $status (_list($value)) {
        $bits |= $RETRY_BIT{$status // q{}}
            // _expected("each element of $name", 'error, crashed or timeout', $status);
    }
    return $bits || _refuse("$name needs at least one of error, crashed and timeout");
}

sub _stop ($name, $value) {
    my ($first, $grace, $final, @extra) = _list($value);
    _refuse("$name must be [signal, grace, signal], with no more parts") if @extra;
    return [
        defined $first ? _signal($name, $first)               : 0,
        defined $grace ? _pause("the grace of $name", $grace) : 0,
        defined $final ? _signal($name, $final)               : 0,
    ];
}

sub _signals ($name, $value) {
    return [map { _signal($name, $_ // 'undef') } _list($value)];
}

sub _signal ($name, $value) {
    state $numbers = do {
        local ($@, $!);
        require Config;
        ## no critic (ProhibitPackageVars)
        my @numbers = split q{ }, $Config::Config{sig_num};
        +{
            map { ($_ => $numbers[0], $numbers[0] => shift @numbers) } split q{ },
            $Config::Config{sig_name}
        };
    };
    return $numbers->{uc($value) =~ s/\ASIG//r}
        || _expected("a signal in $name", 'the name or number of a signal', $value);
}

sub _descriptor ($name, $value) {
    my $is_handle = (reftype($value) // ref \$value) =~ /\A(?:GLOB|IO)\z/;
    my $number    = $is_handle ? fileno $value : $value;
    return $number if ($number // q{}) =~ /\A[0-9]{1,9}\z/;
    return _expected($name, 'an open handle or a descriptor', $value);
}

sub _descriptors ($name, $value) {
    return [map { _descriptor("each element of $name", $_) } _list($value)];
}

1;
