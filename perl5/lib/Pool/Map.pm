package Pool::Map;

# One `map`, `imap` or `grep` under way: it feeds items to the library, and takes their results.
# Pool::Map::Source describes the fields that come from there.

use v5.36;
use Pool::Error          ();
use Pool::Map::Source    ();
use Pool::Native         ();
use Pool::Options        ();
use Pool::Options::Kinds qw(is_code refuse);
use Pool::XS             ();

# After so many undefs in a row, an iterator has most likely meant to end.
use constant MANY_UNDEFS => 1000;

# With the handler that the pool has.
sub on_pool ($class, $pool, $method, $source = undef, @pairs) {
    refuse(   "a pool's $method takes no handler, as the pool has its own: "
            . "write \$pool->$method(\\\@items), or Pool->$method(\\\@items, sub { ... })")
        if is_code($pairs[0]) || is_code($source) && ref $pairs[0];
    my $options = Pool::Options::for_map(@pairs);
    my $fields  = Pool::Map::Source::fields($method, $source, $options);
    $fields->{is_brief} = $method ne 'grep' && !$fields->{lines} && !$options->{chunk_size};
    return $class->new($pool, $fields, $options);
}

sub new ($class, $pool, $fields, $options) {
    Pool::XS::check_own($pool, $_) for @{$options->{after_jobs} // []};
    my $packed = Pool::Native::job_options($options);
    my ($id, $token) = $class->open_native($pool, $packed->[0], $options);
    my $self = bless {
        %$fields,
        pool        => $pool,
        id          => $id,
        token       => $token,
        on_error    => $options->{on_error} // 'die',
        indexed     => $options->{indexed},
        has_journal => defined $options->{journal},
        inputs      => q{},                             # encoded, and not yet fed
        sizes       => q{},
        fed         => 0,
        taken       => 0,
        room        => 0,

        # [index, cause, the results after it, is fatal, input]; the cause goes once it is thrown
        failures => [],
    }, $class;
    $self->begin_text($options->{chunk_size}) if $self->{text};
    return $self;
}

# Pool::Map::Commands has its own of these three.

sub open_native ($, $pool, $packed, $options) {
    return Pool::XS::map_open($pool, $packed, $options->{ordered} // 1, $options->{callbacks});
}

sub begin_text ($self, $chunk_size) {
    return $self->{text}->begin(@{$self}{qw(pool id)}, $chunk_size, $self->{pool}{raw});
}

sub error_of ($self, @failure) {
    Pool::_load('Map/Failure');    ## no critic (ProtectPrivateSubs)
    return Pool::Map::Failure::error($self, @failure);
}

# How many elements of the results belong to one value.
sub _width ($self) { $self->{keys} || $self->{indexed} ? 2 : 1 }

# The results, or in scalar context their number.
sub all ($self) {
    my ($count, @results) = 0;
    while ($self->step(\@results)) {
        next if wantarray;
        $count += @results;
        @results = ();
    }
    Pool::Map::Source::mend_first($self, \@results) if $self->{first};
    return wantarray ? Pool::XS::drain(\@results) : $count / $self->_width;
}

sub iterator ($self) {
    my ($width, @results) = $self->_width;
    return sub {
        while (!@results) { $self->step(\@results) or return }
        return splice @results, 0, $width;
    };
}

# Returns what takes the place of an item that failed, or dies. A cause without an index is a job
# outside the map.
sub stand_in ($self, $index, $cause, $is_fatal, $input) {
    die $cause->failure if !defined $index;
    my $on_error = $is_fatal ? 'die' : $self->{on_error};
    my $error    = $on_error ne 'skip' && $self->error_of($index, $cause, $input);
    delete $self->{held}{$index} if $self->{held};
    return                       if !$error;
    die $error                   if !ref $on_error;
    my @label = $self->{keys} ? $self->{keys}[$index] : $self->{indexed} ? $index : ();
    return map { (@label, $_) } $on_error->($error);
}

# Adds the next results, which may be none, to @$results. Returns false at the end. A failed item
# is dealt with by the step after that which gave the results before it.
sub step ($self, $results) {
    my $failures = $self->{failures};
    if (my $failure = $failures->[0]) {
        my ($index, $cause, $after, @details) = @$failure;
        undef $failure->[1];
        push @$results, $self->stand_in($index, $cause, @details) if defined $cause;
        shift @$failures;
        push @$results, @$after;
        return 1;
    }
    $self->{pool} or return 0;
    $self->_feed;
    die ${delete $self->{source_error}} if $self->{source_error} && $self->{taken} == $self->{fed};
    $self->{room} =
        $self->{text} ? $self->{text}->take($self, $results) : Pool::XS::map_take($self, $results);
    return $self->_end if !defined $self->{room};

    # The workers go on while the caller uses the results, unless feeding them may block.
    $self->_feed if !@$failures && !$self->{may_block};
    return 1;
}

sub _end ($self) {
    my $pool = $self->{pool};
    $self->_close;
    $pool->shutdown    if $self->{owns_pool};
    $self->{text}->end if $self->{text};
    return 0;
}

# For `imap`, an exception of the source waits until the results before it have been handed out.
sub _feed ($self) {
    my $room = delete $self->{room};
    return if !$room || $self->{drained} || $self->{source_error};
    return $self->_pull($room) if !$self->{is_lazy} || $self->{text};
    local $@;
    eval { $self->_pull($room); 1 } or $self->{source_error} = \(my $error = $@);
    return;
}

sub _pull ($self, $room) {
    my $text = $self->{text};
    $self->{drained} =
        $text ? $text->feed(@{$self}{qw(pool id)}) : Pool::XS::map_feed($self, $room);
    return if !$self->{undefs} || ${$self->{undefs}} < MANY_UNDEFS;
    delete $self->{undefs};
    Pool::XS::callback($self->{pool}, 0, 'on_warning')
        ->(   'the iterator keeps returning undef, which is an item: to end, it must return an '
            . 'empty list, as in sub { shift(@queue) // () }');
    return;
}

sub _close ($self) {
    my $pool = delete $self->{pool};    # in global destruction, it may have gone first
    Pool::XS::map_close($pool, @{$self}{qw(id token)}) if $pool && $pool->{handle};
    return;
}

sub DESTROY ($self) {
    local $!;
    return $self->_close;
}

sub CLONE_SKIP { 1 }

1;
