package Pool::Map;

# One `map` or `imap` under way: it feeds items to the library and decodes its batches of results.

use v5.36;
use builtin qw(reftype);
no warnings qw(experimental::builtin);

use Pool::Error   ();
use Pool::Native  ();
use Pool::Options ();
use Pool::Outcome ();
use Pool::Value   ();

sub new ($class, $pool, $source, @options) {
    my $is_iterator = Pool::Options::is_code($source);
    Pool::Error->throw(invalid => 'map needs an array reference or an iterator (a code reference)')
        if !$is_iterator && (reftype($source) // q{}) ne 'ARRAY';
    Pool::Native::load('map');
    return bless {
        pool => $pool,
        id   => Pool::Native::map_open($pool->{handle}, Pool::Options::for_map(@options)),
        ($is_iterator ? 'iterator' : 'array') => $source,
        position                              => 0,         # in the array
        inputs                                => [],        # encoded, and not yet fed
        held => [],    # [error, the results after it] for each failure not yet thrown
    }, $class;
}

# Adds the next results, which may be none, to @$results. Returns false at the end. A failed item
# is thrown by the step after that which gave the results before it.
sub step ($self, $results) {
    if (my $held = $self->{held}[0]) {
        die delete $held->{error} if $held->{error};
        push @$results, shift($self->{held}->@*)->{after}->@*;
        return 1;
    }
    return 0 if $self->{finished};

    if (   !$self->{batch}
        && !Pool::Native::map_next($self->{pool}{handle}, $self->{id}, \$self->{batch}))
    {
        $self->_close;
        return 0;
    }
    my $batch = Pool::Native::copy_batch($self->{batch});
    $self->_decode($batch, $results);
    Pool::Native::pool_batch_free(delete $self->{batch});
    if ($batch->{failure}) {
        my $outcome = Pool::Outcome->of_item($batch->{failure}, $self->{pool}{raw});
        $self->_hold($outcome->failure($batch->{failure_index}));
    }
    $self->_feed($batch->{room}) if $batch->{room} && !$self->{drained} && !$self->{held}->@*;
    return 1;
}

# Keeps an error for its turn, and returns the array for the results that follow it.
sub _hold ($self, $error) {
    push $self->{held}->@*, {error => $error, after => \my @after};
    return \@after;
}

sub _decode ($self, $batch, $results) {
    my ($pool, $sizes) = ($self->{pool}, $batch->{sizes});
    return if !@$sizes;

    # What a program sends may not be CBOR, and then one value could run into the next.
    if (!$pool->{raw} && !$pool->{program}) {
        my $values = Pool::Value::decode_run($batch->{values}, scalar @$sizes);
        return push @$results, splice @$values if $values;
    }
    my @values = unpack join(q{}, map { "a$_" } @$sizes), $batch->{values};
    return push @$results, @values if $pool->{raw};

    local $@;
    for my $position (0 .. $#values) {
        next   if eval { push @$results, Pool::Value::decode($values[$position]); 1 };
        die $@ if ref $@ ne 'Pool::Error';
        my $index = Pool::Native::batch_index($batch, $position);
        $results =
            $self->_hold(Pool::Error->new(value => "item $index: " . $@->message, index => $index));
    }
    return;
}

sub _feed ($self, $room) {
    my ($array, $iterator, $inputs) = @{$self}{qw(array iterator inputs)};
    my $encode = $self->{pool}{raw} ? \&Pool::Value::encode_raw : \&Pool::Value::encode;
    $room -= @$inputs;    # left over if the iterator died
    if ($array) {
        my $position = \$self->{position};
        $room = @$array - $$position if $room > @$array - $$position;
        push @$inputs, $encode->($array->[$$position++]) // $self->_reject for 1 .. $room;
        $self->{drained} = $$position >= @$array;
    }
    else {
        while ($room > 0 && !$self->{drained}) {
            my @items = $iterator->();
            for my $item (@items) { push @$inputs, $encode->($item) // $self->_reject }
            $room -= @items;
            $self->{drained} = !@items;
        }
    }
    return $self->_flush;
}

sub _flush ($self, $is_last = $self->{drained}) {
    my @inputs = splice $self->{inputs}->@*;
    return Pool::Native::map_feed($self->{pool}{handle}, $self->{id}, \@inputs, $is_last ? 1 : 0);
}

# Puts a failure in the place of the item that could not be encoded.
sub _reject ($self) {
    my $reason = Pool::Value::refusal();
    $self->_flush(0);
    Pool::Native::reject($self->{pool}{handle}, $self->{id}, $reason);
    return;
}

sub _close ($self) {
    $self->{finished} = 1;
    Pool::Native::pool_batch_free(delete $self->{batch});
    my $pool = delete $self->{pool};    # in global destruction, it may have gone first
    Pool::Native::pool_map_close($pool->{handle}, $self->{id}) if $pool && $pool->{handle};
    return;
}

sub DESTROY ($self) {
    local $!;
    return $self->_close;
}

sub CLONE_SKIP { 1 }

1;
