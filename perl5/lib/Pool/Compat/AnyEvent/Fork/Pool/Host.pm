package Pool::Compat::AnyEvent::Fork::Pool::Host;

# The pool behind an AnyEvent::Fork::Pool. Each call is one job, and the script's callbacks run only
# from the event loop.

use v5.36;
use AnyEvent                                   ();
use Pool                                       ();
use Pool::Compat::AnyEvent::Fork::Pool::Worker ();
use Storable                                   ();

use constant WORKER  => 'Pool::Compat::AnyEvent::Fork::Pool::Worker';
use constant MESSAGE => WORKER->MESSAGE;

my %live;    # each that has not yet called its `on_destroy`

sub new ($class, %settings) {
    my $self = bless {%settings}, $class;
    @$self{qw(freeze thaw)} = WORKER->can('evaluate')->($self->{serialiser});
    $self->start;
    return $live{$self} = $self;
}

# Makes the pool: at first, and again in a fork of the program.
sub start ($self) {
    delete @$self{qw(watcher timer)};
    @$self{qw(pid unanswered due)} = ($$, 0, []);
    my $pool = $self->{pool} = Pool->new(
        raw            => 1,
        workers        => $self->{max},
        spawn_interval => $self->{start},
        $self->sizing, $self->_code,
    );
    $self->{watcher} =
        AE::io($pool->fd, 0, sub (@) { $self->{pid} == $$ ? $pool->dispatch : $self->start });
    return;
}

sub sizing ($self) { (spare_workers => $self->{idle}, idle_timeout => $self->{stop}) }

# The options that give workers the script's code.
sub _code ($self) {
    my @steps = map {
        $_->[0] eq 'handle'
            ? [handle => fileno $_->[1]]
            : [map { "$_" } @$_]
    } $self->{steps}->@*;
    my %plan = (%$self{qw(function init serialiser async load stop bell)}, steps => \@steps);
    if ($self->{copies_host}) {
        my $setup = sub (@) { WORKER->can('prepare')->(\%plan); WORKER->can('set_up')->() };
        return (handler => WORKER->can('handle'), setup => $setup);
    }
    my $fd = fileno($self->{plan_file} = _in_memory(\%plan));

    # The #! line declines the host's taint checks, which AnyEvent::Fork's perls do not have.
    return (
        perl5    => "#!perl\nrequire ${\WORKER}; ${\WORKER}::load($fd)",
        setup    => WORKER . '::set_up',
        keep_fds => [$fd, $plan{bell} // (), map { $_->[0] eq 'handle' ? $_->[1] : () } @steps],
    );
}

# A plan may be large or secret, so it stays off the command line.
sub _in_memory ($plan) {
    my $fd = Pool::XS::memory_file();
    open my $file, '+<&=', $fd or die "cannot make a file in memory: $!\n";
    Storable::store_fd($plan, $file) and $file->flush or die "cannot store the template: $!\n";
    return $file;
}

sub call ($self, $callback, @values) {
    $self->start if $self->{pid} != $$;
    my $input = $self->{freeze}->(@values);
    utf8::downgrade($input, 1) or die "Wide character in a call: the serialiser must give bytes\n";
    $self->{unanswered}++;
    return $self->submit($input, $callback);
}

sub submit ($self, $input, $callback) {
    my $result;
    $self->{pool}->submit(
        $input,
        on_progress => sub ($, $message) {
            my ($letter, undef, $bytes) = unpack MESSAGE, $message;
            return $letter eq 'e' ? $self->tell_event($bytes) : ($result = $bytes);
        },
        on_finish => sub ($job) {
            $result //= $job->result                 if $job->outcome->ok;
            return $self->answer($callback, $result) if defined $result;
            return $self->lose(1, $job->outcome);
        },
    );
    return;
}

sub tell_event ($self, $bytes) {
    my $on_event = $self->{on_event} or return;
    return $self->later(sub { $on_event->($self->{thaw}->($bytes)) });
}

sub answer ($self, $callback, $bytes) {
    return $self->later(sub { $self->{unanswered}--; $callback->($self->{thaw}->($bytes)) });
}

# Reports a job that failed, and with it $count calls.
sub lose ($self, $count, $outcome) {
    return if $self->{is_exiting};

    # A broken template fails every call alike.
    my $error = $outcome->status eq 'error' ? $outcome->error =~ s/\n?\z/\n/r : q{};
    print {*STDERR} $error if $error ne ($self->{last_error} // q{});
    $self->{last_error} = $error;
    return $self->later(sub { $self->{unanswered} -= $count; $self->{on_error}->('unexpected eof') }
    );
}

# The timer repeats only after a callback has died, so that the others still run.
sub later ($self, @code) {
    return if $self->{is_exiting};
    push $self->{due}->@*, @code;
    $self->{timer} //= AE::timer(0, 0.001, sub (@) { $self->_run_due });
    return;
}

sub _run_due ($self) {
    $self->start if $self->{pid} != $$;
    while (my $code = shift $self->{due}->@*) { $code->() }
    delete $self->{timer};
    return if !$self->{is_dropped} || $self->{unanswered} || !$self->wind_down;
    my $on_destroy = $self->{on_destroy};
    delete $self->{watcher};
    $self->{pool}->shutdown;
    delete $live{$self};
    %$self = ();
    return $on_destroy && $on_destroy->();
}

# Called when no more calls will come. Returns true once the pool has no job.
sub wind_down ($) { 1 }

# The script has let go of the pool.
sub drop ($self) {
    return if ${^GLOBAL_PHASE} eq 'DESTRUCT';
    $self->{is_dropped} = 1;
    return $self->later;
}

# A program's exit does not wait for calls.
END {
    local ($?, $!, $@);
    for my $self (grep { $_->{pid} == $$ } values %live) {
        $self->{is_exiting} = 1;
        $self->wind_down;
        $self->{pool}->cancel if $self->{unanswered};
    }
}

1;
