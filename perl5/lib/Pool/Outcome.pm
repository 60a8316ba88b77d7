package Pool::Outcome;

# How a job ended: a copy of the library's outcome, whose fields are decoded on demand.

use v5.36;
use Pool::Interface qw(@STATUSES);
use Pool::Error     ();
use Pool::XS        ();

# new_outcome in perl5/xs/job.c fills these in. VALUE exists once BYTES has been decoded.
use constant {
    STATUS      => 0,
    EXIT_CODE   => 1,
    SIGNAL      => 2,
    PID         => 3,
    ATTEMPTS    => 4,
    TRUNCATED   => 5,
    ERROR       => 6,
    OUT         => 7,
    ERR         => 8,
    BYTES       => 9,
    RAW         => 10,
    WALL_TIME   => 11,
    CPU_TIME    => 12,
    PEAK_MEMORY => 13,
    CORE_DUMPED => 14,
    IS_GUARDED  => 15,
    JOB         => 16,
    NAME        => 17,
    VALUE       => 18,
};
use constant STDERR_SHOWN => 500;

# The little that an event tells of an outcome.
sub of_event ($class, $job, @end) {
    my $error = pop @end;
    my $self  = bless [@end], $class;    # the status, exit code, signal and pid
    @$self[ERROR, OUT, ERR, JOB, VALUE] = ($end[0] ? $error : undef, q{}, q{}, $job, undef);
    return $self;
}

sub job       ($self) { $self->[JOB] }
sub ok        ($self) { !defined $self->[ERROR] }
sub status    ($self) { $STATUSES[$self->[STATUS]] }
sub signal    ($self) { $self->[SIGNAL] || undef }
sub pid       ($self) { $self->[PID]    || undef }
sub attempts  ($self) { $self->[ATTEMPTS] }
sub truncated ($self) { !!$self->[TRUNCATED] }
sub stdout    ($self) { $self->[OUT] }
sub stderr    ($self) { $self->[ERR] }
sub value     ($self) { $self->ok ? $self->result : undef }

sub wall_time   ($self) { $self->[WALL_TIME] }
sub cpu_time    ($self) { $self->[CPU_TIME] }
sub peak_memory ($self) { $self->[PEAK_MEMORY] }
sub core_dumped ($self) { !!$self->[CORE_DUMPED] }

sub name ($self) {
    my $name = $self->[NAME];
    utf8::decode($name) if defined $name;
    return $name;
}

sub exit_code ($self) {
    my $code = $self->[EXIT_CODE];
    return $code < 0 ? undef : $code;
}

sub error ($self) {
    my $text = $self->[ERROR];
    return $text if !defined $text;
    utf8::decode($text);
    return $text if $self->[RAW] || !Pool::Value::is_message($self->[BYTES] // q{});
    my $message = $self->_exception;
    return $text if !defined $message || ref $message;
    return $message eq $text          || index($text, "\x{fffd}") >= 0 ? $message : $text;
}

sub exception ($self) {
    my $exception = $self->ok || $self->[RAW] ? undef : ($self->[VALUE] //= $self->_exception);
    return ref $exception || !Pool::Value::is_message($self->[BYTES] // q{}) ? $exception : undef;
}

# A C handler's detail can be any bytes.
sub _exception ($self) {
    local ($@, $SIG{__DIE__});
    my $exception = eval { Pool::Value::decode(@$self[BYTES, IS_GUARDED]) };
    return $exception;
}

sub result {
    my $self = shift;
    die $self->failure    if defined $self->[ERROR];
    return $self->[VALUE] if $#$self == VALUE;
    return $self->[OUT]   if !length $self->[BYTES] && defined $self->exit_code;    # a command
    return $self->[BYTES] if $self->[RAW];
    $self->[VALUE] = Pool::Value::decode(@$self[BYTES, IS_GUARDED]);
    undef $self->[BYTES];
    return $self->[VALUE];
}

# The Pool::Error for this outcome, as that of a job or of the item with this $name in a map.
sub failure ($self, $name = undef, %more) {
    my $message = $self->error;
    utf8::decode(my $stderr = substr($self->[ERR], 0, STDERR_SHOWN) =~ s/\s+\z//ar);
    $stderr = q{} if $self->status eq 'error' && !defined $self->exit_code;   # a call's own message
    $message .= ": $stderr" if length $stderr && index($message, substr $stderr, 0, 40) < 0;
    $name //= $self->name if defined $self->[NAME] && index($self->[ERROR], "$self->[NAME]: ") != 0;
    $message = "$name: $message" if defined $name;
    return Pool::Error->new(job => $message, outcome => $self, %more);
}

1;

__END__

=head1 NAME

Pool::Outcome - how a job ended

=head1 SYNOPSIS

    my $outcome = $job->outcome;
    warn $outcome->status, ': ', $outcome->error if !$outcome->ok;

=head1 METHODS

=head2 status

    say 'too slow' if $outcome->status eq 'timeout';

One of C<ok>, C<error> (the handler died, the command exited non-zero, or the job could not start),
C<crashed> (its process died by a signal, or its worker exited during the call), C<timeout>,
C<cancelled> and C<skipped>.

=head2 job

    say 'job ', $outcome->job;

The id of its job.

=head2 name

    say $outcome->name // 'a job without a name';

The C<name> of its job, or C<undef>.

=head2 ok

    say 'passed' if $outcome->ok;

Tells whether the status is C<ok>.

=head2 value

    say $outcome->value // 'no value';

The handler's value or the command's standard output; C<undef> unless the job is ok.

=head2 error

    say $outcome->error // 'no error';

Why the job is not ok, as text; C<undef> if it is. It begins with the job's name, if there is one,
unless it is the message with which the handler died.

=head2 exception

    say $outcome->exception->code if $outcome->exception isa My::Error;

The object or other reference with which the handler died, or C<undef>. An object from a queue needs
C<trust_objects>; without that, L</error> still has its text.

=head2 exit_code

    say 'no match' if $outcome->exit_code == 1;

The exit code of the command, or of a worker that exited during the call; otherwise C<undef>.

=head2 signal

    say 'killed' if $outcome->signal;

The number of the signal that ended the process, or C<undef>.

=head2 pid

    say 'ran in ', $outcome->pid;

The worker, or the command's process; C<undef> if the job never began.

=head2 stdout, stderr

    print $outcome->stdout, $outcome->stderr;

What a command wrote, or a call with C<capture>, as bytes. For any other call they are empty.

=head2 truncated

    warn 'output was cut' if $outcome->truncated;

Tells whether either stream was cut at C<max_output> or for lack of memory, or whether Pool stopped a
stuck filter, as in C<< tee >(gzip) >>, that had outlived the command.

=head2 attempts

    say 'retries: ', $outcome->attempts - 1;

How many times the job began.

=head2 wall_time, cpu_time

    printf "%.2f s, %.2f s of CPU\n", $outcome->wall_time, $outcome->cpu_time;

The seconds that the last attempt took.

=head2 peak_memory

    say $outcome->peak_memory / 2**20, ' MiB';

The most bytes that one process had resident during the job. For a call, that is its worker.

=head2 core_dumped

    warn 'look for a core file' if $outcome->core_dumped;

Tells whether its process dumped core.

=cut
