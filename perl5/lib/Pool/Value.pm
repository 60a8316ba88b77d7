package Pool::Value;

# The rare values that the codec in perl5/xs hands to Perl: big integers, ratios and objects.
# Pool::XS defines `encode` and `decode` here.

use v5.36;

use constant {INFINITY => 9**9**9, STORABLE_DEPTH => 4 * 512};

require Pool::Taint if ${^TAINT};

sub _load ($file) {
    return if $INC{$file};
    local ($@, $!, $_);
    require $file;
    return;
}

# Calls $code while Math::BigInt and Math::BigFloat neither round nor change a number's class.
sub _exactly ($code) {
    no warnings qw(once);
    ## no critic (ProhibitPackageVars)
    local ($Math::BigInt::accuracy,   $Math::BigInt::precision,   $Math::BigInt::upgrade);
    local ($Math::BigFloat::accuracy, $Math::BigFloat::precision, $Math::BigFloat::downgrade);
    local ($Math::BigFloat::upgrade,  $@,                         $!);
    return $code->();
}

# The sign and digits of a Math::BigInt, or undef if there is more to it than tag 2 or 3 can say.
sub decimal ($number) {
    for my $setting (qw(accuracy precision)) {
        my $own = $number->$setting // next;
        return if $own ne (Math::BigInt->$setting // q{});
    }
    return $number->is_int ? $number->bstr : undef;
}

sub big_integer ($digits, $is_negative) {
    _load('Math/BigInt.pm');
    return _exactly(sub { Math::BigInt->new($is_negative ? "-$digits" : $digits) });
}

sub ratio ($numerator, $denominator) {
    return ($numerator <=> 0) * INFINITY if $denominator == 0;
    return $numerator / $denominator     if !ref $numerator && !ref $denominator;
    _load('Math/BigFloat.pm');
    return _exactly(
        sub { scalar(Math::BigFloat->new("$numerator")->bdiv("$denominator", 40))->numify });
}

# The library's error text is Unicode and knows no taint. So a message for which that matters goes
# as the job's value too, where an exception that is a reference goes.
sub of_exception ($error) {
    my $bytes = encode($error) // return;
    return ref $error || is_message($bytes) ? $bytes : undef;
}

# Whether a failed job's value begins with one of the two tags that such a message has.
sub is_message ($bytes) { $bytes =~ /\A\xdaPoo[mn]/ }

# If Storable fails, these two put the reason in $$problem.

sub freeze ($value, $is_canonical, $problem) {
    my $freeze = sub {
        no warnings qw(once);
        local $Storable::canonical = $is_canonical;    ## no critic (ProhibitPackageVars)
        return Storable::freeze([$value]);
    };
    return _with_storable($freeze, 'cannot send this value', $problem);
}

sub thaw ($frozen, $problem) {
    my $thaw = sub { (Storable::thaw($frozen) // die 'it is damaged')->[0] };
    return _with_storable(sub { _importing_math($thaw) }, 'Storable cannot read it', $problem);
}

# Loads the module of a class whose objects have overloading. Returns why it cannot, or undef.
sub load_class ($class) {
    local ($@, $SIG{__DIE__});
    my $load = sub { _load("$class.pm" =~ s{::}{/}gr) };
    return eval { _importing_math($load); 1 } ? undef : _reason($@);
}

# An object that has overloading gets its module loaded, but these work only after `import`.
sub _importing_math ($code) {
    my @absent = grep { !$INC{"Math/$_.pm"} } qw(BigInt BigFloat BigRat);
    my $result = $code->();
    "Math::$_"->import for grep { $INC{"Math/$_.pm"} } @absent;
    return $result;
}

sub _reason ($error) { $error =~ s/,? at \S+ line \d+.*//sr }

sub _with_storable ($code, $failure, $problem) {
    _load('Storable.pm');
    local ($@, $!, $SIG{__DIE__});
    no warnings qw(once);
    ## no critic (ProhibitPackageVars)
    local ($Storable::recursion_limit, $Storable::recursion_limit_hash) = (STORABLE_DEPTH) x 2;
    my $result;
    eval { $result = $code->(); 1 } or $$problem = "$failure: " . _reason($@);
    return $result;
}

1;
