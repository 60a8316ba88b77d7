package Pool::Value;

# The rare values that the codec in perl5/xs hands to Perl: big integers, ratios and objects.
# Pool::XS defines `encode` and `decode` here.

use v5.36;

use constant {INFINITY => 9**9**9, STORABLE_DEPTH => 4 * 512};

sub _load ($file) {
    return if $INC{$file};
    local ($@, $!, $_);
    require $file;
    return;
}

# The content of tag 2 or 3 for a Math::BigInt, or undef if it is not finite.
sub magnitude ($number) {
    return if !$number->is_int;
    return ($number->is_neg ? $number->copy->binc->babs : $number)->to_bytes;
}

sub big_integer ($magnitude, $is_negative) {
    _load('Math/BigInt.pm');
    my $number = Math::BigInt->new('0x0' . unpack 'H*', $magnitude);
    return $is_negative ? $number->binc->bneg : $number;
}

sub ratio ($numerator, $denominator) {
    return ($numerator <=> 0) * INFINITY if $denominator == 0;
    return $numerator / $denominator     if !ref $numerator && !ref $denominator;
    _load('Math/BigFloat.pm');
    return scalar(Math::BigFloat->new($numerator)->bdiv($denominator, 20))->numify;
}

# If Storable fails, these two put the reason in $$problem.

sub freeze ($value, $problem) {
    return _with_storable(sub { Storable::freeze([$value]) }, 'cannot send this value', $problem);
}

sub thaw ($frozen, $problem) {
    my $thaw = sub { (Storable::thaw($frozen) // die 'it is damaged')->[0] };
    return _with_storable($thaw, 'Storable cannot read it', $problem);
}

sub _with_storable ($code, $failure, $problem) {
    _load('Storable.pm');
    local ($@, $!, $SIG{__DIE__});
    no warnings qw(once);
    ## no critic (ProhibitPackageVars)
    local ($Storable::recursion_limit, $Storable::recursion_limit_hash) = (STORABLE_DEPTH) x 2;
    my $result;
    eval { $result = $code->(); 1 } or $$problem = "$failure: " . $@ =~ s/,? at \S+ line \d+.*//sr;
    return $result;
}

1;
