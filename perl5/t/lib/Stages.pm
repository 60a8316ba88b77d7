package Stages;

# A value that ends the worker which handles it, in a chosen way and at a chosen stage of the call.

use v5.36;

sub new ($class, $failure, $stage) {
    bless {failure => $failure, stage => $stage, host => $$}, $class;
}

# A handler: echoes its input.
sub work ($value) {
    $value->reach('running') if ref $value;
    return $value;
}

sub reach ($self, $stage) {
    return if $self->{stage} ne $stage || $self->{host} == $$;
    if (my ($code) = $self->{failure} =~ /\Aexit (\d+)/) { exit $code }
    kill $self->{failure} => $$;
    return sleep;
}

sub STORABLE_freeze ($self, @) {
    $self->reach('encoding');
    return join q{,}, %$self;
}

sub STORABLE_thaw ($self, $, $frozen) {
    %$self = split /,/, $frozen;
    return $self->reach('decoding');
}

1;
