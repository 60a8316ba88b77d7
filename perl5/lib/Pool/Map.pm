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
    my $is_iterator = Pool::Options::is_code($source);
    Pool::Error->throw(invalid => 'map needs an array reference or an iterator (a code reference)')
        if !$is_iterator && (reftype($source) // q{}) ne 'ARRAY';
    Pool::Native::load('map');
    return bless {
        pool     => $pool,
        id       => Pool::Native::map_open($pool->{handle}, Pool::Options::for_map(@options)),
        source   => $source,
        position => $is_iterator ? undef : 0,
        inputs   => q{},    # encoded, and not yet fed
        sizes    => q{},
        failures => [],     # [index, cause, the results after it]; the cause goes once it is thrown
    }, $class;
}

# Adds the next results, which may be none, to @$results. Returns false at the end. A failed item
# is thrown by the step after that which gave the results before it.
sub step ($self, $results) {
    my $failures = $self->{failures};
    if (my $failure = $failures->[0]) {
        my ($index, $cause, $after) = @$failure;
        if (defined $cause) {
            undef $failure->[1];
            die ref $cause
                ? $cause->failure($index)
                : Pool::Error->new(value => "item $index: $cause", index => $index);
        }
        shift @$failures;
        push @$results, @$after;
        return 1;
    }
    my $pool = $self->{pool} or return 0;
    my $room = Pool::XS::map_take($pool, $self->{id}, $results, $failures);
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
    Pool::Native::pool_map_close($pool->{handle}, $self->{id}) if $pool && $pool->{handle};
    return;
}

sub DESTROY ($self) {
    local $!;
    return $self->_close;
}

sub CLONE_SKIP { 1 }

1;
