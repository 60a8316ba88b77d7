package Pool::Bridge::Overloading;

# Applies the operators that Perl's classes overload, for Pool::Perl5::Overloading.

use v5.36;
no warnings 'recursion';
use overload     ();
use Scalar::Util ();

# What Perl can make an operator from, if a class does not overload that one itself.
my %MADE_FROM = (
    (map { $_ => '<=>' } qw(== != < <= > >=)),
    (map { $_ => 'cmp' } qw(eq ne lt le gt ge)),
    neg => q{-},
    abs => q{-},
);

my %compiled;    # by operator

# Returns undef if no operand overloads the operator. Perl would then compute with an address, or
# with a float that has lost digits.
sub apply ($operator, @operands) {
    my @names = ($operator, $MADE_FROM{$operator} // (), 'nomethod');
    return if !grep { _overloads($_, @names) } @operands;
    my $result = ($compiled{$operator} //= _compile($operator, scalar @operands))->(@operands);
    return ref $result || !_is_test($operator) ? $result : $result ? 1 : 0;
}

# The object's number as text, with all the digits that the object has.
sub number ($object) {
    my $convert = overload::Method($object, '0+');
    my $number  = $convert ? $object->$convert(undef, q{}) : "$object";
    my ($text, $numerator, $denominator) =
        "$object" =~ m{\A((-?\d+(?:[.]\d+)?)(?:/([1-9]\d*))?)\z}a;
    return $text
        if defined $text && (!$convert || _agree($numerator, $denominator // 1, "$number"));
    die "a Perl object is not a number: $object\n" if !Scalar::Util::looks_like_number($number);
    return 0 + (ref $number ? "$number" : $number);
}

sub _agree ($numerator, $denominator, $number) {
    return 0 if !Scalar::Util::looks_like_number($number);
    my $quotient = $numerator / $denominator;
    return $quotient == $number || abs($quotient - $number) <= 1e-14 * abs $quotient;
}

sub _is_test ($operator) { ($MADE_FROM{$operator} // q{-}) ne q{-} }

sub _overloads ($operand, @names) {
    return
        defined Scalar::Util::blessed($operand) && grep { overload::Method($operand, $_) } @names;
}

sub _compile ($operator, $count) {
    my $source =
          $count == 2        ? "\$_[0] $operator \$_[1]"
        : $operator eq 'neg' ? '-$_[0]'
        :                      "$operator \$_[0]";
    return Pool::Bridge::Operations::run("sub { $source }");
}

1;
