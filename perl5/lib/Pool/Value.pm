package Pool::Value;

# Perl values to CBOR and back, exactly.
#
# CBOR::XS does the bulk, but left alone it turns a number that was once printed into a string,
# -0.0 into 0, booleans into strings or objects and code into null, and misreads integers below
# -2**63. So a value is copied into a form that it encodes well, and such items are respelt before
# it decodes them.

use v5.36;
use builtin qw(blessed created_as_number is_bool is_weak refaddr reftype);
no warnings qw(experimental::builtin recursion);
no overloading;

use Pool::Error ();

use constant {
    MAX_DEPTH       => 512,
    LONG_NEGATIVE   => 0x3b,
    FIRST_CONTAINER => 0x80,             # lower first bytes begin an integer or a string
    SHARED_HEAD     => "\xd8\x1d",       # tag 29: a reference that was met before
    TAG_POSITIVE    => 2,
    TAG_NEGATIVE    => 3,
    TAG_RATIO       => 30,
    TAG_BYTES       => 64,
    TAG_STORABLE    => 1_349_480_300,
    TAG_BOOLEAN     => 1_349_480_301,    # never leaves this module
};

my ($encoder, $decoder, $refusal);
my $surprises = 0;

# The state of one walk over a value: its containers' copies by address, whether any was met twice,
# and the first thing that CBOR cannot carry.
our (%COPIES, $SHARED, $FOREIGN, $TOO_DEEP);    ## no critic (ProhibitPackageVars)

# Loads CBOR::XS, which a pool that runs only commands never needs.
sub load () {
    local ($@, $!);
    require CBOR::XS;
    $encoder //= _codec();
    return $decoder //= _codec()->allow_cycles->filter(\&_untag);
}

sub _codec () { CBOR::XS->new->max_depth(3 * MAX_DEPTH) }    # it counts tags as levels

# A new thread must neither use nor free the filter that its copy of the decoder points to.
sub CLONE {
    bless $decoder, 'Pool::Value::Abandoned' if $decoder;
    undef $decoder;
    return;
}

# Encoding. Both functions return undef for a value that cannot be sent, and refusal() says why.

sub refusal () { $refusal }

sub _refuse ($reason) {
    $refusal = $reason;
    return undef;    ## no critic (ProhibitExplicitReturnUndef)
}

sub encode_raw ($value) {
    use overloading;
    return _refuse('a raw value must be a string of bytes, not a reference to ' . ref $value)
        if ref $value && !(blessed $value && overload::Method($value, q{""}));
    utf8::downgrade($value = defined $value ? "$value" : q{}, 1)
        or return _refuse('a raw value must be bytes, but this has a character above 255');
    return $value;
}

sub encode {
    $encoder or load();
    if (created_as_number($_[0])) {
        return $encoder->encode(0 + $_[0]) if $_[0];
    }
    elsif (ref \$_[0] eq 'SCALAR' && !is_bool($_[0])) {
        return $encoder->encode($_[0]);
    }
    elsif (ref $_[0] eq 'HASH' || ref $_[0] eq 'ARRAY') {
        my $before = $surprises;
        my $copy   = _copy_tree($_[0], 1, $before);
        return $encoder->encode($copy) if $surprises == $before;
    }
    return _encode_anything($_[0]);
}

# How many more references there are to what its argument refers to.
*_other_references = \&Internals::SvREFCNT;

# The quick way, for the usual value: plain containers that nothing else refers to, and so need no
# record of what was seen. Anything else counts as a surprise.
sub _copy_tree {
    my ($tree, $depth, $before) = @_;
    return ++$surprises if $depth > MAX_DEPTH || $surprises != $before;
    my $is_hash = ref $tree eq 'HASH';
    my @values  = map {                  ## no critic (ProhibitComplexMappings)
              created_as_number($_)                ? ($_ ? 0 + $_ : _zero($_))
            : ref \$_ eq 'SCALAR'                  ? (is_bool($_) ? CBOR::XS::as_bool($_) : $_)
            : ref ne 'HASH' && ref ne 'ARRAY'      ? ++$surprises
            : is_weak($_) || _other_references($_) ? ++$surprises
            : _copy_tree($_, $depth + 1, $before)
    } $is_hash ? values %$tree : @$tree;
    return \@values if !$is_hash;
    my %copy;
    @copy{keys %$tree} = @values;
    return \%copy;
}

sub _encode_anything {
    local (%COPIES, $SHARED, $FOREIGN, $TOO_DEEP);
    my ($copy) = _copy(0, $_[0]);
    my $bytes =
          $TOO_DEEP        ? _refuse('a value is nested more than ' . MAX_DEPTH . ' levels deep')
        : defined $FOREIGN ? _freeze($_[0])
        : $SHARED          ? _encode_shared($copy)
        :                    $encoder->encode($copy);
    if ($SHARED) {    # cycles would keep the copies alive
        ref eq 'ARRAY' ? (@{$_} = ()) : (%{$_} = ()) for map { $_->[0] } values %COPIES;
    }
    return $bytes;
}

sub _encode_shared ($copy) { _codec()->allow_sharing->encode($copy) }

# Copies each of its arguments but the first, which is their depth.
sub _copy {
    my $depth = shift;
    return map {      ## no critic (ProhibitComplexMappings)
              created_as_number($_) ? ($_ ? 0 + $_ : _zero($_))
            : ref                   ? _copy_reference($depth, $_)
            : is_bool($_)           ? CBOR::XS::as_bool($_)
            : ref \$_ eq 'SCALAR'   ? $_
            : ref \$_ eq 'LVALUE'   ? $_
            : _foreign(ref \$_)
    } @_;
}

sub _zero { sprintf('%g', $_[0]) eq '-0' ? CBOR::XS::as_float64(-0.0) : 0 }

sub _foreign ($type) {
    $FOREIGN //= $type;
    return 0;
}

sub _copy_reference {
    my ($depth, $reference) = @_;
    if (my $known = $COPIES{refaddr $reference }) {
        $SHARED = 1;
        return is_weak($_[1]) ? _foreign('weak reference') : $known->[0];
    }
    my $type = reftype $reference;
    if (defined(my $class = blessed $reference)) {
        return CBOR::XS::tag(TAG_BYTES, $$reference) if $class eq 'Pool::Bytes';
        return _big_integer($reference) if $class eq 'Math::BigInt' && $reference->is_int;
        _foreign($class);
    }
    return $TOO_DEEP = 1 if $TOO_DEEP || $depth >= MAX_DEPTH;

    # The original is held too, so that its address stays its own if a tied container made it.
    my $copy = $type eq 'HASH' ? {} : [];
    $COPIES{refaddr $reference } = [$copy, $reference];
    if ($type eq 'HASH') {
        @{$copy}{keys %$reference} = _copy($depth + 1, values %$reference);
    }
    elsif ($type eq 'ARRAY') {
        @$copy = _copy($depth + 1, @$reference);
    }
    else {
        _foreign($type);
        _copy($depth + 1, $$reference) if $type eq 'REF';
    }
    return $copy;
}

sub _big_integer ($number) {
    return $number->is_neg
        ? CBOR::XS::tag(TAG_NEGATIVE, $number->copy->binc->babs->to_bytes)
        : CBOR::XS::tag(TAG_POSITIVE, $number->to_bytes);
}

sub _freeze ($value) {
    use overloading;
    local ($@, $!, $SIG{__DIE__});
    require Storable;
    no warnings qw(once);
    ## no critic (ProhibitPackageVars)
    local ($Storable::recursion_limit, $Storable::recursion_limit_hash) = (4 * MAX_DEPTH) x 2;
    my $frozen = eval { Storable::freeze([$value]) }
        // return _refuse('cannot send this value: ' . $@ =~ s/ at \S+ line \d+.*//sr);
    utf8::upgrade(my $class = $FOREIGN);
    return $encoder->encode(CBOR::XS::tag(TAG_STORABLE, [$class, $frozen]));
}

# Decoding. A malformed value throws a Pool::Error.

sub decode {
    return undef if !length $_[0];    ## no critic (ProhibitExplicitReturnUndef)
    $decoder or load();
    local $@;
    my $value;
    return $value if eval {
        $value = ord $_[0] < FIRST_CONTAINER
            && ord $_[0] != LONG_NEGATIVE ? $decoder->decode($_[0]) : _decode_any($_[0]);
        1;
    };
    die $@ if ref $@ || $@ !~ /, at offset \d+/;    # a signal handler's
    return Pool::Error->throw(
        value => 'cannot decode the value as CBOR: ' . $@ =~ s/ at \S+ line \d+.*//sr);
}

sub _decode_any {
    my $value = $decoder->decode($_[0] =~ /[\x3b\xf4\xf5\xf7]/ ? _respell($_[0]) : $_[0]);
    _unalias($value) if index($_[0], SHARED_HEAD) >= 0 && $_[0] !~ /\A\xda/;    # not Storable's
    return $value;
}

# CBOR::XS puts one and the same scalar in each place that holds a shared reference, so that
# assigning to one place would change the others. This gives each place its own.
sub _unalias (@containers) {
    my %seen;
    while (@containers) {
        my $container = pop @containers;
        my $type      = ref $container;
        next if $type ne 'ARRAY' && $type ne 'HASH' || $seen{refaddr $container }++;
        my @content = $type eq 'ARRAY' ? @$container : %$container;
        $type eq 'ARRAY' ? (@$container = @content) : (%$container = @content);
        push @containers, grep { ref } @content;
    }
    return;
}

# Decodes $count values that lie end to end, in one step. Returns them in an array, or nothing if
# they have to be decoded one by one.
sub decode_run ($bytes, $count) {
    return if index($bytes, SHARED_HEAD) >= 0;    # references count from the start of each value
    local $@;
    my $values = eval { decode("\x9f$bytes\xff") };
    die $@ if !$values && ref $@ ne 'Pool::Error';
    return $values && @$values == $count ? $values : ();
}

my %RESPELT = (
    "\xf4" => pack('C N C', 0xda, TAG_BOOLEAN, 0),
    "\xf5" => pack('C N C', 0xda, TAG_BOOLEAN, 1),
    "\xf7" => "\xf6",
);

# Matches a run of items, or heads of containers, that need no change and are not long strings.
sub _harmless () {
    my $items = join q{|},
        '[\x00-\x17\x20-\x37\x80-\x97\xa0-\xb7\xc0-\xd7\xf6\x5f\x7f\x9f\xbf\xff]',
        '[\x18\x38\x98\xb8\xd8].', '[\x19\x39\x99\xb9\xd9\xf9].{2}',
        '[\x1a\x3a\x9a\xba\xda\xfa].{4}', '[\x1b\x9b\xbb\xdb\xfb].{8}', '\x3b[\x00-\x7f].{7}',
        map { sprintf '[\x%x\x%x].{%d}', 0x40 + $_, 0x60 + $_, $_ } 0 .. 23;
    return qr/\G(?:$items){1,10000}+/s;
}

# Rewrites booleans, `undefined` and integers below -2**63.
sub _respell ($bytes) {
    state $harmless = _harmless();
    my ($result, $copied, $at) = (q{}, 0, 0);
    while ($at < length $bytes) {
        pos $bytes = $at;
        1 while $bytes =~ /$harmless/gc;
        $at = pos $bytes;
        my $head = substr $bytes, $at, 1;
        if (my $respelt = $head eq "\x3b" ? "\xc3\x48" : $RESPELT{$head}) {
            $result .= substr($bytes, $copied, $at - $copied) . $respelt;
            $copied = ++$at;
            $at += 8 if $head eq "\x3b";
            next;
        }
        last if $head !~ /[\x58-\x5b\x78-\x7b]/;
        my $width = ord($head) & 3;
        my $size  = unpack((qw(C n N Q>))[$width], substr $bytes, $at + 1, 8) // last;
        $at += 1 + 2**$width + $size;
    }
    return $copied ? $result . substr $bytes, $copied : $bytes;
}

my %UNTAG = (
    TAG_BOOLEAN()  => sub ($bit) { !!$bit },
    TAG_BYTES()    => sub ($bytes) { $bytes },
    TAG_POSITIVE() => \&_from_bytes,
    TAG_NEGATIVE() => sub ($bytes) { _from_bytes($bytes)->binc->bneg },
    TAG_STORABLE() => \&_thaw,
    TAG_RATIO()    => \&_from_ratio,
);

sub _untag ($tag, $content) {
    return $UNTAG{$tag} ? $UNTAG{$tag}->($content) : CBOR::XS::default_filter($tag, $content);
}

sub _thaw ($pair) {
    require Storable;
    return Storable::thaw($pair->[1])->[0];
}

sub _from_bytes ($bytes) {
    require Math::BigInt;
    return Math::BigInt->new('0x0' . unpack 'H*', $bytes);
}

sub _from_ratio ($pair) {
    my ($numerator, $denominator) = @$pair;
    return $numerator * 9**9**9      if !ref $denominator && $denominator == 0;
    return $numerator / $denominator if !ref $numerator   && !ref $denominator;
    require Math::BigFloat;
    return scalar(Math::BigFloat->new($numerator)->bdiv($denominator, 20))->numify;
}

1;
