# Pool::deadline.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Gearmand ();
use PoolTest qw(thrown);

my $MISSED = 'the job missed its deadline of 0.05 s';

sub hang (@) { Pool::deadline(0.05); sleep while 1 }

subtest 'a service' => sub {
    my @heard;
    my %listeners = (
        on_finish  => sub ($run) { push @heard, $run->outcome->status, $run->outcome->error },
        on_warning => sub ($text) { push @heard, $text },
    );
    Pool->new(workers => 1, handler => \&hang, %listeners)->serve(total => 2, backoff => 1000);
    is_deeply [splice @heard], [(timeout => $MISSED) x 2], 'on_finish hears, with no backoff';

    my $polite = sub {
        local $SIG{TERM} = sub { exit 0 };
        hang();
    };
    Pool->new(workers => 1, handler => $polite, %listeners{on_warning})->serve(total => 1);
    is_deeply \@heard, ["a run of the service failed: $MISSED"], 'or else it is a warning';
};

subtest 'among the quick items of a map, only one fails' => sub {
    my @results = Pool->map(
        [1 .. 5000],
        sub { Pool::deadline($_ == 4000 ? 0.0001 : 1000); sleep if $_ == 4000; $_ },
        workers  => 2,
        on_error => sub ($error) { $error->outcome->error }
    );
    is_deeply \@results, [1 .. 3999, $MISSED =~ s/0.05/0.0001/r, 4001 .. 5000];
};

subtest 'a call from a job server' => sub {
    my $server = Gearmand->new;
    $server->start_perl(<<'END');
        use Pool;
        Pool->new(workers => 1, handler => sub { Pool::deadline($_[0]); sleep if $_[0] < 1; Pool::slot() })
            ->serve(gearman => [@ARGV], queue => 'work');
END
    my $farm = Pool->new(gearman => [$server->address], queue => 'work');
    my $hung = $farm->submit(0.05)->outcome;
    is_deeply [$hung->status, $hung->error], [timeout => $MISSED];
    is $farm->submit(1000)->result, 1, 'the next is served in the same slot';
};

subtest 'refusals' => sub {
    my $pool = Pool->new(workers => 1, handler => sub { Pool::deadline($_[0]); 'fine' });
    is $pool->submit($_)->result, 'fine' for undef, 9**9**9;
    like $pool->submit($_)->outcome->error, qr/a deadline must be seconds, more than 0, not '$_'/
        for 0, -1, 'soon';
    like $pool->fork(\&hang)->outcome->error, qr/not in a fork or in the host/;
    like thrown { Pool::deadline(1) },        qr/Pool::deadline works only in a handler/;
};

done_testing;
