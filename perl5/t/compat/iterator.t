# Parallel::Iterator: the same scripts on the original and on Pool.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use SideBySide qw(on_both on_pool);
use Test::More;

my $use = 'use Parallel::Iterator 1.002 qw(iterate iterate_as_array iterate_as_hash);';
sub both ($name, $script, $out) { on_both('Parallel::Iterator', $name, "$use $script", $out) }
sub pool ($name, $script, $out) { on_pool('Parallel::Iterator', $name, "$use $script", $out) }

both 'sources, contexts and values', <<'PERL', <<'OUT';
for my $options ({}, {workers => 0}, {workers => 2, batch => 2, nowarn => 1}) {
    my @array = iterate_as_array($options, sub { "$_[0]:$_[1]" . (wantarray ? '@' : '$') }, [7, 8, 9]);
    my $hash  = iterate_as_hash($options, sub { $_[1] && bless [$_[1]{n}++], 'Box' },
        {a => my $given = {n => 5}, b => undef});
    my $none  = iterate_as_array($options, sub { 1 }, []);
    say "@array ", ref $hash->{a}, " $hash->{a}[0] $given->{n} ", $hash->{b} // exists $hash->{b}, " ", 0 + @$none;
}
PERL
0:7$ 1:8$ 2:9$ Box 5 5 1 0
0:7$ 1:8$ 2:9$ Box 5 5 1 0
0:7$ 1:8$ 2:9$ Box 5 5 1 0
OUT

both 'the source is read lazily, one item for each result', <<'PERL', <<'OUT';
for my $workers (0, 1, 3) {
    my ($reads, @seen) = 0;
    my $next = iterate({workers => $workers}, sub { scalar @_ }, sub { ++$reads <= 4 ? ($reads, 'v', 'extra') : () });
    push @seen, $reads;
    my $arguments;
    while (my @pair = $next->()) { push @seen, $reads if $workers < 2; $arguments = $pair[1] }
    say "@seen; $reads reads, $arguments arguments, then ", scalar(() = $next->());
}
PERL
0 1 2 3 4; 5 reads, 2 arguments, then 0
0 2 3 4 5; 5 reads, 3 arguments, then 0
0; 7 reads, 3 arguments, then 0
OUT

both 'workers run at once, keep their state and the handlers, and run no END', <<'PERL', <<'OUT';
END { say 'END' }
my ($meeting, $count) = (fifo(), 0);
my $next = iterate({workers => 2}, sub { $_[0] ? hear_fifo($meeting) : tell_fifo($meeting, 'met') }, [0, 1]);
while (my ($id, $value) = $next->()) { say $value if $id }
$SIG{ALRM} = sub { die "rang\n" };
$next = iterate({workers => 1}, sub { eval { kill ALRM => $$; 1 for 1 .. 9 }; ++$count . $@ }, [0, 1]);
$count = 10;
while (my (undef, $value) = $next->()) { print $value }
say $count;
say join ' ', iterate_as_array({workers => 2}, sub { join '', iterate_as_array({workers => 2}, sub { 2 * $_[1] }, $_[1]) }, [[1, 2], [3, 4]]);
PERL
met
11rang
12rang
10
24 68
END
OUT

both 'batch sizes', <<'PERL', <<'OUT';
for my $options ([batch => 5], [batch => 2.5], [adaptive => 2], [adaptive => [3, 1, 4]], [adaptive => [2, 1]]) {
    my ($reads, %ends) = 0;
    my $next = iterate({workers => 0, @$options}, sub { $ends{$reads}++ }, sub { $reads < 12 ? ($reads++, 0) : () });
    1 while () = $next->();
    say join ' ', @ends{sort { $a <=> $b } keys %ends};
}
PERL
5 5 2
3 3 3 3
1 1 1 2 3 4
3 3 4 2
2 2 4 4
OUT

both 'onerror', <<'PERL', <<'OUT';
my $code = sub { die $_[1] if $_[0] == 2; $_[0] };
for my $workers (0, 1) {
    my $run = sub ($error, %options) { join ',', map { $_ // '-' } iterate_as_array({workers => $workers, %options}, $code, [0, 0, $error, 0, 0]) };
    print thrown { $run->("fatal\n") };
    say ref thrown { $run->(bless {}, 'Oops') };
    say $run->("warned\n", onerror => 'warn');
    say $run->([42], batch => $_, onerror => sub { print "$_[0] $_[1][0] " }) for 1, 2;
}
PERL
fatal
Oops
warned
0,1,-,3,4
2 42 0,1,-,3,4
0 42 0,1,-,-,4
fatal
Oops
warned
0,1,-,3,4
2 42 0,1,-,3,4
0 42 0,1,-,-,4
OUT

both 'bad arguments', <<'PERL', <<'OUT';
my $code = sub { };
print thrown { iterate(@$_) } for [$code], [{z => 1, y => 1}, $code, []], [1, []], [$code, 1], [{onerror => 'no'}, $code, []];
say thrown { iterate_as_array($code, [$code]) } =~ /Can't store CODE/;
PERL
iterate takes 2 or 3 args at HERE
Unknown option(s): y, z
 at HERE
Worker must be a coderef at HERE
Iterator must be a code, array or hash ref at HERE
onerror option must be 'die', 'warn' or a code reference at HERE
1
OUT

both 'a dropped iterator neither waits for its tasks nor stops them', <<'PERL', <<'OUT';
my $late = fifo();
my $next = iterate({workers => 2}, sub { $_[0] && tell_fifo($late, 'still ran') }, [0, 1]);
say +($next->())[0];
undef $next;
say hear_fifo($late);
PERL
0
still ran
OUT

both 'a large value, and an iterator made before a fork', <<'PERL', <<'OUT';
my $next = iterate({workers => 1}, sub { $_[1] x 2 }, ['x' x 3e6]);
if (my $pid = fork) { waitpid $pid, 0 }
say length +($next->())[1];
PERL
6000000
6000000
OUT

pool 'a lost worker or result is fatal, with its cause', <<'PERL', <<'OUT';
say thrown { iterate_as_array({onerror => 'warn'}, sub { kill KILL => $$ }, [1]) } =~ /^Parallel::Iterator: .*(KILL|signal 9)/ ? 'killed' : 'no';
say thrown { iterate_as_array(sub { sub { } }, [1]) } =~ /Can't store CODE/;
PERL
killed
1
OUT

done_testing;
