# A farm on one machine: a Gearman job server, a pool that serves a queue, and a pool that calls it.
# In earnest, each would run on a machine of its own. Usage: perl -Iperl5/lib examples/farm.pl

use v5.36;
use File::Temp       ();
use IO::Socket::INET ();
use Pool;

# While this socket is bound, nobody else is given its port. gearmand can still listen on it.
my $holder    = IO::Socket::INET->new(LocalAddr => '127.0.0.1', ReuseAddr => 1) or die "bind: $!\n";
my $port      = $holder->sockport;
my @queue     = (gearman => "127.0.0.1:$port", queue => 'factors');
my $directory = File::Temp->newdir;

sub factors ($number) {
    die "$number has no prime factors\n" if $number < 2;
    my @factors;
    for my $divisor (2 .. sqrt $number) {
        while ($number % $divisor == 0) { push @factors, $divisor; $number /= $divisor }
    }
    return [@factors, $number > 1 ? $number : ()];
}

# A local pool stands in for the machines. They can start in any order.
my $machines = Pool->new(workers => 2);
END { $machines->cancel if $machines }
$machines->run([
    qw(/usr/sbin/gearmand --listen=127.0.0.1 --log-file=none --config-file=/dev/null),
    "--port=$port", "--pid-file=$directory/pid"
]);
$machines->fork(sub { Pool->new(workers => 2, handler => \&factors)->serve(@queue); 1 });

my $farm    = Pool->new(@queue);
my @numbers = (360, 1001, 65_537);
my @results = $farm->map(\@numbers);
say "$numbers[$_] = ", join ' x ', $results[$_]->@* for keys @numbers;
print 'error: ', $farm->submit(1)->outcome->error;

$machines->cancel->shutdown;
