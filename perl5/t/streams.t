# A command's streams: paths, handles, merge_stderr and prefix.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";

use Cwd        qw(getcwd);
use File::Temp ();
use Pool;
use PoolTest qw(fifo hear_fifo run_host scratch slurp spew tell_fifo thrown);
use Socket   qw(AF_UNIX SOCK_STREAM);
use Test::More;

my @warnings;
my $pool =
    Pool->new(workers => 4, max_output => 1000, on_warning => sub { push @warnings, $_[-1] });

sub shell ($script, @options) { $pool->run(['sh', '-c', $script], @options) }
sub rest  ($handle)           { local $/ = undef; return scalar <$handle> }

sub opened ($mode, $path) {
    open my $handle, $mode, $path or die "$path: $!";
    return $handle;
}

sub new_pipe () {
    pipe my $reader, my $writer or die "pipe: $!";
    return ($reader, $writer);
}

# Copies its input. The first attempt then writes more, and does $failure.
sub flaky ($failure, @options) {
    my $flag = scratch();
    return shell(
        "cat; [ -e $flag ] && exit; echo and more; : >$flag; $failure",
        retries => 1,
        backoff => 0,
        @options
    );
}

subtest paths => sub {
    my ($in, $out, $err) =
        (spew(scratch(), 'x' x 100_000), spew(scratch(), 'y' x 200_000), scratch());
    my $outcome =
        shell('cat; echo oh >&2', stdin_from => $in, stdout_to => $out, stderr_to => $err)->outcome;
    ok slurp($out) eq 'x' x 100_000, 'the file is replaced, and max_output does not cut it';
    is_deeply [slurp($err), $outcome->stdout, $outcome->stderr], ["oh\n", q{}, q{}], 'not captured';

    shell('echo a; echo b >&2; echo c', stdout_to => $out, stderr_to => $out)->result;
    is slurp($out), "a\nb\nc\n", 'one path for both outputs';

    symlink $out, my $link = scratch() or die $!;
    like shell('cat', stdin_from => $out, stdout_to => $link)->outcome->error, qr/are one file/,
        'the input as the output fails';
    like shell('cat', stdin_from => "$in.no", stdout_to => $out)->outcome->error,
        qr/cannot open stdin_from '\Q$in\E.no': No such file/, 'a missing input is named';
    is slurp($out), "a\nb\nc\n", 'and neither has emptied the file';
    like shell('true', stderr_to => '/')->outcome->error, qr{stderr_to '/': Is a directory},
        'a folder';

    my ($home, $folder) = (getcwd(), scratch());
    mkdir $folder and chdir $folder or die $!;
    my $job = shell('pwd -P', cwd => '/dev', stdout_to => 'here', hold => 1);
    chdir $home or die $!;
    $pool->release;
    $job->result;
    is slurp("$folder/here"), "/dev\n", 'a path starts from where the program was, not from cwd';
};

subtest fifos => sub {
    is shell('cat', $_ => fifo(), timeout => 0.05)->outcome->status, 'timeout', "no other end of $_"
        for qw(stdin_from stdout_to);
    my $fifo   = fifo();
    my $reader = shell('cat', stdin_from => $fifo);
    shell('echo over', stdout_to => $fifo);
    is $reader->result, "over\n", 'two jobs meet';

    my $greeting = fifo();
    $reader = shell("echo hi >$greeting; cat", stdin_from => $fifo);
    my $writer = opened('>', $fifo);
    is hear_fifo($greeting), "hi\n", 'a writer that is silent so far lets the command start';
    close $writer;
    is $reader->result, q{}, 'and ends it';
};

subtest handles => sub {
    my $file = opened('>', my $path = scratch());
    print {$file} "before\n";
    shell('echo job', stdout_to => $file)->result;
    print {$file} "after\n";
    close $file;
    is slurp($path), "before\njob\nafter\n", 'the buffer comes first, and the offset is shared';

    for my $layer (q{}, ':encoding(UTF-8)') {
        my $input = opened("<$layer", $path);
        readline $input;
        is shell('cat', stdin_from => $input)->result, "job\nafter\n", "read ahead in a file$layer";
    }

    my ($reader, $writer) = new_pipe();
    shell('echo one', stdout_to => $writer, hold => 1);
    close $writer;
    my $later = Pool->new(workers => 1, handler => sub { 1 });
    my $gate  = fifo();
    my $fork  = $later->fork(sub { hear_fifo($gate) });
    is shell('ls /proc/$$/fd; true')->result, "0\n1\n2\n", 'other commands do not get it';
    $pool->release;
    is rest($reader), "one\n", 'the reader sees the end, whatever was forked meanwhile';
    tell_fifo($gate);

    socketpair my $ours, my $theirs, AF_UNIX, SOCK_STREAM, 0 or die $!;
    shell('tr a-z A-Z', stdin_from => $theirs, stdout_to => $theirs);
    close $theirs;
    syswrite $ours, 'echo';
    shutdown $ours, 1;
    is rest($ours), 'ECHO', 'a socket for both';

    my $temporary = File::Temp->new;
    print {$temporary} 'kept';
    my $job = shell('cat', stdin_from => $temporary, hold => 1);
    undef $temporary;
    $pool->release;
    is $job->result, 'kept', 'a File::Temp is read from its start, even once it has gone';

    package Named {
        use overload q{""} => sub ($self, @) { $self->[0] }
    }
    is shell('head -n1', stdin_from => bless [$path], 'Named')->result, "before\n", 'a path object';
};

subtest refusals => sub {
    my ($reader, $writer) = new_pipe();
    syswrite $writer, "a\nb\n";
    readline $reader;
    close(my $closed = opened('<', $0));
    my $hear = sub { };
    for (
        [qr/read ahead in the handle in stdin_from/,   stdin_from => $reader],
        [qr/stdout_to .* not open for writing/,        stdout_to  => $reader],
        [qr/stdin_from .* not open for reading/,       stdin_from => $writer],
        [qr/stdout_to is a handle with no descriptor/, stdout_to  => opened('>', \my $memory)],
        [qr/stdin_from is a closed handle/,            stdin_from => $closed],
        [qr/stderr_to must be a path or a handle/,     stderr_to  => []],
        [qr/one of stdin and stdin_from/,       stdin_from => $0,      stdin        => 'x'],
        [qr/one of merge_stderr and stderr_to/, stderr_to  => $writer, merge_stderr => 1],
        [qr/one of on_stdout and stdout_to/,    stdout_to  => $writer, on_stdout    => $hear],
        )
    {
        my ($message, @options) = @$_;
        like thrown { shell('true', @options) }, $message, "$message";
    }
    like thrown { $pool->submit(1, prefix => 'x') }, qr/prefix/, 'a call takes none';
};

subtest retries => sub {
    my $in = spew(scratch(), "skip\ndata\n");
    for my $failure ('exit 1', 'kill -9 $$', 'kill -9 $PPID; sleep 60') {
        flaky($failure, stdin_from => $in, stdout_to => my $out = scratch())->result;
        is slurp($out), "skip\ndata\n", "paths start afresh after $failure";

        my ($input, $output) = (opened('<', $in), opened('>', $out));
        print {$output} scalar readline $input;
        flaky($failure, stdin_from => $input, stdout_to => $output)->result;
        is slurp($out), "skip\ndata\n", 'and handles from where they stood';
    }
    $pool->dispatch;
    is "@warnings", q{}, 'without a warning';

    my ($gate, $shared) = (fifo(), opened('>', my $path = scratch()));
    my $job       = flaky("cat $gate; exit 1", stdout_to => $shared);
    my $open_gate = opened('>', $gate);
    syswrite $shared, "the host's\n";
    close $open_gate;
    $job->result;
    $pool->dispatch;
    like slurp($path), qr/the host's/,       q{another writer's bytes are never cut};
    like "@warnings",  qr/cannot take back/, 'and a warning says that the failed output stays';

    my ($reader, $writer) = new_pipe();
    close $writer;
    my $outcome = flaky('exit 1', stdin_from => $reader)->outcome;
    is $outcome->attempts, 1, 'a pipe cannot be read again';
    like $outcome->error, qr/exited.*not retried, because stdin_from is a pipe/,
        'the error says so';
};

subtest prefix => sub {
    my $script = 'echo a; echo b >&2; echo; printf c';
    is shell($script, merge_stderr => 1)->result, "a\nb\n\nc", 'merge_stderr keeps the order';
    my $outcome = shell($script, prefix => '> ')->outcome;
    is_deeply [$outcome->stdout, $outcome->stderr], ["> a\n> \n> c\n", "> b\n"], 'captured lines';
    my @lines;
    shell($script, prefix => '> ', merge_stderr => 1, on_stdout => sub { push @lines, $_[1] })
        ->result;
    is_deeply \@lines, ["> a\n", "> b\n", "> \n", "> c\n"], 'and those for a callback';

    my %sizes = (a => [1, 3000], b => [5000, 100], c => [300_000, 5], d => [9_000_000, 1]);
    my $write = sub ($handle) {
        map {
            $pool->run(
                [$^X, '-e', "print '$_' x $sizes{$_}[0], qq{\\n} for 1 .. $sizes{$_}[1]"],
                stdout_to => $handle,
                prefix    => "$_:"
            )
        } keys %sizes;
    };
    my $are_whole = sub ($handle, $name) {
        my %counts;
        $counts{/\A(.):/ && $_ eq "$1:" . $1 x $sizes{$1}[0] . "\n" ? $1 : 'mixed'}++
            while <$handle>;
        is_deeply \%counts, {map { $_ => $sizes{$_}[1] } keys %sizes}, "lines stay whole in $name";
    };
    my ($reader, $writer) = new_pipe();
    $write->($writer);
    close $writer;
    $are_whole->($reader, 'a pipe');
    $_->result for $write->(opened('>', my $path = scratch()));
    $are_whole->(opened('<', $path), 'a file');
};

subtest 'readers that stall or leave' => sub {
    my ($reader, $writer) = new_pipe();
    my $outcome = shell('yes', stdout_to => $writer, prefix => '>', timeout => 0.2)->outcome;
    is $outcome->status, 'timeout', 'a full pipe does not hold up a timeout';
    close $reader;
    is shell('exec yes', stdout_to => $writer, @$_)->outcome->signal, 13, "SIGPIPE (@$_)"
        for [], [prefix => '>'];
    like shell('echo', stdout_to => $writer, prefix => '>')->outcome->error, qr/Broken pipe/,
        'a last line that is lost is an error';
    like shell('echo', stdout_to => '/dev/full', prefix => '>')->outcome->error,
        qr{cannot write to stdout_to '/dev/full': No space}, 'and so is a full disk';

    ($reader, $writer) = new_pipe();
    my $says = fifo();
    my $job  = shell(
        "head -c 500000 /dev/zero; echo; echo \$PPID >$says; sleep 60",
        stdout_to => $writer,
        prefix    => '>'
    );
    my $worker = hear_fifo($says);
    sysread $reader, my $first, 1;
    shell('echo next', stdout_to => $writer, prefix => '<');
    close $writer;
    kill KILL => $worker;
    like rest($reader), qr/<next\n\z/,
        'a worker that dies in the middle of a line holds up no other';
    is $job->outcome->status, 'crashed', 'its job has crashed';
};

subtest 'with older features' => sub {
    my ($out, $gate) = (scratch(), fifo());
    shell('(sleep 0.1; echo late) &', stdout_to => $out, merge_stderr => 1)->result;
    is slurp($out), "late\n", 'a job waits for what can still write to its file';

    my ($reader, $writer) = new_pipe();
    shell("cat $gate &", stdout_to => $writer, daemon => 1)->result;
    close $writer;
    tell_fifo($gate, 'still here');
    is rest($reader), 'still here', 'a daemon keeps its handle';

    is run_host(<<~'HOST'), "ok\n", 'a job that closes every descriptor does not cut off the next';
        use POSIX ();
        my $pool = Pool->new(workers => 1, handler => sub { POSIX::close($_) for 3 .. 1100; 1 });
        $pool->submit(1, hold => 1);
        my $job = $pool->run(['echo', 'ok'], stdout_to => '/dev/stdout', hold => 1);
        $pool->release;
        $job->result;
        HOST

    is run_host(<<~'HOST', scratch()), "0 errors\n", 'more handles than the limit on descriptors';
        system('prlimit', "--pid=$$", '--nofile=64') == 0 or die;
        my $pool = Pool->new(workers => 2);
        my @jobs = map { $pool->run(['true'], stdout_to => \*STDOUT, hold => 1) } 1 .. 100;
        $pool->release;
        for (1 .. 100) {
            open my $log, '>>', $ARGV[0] or die $!;
            push @jobs, $pool->run(['true'], stdout_to => $log);
        }
        say scalar(grep { $_->outcome->error } @jobs), ' errors';
        HOST
};

done_testing;
