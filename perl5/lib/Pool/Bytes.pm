package Pool::Bytes;

# What Pool::bytes returns: a string that is marked as bytes.

use v5.36;
use overload q{""} => sub ($self, @) { $$self }, fallback => 1;
use Pool::Error ();

sub new ($class, $string) {
    defined $string or Pool::Error->throw(invalid => 'Pool::bytes needs a string, not undef');
    utf8::downgrade($string = "$string", 1)
        or Pool::Error->throw(invalid => 'Pool::bytes got a character above 255: encode it first');
    return bless \$string, $class;
}

1;
