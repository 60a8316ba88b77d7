package Pool::Map::Failure;

# The Pool::Error for an item of a Pool::Map, which says where the item is and shows its value.

use v5.36;
use overload     ();
use Pool::Error  ();
use Pool::XS     ();
use Scalar::Util qw(blessed looks_like_number reftype);

use constant {LONGEST => 60, MEMBERS => 4, DEPTH => 2};

my %ESCAPES = ("\n" => '\n', "\r" => '\r', "\t" => '\t', q{"} => '\"', q{\\} => q{\\\\});

# $cause is a Pool::Outcome or a text. $input has the bytes that were sent, if they are known.
sub error ($map, $index, $cause, $input) {
    my %more = (index => $index, $map->{keys} ? (key => $map->{keys}[$index]) : ());
    my $name = _place($map, $index);
    local ($@, $!, $SIG{__DIE__});
    my $shown = eval { _shown(_value($map, _item($map, $index, $input))) };
    if ($map->{is_brief}) {    # the message of a pool's plain map has only the index
        $more{note} = "\t($name is $shown)\n" if defined $shown;
        $name = "item $index";
    }
    elsif (defined $shown) {
        $name .= " ($shown)";
    }
    return $cause->failure($name, %more) if ref $cause;
    return Pool::Error->new(value => "$name: $cause", %more);
}

sub _place ($map, $index) {
    return 'key ' . _string($map->{keys}[$index]) if $map->{keys};
    my $size  = $map->{chunk_size};
    my $first = $index * ($size // 1);
    my $place = $map->{lines} ? $map->{lines}->place($first) : "item $first";
    return $size ? "chunk $index, from $place" : $place;
}

# It dies if the item is not known. It makes no objects, as their destructors would run here.
sub _item ($map, $index, $input) {
    return $map->{held}{$index}  if $map->{held};
    return $map->{items}[$index] if $map->{items};
    return $input                if defined $input && $map->{pool}{raw};
    my $item;
    return $item if defined $input && eval { $item = Pool::Value::decode($input, !!1); 1 };
    return defined $map->{position} ? $map->{source}[$index] : die "unknown\n";
}

sub _value ($map, $item) { $map->{keys} ? $item->[1] : $item }

sub _shown ($value) {
    my $text = _short($value, DEPTH);
    return $text if length $text <= 2 * LONGEST;
    return substr($text, 0, 2 * LONGEST) =~ s/[\x80-\xff]+\z//r . '...';
}

sub _short ($value, $depth) {
    return 'undef' if !defined $value;
    my $type = reftype $value;
    return looks_like_number($value) && $value =~ /\A\S{1,24}\z/ ? "$value" : _string("$value")
        if !defined $type;
    my $class = blessed $value;
    return "$class " . _string("$value") if $class           && overload::Method($value, q{""});
    return $class // $type               if $type ne 'ARRAY' && $type ne 'HASH';
    no overloading;
    my @members = $type eq 'HASH' ? sort @{Pool::XS::keys_of($value)} : _first_indexes($value);
    my $most    = $depth          ? MEMBERS                           : 0;
    my @rest    = splice(@members, @members < $most ? @members : $most) ? '...' : ();
    my $inside  = join ', ', (
        map {
            $type eq 'ARRAY'
                ? _short($value->[$_], $depth - 1)
                : (/\A\w{1,24}\z/a ? $_ : _string($_)) . ' => '
                . _short($value->{$_}, $depth - 1)
        } @members
        ),
        @rest;
    return ($class ? "$class " : q{}) . ($type eq 'HASH' ? "{$inside}" : "[$inside]");
}

sub _first_indexes ($array) {
    no overloading;
    return 0 .. ($#$array < MEMBERS ? $#$array : MEMBERS);
}

# Bytes that are UTF-8 stay as they are. All else that is not printable ASCII is escaped.
sub _string ($string) {
    my $text = substr $string, 0, LONGEST;
    my $rest = length $string > LONGEST ? '...' : q{};
    $text =~ s/[\xc2-\xf4][\x80-\xbf]{0,3}\z// if $rest;
    my $is_encoded = !utf8::is_utf8($text) && utf8::decode(my $copy = $text);
    my $unfit      = $is_encoded ? qr/[\0-\x1f"\\\x7f]/ : qr/[^ -~]|["\\]/;
    $text =~ s/($unfit)/$ESCAPES{$1} \/\/ sprintf '\x{%x}', ord $1/ge;
    utf8::downgrade($text);
    return qq{"$text$rest"};
}

1;
