# The binding's shortcuts change nothing that a program can see.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(run_host scratch slurp);

subtest 'integers at each width' => sub {
    my @integers = map { ($_ - 1, $_, -$_, -$_ - 1) } 24, 1 << 8, 1 << 16, 1 << 32, ~0 >> 1;
    push @integers, 0, 1 << 63, ~0;
    my $pool = Pool->new(workers => 1, handler => sub { $_[0] });
    is_deeply [$pool->map(\@integers)],                      \@integers, 'in a map';
    is_deeply [map { $pool->submit($_)->result } @integers], \@integers, 'and one by one';

    my @sparse = (1);
    $sparse[3] = '007';
    is $sparse[3] + 0, 7;
    is_deeply [$pool->map(\@sparse)], [1, undef, undef, '007'],
        'holes, and a string used as a number';

    my $raw = Pool->new(workers => 1, raw => 1, handler => sub { $_[0] });
    is_deeply [$raw->map([7, "\x07"]), $raw->submit("\x07")->result], [7, "\x07", "\x07"],
        'raw bytes that look like an integer';
};

subtest 'each call has an argument of its own' => sub {
    my $keeper = Pool->new(
        workers => 1,
        handler => sub {
            push((state @kept), \$_[0]);
            return join q{ }, map { $$_ } @kept;
        }
    );
    is_deeply [$keeper->map([1, 2, 3])], ['1', '1 2', '1 2 3'], 'which the handler may keep';

    my $changer = Pool->new(workers => 1, handler => sub { $_[0] = "<$_[0]>" });
    is_deeply [$changer->map([1, 2, 3])], [qw(<1> <2> <3>)], 'or change';
};

subtest 'what a call prints is out before its result' => sub {
    for my $case ([0, q{}], [0, ':encoding(UTF-16LE)'], [3, q{}], [20, q{}], [100, q{}]) {
        my ($others, $layer) = @$case;
        my $path = scratch();
        my $pool = Pool->new(
            workers => 1,
            handler => sub {
                ## no critic (RequireBriefOpen)
                my @others = (undef) x $others;
                open $_, '<', '/dev/null' or die $! for @others;
                state $file;
                open $file, ">$layer", $path or die $!;
                print {$file} 'x';
            }
        );
        $pool->submit(1)->result;
        is slurp($path), $layer ? "x\0" : 'x', "with '$layer', behind $others closed handles";
    }
};

is run_host(<<'PERL'), 'without, without', 'Pool needs no FFI::Platypus';
    my $pool = Pool->new(handler => sub { $_[0] });
    $pool->submit(1)->result;
    $pool->map([1]);
    $pool->run(['true'])->result;
    print $INC{'FFI/Platypus.pm'} ? 'with' : 'without';
    $pool->$_ for qw(stats graph fd release replace);
    $pool->resize(1)->serve(total => 1);
    print $INC{'FFI/Platypus.pm'} ? ', with' : ', without';
PERL

done_testing;
