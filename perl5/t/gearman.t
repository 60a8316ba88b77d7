# Calls through a real gearmand, to serving pools in other processes.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Gearman::Client ();
use Gearmand        ();
use Math::BigInt    ();
use PoolTest        qw(thrown);

my $revived = 0;

package Parcel {
    use overload q{""} => sub { 'a lost parcel' }, fallback => 1;
    sub STORABLE_freeze (@) { 'frozen' }
    sub STORABLE_thaw (@)   { $revived++; return }
}

my $SERVE = <<'END';
    use Pool;
    package Parcel {
        use overload q{""} => sub { 'a lost parcel' };
        sub STORABLE_freeze { 'frozen' }
        sub STORABLE_thaw   { }
    }
    my %orders = (
        echo   => sub { $_[0] },
        class  => sub { ref $_[0] },
        square => sub { $_[0] * $_[0] },
        die    => sub { die $_[0] },
        crash  => sub { kill KILL => $$ },
        hang   => sub { sleep },
        report => sub { Pool::progress($_) for @_; 'reported' },
        make   => sub { [bless {}, 'Parcel'] },
        throw  => sub { die bless {}, 'Parcel' },
        show   => sub { Pool::progress(bless {}, 'Parcel'); 'shown' },
    );
    my ($address, $queue) = @ARGV;
    my $handler = sub { my ($order, @arguments) = $_[0]->@*; $orders{$order}->(@arguments) };
    my %pool    = (
        raw      => [raw => 1, handler => sub { $_[0] eq 'no' ? die "refused\n" : $_[0] =~ tr/a-z/A-Z/r }],
        believer => [trust_objects => 1],
    );
    Pool->new(workers => 2, handler => $handler, @{$pool{$queue} // []})
        ->serve(gearman => $address, queue => $queue, $queue eq 'trusting' ? (trust_objects => 1) : ());
END

# Runs a subtest with a server of its own, on which these queues are served.
sub served ($name, $queues, $test) {
    return subtest $name => sub {
        my $server = Gearmand->new;
        $server->start_perl($SERVE, $_) for @$queues;
        $test->($server->address);
    };
}

served 'outcomes', ['work'], sub ($address) {
    my $farm  = Pool->new(gearman => [$address], queue => 'work');
    my $value = {text => "Zo\x{eb} \x{263a}", bytes => "\0\xff", list => [1, -2.5, undef]};
    is_deeply $farm->submit([echo => $value])->result, $value, 'a value';
    my $large = Math::BigInt->new(2)**100;
    is $farm->submit([echo => $large])->result, $large, 'a large integer';

    my $outcome = $farm->submit([die => "no cheese\n"])->outcome;
    is_deeply [$outcome->status, $outcome->error], ['error', "no cheese\n"], 'an error';
    is_deeply $farm->submit([die => {code => 7}])->outcome->exception, {code => 7}, 'its data';
    $outcome = $farm->submit(['crash'])->outcome;
    is_deeply [$outcome->status, $outcome->signal], ['crashed', 9], 'a crash';
    is $farm->submit(['hang'], timeout => 0.05)->outcome->status, 'timeout', 'a timeout';

    my @steps;
    $farm->submit([report => 1, {of => 2}], on_progress => sub ($, $step) { push @steps, $step })
        ->result;
    is_deeply \@steps,                                          [1, {of => 2}], 'progress';
    is_deeply [$farm->map([map { [square => $_] } 1 .. 2000])], [map { $_ * $_ } 1 .. 2000], 'map';
};

served 'objects for a worker', [qw(work trusting believer)], sub ($address) {
    my $send = sub ($queue) {
        Pool->new(gearman => $address, queue => $queue)->submit([class => bless {}, 'Parcel'])
            ->outcome;
    };
    like $send->('work')->error, qr/trust_objects/, 'are refused';
    is $send->('trusting')->value, 'Parcel', 'unless the service trusts them';
    is $send->('believer')->value, 'Parcel', 'or its pool does';
};

served 'objects for a caller', ['work'], sub ($address) {
    my @shown;
    my %options = (
        gearman     => $address,
        queue       => 'work',
        on_progress => sub ($, $step) { push @shown, ref $step }
    );
    my $farm = Pool->new(%options);
    like thrown { $farm->submit(['make'])->result }, qr/trust_objects/, 'a result is refused';
    is $farm->submit(['make'])->outcome->status, 'error', 'and its job is an error';
    like thrown { $farm->map([['make']]) }, qr/item 0.*trust_objects/, 'as is an item of a map';
    like $farm->submit(['show'])->outcome->error, qr/trust_objects/,   'progress fails its job';
    $farm->submit(['show']);
    like $farm->reap->outcome->error,       qr/trust_objects/, 'even one that nobody holds';
    like thrown { $farm->map([['show']]) }, qr/trust_objects/, 'or its map';
    my $outcome = $farm->submit(['throw'])->outcome;
    is_deeply [$outcome->error, $outcome->exception], ['a lost parcel', undef],
        'an exception gives only its text';
    is thrown { $farm->map([['throw']]) }->exception, undef, 'in a map too';
    is_deeply [$revived, @shown], [0], 'no object was made';
    isa_ok $farm->fork(sub { bless {}, 'Parcel' })->result, 'Parcel', 'what a local fork returns';

    $farm = Pool->new(%options, trust_objects => 1);
    isa_ok $farm->submit(['make'])->result->[0],         'Parcel', 'a trusted result';
    isa_ok $farm->submit(['throw'])->outcome->exception, 'Parcel', 'a trusted exception';
    is_deeply [$farm->submit(['show'])->result, @shown], [qw(shown Parcel)], 'trusted progress';
    is $revived, 4, 'each of those was made';
};

served 'raw', ['raw'], sub ($address) {
    my $client = Gearman::Client->new(job_servers => [$address]);
    is ${$client->do_task(raw => "shout\0\xff")}, "SHOUT\0\xff", 'Gearman::Client calls a pool';
    is $client->do_task(raw => 'no'),             undef,         'and sees a failure';
    is(Pool->new(gearman => $address, queue => 'raw', raw => 1)->submit('hi')->result,
        'HI', 'a raw pool calls it too');
};

my $STOCK_WORKER = <<'END';
    use Gearman::Worker;
    package Hooked { sub STORABLE_freeze { 'frozen' } }
    my %errors = (
        text   => "no cheese\n",
        long   => "Zo\x{eb} \x{263a}" x 100 . "\n",
        latin  => "Zo\xeb\n",
        object => bless({codes => [7, -70_000, 1.5, undef]}, 'Parcel'),
        hooked => bless({}, 'Hooked'),
    );
    my ($address, $error) = @ARGV;
    my $worker = Gearman::Worker->new(job_servers => [$address], prefix => 'shop');
    $worker->register_function(upper => sub { uc $_[0]->arg });
    $worker->register_function($error => sub { die $errors{$error} });
    $worker->register_function(parts => sub {
        $worker->send_work_data($_[0], 'first,');
        $_[0]->set_status(1, 2);
        sleep if $error eq 'stuck';
        'second';
    });
    $worker->work;
END

subtest 'stock modules with a prefix' => sub {
    my $server = Gearmand->new;
    my $call   = sub ($name) {
        Pool->new(gearman => $server->address, queue => "shop\t$name", raw => 1)->submit('hi')
            ->outcome;
    };
    my %texts = (
        text   => "no cheese\n",
        long   => "Zo\x{eb} \x{263a}" x 100 . "\n",
        latin  => "Zo\x{eb}\n",
        object => 'Parcel {codes => [7, -70000, 1.5, undef]}',
        hooked => 'Hooked...',
    );
    $server->start_perl($STOCK_WORKER, $_) for keys %texts;
    is $call->('upper')->value, 'HI',       'a pool calls Gearman::Worker';
    is $call->($_)->error,      $texts{$_}, "a frozen exception: $_" for sort keys %texts;

    $server->start_perl(<<~'END');
        use Pool;
        Pool->new(raw => 1, handler => sub { "$_[0]!" })->serve(gearman => shift, queue => "shop\tloud");
        END
    my $client = Gearman::Client->new(job_servers => [$server->address], prefix => 'shop');
    is ${$client->do_task(loud => 'hi')}, 'hi!', 'Gearman::Client calls a pool';
};

subtest 'bad options' => sub {
    like thrown { Pool->new(gearman => '127.0.0.1:1') }, qr/needs a queue/;
    like thrown { Pool->new(gearman => [],      queue => 'work') }, qr/job server/;
    like thrown { Pool->new(gearman => [undef], queue => 'work') }, qr/each element of gearman/;
    like thrown {
        Pool->new(handler => sub { })->serve(queue => 'work')
    }, qr/job server/;
};

done_testing;
