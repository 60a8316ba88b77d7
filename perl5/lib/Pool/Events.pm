package Pool::Events;

# Takes a pool's events from the library, and runs their callbacks in order.
#
# The library hands out no outcome while it has an event, so events move to a list here first. Each
# is then matched with its callback and its job, and a job that has an `on_finish` gets its outcome.

use v5.36;
use Pool::Error  ();
use Pool::Item   ();
use Pool::Native qw(%EVENT_BIT);
use Pool::XS     ();

# xs_next_event in perl5/xs/event.c fills these in, up to SIGNAL.
use constant {
    KIND      => 0,
    ID        => 1,
    MAP       => 2,
    INDEX     => 3,
    QUESTION  => 4,
    DATA      => 5,
    PID       => 6,
    STATUS    => 7,
    EXIT_CODE => 8,
    SIGNAL    => 9,
    CALLBACK  => 10,
    JOB       => 11,
};

# How many events are taken at a time. The rest stay where they hold a flood of them back.
use constant BATCH => 256;

my %NAME_OF = reverse %EVENT_BIT;

# Returns the pool's state for events. Its waits run callbacks from now on.
sub enable ($pool) {
    return $pool->{events} //= do {
        my ($jobs, $pending) = Pool::XS::listen($pool);
        +{jobs => $jobs, maps => {}, pending => $pending, untaken => [], pid => $$};
    };
}

# A wait calls this when there are events. $awaited is the id of the job that it is for, or 0.
sub during_wait ($pool, $awaited) {
    my $self = $pool->{events};
    return if !$self || $self->{pid} != $$;
    local ($@, $!, $?, $_);
    if ($self->{in_callback}) {
        _collect($pool, $self);
        return _run_urgent($pool, $self, $awaited);
    }
    my $pending = $self->{pending};
    _collect($pool, $self) if !@$pending || $self->{untaken}->@*;
    _run($pool, $self, shift @$pending) while @$pending;
    return;
}

# Nothing wakes an event loop for the list here, so an exception does not stop this. The first comes
# out at the end, and each later one from a later wait or dispatch.
sub dispatch ($pool) {
    my $self = enable($pool);
    local ($@, $!, $?, $_);
    _collect($pool, $self);
    return if $self->{in_callback};
    my ($pending, @errors) = $self->{pending};
    while (my $event = shift @$pending) {
        eval { _run($pool, $self, $event); 1 } or push @errors, $@;
    }
    Pool::XS::shelve($pool) if $pool->{attachment};
    return                  if !@errors;
    my $first = shift @errors;
    for my $error (@errors) {
        push @$pending, my $event = [0, 0];
        $event->[CALLBACK] = sub { die $error };
    }
    die $first;
}

# Pool::ask for a call in the host. No wait can answer that, as the call itself holds the thread:
# the library's question is refused at once, and its event is answered here.
sub ask_in_host ($pool, $worker, $value) {
    local $@;
    eval { Pool::XS::ask($worker, $value, $pool->{raw}); 1 } and return;
    my ($refusal, $self, @events) = ($@, $pool->{events});
    die $refusal if !$self || $refusal !~ /\bon_event\b/;
    until (@events && $events[-1][QUESTION]) {
        push @events, Pool::XS::next_event($pool) // die $refusal;
    }
    my $question = pop $self->{pending}->@*;
    my $offered  = Pool::XS::offered($pool);
    $self->{jobs}{$question->[ID]} //= $offered
        if $offered && !$question->[MAP] && $question->[ID] == $pool->stats->{submitted};
    _match($pool, $self, $_) for @events;
    $self->{questions}--;
    _run_urgent($pool, $self, $question->[ID]);

    local $self->{in_callback} = 1;
    my $answer;
    eval { $answer = Pool::XS::pass(scalar _ask($pool, $question), $pool->{raw}); 1 }
        or Pool::Error->throw(refused => "$@");
    return $answer;
}

sub _collect ($pool, $self) {
    for (1 .. BATCH) { _match($pool, $self, Pool::XS::next_event($pool) // last) }
    my $untaken = $self->{untaken};
    while (@$untaken) {
        if (Pool::XS::take($untaken->[0])) { shift @$untaken; next }
        while (my $event = Pool::XS::next_event($pool)) { _match($pool, $self, $event) }
    }
    return;
}

sub _match ($pool, $self, $event) {
    my ($name, $id, $map) = ($NAME_OF{$event->[KIND]}, @$event[ID, MAP]);
    my $is_end = $name eq 'on_finish';
    my $own = $map ? $self->{maps}{$map} : $is_end ? delete $self->{jobs}{$id} : $self->{jobs}{$id};
    $self->{questions}++ if $event->[QUESTION];
    $event->[CALLBACK] = $own && $own->{$name} // $pool->{callbacks}{$name};
    return if !$event->[CALLBACK] || !$id;

    if ($map || !$own && $id >= ($pool->{first_run} // ~0) && !$pool->{jobs}{pack 'Q', $id}) {
        my @end = $is_end ? @$event[STATUS, EXIT_CODE, SIGNAL, PID, DATA] : ();
        $event->[JOB] = Pool::Item->new($id, $map ? $event->[INDEX] : undef, @end);
        return;
    }
    if ($pool->{is_guarded} && $name eq 'on_progress') {
        undef $event->[CALLBACK] if Pool::XS::refuse($pool, $id, $event->[DATA]);
    }
    $event->[JOB] = Pool::XS::job($pool, $id);
    push $self->{untaken}->@*, $event->[JOB] if $is_end;
    return;
}

# A wait inside a callback leaves other callbacks until that has returned, except those which it may
# depend on: of the job that it is for, and of jobs that wait for an answer.
sub _run_urgent ($pool, $self, $awaited) {
    return if !$awaited && !$self->{questions};
    my $pending = $self->{pending};
    my %urgent  = map { $_->[ID] => 1 } grep { $_->[QUESTION] } @$pending;
    $urgent{$awaited} = 1 if $awaited;
    my $index = 0;
    while ($index < @$pending) {
        if (!$urgent{$pending->[$index][ID]}) { $index++; next }
        _run($pool, $self, splice @$pending, $index, 1);
        $index = 0;    # the callback may have changed the list
    }
    return;
}

sub _run ($pool, $self, $event) {
    local $self->{in_callback} = 1;
    return _answer($pool, $self, $event) if $event->[QUESTION];
    my $callback = $event->[CALLBACK] or return;
    Pool::XS::announce($event->[JOB])
        if $event->[KIND] == $EVENT_BIT{on_finish} && ref $event->[JOB] eq 'Pool::Job';
    my @arguments = _arguments($pool, $event);
    return Pool::XS::call(sub { $callback->(@arguments); return });
}

sub _arguments ($pool, $event) {
    my $name = $NAME_OF{$event->[KIND]} // return;
    my ($job, $pid, $code, $signal) = @$event[JOB, PID, EXIT_CODE, SIGNAL];
    return $job                                                if $name =~ /\Aon_(?:start|finish)/;
    return ($job, $event->[DATA])                              if $name =~ /\Aon_std/;
    return $pid                                                if $name eq 'on_worker_start';
    return ($pid, $code < 0 ? undef : $code, $signal || undef) if $name eq 'on_worker_end';
    return ($job, $event->[DATA])                              if $pool->{raw};
    return ($job, Pool::Value::decode($event->[DATA], $pool->{is_guarded}));
}

sub _ask ($pool, $event) {
    my $callback = $event->[CALLBACK] or die "the host no longer listens for this question\n";
    my $answer;
    Pool::XS::call(sub { $answer = $callback->(_arguments($pool, $event)); return });
    return $answer;
}

sub _answer ($pool, $self, $event) {
    $self->{questions}--;
    my $question = $event->[QUESTION];
    eval { Pool::XS::answer($pool, $question, _ask($pool, $event), undef); 1 }
        or Pool::XS::answer($pool, $question, undef, Pool::Native::c_text("$@"));
    return;
}

1;
