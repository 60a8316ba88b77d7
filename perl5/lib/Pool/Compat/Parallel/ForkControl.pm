package Parallel::ForkControl;    ## no critic (RequireFilenameMatchesPackage)

# Parallel::ForkControl's interface on Pool. All objects of a process share one set of children.

use v5.36;
use List::Util   qw(max min pairs);
use Storable     qw(freeze thaw);
use Time::HiRes  qw(clock_gettime CLOCK_MONOTONIC);
use Pool::Compat ();
use Pool::Compat::Children;

# Scripts use these without loading them, as the original does that.
Pool::Compat::load_installed(qw(POSIX Try::Tiny));

our $VERSION = 0.5;

use constant REMINDER => 2;    # seconds between the signals to a child that is overdue

# Options that an object passes on to one made from it, and those that it does not.
my %INHERITED = (
    name           => 'Unnamed Child',
    method         => 'cycle',
    processtimeout => 120,
    check_at       => 2,
    minkids        => 1,
    maxkids        => 5,
    maxload        => 4.5,
    maxmem         => 10,
    maxcpu         => 25,
    watchcount     => 1,
    map { $_ => 0 } qw(watchload watchmem watchcpu accounting trackargs),
);
my %OWN = (code => undef, debug => 0, checked => 0);

my $children = Pool::Compat::Children->new(undef);
my %is       = (busy => 0, behind => 0);

sub new ($proto, @options) {
    my %given = map { lc($_->[0] =~ s/\A\s*_?//r) => $_->[1] } pairs @options;
    my %value = (%OWN, map { $_ => ref $proto ? $proto->{"_$_"} : $INHERITED{$_} } keys %INHERITED);
    my %self  = map { ("_$_" => exists $given{$_} ? $given{$_} : $value{$_}) } keys %value;
    return bless {%self, _parentpid => $$, _results => undef}, ref $proto || $proto;
}

# get_NAME and set_NAME, with NAME in any case.
sub AUTOLOAD ($self, $value = undef, @) {    ## no critic (ProhibitAutoloading)
    my $method = our $AUTOLOAD;
    my ($verb, $name) = $method =~ /::([gs]et)_(\w+)\z/;
    $name = lc($name // q{});
    if (exists $INHERITED{$name} || exists $OWN{$name} || $name eq 'parentpid') {
        return $self->{"_$name"}          if $verb eq 'get';
        return $self->{"_$name"} = $value if $name ne 'checked';
    }
    warn "AUTOLOAD Could not find method $method\n";
    return;
}
sub DESTROY { }

# Subclasses may change this, _overLoad and _tooManyKids, as with the original.
sub _dbmsg ($self, $level, @messages) {
    print {*STDERR} map { localtime() . " - $_\n" } @messages if $self->{_debug} >= $level;
    return;
}

# The running children by pid. A forked copy starts with none.
sub _kids () {
    state %of_process;
    return $of_process{$$} //= {};
}

# Keeps the SIGCHLD handler out while $code runs, and makes up for it afterwards.
sub _undisturbed ($code) {
    my $result = do { local $is{busy} = 1; $code->() };
    _catch_up() if $is{behind};
    return $result;
}

sub _catch_up (@) {
    return if $is{behind} = $is{busy};
    local ($?, $!, $@);
    return _undisturbed(sub { _collect(0) });
}

# Has the core interrupt the child after $delay.
sub _set_deadline ($kid, $delay) {
    $kid->{due} = clock_gettime(CLOCK_MONOTONIC) + $delay;
    $children->signal($kid->{id}, 'TERM', delay => $delay);
    return;
}

sub _note_end ($end) {
    my $kid = delete _kids()->{$end->{pid} // 0} or return;
    my ($result, $status) = ($kid->{result}, $end->{wait_status});
    $kid->{owner}->_dbmsg(2, "child $end->{pid} has ended");
    push $result->{error}->@*, 'process timeout'
        if $kid->{due} <= clock_gettime(CLOCK_MONOTONIC) && !$result->{error};
    $result->{status} = 'terminated';
    $result->{return} = $end->{value};
    return push $result->{error}->@*, 'evaded the reaper' if $status < 0;
    push $result->{error}->@*, 'abnormal process termination' if $status & 127;
    $result->{exitcode} = $status & 127 ? 1 : $status >> 8;
    return;
}

sub _collect ($timeout) {
    my $kids = _kids();
    while (%$kids && (my $end = $children->reap($timeout))) {
        _note_end($end);
        $timeout = 0;
    }
    my $now = clock_gettime(CLOCK_MONOTONIC);
    for my $kid (grep { $_->{due} <= $now } values %$kids) {
        push $kid->{result}{error}->@*, 'process timeout';
        _set_deadline($kid, REMINDER);
    }
    return;
}

sub _wait_until_at_most ($count) {
    my $kids = _kids();
    while (keys %$kids > $count) {
        my $due = min map { $_->{due} } values %$kids;
        _collect(max 0, $due - clock_gettime(CLOCK_MONOTONIC));
    }
    return 1;
}

sub _overLoad ($self, @) {
    return 0 if !$self->{_watchload};
    open my $file, '<', '/proc/loadavg' or return 0;
    my ($load) = split q{ }, <$file>;
    close $file or return 0;
    return $load >= $self->{_maxload};
}

sub _tooManyKids ($self, @) {
    my $count      = keys _kids()->%*;
    my $is_counted = $self->{_watchcount} || !$self->{_watchload};
    return 1 if $is_counted && $count >= $self->{_maxkids};
    return $self->{_watchload} && ($is_counted || $count >= $self->{_minkids}) && $self->_overLoad;
}

sub _wait_for_room ($self) {
    _collect(0);
    return if !$self->_tooManyKids;
    my $count = keys _kids()->%*;
    $self->_dbmsg(3, "waiting, with $count children");
    return _wait_until_at_most($self->{_method} =~ /block/ ? 0 : max 0, $count - 1);
}

sub _start ($self, $signature) {
    _wait_for_room($self);
    $SIG{CHLD} = \&_catch_up;    ## no critic (RequireLocalizedPunctuationVars)
    my $id  = $children->reserve;
    my $pid = $children->start($id) // die "*\n* FORK ERROR !!\n*\n";
    return 0 if !$pid;
    my %result = (status => 'running', signature => $signature);
    $result{$_} = undef for qw(result exitcode error return);
    $self->{_results}{$pid} = \%result if $self->{_accounting};
    _kids()->{$pid} = {id => $id, owner => $self, since => time, result => \%result};

    # The limit is in whole seconds, and a child has to be past it.
    _set_deadline(_kids()->{$pid}, max 0, $self->{_processtimeout} + 1);
    $self->_dbmsg(2, "child $pid has started");
    return $pid;
}

sub run ($self, $first = undef, @rest) {
    my ($code, @arguments) =
        ref $first eq 'CODE' ? ($first, @rest) : ($self->{_code}, $first, @rest);
    die 'CANNOT RUN A ' . ref($code) . " IN run()\n" if ref $code ne 'CODE';
    return if !kill 0, $self->{_parentpid};
    my $signature = $self->{_accounting} && $self->{_trackargs} ? freeze(\@arguments) : undef;
    my $pid       = _undisturbed(sub { _start($self, $signature) });
    return $pid if $pid;

    # These signals cut a child's sleep or read short, and do not end it.
    local @SIG{qw(HUP INT QUIT ABRT TERM)} = (sub { }) x 5;
    local $0 = " Child of $self->{_name}";
    my ($parents_children, @values) = $children;    # the code may run children of its own
    my $is_ok = eval { @values = $code->(@arguments); 1 };
    $parents_children->reply(freeze([@values > 1 ? \@values : $values[0]])) if $self->{_accounting};
    exit($is_ok ? 0 : 1);
}

sub waitforkids (@) {

    # An idle pool is given up, as the program may then close every descriptor.
    _undisturbed(sub { _wait_until_at_most(0); $children = Pool::Compat::Children->new(undef) });
    return 1;
}

sub cleanup ($self, @) { $self->waitforkids }

sub kids (@) {
    _catch_up();
    return keys _kids()->%*;
}

sub kid_time ($, $pid, @) {
    my $kid = _kids()->{$pid};
    return $kid ? $kid->{since} : time;
}

sub _thawed ($result) {
    my $frozen = $result->{return};
    return {%$result, return => length $frozen ? thaw($frozen)->[0] : undef};
}

sub get_results ($self, $pid = undef, @) {
    return if !$self->{_accounting};
    _catch_up();
    my $results = $self->{_results} // {};
    if    (!exists $self->{_results}) { warn "there are no results since clear_results\n" }
    elsif (!defined $pid) {
        return {map { $_ => _thawed($results->{$_}) } keys %$results};
    }
    elsif ($results->{$pid}) { return _thawed($results->{$pid}) }
    else                     { warn "attempt to access undefined child '$pid'\n" }
    return;
}

sub clear_results ($self, @) {
    delete $self->{_results} if $self->{_accounting};
    return;
}

1;
