# In a host too large to search each time, a worker still ends its own objects and no others.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use PoolTest qw(run_host);

my $HOST = <<'PERL';
    use POSIX ();
    no warnings qw(once);
    $| = 1;
    package Loud { our $COUNT; sub DESTROY { $COUNT++; print "$_[0][0] " } }
    package Auto { sub AUTOLOAD { print "$_[0][0] " } }
    our %held;
    my @filler = map { [$_] } 1 .. $ARGV[0];
    sub loud ($name, $class = 'Loud') { $held{$name} = bless [$name], $class; 1 }
    my $pool = Pool->new(workers => 1);
    sub in_fork ($code) { $pool->fork(sub { $code->(); 1 })->result; print '| ' }
    sub in_worker ($code) {
        my $own = Pool->new(workers => 1, handler => sub { $code->(); 1 });
        $own->submit(1)->result;
        $own->shutdown;
        print '| ';
    }
PERL

my @CASES = (
    ['objects that the host makes between forks', '| | | own | ', <<~'PERL'],
        loud('first');
        in_fork(sub { %held = () });
        $filler[10] = undef;
        loud('in an old place');
        in_fork(sub { %held = () });
        bless $filler[500], 'Auto';
        in_worker(sub { %held = (); $filler[500] = undef });
        in_fork(sub { loud('own') });
        PERL
    ['its own, wherever they lie', 'new | reused | 7 | auto | ', <<~'PERL'],
        loud('host');
        in_worker(sub { push @filler, ([]) x 1000; loud('new') });
        in_fork(sub { %held = (); loud('reused') });
        in_fork(sub { bless $filler[6], 'Loud' });
        in_fork(sub { loud('auto', 'Auto') });
        PERL
    ['a class that gets its destructor in the worker', 'own | own | | ', <<~'PERL'],
        loud($_, 'Late') for qw(kept dropped);
        in_fork(sub { eval 'package Late; our @ISA = "Loud"'; loud('own', 'Late'); delete $held{dropped} });
        in_fork(sub { eval 'package Late; our @ISA = "Loud"'; delete $held{dropped}; loud('own', 'Late') });
        in_fork(sub { *Late::DESTROY = \&Loud::DESTROY; delete $held{dropped} });
        PERL
    ['a class that has left the symbol table', '| ', <<~'PERL'],
        loud($_) for qw(kept dropped);
        delete $::{'Loud::'};
        in_fork(sub { delete $held{dropped}; loud('own', 'Plain') });
        PERL
    ['a pool in a worker', 'inner | outer | ', <<~'PERL'],
        loud('host');
        in_fork(sub { loud('outer'); in_worker(sub { %held = (); loud('inner') }) });
        PERL
    ['handles', '| own | reopened | host', <<~'PERL'],
        in_fork(sub { });
        open our $to_cat, '|-', 'cat' or die;
        in_fork(sub { open $held{pipe}, '|-', 'cat' or die; print { $held{pipe} } 'own ' });
        open our $file, '<', $0 or die;
        in_fork(sub { open $file, '|-', 'cat' or die; print {$file} 'reopened ' });
        print {$to_cat} 'host';
        close $to_cat or die;
        PERL
);

for my $case (@CASES) {
    my ($name, $expected, $source) = @$case;
    is run_host("$HOST $source; POSIX::_exit(0)", $_), $expected, "$name, beside $_ arrays"
        for 1000, 60_000;
}

done_testing;
