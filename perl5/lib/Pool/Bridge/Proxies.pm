package Pool::Bridge::Proxies;

# Raku's objects, code, handles, regexes, and tied arrays and hashes as Perl sees them.
#
# A loan stands for one Raku value, and gives it back when it is destroyed. It is itself the proxy of
# an object. Any other proxy is a plain Perl value that is tied to a loan, or closes over one.

use v5.36;
no warnings 'recursion';
use Pool::Bridge::Array  ();
use Pool::Bridge::Blocks ();
use Pool::Bridge::Handle ();
use Pool::Bridge::Hash   ();
use Pool::Bridge::Object ();
use Scalar::Util         qw(refaddr reftype weaken);
use Symbol               ();

my %proxies;    # by id, weakly
my %loans;      # by id, the address of the loan of that proxy
my %terms;      # by the address of a loan: [times that it was sent, its id]

my %MAKE = (
    O => ['Perl6::Object',        sub ($loan) { $loan }],
    C => ['Pool::Bridge::Loan',   \&_code],
    R => ['Pool::Bridge::Loan',   \&_regex],
    A => ['Pool::Bridge::Array',  \&_array],
    H => ['Pool::Bridge::Hash',   \&_hash],
    F => ['Pool::Bridge::Handle', \&_handle],
);

# The proxy for the Raku value of this id. It is the same one for as long as Perl keeps it.
sub proxy ($letter, $id) {
    my $proxy = $proxies{$id} // return _lend($letter, $id);
    $terms{$loans{$id}}[0]++;
    return $proxy;
}

# Makes an empty array or hash, which was linked to Raku's, the proxy of that.
sub tie_in_place ($place, $id) {
    _lend(reftype($place) eq 'ARRAY' ? 'A' : 'H', $id, $place);
    return;
}

sub _lend ($letter, $id, @place) {
    my ($class, $make) = $MAKE{$letter}->@*;
    my $loan  = bless {}, $class;
    my $proxy = $make->($loan, @place);
    weaken($proxies{$id} = $proxy);
    $loans{$id} = refaddr $loan;
    $terms{refaddr $loan} = [1, $id];
    Pool::Bridge::Wire::mark($loan,  $id, 1);
    Pool::Bridge::Wire::mark($proxy, $id, $letter eq 'R') if $letter ne 'O';
    return $proxy;
}

sub Pool::Bridge::Loan::DESTROY ($loan) {
    return if ${^GLOBAL_PHASE} eq 'DESTRUCT';
    my $address = refaddr $loan;
    my ($count, $id) = (delete $terms{$address} // return)->@*;
    if (($loans{$id} // 0) == $address) {
        delete $loans{$id};
        delete $proxies{$id};
    }
    return Pool::Bridge::Wire::give_back($id, $count);
}

sub _code ($loan) {
    return sub {
        @_ && !Pool::XS::in_multicall()
            ? Pool::Bridge::ask('call', $loan, @_)
            : Pool::Bridge::Blocks::call($loan, Pool::XS::in_multicall());
    };
}

sub _array ($loan, $array = []) {
    no overloading;
    tie @$array, 'Pool::Bridge::Array', $loan;    ## no critic (ProhibitTies)
    return $array;
}

sub _hash ($loan, $hash = {}) {
    no overloading;
    tie %$hash, 'Pool::Bridge::Hash', $loan;      ## no critic (ProhibitTies)
    return $hash;
}

sub _handle ($loan) {
    my $handle = Symbol::gensym();
    tie *$handle, 'Pool::Bridge::Handle', $loan;    ## no critic (ProhibitTies)
    return $handle;
}

# Raku finds all the matches in a string at once. The pattern then matches just those.
sub _regex ($loan) {
    my ($subject, %end_of);
    my $pattern_at = sub ($string, $start) {
        if (!defined $subject || $subject ne $string) {
            %end_of  = Pool::Bridge::ask('spans', $loan, $string);
            $subject = $string;
        }
        my $end = $end_of{$start} // return '(?!)';
        return quotemeta substr $string, $start, $end - $start;
    };
    return qr/(??{ $pattern_at->("$_", pos) })/;
}

1;
