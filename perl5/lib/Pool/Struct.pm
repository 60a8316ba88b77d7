package Pool::Struct;

# Between a hash of fields and the bytes of one of the library's structs.

use v5.36;
use Pool::Error     ();
use Pool::Interface qw(%STRUCT);

length pack('p', undef) == 8 or Pool::Error->throw(library => 'Pool needs a 64-bit perl');

# Each takes a value, the list that keeps alive what the result points to, and the field's detail.
my %PACK = (
    number  => sub ($value, $,     $letter) { pack $letter,    $value },
    numbers => sub ($value, $,     $letter) { pack "$letter*", @$value },
    string  => sub ($value, $kept, @) { _pointer($kept, "$value") },
    strings => sub ($value, $kept, @) {
        _pointer($kept, join q{}, (map { _pointer($kept, "$_") } @$value), pack 'x8');
    },
    counted => sub ($value, $kept, $letter) {
        _pointer($kept, ref $value ? pack "$letter*", @$value : $value);
    },
    struct  => sub ($value, $kept, $name) { bytes_of($name, $value, $kept) },
    pointer => sub ($value, $kept, $name) { _pointer($kept, bytes_of($name, $value, $kept)) },
);

# Each takes a field's bytes, its detail, and the count of what it points to.
my %UNPACK = (
    number  => sub ($bytes, $letter, $) { unpack $letter, $bytes },
    numbers => sub ($bytes, $letter, $) { [unpack "$letter*", $bytes] },
    string  => sub ($bytes, @) { unpack 'p', $bytes },
    pointer => sub ($bytes, $name,   $) { fields_at($name, unpack 'Q', $bytes) },
    struct  => sub ($bytes, $name,   $) { fields_of($name, $bytes) },
    counted => sub ($bytes, $letter, $count) {
        my $all = unpack('P' . $count * length pack($letter, 0), $bytes) // q{};
        $letter eq 'a' ? $all : [unpack "$letter*", $all];
    },
    pointers => sub ($bytes, $name, $count) {
        my $size = 8 * $count;
        [map { fields_at($name, $_) } unpack 'Q*', unpack("P$size", $bytes) // q{}];
    },
);

sub _pointer ($kept, $bytes) {
    push @$kept, \$bytes;
    return pack 'p', $bytes;
}

# The struct's bytes, which are valid for as long as @$kept lives. A key that is no field is left
# out, and so is an undefined value.
sub bytes_of ($name, $values, $kept) {
    my ($bytes, $fields) = ("\0" x $STRUCT{$name}{size}, $STRUCT{$name}{fields});
    for my $key (keys %$values) {
        my ($offset, $size, $form, $detail, $count) = @{$fields->{$key} // next};
        my $value = $values->{$key} // next;
        substr $bytes, $offset, $size, pack "a$size", $PACK{$form}->($value, $kept, $detail);
        substr $bytes, $fields->{$count}[0], 8, pack 'Q',
            ref $value ? scalar @$value : length $value
            if $count;
    }
    return $bytes;
}

# A copy of a struct that the library wrote: a hash, or for a pool_bytes a string.
sub fields_of ($name, $bytes) {
    my ($fields, %values) = $STRUCT{$name}{fields};
    for my $key (keys %$fields) {
        my ($offset, $size, $form, $detail, $count) = $fields->{$key}->@*;
        $count &&= unpack 'Q', substr $bytes, $fields->{$count}[0];
        $values{$key} = $UNPACK{$form}->(substr($bytes, $offset, $size), $detail, $count);
    }
    return $name eq 'pool_bytes' ? $values{data} : \%values;
}

sub fields_at ($name, $address) {
    return $address ? fields_of($name, unpack "P$STRUCT{$name}{size}", pack 'Q', $address) : undef;
}

1;
