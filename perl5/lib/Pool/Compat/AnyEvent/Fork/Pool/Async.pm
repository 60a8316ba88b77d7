package Pool::Compat::AnyEvent::Fork::Pool::Async;

# The pool behind an AnyEvent::Fork::Pool with `async`, whose workers each have many calls open.
#
# A job here is the whole life of a worker's event loop. Calls wait in the host, and for each a byte
# goes to the bell, a socket that workers with room listen to. A worker says that it is up (`u`),
# asks for the next call (`n`), asks whether it may leave (`l`), or says that it retires (`q`).

use v5.36;
use parent 'Pool::Compat::AnyEvent::Fork::Pool::Host';
use AnyEvent ();
use Socket   qw(AF_UNIX SOCK_STREAM SHUT_WR);

use constant MESSAGE => __PACKAGE__->SUPER::MESSAGE;

sub start ($self) {
    socketpair my $ringer, my $bell, AF_UNIX, SOCK_STREAM, 0 or die "socketpair: $!\n";
    $_->blocking(0) for $ringer, $bell;
    @$self{qw(ringer bell_handle bell)}    = ($ringer, $bell, fileno $bell);
    @$self{qw(waiting lives rung is_over)} = ([], {}, 0, 0);
    $self->SUPER::start;
    return $self->_attend;
}

# Workers that retire no longer count towards `max`, so their successors need room.
sub sizing ($self) { (workers => 2 * $self->{max}, jobs_per_worker => 1, spare_workers => 0) }

sub submit ($self, $input, $callback) {
    push $self->{waiting}->@*, [++$self->{last_id}, $input, $callback];
    return $self->_attend;
}

# Rings for the calls that wait, and submits the lives that they and `idle` call for.
sub _attend ($self) {
    return if $self->{is_over};
    my $waiting = $self->{waiting}->@*;
    $self->{rung}++
        while $self->{rung} < $waiting && $self->{rung} < $self->{max} && syswrite $self->{ringer},
        'c';
    while ($self->_staying < $self->{max} && $self->_idle < $self->{idle} + $self->{waiting}->@*) {
        my $life = {open => {}};
        $self->{lives}{$life} = $life;
        $self->{pool}->submit(
            q{},
            on_progress => sub ($, $message) { $self->_hear($life, unpack MESSAGE, $message) },
            on_question => sub ($, $message) { $self->_reply($life, unpack MESSAGE, $message) },
            on_finish   => sub ($job) { $self->_bury($life, $job->outcome) },
        );
    }
    return;
}

sub _staying ($self) {
    grep { !$_->{is_leaving} } values $self->{lives}->%*;
}

sub _idle ($self) {
    grep { !$_->{open}->%* } $self->_staying;
}

sub _hear ($self, $life, $letter, $id, $bytes) {
    return $life->{is_up} = 1        if $letter eq 'u';
    return $self->tell_event($bytes) if $letter eq 'e';
    my $callback = delete $life->{open}{$id} or return;
    return $self->answer($callback, $bytes);
}

sub _reply ($self, $life, $letter, @) {
    if ($letter eq 'q') {
        $life->{is_leaving} = 1;
        $self->_attend;
        return 1;
    }
    return $life->{is_leaving} = 0 + ($self->_idle > $self->{idle} + $self->{waiting}->@*)
        if $letter eq 'l';
    $self->{rung}-- if $self->{rung};
    my $call = shift $self->{waiting}->@* or return q{};
    my ($id, $input, $callback) = @$call;
    $life->{open}{$id} = $callback;
    $self->_attend;
    return pack MESSAGE, 'c', $id, $input;
}

sub _bury ($self, $life, $outcome) {
    delete $self->{lives}{$life};
    $self->later;
    if (!$life->{is_up}) {    # no other would start either
        return $self->lose(scalar(my @lost = splice $self->{waiting}->@*), $outcome);
    }
    my $lost = keys $life->{open}->%*;
    $self->lose($lost, $outcome) if $lost;
    $self->{rung} = 0;        # it may have died with a byte of the bell
    return $self->_attend;
}

sub wind_down ($self) {
    shutdown $self->{ringer}, SHUT_WR if !$self->{is_over}++;
    return !$self->{lives}->%*;
}

1;
