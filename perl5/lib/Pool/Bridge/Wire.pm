package Pool::Bridge::Wire;

# The messages between Raku and Perl, and the Perl values that Raku holds.
#
# A message is a letter for its kind, values, and notes. A word is 64 bits in the machine's order.
# Raku sends:
#   c C  call: a function and its arguments (capitals ask for scalar context)
#   m M  call: a method's name, its invocant and its arguments
#   o    call: one of Pool::Bridge::Operations
#   n    call: just a word, which is the argument, and a function's name
#   r e  a callback's results, or its exception
#   b z  the greeting, with the program's name and arguments, and the farewell
# Perl puts the number of values first, and sends:
#   r e  a call's results, or its exception. A message of 8 bytes is one integer result.
#   m k  a missing method, or a fork that strayed
#   q    call: one of Pool::Perl5::Operations
#   ?    this process was not greeted
# A value is a letter and what that needs:
#   u t f    undef, true, false            i d    a word: an integer, a float
#   s b I    a size and text, bytes, digits  a h    a count and values: an array, a hash
#   r p      a reference to the next value, a named argument of the next two
#   A H C F R O   an id: the sender's array, hash, code, handle, regex, object (and Perl's package)
#   o l      an id: a value of the receiver's own, Perl's or Raku's
#   w W      before an argument: report a change to it, or to what it refers to
# A note is x (Raku: ids to release, to the end; Perl: an id and a count), w (the position among the
# watched arguments, and the new value) or g (Raku should collect garbage).

use v5.36;
no warnings qw(experimental::builtin recursion);
use builtin qw(blessed created_as_number is_bool refaddr reftype);

use constant {MAX_DEPTH => 512, CBOR_INTEGERS => 0x40, MAX_INTEGER => ~0 >> 1};
use constant {LOANS_PER_LOOK => 32, SLACK_PAGES => 8192};

## no critic (ProhibitPackageVars)
our $HAS_NEWS;    # whether the next reply must be a whole message
my @returned;     # the notes of Raku values that Perl is done with
my %lent;         # by address, the references that Raku holds
my %loans;        # by address, how many times it does
my $unweighed = 0;
my $threshold;    # in resident pages

my %LETTER_OF = (ARRAY => 'A', HASH => 'H', CODE => 'C', GLOB => 'F', IO => 'F', FORMAT => 'F');

sub text ($bytes) {
    utf8::decode($bytes);
    return $bytes;
}

# Returns the values of a message from Raku, and for each that is watched [reference, copy].
sub parse ($message) {
    my ($at, @values, @watched) = 1;
    while ($at < length $message) {
        my $letter = substr $message, $at, 1;
        if ($letter eq 'x') {
            _release($_) for unpack 'q*', substr $message, $at + 1;
            last;
        }
        $at++ if lc $letter eq 'w';
        push @values, _read($message, $at);
        next if lc $letter ne 'w';
        my $place = $letter eq 'w' ? \$values[-1] : $values[-1];
        push @watched, [$place, ref $place eq 'ARRAY' ? [@$place] : $$place];
    }
    return \@values, \@watched;
}

# _read($message, $at) returns the value there, and moves $at past it.
sub _read {
    my $letter = substr $_[0], $_[1]++, 1;
    return $letter eq 'u' ? undef : $letter eq 't' if $letter =~ tr/utf//;
    return \(my $referent = &_read)                if $letter eq 'r';
    my $word = unpack $letter eq 'd' ? 'd' : 'q', substr $_[0], $_[1], 8;
    $_[1] += 8;
    return $word                                        if $letter =~ tr/id//;
    return $lent{$word}                                 if $letter eq 'o';
    return [map { &_read } 1 .. $word]                  if $letter eq 'a';
    return +{map { &_read } 1 .. $word}                 if $letter eq 'h';
    return Pool::Bridge::Proxies::proxy($letter, $word) if $letter !~ tr/sbI//;
    my $string = substr $_[0], $_[1], $word;
    $_[1] += $word;
    utf8::decode($string) if $letter eq 's';
    return $letter eq 'I' ? _large_integer($string) : $string;
}

sub _large_integer ($digits) {
    my $number = 0 + (my $copy = $digits);
    return $number if "$number" eq $digits;
    require Math::BigInt;
    return Math::BigInt->new($digits);
}

# A message for Raku. $watched is as `parse` gave it.
sub message ($kind, $values, $watched = []) {
    my $message = $kind . _list($values, 0);
    for my $position (0 .. $#$watched) {
        my ($place, $before) = $watched->[$position]->@*;
        if (ref $place ne 'ARRAY') {
            $message .= pack('a q', 'w', $position) . _value($$place, 0)
                if _differ($$place, $before);
        }
        elsif (@$place != @$before || grep { _differ($place->[$_], $before->[$_]) } keys @$place) {
            $message .= pack('a q a', 'w', $position, 'a') . _list($place, 0);
        }
    }
    $message .= 'g' if $unweighed >= LOANS_PER_LOOK && _has_grown();
    $message .= join q{}, splice @returned;
    $HAS_NEWS = 0 if $kind ne 'q';
    return $message;
}

# Tells Raku, with the next message, that Perl is done with a value that it was sent $count times.
sub give_back ($id, $count) {
    push @returned, pack 'a q q', 'x', $id, $count;
    $HAS_NEWS = 1;
    return;
}

sub _differ ($now, $before) {
    return defined $now || defined $before if !defined $now || !defined $before;
    return (refaddr($now) // 0) != (refaddr($before) // 0) if ref $now || ref $before;
    return $now ne $before if !created_as_number($now) || !created_as_number($before);
    return $now != $before && ($now == $now || $before == $before);
}

sub _list ($values, $depth) {
    return join q{}, pack('q', scalar @$values), map { _value($_, $depth) } @$values;
}

sub _value ($value, $depth) {
    return 'u'                        if !defined $value;
    return _reference($value, $depth) if ref $value ne q{};
    if (created_as_number($value)) {
        return pack 'a d', 'd', $value if ord Pool::Value::encode($value) >= CBOR_INTEGERS;
        return $value <= MAX_INTEGER ? pack('a q', 'i', $value) : pack('a q/a', 'I', $value);
    }
    return pack 'a q', 'i', $value if is_bool($value);
    return _reference(\$value, $depth) if ref \$value eq 'GLOB';
    return pack 'a q/a', $value =~ /[^\0-\x7f]/ ? 'b' : 's', $value if !utf8::is_utf8($value);

    # Raku has no surrogates and nothing past Unicode, and its decoder drops one leading BOM.
    my $letter = $value =~ /[^\0-\x{d7ff}\x{e000}-\x{10ffff}]/ ? 'b' : 's';
    $value = "\x{feff}$value" if ord $value == 0xfeff && $letter eq 's';
    utf8::encode($value);
    return pack 'a q/a', $letter, $value;
}

sub _reference ($reference, $depth) {
    die 'a value is nested more than ', MAX_DEPTH, " levels deep\n" if ++$depth > MAX_DEPTH;
    my $id = Pool::Bridge::Proxies::id_of($reference);
    return pack 'a q', 'l', $id if defined $id;
    my $package = blessed $reference;
    if (defined $package) {
        return 'a' . _list($reference, $depth) if $package eq 'Pool::Bridge::List';
        return join q{}, 'p', map { _value($_, $depth) } @$reference
            if $package eq 'Pool::Bridge::Named';
        utf8::encode($package);
        return pack 'a q q/a', 'O', _hold($reference), $package;
    }
    my $letter = $LETTER_OF{reftype $reference} // return 'r' . _value($$reference, $depth);
    return pack 'a q', $letter, _hold($reference);
}

sub _hold ($reference) {
    my $address = refaddr $reference;
    $lent{$address} = $reference if !$loans{$address}++;
    $unweighed++;
    return $address;
}

sub _release ($address) {
    return if --$loans{$address};
    delete $loans{$address};
    delete $lent{$address};
    return;
}

# Raku's collector cannot see what its references cost here, so it is told when this process swells.
sub _has_grown () {
    $unweighed = 0;
    local ($!, $.);
    open my $file, '<', '/proc/self/statm' or return 0;
    sysread $file, my $sizes, 128;
    close $file;
    my $pages = (split q{ }, $sizes)[1];
    $threshold //= $pages + SLACK_PAGES;
    return 0 if $pages < $threshold;

    # Freed memory stays resident, so the next sign that it has been used up is a little more growth.
    $threshold = $pages + SLACK_PAGES / 32;
    return 1;
}

1;
