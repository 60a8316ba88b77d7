# run_each: how items reach commands, its sources and chunks, and what becomes of failures.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Cwd        qw(abs_path);
use File::Temp ();
use Gearmand   ();
use Tie::Array ();
use PoolTest   qw(run_host scratch slurp spew thrown);

my $pool = Pool->new(workers => 2);
my @SHOW = ('printf', '<%s>');
my @EXIT = ('sh',     '-c', 'echo "out $0"; exit $0');

sub outputs (@arguments) {
    return [map { ref $_ ? $_->error // $_->stdout : $_ } $pool->run_each(@arguments)];
}

subtest 'habits from a shell and from GNU parallel' => sub {
    like outputs(['a'], ['echo {}'])->[0],    qr/no shell splits a command/, 'a whole command line';
    unlike outputs(['a'], ['/no/such'])->[0], qr/shell/,                     'a missing program';
    my @warnings;
    my $warning = Pool->new(workers => 1, on_warning => sub ($text) { push @warnings, $text });
    $warning->run_each([1, 2], ['true', '${#}', 's{/}{.}', '{}']);
    is_deeply \@warnings, [], 'braces in a script are left in peace';
    $warning->run_each([1, 2], ['true', '{}', 'out/{/.}.mp3']);
    $warning->run_each([1, 2], ['true'], prefix => '{#} ');
    is_deeply [map { /so (\S+) stays/ } @warnings], ['{/.}', '{#}'], 'one warning for each list';
};

subtest 'items arrive unchanged' => sub {
    my @items = ('a b', '$(x)', '{}', "a\nb", q{}, "\xff\xfe", q{'"\\*}, '-n', 0, 1.5, -7);
    is_deeply outputs(\@items, [@SHOW, '{}']),           [map { "<$_>" } @items], 'as an argument';
    is_deeply outputs(\@items, \@SHOW),                  [map { "<$_>" } @items], 'appended';
    is_deeply outputs(\@items, [@SHOW, '{{}}.{}', 'x']), [map { "<{$_}.$_><x>" } @items], 'inside';
    is_deeply outputs(["\x{263a}"], \@SHOW),             ["<\xe2\x98\xba>"], 'text as UTF-8';
    my $file = File::Temp->new;
    is_deeply outputs([$file],    \@SHOW),      ["<$file>"], 'a path object';
    is_deeply outputs(['printf'], ['{}', 'x']), ['x'],       'as the program';
    mkdir(my $folder = scratch()) or die $!;
    is_deeply outputs([$folder, q{}], ['sh', '-c', 'pwd -P; echo $#', 'sh'], cwd => '{}'),
        [abs_path($folder) . "\n0\n", 'item "": cwd cannot be empty'], 'in cwd, and not appended';
    is_deeply outputs([1, 2], ['sh', '-c', 'echo $0 $X; cat'], env => {X => '{}'}, stdin => 'in'),
        ["1 {}\nin", "2 {}\nin"], 'env and stdin are the same for all';
};

is_deeply outputs(["a\0b", undef, {}, bless([], 'Thing'), 'fine'], \@SHOW),
    [
    'item "a\0b": a command cannot be given a NUL',
    'item 1 is undef, but a command needs a string',
    'item 2 is a reference to HASH, but a command needs a string',
    'item 3 is a reference to Thing, but a command needs a string',
    '<fine>'
    ],
    'what is no argument fails by name';

subtest sources => sub {
    my @numbers = 1 .. 40;
    is_deeply outputs(sub { @numbers ? shift @numbers : () }, \@SHOW), [map { "<$_>" } 1 .. 40],
        'iterator';
    tie my @tied, 'Tie::StdArray';
    @tied = qw(a b);
    is_deeply outputs(\@tied, \@SHOW), ['<a>', '<b>'], 'a tied array';
    is_deeply outputs({x => 1, y => 2}, \@SHOW), [x => '<1>', y => '<2>'], 'a hash';
    is_deeply outputs([],               \@SHOW), [],                       'nothing';
    my $path = spew(scratch(), "a b\r\n\n\xe9");
    is_deeply outputs(Pool->lines($path), \@SHOW), ['<a b>', '<>', "<\xe9>"], 'the lines of a file';
    is_deeply outputs(Pool->lines($path, encoding => 'latin1'), \@SHOW, chunk_size => 2),
        ['<a b><>', "<\xc3\xa9>"], '  decoded, and in chunks';
    open my $pipe, q{-|}, 'seq', 5 or die $!;
    is_deeply outputs(Pool->lines($pipe), \@SHOW, chunk_size => 3), ['<1><2><3>', '<4><5>'],
        'a pipe';
    close $pipe or die $!;
    is_deeply { outputs([qw(a b)], \@SHOW, ordered => 0, indexed => 1)->@* },
        {0 => '<a>', 1 => '<b>'};
    is scalar $pool->run_each([1 .. 3], ['true']), 3, 'their number in scalar context';
};

subtest chunks => sub {
    is_deeply outputs([1 .. 3], [@SHOW, '-f{}', 'end'], chunk_size => 2),
        ['<-f1><-f2><end>', '<-f3><end>'], 'an argument with {} is repeated';
    is_deeply outputs([1, undef, 2, "\0", 3, 4], \@SHOW, chunk_size => 5),
        [
        '<1>', 'item 1 is undef, but a command needs a string',
        '<2>', 'item "\0": a command cannot be given a NUL',
        '<3><4>'
        ],
        'a bad item fails alone';
    is_deeply outputs([3, 4], \@EXIT, chunk_size => 2),
        ['2 items from "3": the command exited with code 3'], 'an error names the chunk';
    my @long     = map { $_ . 'x' x 1000 } 1 .. 5000;
    my @outcomes = Pool->run_each(\@long, \@SHOW, chunk_size => 3000, max_queue => 1);
    ok join(q{}, map { $_->result } @outcomes) eq join(q{}, map { "<$_>" } @long), 'beyond ARG_MAX';
    is scalar @outcomes, 5, '  in commands of 1 MiB';
    like thrown { outputs([1], ['true'], cwd => '{}', chunk_size => 2) }, qr/chunk_size.* cwd /;
};

subtest failures => sub {
    my @outcomes = Pool->run_each([0, 3, 0], \@EXIT, workers => 2);
    is_deeply [map { [$_->status, $_->exit_code, $_->stdout] } @outcomes],
        [['ok', 0, "out 0\n"], ['error', 3, "out 3\n"], ['ok', 0, "out 0\n"]], 'are outcomes';
    is $outcomes[1]->error, 'item "3": the command exited with code 3', 'that name their items';
    my @scripts = ('kill -9 $$', 'sleep 1000', 'kill -9 $PPID; sleep 1000');
    is_deeply [map { $_->status, $_->attempts }
            $pool->run_each([@scripts[0, 2]], ['sh', '-c'], retries => 1, backoff => 0)],
        [crashed => 2, crashed => 2], 'a command or its worker is killed';
    like outputs([$scripts[1]], ['sh', '-c'], timeout => 0.05)->[0],
        qr/\Aitem "sleep 1000": .*timed/;
    my ($mended) =
        $pool->run_each([scratch()], ['sh', '-c', 'test -e $0 || ! touch $0'], retries => 2);
    is_deeply [$mended->status, $mended->attempts], ['ok', 2], 'a retry';

    is_deeply outputs([0, 3], \@EXIT, on_error => 'skip'), ["out 0\n"], 'skip';
    is_deeply outputs({a => 3}, \@EXIT, on_error => sub ($error) { 'no ' . $error->key }),
        ['a', 'no a'];
    my $error = thrown { outputs([0, 3], \@EXIT, on_error => 'die') };
    is_deeply [$error->index, $error->outcome->exit_code], [1, 3], 'die';
    $error = thrown {
        my @all =
            Pool->run_each(['sleep 1000', 'exit 3'], ['sh', '-c'], workers => 2, fail_fast => 1)
    };
    is $error->message, 'item "exit 3": the command exited with code 3', 'fail_fast';
    like thrown {
        outputs(sub { 1000 }, ['sleep'], on_start => sub ($) { $pool->cancel })
    }, qr/cancelled/, 'a cancel ends an endless list';
};

subtest 'in void context' => sub {
    my @heard;
    local $SIG{__WARN__} = sub ($text) { push @heard, $text };
    $pool->run_each([0, 3], ['sh', '-c', 'echo why >&2; exit $0']);
    is_deeply [splice @heard], [qq{Pool: item "3": the command exited with code 3: why\n}];
    Pool->run_each([3], \@EXIT, on_warning => sub ($text) { push @heard, "got $text" });
    like join(q{}, splice @heard), qr/\Agot item "3"/, 'on_warning';
    $pool->run_each([3], \@EXIT,
        on_finish => sub ($item) { push @heard, $item->outcome->error, $item->outcome->stdout });
    is_deeply [splice @heard], ['item "3": the command exited with code 3', "out 3\n"],
        'or on_finish, with the output';

    my $peak = run_host(<<'PERL');
Pool->run_each([1 .. 100], ['sh', '-c', 'head -c 4000000 /dev/zero'], workers => 2);
open my $status, '<', '/proc/self/status' or die;
print map { /^VmHWM:\s*(\d+)/ } <$status>;
PERL
    cmp_ok $peak =~ /\A\d+\z/ ? $peak : 1e9, q{<}, 200_000, '400 MB of output are not kept';
};

subtest 'with other features' => sub {
    my @lines;
    my $hear = sub ($item, $line) { $lines[$item->index] .= $line };
    is_deeply [outputs([1, 2], ['seq'], on_stdout => $hear, rate => 1000), \@lines],
        [[q{}, q{}], ["1\n", "1\n2\n"]], 'on_stdout';
    my ($server, @retried) = Gearmand->new;
    is((Pool->new(gearman => $server->address, queue => 'q')->run_each([1], \@SHOW))[0]->result,
        '<1>', 'a pool whose calls go elsewhere');
    outputs([3], \@EXIT, retries => 1, on_retry => sub ($, $it) { push @retried, $it->error });
    is_deeply \@retried, ['item "3": the command exited with code 3'], 'on_retry';
    my $stubborn = Pool->new(retries => 1, backoff => 0, no_wait => 1, env => {X => 'x'});
    my ($outcome) = $stubborn->run_each([3], ['sh', '-c', 'echo $X; exit $0']);
    is_deeply [$outcome->attempts, $outcome->stdout], [2, "x\n"], "the pool's defaults";

    for my $workers (0, 1) {
        my $caller = Pool->new(workers => $workers, handler => sub ($n) { 2 * $n });
        is_deeply [(map { $_->result } $caller->run_each([1], \@SHOW)), $caller->map([2])],
            ['<1>', 4], "a pool with a handler and $workers workers";
    }
};

subtest streams => sub {
    my @paths = map { spew(scratch() . $_, "b\na\n") } ' x', '{}';
    my @none  = $pool->run_each(\@paths, ['sort'], stdin_from => '{}', stdout_to => '{}.sorted');
    is_deeply [map { slurp("$_.sorted") } @paths], [("a\nb\n") x 2], 'stdin_from takes the item';
    @none = $pool->run_each(\@paths, ['sh', '-c', 'tac "$0" >&2'], stderr_to => '{}.err');
    is slurp("$paths[1].err"), "a\nb\n", 'an output does not';
    like outputs(['/no/such'], ['cat'], stdin_from => '{}')->[0], qr{\Aitem "/no/such": .*No such};
    like thrown { outputs([1], ['cat'], stdin_from => \*STDIN) }, qr/no handle for stdin_from/;

    my ($all, $journal) = (spew(scratch(), "old\n"), scratch());
    my $written = sub ($items, @options) {
        $pool->run_each($items, ['seq'], stdout_to => $all, prefix => '{}:', @options);
        return join q{ }, sort split /\n/, slurp($all);
    };
    is $written->([1, 2]), '1:1 2:1 2:2', 'a file without {} is emptied once';
    is $written->([1],    journal => $journal), '1:1',         '  also with a new journal';
    is $written->([1, 2], journal => $journal), '1:1 2:1 2:2', '  but not by a run that resumes';

    pipe my $reader, my $writer or die $!;
    $pool->run_each([1], ['seq'], stdout_to => $writer);
    close $writer or die $!;
    is_deeply [<$reader>], ["1\n"], 'a handle is let go at the end';
};

subtest 'a journal' => sub {
    my ($journal, $log, $gate) = (scratch(), spew(scratch(), q{}), scratch());
    my @argv =
        ('sh', '-c', qq{echo \$0 >>$log; echo out \$0; echo err >&2; [ \$0 != b -o -e $gate ]});
    my @outcomes;
    my $ran = sub ($items, $argv, @options) {
        spew($log, q{});
        @outcomes = $pool->run_each($items, $argv, journal => $journal, @options);
        return join q{}, sort split /\n/, slurp($log);
    };
    is $ran->([qw(a b c)], \@argv), 'abc';
    my $first = $outcomes[0];
    spew($gate, q{});
    is $ran->([qw(d a b a)], \@argv), 'abd', 'what failed, is new or is there once more runs';
    my @fields = qw(status exit_code stdout stderr result attempts wall_time cpu_time peak_memory);
    is_deeply [map { $outcomes[1]->$_ } @fields, 'job'], [(map { $first->$_ } @fields), 0],
        'a recorded outcome is whole';
    is_deeply [map { $_->stdout } @outcomes], [map { "out $_\n" } qw(d a b a)],
        '  and in its place';
    is $ran->(['a'], \@argv, timeout => 60), q{}, 'another timeout is the same command';
    is $ran->(['a'], [@argv, '{}', 'more']), 'a', 'a changed command runs again';
    is $ran->(['a'], \@argv, @$_), 'a', "  as with another $_->[0]"
        for [env => {X => 1}], [cwd => q{/}], [stdin => 'x'], [prefix => 'x'], [merge_stderr => 1];
    is $ran->([qw(a c)], \@argv, chunk_size => 2), $_, 'a chunk is one item' for 'a', q{};
};

subtest mistakes => sub {
    like thrown { Pool->run_each(1,   ['true']) },  qr/run_each needs .*array reference/;
    like thrown { Pool->run_each([1], 'gzip {}') }, qr/array reference of a program/;
    like thrown { Pool->run_each([1], []) },        qr/is empty/;
    like thrown {
        Pool->run_each([1], ['true'], handler => sub { })
    }, qr/takes no handler/;
    like thrown { $pool->run_each([1], ['true'], @$_) }, qr/run_each takes no $_->[0]/
        for [name => 'x'], [tag => 'x'], [no_wait => 1], [on_question => sub { }];
    like thrown { $pool->run_each([1], ['true'], workers => 2) }, qr/has no option 'workers'/;
};

my $tainting = <<'PERL';
use Pool;
%ENV = (PATH => '/usr/bin:/bin');
for my $items (['clean'], [@ARGV], Pool->lines('/dev/null')) {
    print eval { (Pool->run_each($items, ['echo']))[0]->result } // $@->message =~ s/.*: //r . "\n";
}
PERL
is $pool->run([$^X, '-T', "-I$FindBin::Bin/../lib", '-e', $tainting, 'x'])->result,
    "clean\nitem 0 is tainted\neach line is tainted\n",
    'under -T, no tainted item reaches a command';

done_testing;
