package Pool::FFI::Binder;

# Makes the functions and the records of Pool::FFI from its generated tables.
#
# A signature there is [[each parameter], the result's type]. A parameter is [its type in
# FFI::Platypus, how it is passed, and the struct's name or the callback's signature].

use v5.36;
use FFI::Platypus 2.00;
use Pool::Error     ();
use Pool::Interface qw(%STRUCT POOL_ABI_VERSION);
use Pool::Library   ();
use Pool::Struct    ();

my $ffi = FFI::Platypus->new(api => 2, lib => Pool::Library::path());
my ($callback_fields, %closures);

# Each takes an argument, its detail, and a list that lives through the call. It returns what to
# pass, and perhaps a sub to run after the call.
my %PASS = (
    bytes    => sub ($bytes,  @) { utf8::downgrade($bytes); $bytes },
    number   => sub ($out,    @) { $$out = 0;               $out },
    callback => sub ($code,   $signature, $) { _address_of($code, $signature) },
    freed    => sub ($given,  @) { delete $given->{address} },
    record   => sub ($struct, $name, $kept) { _keep($kept, _packed($struct, $name, $kept)) },
    filled   => sub ($out,    $name, $kept) {
        my $address = _keep($kept, "\0" x $STRUCT{$name}{size});
        ($address, sub { $$out = _record($name, $address) });
    },
    given => sub ($out, $name, $) {
        my $address;
        (
            \$address,
            sub { $$out = _record($name, $address); $$out->{address} = $address if $address }
        );
    },
);

sub define ($functions, $callbacks) {
    $callback_fields = $callbacks;
    for my $name ('pool_abi_version', grep { $_ ne 'pool_abi_version' } sort keys %$functions) {
        my ($parameters, $result) = $functions->{$name}->@*;
        my $address = $ffi->find_symbol($name)
            // Pool::Library::unusable('cannot find ' . $name . ' in ' . Pool::Library::path());
        $ffi->attach(
            [$address => "Pool::FFI::$name"] => [map { $_->[0] } @$parameters] => $result,
            sub ($function, @arguments) { _call($name, $function, $parameters, @arguments) }
        );
    }
    Pool::FFI::pool_abi_version() == POOL_ABI_VERSION
        or Pool::Library::unusable(Pool::Library::path() . ' has another ABI version');
    _define_record($_) for keys %STRUCT;
    return;
}

sub _refuse ($message) { Pool::Error->throw(invalid => $message) }

sub _call ($name, $function, $parameters, @arguments) {
    _refuse("$name takes @{[ scalar @$parameters ]} arguments") if @arguments != @$parameters;
    my (@kept, @afterwards);
    for my $index (grep { defined $arguments[$_] && $parameters->[$_][1] } keys @arguments) {
        my (undef, $how, $detail) = $parameters->[$index]->@*;
        ($arguments[$index], my @then) = $PASS{$how}->($arguments[$index], $detail, \@kept);
        push @afterwards, @then;
    }
    my $result = $function->(@arguments);
    $_->() for @afterwards;
    return $result;
}

# The address of a copy that shares its bytes with no other scalar, as the library may write there.
sub _keep ($kept, $bytes) {
    push @$kept, \($bytes .= "\0");
    return unpack 'Q', pack 'p', $bytes;
}

sub _packed ($struct, $name, $kept) {
    ref $struct eq "Pool::FFI::$name" or _refuse("expected a Pool::FFI::$name, not '$struct'");
    my %fields = %$struct;
    for my $key (grep { ref $fields{$_} } keys %fields) {
        my $callback = $callback_fields->{"$name.$key"} or next;
        $fields{$key} = _address_of($fields{$key}, $callback->[2]);
    }
    return Pool::Struct::bytes_of($name, \%fields, $kept);
}

sub _record ($name, $address) {
    my $struct = Pool::Struct::fields_at($name, $address);
    return $struct if !ref $struct;
    my $fields = $STRUCT{$name}{fields};
    for my $key (grep { ref $struct->{$_} eq 'HASH' } keys %$struct) {
        bless $struct->{$key}, "Pool::FFI::$fields->{$key}[3]";
    }
    return bless $struct, "Pool::FFI::$name";
}

# A C function that calls $code. Bytes that come with a size are read as a string.
sub _address_of ($code, $signature) {
    my ($parameters, $result) = @$signature;
    my $types   = join ', ', map { $_->[0] =~ s/string/opaque/r } @$parameters;
    my $closure = $closures{"$code $types"} //= $ffi->closure(sub (@values) {
        for my $index (keys @values) {
            my (undef, $how, $name) = $parameters->[$index]->@*;
            next if !$how;
            $values[$index] =
                $name
                ? _record($name, $values[$index])
                : unpack "P$values[$index + 1]", pack 'Q', $values[$index];
        }
        return $code->(@values);
    });
    return $ffi->cast("($types)->$result" => 'opaque', $closure);
}

sub _define_record ($name) {
    my $fields = $STRUCT{$name}{fields};
    no strict qw(refs);    ## no critic (ProhibitNoStrict ProhibitProlongedStrictureOverride)
    *{"Pool::FFI::${name}::new"} = sub ($class, %values) {
        $fields->{$_} or _refuse("$name has no field '$_'") for sort keys %values;
        return bless \%values, $class;
    };
    for my $key (keys %$fields) {
        my $zero = $fields->{$key}[2] eq 'number' ? 0 : undef;
        *{"Pool::FFI::${name}::$key"} =
            sub ($self, @new) { (@new ? $self->{$key} = $new[0] : $self->{$key}) // $zero };
    }
    return;
}

1;
