# Pool::FFI: the C interface through FFI::Platypus alone.

use v5.36;
use FindBin ();
use Test::More;
use Pool::FFI ':all';

sub must ($code) { $code == POOL_OK or die pool_error(), "\n" }

sub spawn (%options) {
    must pool_spawn(Pool::FFI::pool_options->new(workers => 1, %options), \my $pool);
    return $pool;
}

sub reaped ($pool, $job) {
    must pool_reap($pool, $job, POOL_FOREVER, \my $outcome);
    pool_outcome_free($outcome);
    return $outcome;
}

sub called ($pool, $input, %options) {
    my $options = Pool::FFI::pool_job_options->new(%options);
    must pool_submit($pool, $input, length $input, $options, \my $job);
    return reaped($pool, $job);
}

subtest 'all of pool.h' => sub {
    open my $in, '<', "$FindBin::Bin/../../include/pool.h" or die "$!\n";
    my $header = join q{}, map { s{//.*}{}r } <$in>;
    close $in;

    # The version macros are for a C compiler. A running program asks pool_version.
    my @names = $header =~ /(?|\b(pool_\w+)\(|(?:define |  )(POOL_(?!H\b|VERSION)\w+))/g;
    is pool_version(), ($header =~ /define POOL_VERSION "(.+)"/)[0], 'the release';
    cmp_ok scalar @names, '>', 80;
    can_ok 'Pool::FFI',     @names;
    can_ok "Pool::FFI::$_", 'new' for $header =~ /typedef struct (\w+) \{/g;
    is_deeply [POOL_ALL, POOL_FOREVER], [~0, -1];
};

subtest 'calls, with options and events' => sub {
    my @heard;
    my $pool = spawn(
        events  => POOL_EVENT_QUESTION,
        handler => sub ($worker, $input, @) {
            sleep 600 if $input eq 'hang';
            pool_worker_ask($worker, $input, length $input, \my $answer);
            pool_worker_reply($worker, $answer, length $answer);
        },
        on_event => sub ($pool, $event, $) {
            push @heard, [$event->origin, $event->user_data];
            pool_answer($pool, $event->question, scalar reverse($event->value), 3, undef);
        },
    );
    is called($pool, "a\0\xff", user_data => 7)->value, "\xff\0a", 'bytes go there and back';
    is_deeply \@heard, [[POOL_ORIGIN_JOB, 7]];
    my $late =
        called($pool, 'hang', timeout => 0.05, stop => Pool::FFI::pool_stop->new(signal => 9));
    is_deeply [$late->status, $late->signal], [POOL_JOB_TIMEOUT, 9], 'a struct inside a struct';
    must pool_stats($pool, \my $stats);
    is_deeply [$stats->submitted, $stats->finished], [2, [1, 0, 0, 1, 0, 0]];
    pool_free($pool);
};

subtest 'a map on a handler that is source' => sub {
    my $pool = spawn(perl5 => 'sub { uc shift or die }', raw => 1, lib => [grep { !ref } @INC]);
    must pool_map_open($pool, undef, 1, \my $map);
    must pool_map_feed($pool, $map, 'abc', [2, 0, 1], 3, 1);
    my ($values, @seen) = q{};
    while (pool_map_next($pool, $map, POOL_FOREVER, \my $batch) == POOL_OK) {
        $values .= $batch->values;
        push @seen, $batch->indexes->@*, map { 'status ' . $_->status } $batch->failure // ();
        pool_batch_free($batch);
    }
    is_deeply [$values, @seen], ['ABC', 0, 'status 1', 2];
    pool_free($pool);
};

subtest 'mistakes' => sub {
    is pool_spawn(Pool::FFI::pool_options->new(start_timeout => -1), \my $pool), POOL_INVALID;
    like pool_error, qr/start_timeout/;
    like eval { Pool::FFI::pool_options->new(wrokers => 1) } // $@, qr/no field 'wrokers'/;
    like eval { pool_spawn({}, \$pool) } // $@, qr/expected a Pool::FFI::pool_opt/;
    like eval { pool_spawn(undef) }      // $@, qr/takes 2 arguments/;
};

is_deeply [grep { m{\APool(?:/XS)?[.]pm\z} } keys %INC], [], 'no XS of Pool is loaded';

done_testing;
