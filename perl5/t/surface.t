# The record of Perl's public names. It fails if one goes away or is not in the POD. An addition does
# not fail it.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";
use Pool;
use PoolTest qw(run_host slurp thrown);
use Test::More;

my %SUBS = (
    'Pool' => [
        qw(new submit run fork map imap reap poll fd dispatch attach detach release resize replace),
        qw(ready stats graph serve cancel shutdown progress ask wait_readable bytes text),
        qw(slot deadline grep run_each lines)
    ],
    'Pool::Job'     => [qw(result outcome done cancel id ref tag name)],
    'Pool::Item'    => [qw(id index outcome)],
    'Pool::Error'   => [qw(message kind outcome exception index key)],
    'Pool::Outcome' => [
        qw(job status ok value error exception exit_code signal pid stdout stderr truncated attempts),
        qw(wall_time cpu_time peak_memory core_dumped name)
    ],
);

my @CALLBACKS = qw(on_start on_finish on_progress on_question on_retry);
my @STREAMS   = qw(stdin_from stdout_to stderr_to merge_stderr prefix);
my @OUTPUT    = qw(on_stdout on_stderr capture);
my @ATTEMPT   = qw(timeout stop cpu_limit memory_limit priority);
my @RETRY     = qw(retries retry_on backoff);
my @JOB = (@ATTEMPT, @RETRY, @CALLBACKS, qw(no_wait no_default tag name labels after hold delay));
my @MAP = (@ATTEMPT, @RETRY, @CALLBACKS, qw(ordered indexed on_error expected_items journal rate));
my %OPTIONS = (
    new => [
        qw(handler perl5 raku program interpreter lib workers raw gearman queue trust_objects),
        qw(max_queue max_value max_output start_timeout stop fail_fast keep_fds min_workers),
        qw(spare_workers idle_timeout spawn_interval max_load min_free_memory jobs_per_worker),
        qw(max_worker_memory setup teardown trace progress_bar on_worker_start on_worker_end on_warning),
        qw(rate timeout cpu_limit memory_limit priority no_wait delay env clear_env cwd stdin daemon),
        qw(stdin_from stdout_to stderr_to merge_stderr prefix),
        @RETRY,
        @CALLBACKS,
        @OUTPUT
    ],
    submit => [@JOB,     @OUTPUT],
    run    => [@JOB,     @OUTPUT, @STREAMS, qw(env clear_env cwd stdin daemon)],
    fork   => [@ATTEMPT, @OUTPUT, qw(no_wait no_default tag name labels on_start on_finish)],
    (map { $_ => [@MAP, @OUTPUT, 'chunk_size'] } qw(map imap)),
    grep     => [@MAP, @OUTPUT],
    run_each => [@MAP, @OUTPUT, @STREAMS, qw(chunk_size env clear_env cwd stdin daemon)],
    lines    => ['encoding'],
    (map { $_ => ['timeout'] } qw(reap poll ready shutdown wait_readable)),
    serve => [
        qw(total backoff drain_timeout pid_file handle_signals forward forward_interval),
        qw(gearman queue trust_objects)
    ],
);

my @STATISTICS = qw(workers running queued blocked submitted ok error crashed timeout cancelled
    skipped retries workers_started wall_time cpu_time failed_teardowns failed_reloads);

my @REPLACED = qw(
    AnyEvent::Fork::Pool Parallel::ForkControl Parallel::Forker Parallel::ForkManager
    Parallel::Iterator Parallel::PreForkManager Parallel::Prefork Parallel::Prefork::SpareWorkers
    Parallel::Tiny Proc::tored Proc::tored::Pool
);

sub echo (@options) {
    Pool->new(workers => 1, handler => sub { $_[0] }, @options);
}

sub in_handler ($code) {
    my $outcome = echo(handler => $code)->submit(0)->outcome;
    return $outcome->ok || die $outcome->exception // $outcome->error;
}

my $pool = echo;

# Each makes its call with the given options.
my %CALL = (
    new    => sub (@options) { Pool->new(@options) },
    submit => sub (@options) { $pool->submit(1, @options)->result },
    run    => sub (@options) { $pool->run(['true'], @options)->result },
    fork   => sub (@options) {
        $pool->fork(sub { 1 }, @options)->result;
    },
    map           => sub (@options) { $pool->map([1], @options) },
    imap          => sub (@options) { $pool->imap([1], @options)->() },
    grep          => sub (@options) { $pool->grep([1], @options) },
    run_each      => sub (@options) { $pool->run_each([1], ['true'], @options) },
    lines         => sub (@options) { Pool->lines('/dev/null', @options) },
    reap          => sub (@options) { $pool->reap(@options) },
    poll          => sub (@options) { $pool->poll(@options) },
    ready         => sub (@options) { $pool->ready(@options) },
    shutdown      => sub (@options) { echo->shutdown(@options) },
    serve         => sub (@options) { echo->serve(@options, total => 1) },
    wait_readable => sub (@options) {
        in_handler(sub { Pool::wait_readable(undef, @options, timeout => 0) });
    },
);

sub Unreadable::STORABLE_freeze { 'frozen' }
sub Unreadable::STORABLE_thaw   { die "no\n" }

# Each throws an error of its kind. The kinds `forked` and `library` need a process of their own.
my %KINDS = (
    job       => sub { $pool->run(['false'])->result },
    timed_out => sub { echo->submit(1, hold => 1)->result(timeout => 0) },
    invalid   => sub { $pool->resize(0) },
    too_large => sub { echo(max_value => 1)->submit('long') },
    unfit     => sub {
        echo(setup => sub { die "no\n" })->ready;
    },
    refused => sub { in_handler(\&Pool::ask) },
    system  => sub { echo(trace => '/dev/full')->shutdown },
    closed  => sub { my $ended = echo; $ended->shutdown; $ended->submit(1) },
    full    => sub {
        my $small = echo(max_queue => 1);
        $small->submit(1, hold => 1, no_wait => 1) for 1, 2;
    },
    value => sub {
        $pool->fork(sub { bless [], 'Unreadable' })->result;
    },
);

# The names that the POD of a package lacks.
sub undocumented ($package, @names) {
    my ($pod)    = slurp($INC{"$package.pm" =~ s{::}{/}gr}) =~ /^(=head1 .*)/ms;
    my %is_there = map { $_ => 1 } map { /\w+/g } $pod =~ /(?|^=(?:head2|item) (.*)|C<+ ?(\w+))/mg;
    return [grep { !$is_there{$_} } @names];
}

for my $package (sort keys %SUBS) {
    can_ok $package, $SUBS{$package}->@*;
    is_deeply undocumented($package, $SUBS{$package}->@*), [], '  and its POD has them';
}

# An option that is undef has its default, but its name is still checked.
for my $method (sort keys %OPTIONS) {
    my ($call, @names) = ($CALL{$method}, $OPTIONS{$method}->@*);
    is thrown {
        $call->(map { $_ => undef } @names)
    }, undef, "$method takes its options";
    like thrown { $call->(made_up => undef) }, qr/made_up/, '  and not just any';
    is_deeply undocumented(Pool => @names), [], '  and the POD has them';
}

my $statistics = $pool->stats;
is_deeply [grep { !exists $statistics->{$_} } @STATISTICS], [], 'the statistics';
is_deeply undocumented(Pool => @STATISTICS),                [], '  and the POD has them';

for my $kind (sort keys %KINDS) {
    my $error = thrown { $KINDS{$kind}->() };
    is ref $error ? $error->kind : $error, $kind, "an error of the kind $kind";
}
is run_host('my $pool = Pool->new; fork ? wait : eval { $pool->run(["true"]) } // print $@->kind'),
    'forked', 'an error of the kind forked';
{
    local $ENV{POOL_LIBRARY} = '/dev/null/libpool.so';
    is run_host('eval { Pool->new } // print $@->kind'), 'library', 'an error of the kind library';
}
is_deeply undocumented('Pool::Error', keys %KINDS, qw(forked library)), [], 'the POD has the kinds';

is run_host(<<'PERL', map { "$_.pm" =~ s{::}{/}gr } @REPLACED), q{}, 'Pool::Compat has its modules';
use Pool::Compat;
require $_ and $INC{$_} =~ m{/Pool/Compat/} or say $_ for @ARGV;
PERL

done_testing;
