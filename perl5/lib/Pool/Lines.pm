package Pool::Lines;

# What Pool->lines returns: a path or a handle, and its encoding.

use v5.36;
use overload             ();
use Pool::Lines::Reader  ();
use Pool::Options        ();
use Pool::Options::Kinds qw(convert refuse);
use Scalar::Util         qw(blessed reftype);

sub new ($class, $source, @options) {
    my %self = (source => $source, encoding => Pool::Options::for_lines(@options)->{encoding});
    if (_is_handle($source)) {
        $self{handle} = ref $source ? $source : \$source;
    }
    elsif (ref $source ? overload::Method($source, q{""}) : defined $source) {
        $self{path} = convert({kind => 'path', name => 'the path of lines'}, $source);
    }
    else {
        refuse('lines needs a path or a handle, not ' . ($source // 'undef'));
    }
    return bless \%self, $class;
}

# A File::Temp is a handle too, but one that stands behind what was written to it.
sub _is_handle ($source) {
    return !!0 if _is_temporary($source);
    return (reftype($source) // ref \$source) =~ /\A(?:GLOB|IO)\z/;
}

sub _is_temporary ($source) {
    return blessed($source) && $source->isa('File::Temp');
}

# For one map.
sub reader ($self) {
    $self->{source}->flush if _is_temporary($self->{source}) && $self->{source}->opened;
    return Pool::Lines::Reader->new(%$self);
}

1;
