package Pool::Options;

# Checks what the caller passes, and puts it in the terms of the library.

use v5.36;
use Pool::Interface      qw(@OPTIONS POOL_FOREVER);
use Pool::Native         ();
use Pool::Options::Kinds qw(convert is_job list_of refuse);

use constant TAINTING => ${^TAINT};    # Pool::Value has then loaded Pool::Taint

my %OPTIONS_OF;                        # by method, and then by name
for my $option (@OPTIONS) {
    $OPTIONS_OF{$_}{$option->{name}} = $option for keys $option->{methods}->%*;
}

# The `timeout` of a wait may be 0, as a job's `delay` may.
my %WAIT = (timeout => {$OPTIONS_OF{submit}{delay}->%*, name => 'timeout', field => 'timeout'});

my %COMMAND = (kind => 'argv', name => 'the command');

my $last_call = [q{}];                 # a stream of calls tends to have the same options

sub for_pool (@pairs) {
    my $options = _check(new => \@pairs);
    my @kinds   = grep { defined $options->{$_} } qw(handler perl5 raku program);
    refuse("give only one of handler, perl5, raku and program, not @{[ join ' and ', @kinds ]}")
        if @kinds > 1;

    my $perl = delete $options->{handler} // delete $options->{perl5};
    $options->{ref $perl ? 'handler' : 'perl5'} = $perl;
    refuse('raku must be source or a name, not a code reference') if ref $options->{raku};
    $options->{in_host} = 1 if ($options->{workers} // 1) == 0;
    _sort_hooks($options);
    _gather_defaults($options);
    Pool::Taint::check_environment({})
        if TAINTING && grep { defined $options->{$_} } qw(raku program interpreter);
    _place_source($options)      if defined $options->{perl5};
    Pool::Taint::share($options) if TAINTING && defined $perl;
    return $options;
}

# Moves the options of jobs to `job_defaults` and `command_defaults`.
sub _gather_defaults ($options) {
    for my $option (grep { $_->{has_default} } @OPTIONS) {
        my $value  = delete $options->{$option->{field}} // next;
        my $struct = $option->{struct} eq 'pool_command' ? 'command_defaults' : 'job_defaults';
        $options->{$struct}{$option->{field}} = $value;
    }
    return;
}

# Loads a handler in Perl that is to run in the host, or else says which perl is to load it.
sub _place_source ($options) {
    if ($options->{in_host}) {
        require Pool::Template;
        local @INC = (@{delete $options->{lib} // []}, @INC);
        local $@;
        $options->{handler} = eval { Pool::Template::load(delete $options->{perl5}) }
            // refuse("cannot load the handler: $@");
        for my $hook (grep { defined $options->{"${_}_code"} } qw(setup teardown)) {
            $options->{$hook} =
                eval { Pool::Template::load(delete $options->{"${hook}_code"}, $hook) }
                // refuse("cannot load the $hook: $@");
        }
    }
    elsif (!defined $options->{interpreter}) {
        $options->{interpreter} = $^X;
        $options->{is_alike}    = 1;               # it loads these same modules
        $options->{perl5} .= "\n#from Pool.pm";    # which tells Pool::Template so
        my @folders = grep { !ref } TAINTING ? Pool::Taint::clean(@INC) : @INC;
        push $options->{lib}->@*, convert($OPTIONS_OF{new}{lib}, \@folders)->@*;
    }
    return;
}

# Leaves closures as `setup` and `teardown`, and makes strings `setup_code` and `teardown_code`.
sub _sort_hooks ($options) {
    my $is_script = defined($options->{perl5} // $options->{raku});
    for my $hook (grep { defined $options->{$_} } qw(setup teardown)) {
        refuse(   "$hook must be of the same kind as the handler: a code reference with a code "
                . 'reference, and source or a name with source or a name')
            if ref $options->{$hook} ? !$options->{handler} : !$is_script;
        $options->{"${hook}_code"} = delete $options->{$hook} if $is_script;
    }
    return;
}

sub for_call {
    return Pool::Native::job_options(_check(submit => \@_)) if grep { ref || !defined } @_;
    my ($key, $known) = (join("\0", scalar @_, @_), $last_call);
    $last_call = $known = [$key, Pool::Native::job_options(_check(submit => \@_))]
        if $key ne $known->[0];
    return $known->[1];
}

# A new thread has copies of the strings, to which the remembered struct does not point.
sub CLONE { $last_call = [q{}] }

# $defaults are the `command_defaults` of the pool, or undef.
sub for_command ($defaults, $argv, @pairs) {
    $argv = convert(\%COMMAND, $argv);
    my $options = @pairs ? _check(run => \@pairs) : undef;
    _check_taint(run => $argv, $options // {}, $defaults)                  if TAINTING;
    return ({argv => $argv}, state $plain = Pool::Native::job_options({})) if !$options;
    $options->{argv} = $argv;
    Pool::Stream::outlive_temporary($options, {@pairs}->{stdin_from}) if $options->{stdin_from};
    return ($options, Pool::Native::job_options($options));
}

sub for_run_each ($defaults, $argv, @pairs) {
    my $options = _check(run_each => \@pairs);
    $options->{argv} = convert(\%COMMAND, $argv);
    _check_taint(run_each => $options->{argv}, $options, $defaults) if TAINTING;
    return $options;
}

sub _check_taint ($method, $argv, $options, $defaults) {
    Pool::Taint::check_option($method, \%COMMAND, $argv);
    Pool::Taint::check_environment($options, $defaults // {});
    return;
}

sub for_map     (@pairs) { _check(map   => \@pairs) }
sub for_lines   (@pairs) { _check(lines => \@pairs) }
sub for_service (@pairs) { _check(serve => \@pairs) }

# The pairs of a map on the class, as two arrays: for the pool, and for the map. An option that both
# take goes to the map, and a default that its items cannot have is refused.
sub divide ($method, @pairs) {
    state %known;
    my $known = $known{$method} //= {
        (map { $_->{has_default} ? () : ($_->{name} => $_) } values $OPTIONS_OF{new}->%*),
        $OPTIONS_OF{$method}->%*
    };
    my (@for_pool, @for_map);
    while (my ($name, $value) = splice @pairs, 0, 2) {
        $known->{$name //= q{}} or _unknown($method, $name, $known);
        push @{$OPTIONS_OF{$method}{$name} ? \@for_map : \@for_pool}, $name, $value;
    }
    return (\@for_pool, \@for_map);
}

sub for_fork ($code, @pairs) {
    convert({kind => 'callback', name => 'the first argument of fork'}, $code);
    return Pool::Native::job_options(_check(fork => \@pairs));
}

sub for_resize ($workers) {
    convert({$OPTIONS_OF{new}{max_queue}->%*, name => 'the number of workers'},
        $workers // 'undef');
}

sub for_wait ($method, $default, @pairs) {
    my $timeout = _check($method, \@pairs, \%WAIT)->{timeout} // $default;
    return $timeout == 9**9**9 ? POOL_FOREVER : $timeout;
}

sub for_deadline ($seconds) {
    state $option = {$OPTIONS_OF{submit}{timeout}->%*, name => 'a deadline'};
    return defined $seconds ? convert($option, $seconds) : 0;
}

sub for_reap    (@pairs) { for_wait(reap => POOL_FOREVER, @pairs) }
sub for_result  (@given) { _for_job(result  => @given) }
sub for_outcome (@given) { _for_job(outcome => @given) }

sub _for_job ($method, @given) {
    return for_wait($method, POOL_FOREVER, @given == 1 ? 'timeout' : (), @given);
}

# Returns the values by the names of their fields, with the `callbacks` and the `after_jobs`.
sub _check ($method, $pairs, $known = $OPTIONS_OF{$method}) {
    refuse("$method takes options as name => value pairs, but got an odd number of them")
        if @$pairs % 2;
    my ($index, %options, @undone) = 0;
    while ($index < @$pairs) {
        my ($name, $given) = ($pairs->[$index++] // q{}, $pairs->[$index++]);
        my $option = $known->{$name} // _unknown($method, $name, $known);
        my $value  = $options{$option->{field} // $name} =
            defined $given ? convert($option, $given) : undef;
        $options{after_jobs} = [grep { is_job($_) } list_of($given)] if $name eq 'after';
        next                                                         if !defined $value;
        Pool::Taint::check_option($method, $option, $value)          if TAINTING;
        _object($method, $option, $value) if ($option->{methods}{$method} // 'takes') ne 'takes';
        push @undone, $name if $option->{has_default} && !$value;
        $options{$option->{implies}} = 1 if $option->{implies};
        next                             if !$option->{bit};
        $options{callbacks}{$name} = $value;
        $options{events} |= $option->{bit};
    }
    push $options{no_default}->@*, @undone if @undone && $method ne 'new';
    return \%options;
}

# For an option that means nothing to this method, unless its value asks for nothing.
sub _object ($method, $option, $value) {
    return if ref $value eq 'ARRAY' ? !@$value : !$value && $option->{kind} =~ /flag|number/;
    refuse("$method takes no $option->{name}") if $option->{methods}{$method} eq 'refuses';
    state %has_warned;
    warn "Pool: $option->{name} has no effect on $method\n" if !$has_warned{"$method $option"}++;
    return;
}

sub _unknown ($method, $name, $options) {
    refuse("new has no option '$name', as that cannot be a default of all jobs")
        if $method eq 'new' && grep { $_->{name} eq $name && !$_->{methods}{serve} } @OPTIONS;
    my @known =
        grep { ($options->{$_}{methods}{$method} // 'takes') eq 'takes' } sort keys %$options;
    my ($near) = ((grep { _resembles($name, $_) } @known), grep { $name =~ /_\Q$_\E\z/ } @known);
    return refuse("$method has no option '$name'"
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

1;
