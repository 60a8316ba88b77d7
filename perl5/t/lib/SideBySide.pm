package SideBySide;

# Runs an old script on Debian's module and on Pool's replacement, and checks what it prints.

use v5.36;
use Exporter qw(import);
use PoolTest qw(run_host);
use Test::More;

our @EXPORT_OK = qw(on_both on_pool);

sub _check ($module, $on_pool, $name, $script, $expected) {
    my $path    = "$module.pm" =~ s{::}{/}gr;
    my $compat  = $on_pool ? 'use Pool::Compat;' : q{};
    my $printed = run_host(<<"PERL") =~ s/ at \S+ line \d+[.]$/ at HERE/mgr;
$compat use PoolTest qw(scratch fifo tell_fifo hear_fifo slurp thrown); use $module (); \$| = 1;
say \$INC{'$path'} =~ m{/Pool/Compat/} ? 'Pool' : 'original';
$script
PERL
    my $side = $on_pool ? 'Pool' : 'original';
    return is $printed, "$side\n$expected", "$name ($side)";
}

sub on_both ($module, @case) { _check($module, $_, @case) for 0, 1; return }
sub on_pool ($module, @case) { _check($module, 1,  @case) }

1;
