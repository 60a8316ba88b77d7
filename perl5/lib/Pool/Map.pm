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

sub new ($class, $pool, $source, @options) {
    my $type = Pool::Options::Kinds::is_code($source) ? 'CODE' : reftype($source) // q{};
    Pool::Error->throw(invalid =>
            'map needs a hash reference, an array reference or an iterator (a code reference)')
        if $type !~ /\A(?:ARRAY|HASH|CODE)\z/;
    my $keys = $type eq 'HASH' ? [sort @{Pool::XS::keys_of($source)}] : undef;
    $source = [map { [$_, $source->{$_}] } @$keys] if $keys;

    my $options = Pool::Options::for_map(@options);
    $options->{expected_items} //= @$source if $type ne 'CODE';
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
        on_error => $options->{on_error} // 'die',
        position => $type eq 'CODE' ? undef : 0,
        inputs   => q{},                             # encoded, and not yet fed
        sizes    => q{},
        failures => [],    # [index, cause, the results after it]; the cause goes once it is thrown
    }, $class;
}

# How many elements of the results belong to one item.
sub width ($self) { $self->{keys} ? 2 : 1 }

# Returns what takes the place of an item that failed, or dies.
sub _stand_in ($self, $index, $cause) {
    my ($on_error, $keys) = @{$self}{qw(on_error keys)};
    return if $on_error eq 'skip';
    my $error =
        ref $cause
        ? $cause->failure($index)
        : Pool::Error->new(value => "item $index: $cause", index => $index);
    $error->{key} = $keys->[$index] if $keys;
    die $error                      if !ref $on_error;
    return map { $keys ? ($keys->[$index], $_) : $_ } $on_error->($error);
}

# Adds the next results, which may be none, to @$results. Returns false at the end. A failed item
# is dealt with by the step after that which gave the results before it.
sub step ($self, $results) {
    my $failures = $self->{failures};
    if (my $failure = $failures->[0]) {
        my ($index, $cause, $after) = @$failure;
        undef $failure->[1];
        push @$results, $self->_stand_in($index, $cause) if defined $cause;
        shift @$failures;
        push @$results, @$after;
        return 1;
    }
    my $pool = $self->{pool} or return 0;
    my $room = Pool::XS::map_take($pool, $self->{id}, $results, $failures, $self->{keys});
    if (!defined $room) {
        $self->_close;
        return 0;
    }
    $self->{drained} ||=
        Pool::XS::map_feed($pool, $self->{id}, $room, @{$self}{qw(source position inputs sizes)})
        if $room && !@$failures;
    return 1;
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
