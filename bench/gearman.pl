# Jobs through one gearmand, which each contender starts for itself.

use v5.36;
use lib 'perl5/t/lib';
use Contender qw(check_squares contend timed workers);
use Gearmand  ();

# Times a sub that squares numbers, once it has shown that the workers are up.
sub measure ($count, $square_all) {
    my (%workers, @results);
    until (keys %workers == workers()) { $workers{(split)[1]} = 1 for $square_all->(1 .. 100) }
    timed { @results = $square_all->(1 .. $count) };
    check_squares([map { (split)[0] } @results], $count);
}

sub pool ($count) {
    my $server = Gearmand->new;
    $server->start_perl(<<~'END', workers());
        use Pool;
        my $pid;
        Pool->new(workers => $ARGV[1], handler => sub { $_[0] * $_[0] . ' ' . ($pid //= $$) })
            ->serve(gearman => $ARGV[0], queue => 'square');
        END
    my $farm = Pool->new(gearman => $server->address, queue => 'square');
    measure(
        $count,
        sub (@numbers) {
            map { $_->result } map { $farm->submit($_) } @numbers;
        }
    );
}

sub stock ($count) {
    require Gearman::Client;
    my $server = Gearmand->new;
    $server->start_perl(<<~'END') for 1 .. workers();
        use Gearman::Worker;
        my ($worker, $pid) = (Gearman::Worker->new(job_servers => [@ARGV]), $$);
        $worker->register_function(square => sub { my $n = $_[0]->arg; $n * $n . " $pid" });
        $worker->work while 1;
        END
    my $client = Gearman::Client->new(job_servers => [$server->address]);
    measure(
        $count,
        sub (@numbers) {
            my ($tasks, @results) = $client->new_task_set;
            for my $index (keys @numbers) {
                my $keep = sub ($result) { $results[$index] = $$result };
                $tasks->add_task(square => $numbers[$index], {on_complete => $keep});
            }
            $tasks->wait;
            return @results;
        }
    );
}

contend(pool => \&pool, stock => \&stock);
