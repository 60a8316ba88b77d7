package Pool::Compat::Forker::Jobs;

# The core's side of all Parallel::Forkers. The core learns of an end at once, but a Forker's user
# only when that process is polled, so ends are kept here until then.

use v5.36;
use Pool::Compat::Children;

# One for the program, so that a Forker and its processes are plain data that holds no descriptor.
my $shared;

sub shared ($class) {
    return $shared //= bless {children => Pool::Compat::Children->new(undef), ends => {}}, $class;
}

# Gives up the pool if it has no child, as the program may then close every descriptor.
sub rest ($self) {
    undef $shared if !$self->{running}{$$} && !$self->{ends}->%*;
    return;
}

sub CLONE { undef $shared; return }

# Returns as fork does, with a key for the other methods after the pid.
sub start ($self) {
    my $id  = $self->{children}->reserve;
    my $pid = $self->{children}->start($id);
    $self->{running}{$$}++ if $pid;
    return ($pid, "$$:$id");
}

# A forked copy of the Forker has keys of children that are not its own.
sub _own_id ($child_key) { $child_key =~ /\A$$:(\d+)\z/ ? $1 : undef }

sub _collect ($self, $timeout = 0) {
    my $count = 0;
    while (my $end = $self->{children}->reap($count ? 0 : $timeout)) {
        $self->{ends}{"$$:$end->{id}"} = $end if $end->{pid} || $end->{status} eq 'skipped';
        $self->{running}{$$}--                if $end->{pid};
        $count++;
    }
    return $count;
}

sub has_ended ($self, $child_key) { $self->{ends}{$child_key} || !_own_id($child_key) }

# The end of a child, once; undef while it runs.
sub take ($self, $child_key) {
    $self->_collect if !$self->has_ended($child_key);
    return delete $self->{ends}{$child_key} // (_own_id($child_key) ? undef : {wait_status => -1});
}

# Returns when one of these children has ended, a signal handler has run, or the seconds are over.
sub await ($self, $seconds, @child_keys) {
    $self->_collect($seconds) if !grep { $self->has_ended($_) } @child_keys;
    return;
}

# Whether the core has a slot for one more child.
sub has_room ($self) {
    my $children = $self->{children};
    my ($id, $offer) = $children->reserve;
    do { $offer = $children->next_ready(0) } while !$offer && $self->_collect;
    $children->cancel($id);
    $self->_collect;
    return $offer;
}

sub signal ($self, $child_key, $pid, $signal, $whole_tree) {
    return 1 if $self->{ends}{$child_key};    # its pid may be another's by now
    my $id = _own_id($child_key);
    return kill $signal, $pid if !$whole_tree || !$id || $signal =~ /\A-/;
    $self->{children}->signal($id, $signal, tree => 1);
    return 1;
}

# Has the core judge a condition: true, false, or undef if it is still open. $write gets terms
# that are true, false and open, and returns the condition's text.
sub judge ($self, $write) {
    my $children = $self->{children};
    my ($over, $open) = map { $children->reserve(hold => 1) } 1, 2;
    $children->cancel($over);
    my $condition = $write->("ended(#$over)", "#$over", "#$open");

    # The core skips a job as soon as its condition is false, whether or not a slot is free.
    my @probes = map { $children->reserve(after => $_) } $condition, "not ($condition)";
    $self->_collect;
    my @skipped = map { delete $self->{ends}{"$$:$_"} } @probes;
    $children->cancel($_) for @probes[grep { !$skipped[$_] } 0, 1], $open;
    $self->_collect;
    return $skipped[0] ? 0 : $skipped[1] ? 1 : undef;
}

1;
