# Job servers that are slow or go wrong in ways that gearmand cannot be made to on demand.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use IO::Socket::INET ();
use Time::HiRes      ();

use constant {
    JOB_CREATED   => 8,
    WORK_COMPLETE => 13,
    GET_STATUS    => 15,
    ECHO_REQ      => 16,
    ECHO_RES      => 17,
    STATUS_RES    => 20,
    OPTION_RES    => 27,
    WORK_DATA     => 28,
};

# The type and size of the next request.
sub header ($peer) {
    read($peer, my $header, 12) == 12 or return;
    return unpack 'x4 N N', $header;
}

sub request ($peer) {
    my ($type, $size) = header($peer) or return;
    read($peer, my $body, $size);
    return $type;
}

sub respond ($peer, $type, @arguments) {
    print {$peer} pack 'a4 N N/a*', "\0RES", $type, join "\0", @arguments;
    return;
}

sub take_call ($peer, $handle) {
    request($peer);
    return respond($peer, JOB_CREATED, $handle);
}

# Each server greets a caller and then does this. They all run at once, as some take seconds.
my %servers = (
    slow_job => sub ($peer, $) {
        take_call($peer, 'H:1');
        request($peer) == ECHO_REQ and respond($peer, ECHO_RES, 'pool') for 1 .. 6;
        respond($peer, WORK_COMPLETE, 'H:1', 'done');
    },
    slow_reader => sub ($peer, $) {
        my (undef, $size) = header($peer);
        while ($size > 0) {
            $size -= read($peer, my $part, $size < 2**17 ? $size : 2**17) || return;
            Time::HiRes::sleep(0.1);
        }
        respond($peer, JOB_CREATED, 'H:1');
        respond($peer, WORK_COMPLETE, 'H:1', 'done');
    },
    slow_writer => sub ($peer, $) {
        take_call($peer, 'H:1');
        print {$peer} pack 'a4 N N a4', "\0RES", WORK_COMPLETE, 4 + 50, 'H:1';
        for (1 .. 50) {
            Time::HiRes::sleep(0.1);
            print {$peer} 'x';
        }
    },
    rerun => sub ($peer, $) {
        take_call($peer, 'H:1');
        respond($peer, WORK_DATA, 'H:1', 'first,');
        request($peer) == GET_STATUS and respond($peer, STATUS_RES, 'H:1', 1, 0, 0, 0);
        respond($peer, WORK_DATA, 'H:1', 'again,');
        request($peer) == GET_STATUS and respond($peer, STATUS_RES, 'H:1', 1, 1, 0, 0);
        respond($peer, WORK_COMPLETE, 'H:1', 'done');
    },
    lost_often => sub ($peer, $visit) {
        return request($peer) && close $peer if $visit < 7;
        take_call($peer, 'H:1');
        respond($peer, WORK_COMPLETE, 'H:1', 'done');
    },
    huge_result => sub ($peer, $) {
        take_call($peer, 'H:1');
        print {$peer} pack 'a4 N N a4', "\0RES", WORK_COMPLETE, 4 + 2**29, 'H:1';
        print {$peer} 'x' x 2**20 or last for 1 .. 2**9;
    },
    lost_always => sub ($peer, $) { request($peer); close $peer },
    one_handle  => sub ($peer, $) { take_call($peer, 'H:1') for 1, 2 },
);

my $runner = Pool->new(workers => 1 + keys %servers);
my %addresses;
for my $name (keys %servers) {
    my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 5) or die "listen: $!";
    $addresses{$name} = '127.0.0.1:' . $listener->sockport;
    $runner->fork(sub {
        my @open;
        while (my $peer = $listener->accept) {
            request($peer);
            respond($peer, OPTION_RES, 'exceptions');
            $servers{$name}->($peer, push @open, $peer);
        }
    });
}

my $short_of_memory = $runner->run([
    'sh',     '-c', 'ulimit -d 200000 && exec "$@"',
    'sh',     $^X, (map { "-I$_" } @INC),
    '-MPool', '-e',
    'print Pool->new(gearman => shift, queue => "work", raw => 1)->submit("x")->outcome->error',
    delete $addresses{huge_result}
]);

my %pools = map {
    $_ => Pool->new(
        gearman       => $addresses{$_},
        queue         => 'work',
        raw           => 1,
        start_timeout => $_ eq 'lost_often' ? 60 : 3
    )
} keys %addresses;
my %jobs =
    map { $_ => $pools{$_}->submit($_ eq 'slow_reader' ? 'x' x (6 << 20) : 'x') } keys %pools;
my $twin = $pools{one_handle}->submit('y');

is $jobs{slow_job}->result,    'done',       'a server that answers probes is not lost';
is $jobs{slow_reader}->result, 'done',       'nor is one that takes a large call slowly';
is $jobs{slow_writer}->result, 'x' x 50,     'nor one that sends a result slowly';
is $jobs{rerun}->result,       'again,done', 'parts are dropped when their job is queued again';
is $jobs{lost_often}->result,  'done',       'a call that was not acknowledged is sent again';
like $jobs{lost_always}->outcome->error, qr/start_timeout/, 'but not for ever';
like $_->outcome->error, qr/job-handle-prefix/, 'a call that shares its handle fails'
    for $jobs{one_handle}, $twin;
like $short_of_memory->outcome->stdout, qr/memory ran out/,
    'so does one whose result finds no room';

$runner->cancel->shutdown;
done_testing;
