package Pool::Map;

# One `map` or `imap` under way: it feeds items to the library and decodes its batches of results.

use v5.36;
use builtin qw(reftype);
no warnings qw(experimental::builtin);

use Pool::Error   ();
use Pool::Native  ();
use Pool::Options ();
use Pool::Outcome ();
use Pool::XS      ();

# `$manner` is `eager` for `map`, and `lazy` for `imap`.
sub new ($class, $pool, $manner, $source, @options) {
    my $type = Pool::Options::Kinds::is_code($source) ? 'CODE' : reftype($source) // q{};
    Pool::Error->throw(invalid =>
            'map needs a hash reference, an array reference or an iterator (a code reference)')
        if $type !~ /\A(?:ARRAY|HASH|CODE)\z/;
    my $keys = $type eq 'HASH' ? [sort @{Pool::XS::keys_of($source)}] : undef;
    $source = [map { [$_, $source->{$_}] } @$keys] if $keys;

    my $options = Pool::Options::for_map(@options);
    $options->{expected_items} //= @$source if $type ne 'CODE';

    # Nobody waits for the first results of `map`. With a length, the library does not either.
    $options->{expected_items} //= 1 if $manner eq 'eager';
    Pool::XS::check_own($pool, $_) for @{$options->{after_jobs} // []};
    my $packed = Pool::Native::job_options($options);
    my ($id, $token) =
        Pool::XS::map_open($pool, $packed->[0], $options->{ordered} // 1, $options->{callbacks});
    return bless {
        pool     => $pool,
        id       => $id,
        token    => $token,
        source   => $source,
        keys     => $keys,
        is_eager => $manner eq 'eager',
        on_error => $options->{on_error} // 'die',
        position => $type eq 'CODE' ? undef : 0,
        inputs   => q{},                             # encoded, and not yet fed
        sizes    => q{},
        fed      => 0,
        taken    => 0,
        room     => 0,

        # [index, cause, the results after it, is fatal]; the cause goes once it is thrown
        failures => [],
    }, $class;
}

# How many elements of the results belong to one item.
sub width ($self) { $self->{keys} ? 2 : 1 }

# Returns what takes the place of an item that failed, or dies. A cause without an index is a job
# outside the map.
sub _stand_in ($self, $index, $cause, $is_fatal) {
    my ($on_error, $keys) = ($is_fatal ? 'die' : $self->{on_error}, $self->{keys});
    return if $on_error eq 'skip';
    my $error =
        ref $cause
        ? $cause->failure($index)
        : Pool::Error->new(value => "item $index: $cause", index => $index);
    $error->{key} = $keys->[$index] if $keys && defined $index;
    die $error                      if !ref $on_error;
    return map { $keys ? ($keys->[$index], $_) : $_ } $on_error->($error);
}

# Adds the next results, which may be none, to @$results. Returns false at the end. A failed item
# is dealt with by the step after that which gave the results before it.
sub step ($self, $results) {
    my $failures = $self->{failures};
    if (my $failure = $failures->[0]) {
        my ($index, $cause, $after, $is_fatal) = @$failure;
        undef $failure->[1];
        push @$results, $self->_stand_in($index, $cause, $is_fatal) if defined $cause;
        shift @$failures;
        push @$results, @$after;
        return 1;
    }
    my $pool = $self->{pool} or return 0;
    $self->_feed;
    die ${delete $self->{source_error}} if $self->{source_error} && $self->{taken} == $self->{fed};
    $self->{room} =
        Pool::XS::map_take($pool, $self->{id}, $results, $failures, @{$self}{qw(keys taken)});
    if (!defined $self->{room}) {
        $self->_close;
        return 0;
    }

    # The workers go on while the caller uses the results, unless feeding them may block.
    $self->_feed if !@$failures && defined $self->{position} && !tied @{$self->{source}};
    return 1;
}

# For `imap`, an exception of the source waits until the results before it have been handed out.
sub _feed ($self) {
    my $room = delete $self->{room};
    return                     if !$room || $self->{drained} || $self->{source_error};
    return $self->_pull($room) if $self->{is_eager};
    local $@;
    eval { $self->_pull($room); 1 } or $self->{source_error} = \(my $error = $@);
    return;
}

sub _pull ($self, $room) {
    $self->{drained} = Pool::XS::map_feed(@{$self}{qw(pool id)},
        $room, @{$self}{qw(source position inputs sizes fed)});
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
