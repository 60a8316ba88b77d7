# Big numbers, and strings that are not Unicode, arrive as they were sent.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Encode         ();
use Math::BigFloat ();
use Math::BigInt   ();
use Math::BigRat   ();
use PoolTest       qw(thrown);

@My::Integer::ISA = 'Math::BigInt';

my $pool = Pool->new(workers => 1, handler => sub { $_[0] });
sub echo ($value) { $pool->submit($value)->result }

subtest 'the content of tags 2 and 3' => sub {
    my @numbers = map { ($_ - 1, $_, $_ + 1) }
        map { (Math::BigInt->new(2)**(40 * $_), Math::BigInt->new(10)**(12 * $_)) } 0 .. 5, 33, 129;
    push @numbers, map { Math::BigInt->new(7)**(97 * $_) } 1 .. 25;
    for my $number (@numbers) {
        my $content = Pool::Value::encode($number->to_bytes);
        my %sent    = ("\xc2$content" => $number, "\xc3$content" => -1 - $number);
        my @wrong =
            grep { Pool::Value::encode($sent{$_}) ne $_ || Pool::Value::decode($_) ne $sent{$_} }
            keys %sent;
        is scalar @wrong, 0, length($number) . ' digits';
    }
    my $digits = '1234567' x 30_000;
    ok echo(Math::BigInt->new("-$digits")) eq "-$digits", '210,000 digits';
};

subtest 'classes and their settings' => sub {
    my $describe = sub ($x) {
        join q{ }, ref $x, $x, $x + $x, map { $x->$_ // q{-} } qw(accuracy precision);
    };
    my @numbers = (
        (map { Math::BigInt->new(@$_) } ['NaN'], ['-inf'], [123_456, 3], [123_456, undef, 2]),
        (map { Math::BigFloat->new(@$_) } ['0.' . '3' x 60], ['1e400'], ['inf'], ['1.23456', 4]),
        Math::BigRat->new('1/3'),
    );
    is $describe->(echo($_)), $describe->($_) for @numbers, My::Integer->new('9' x 30);
    for my $number (@numbers) {
        my $fresh = Pool->new(workers => 1, perl5 => 'sub { my $x = shift; "$x " . ($x + $x) }');
        is $fresh->submit($number)->result, "$number " . ($number + $number), 'in a fresh perl';
    }

    my $exact = Math::BigInt->new('123456789' x 4);
    Math::BigInt->accuracy(5);
    Math::BigFloat->accuracy(2);
    is echo($exact)->bstr, '123456789' x 4, 'the accuracy of the class rounds nothing';
    is Pool::Value::decode(pack 'H*', 'd81e82c2490100000000000000001bc000000000000000'), 4 / 3,
        'nor a ratio';
    $_->accuracy(undef) for qw(Math::BigInt Math::BigFloat);
};

subtest 'strings' => sub {
    no warnings qw(utf8);
    my $inside = sub ($string) {
        my $flag = utf8::is_utf8($string) ? 'text' : 'bytes';
        Encode::_utf8_off($string);    ## no critic (ProtectPrivateSubs)
        return "$flag " . unpack 'H*', $string;
    };
    Encode::_utf8_on(my $stray = "caf\xe9 au lait\n");    ## no critic (ProtectPrivateSubs)
    my $dies = Pool->new(workers => 1, handler => sub { die $_[0] });
    for my $string ($stray, "\x{d800}\n", "\x{110000}\n") {
        my $expected = $inside->($string);
        is $inside->(echo($string)),                     $expected, 'alone';
        is $inside->(keys echo({$string => 1})->%*),     $expected, 'as a key';
        is $inside->(echo(bless [$string], 'Box')->[0]), $expected, 'in an object';
        my $job = $dies->submit($string);
        is $inside->($job->outcome->error),          $expected, 'as an error';
        is $inside->(q{} . thrown { $job->result }), $expected, 'thrown';
        is $job->outcome->exception,                 undef;
        like unpack('H*', Pool::Value::encode($string)), qr/\Ada506f6f6d4/, 'not as CBOR text';
    }
    is unpack('H*', Pool::Value::encode("\x{ffff}")), '63efbfbf', 'a noncharacter is text';
    is Pool::Value::decode($_, 1), "\x{d800}", 'a surrogate from a queue'
        for "\x63\xed\xa0\x80", Pool::Value::encode("\x{d800}");
    like thrown { Pool::Value::decode(Pool::Value::encode($stray), 1) },
        qr/malformed.*trust_objects/;
};

done_testing;
