# Measures the rows of lib/Rows.pm and prints them as a Markdown table. bench/run starts it.

use v5.36;
use Getopt::Long qw(GetOptions);
use List::Util   qw(max min);
use POSIX        qw(ceil);

use lib 'perl5/t/lib';
use Chart;
use Files qw(slurp spew);
use Rows;

use constant {PAGE => 'docs/benchmarks.md', CHART => 'docs/benchmarks.svg'};

my %option = (repeats => 5, scale => 1);

# How each unit shows the number that a program printed.
my %SHOW = (
    rate       => sub ($seconds, $count) { with_commas(sprintf '%.0f', $count / $seconds) . '/s' },
    latency    => sub ($seconds, $count) { duration($seconds / $count) },
    megabytes  => sub ($megabytes, $) { sprintf '%.1f MB',          $megabytes },
    percent    => sub ($percent,   $) { sprintf '%.2f%% of a core', $percent },
    seconds    => sub ($seconds,   $) { sprintf '%.3f s',           $seconds },
    'wake-ups' => sub ($wakeups,   $) { "$wakeups wake-ups" },
);

sub with_commas ($number) { $number =~ s/(?<=\d)(?=(?:\d{3})+$)/,/gr }

sub duration ($seconds) {
    return $seconds < 1e-3
        ? sprintf('%.2f µs', 1e6 * $seconds)
        : sprintf('%.2f ms', 1e3 * $seconds);
}

# The numbers of the cores that this process may use.
sub usable_cores () {
    my ($list) = slurp('/proc/self/status') =~ /^Cpus_allowed_list:\s*(\S+)/m;
    return map { /(\d+)-(\d+)/ ? $1 .. $2 : $_ } split /,/, $list;
}

sub median (@numbers) {
    my @sorted = sort { $a <=> $b } @numbers;
    return ($sorted[$#sorted / 2] + $sorted[@sorted / 2]) / 2;
}

sub run_once (@command) {
    open my $pipe, '-|', 'target/bench/cpu_time', @command or die "cannot run @command: $!\n";
    chomp(my @lines = readline $pipe);
    close $pipe or die "failed: @command\n";
    die "expected one number from: @command\n" if @lines != 3;
    return {figure => $lines[0], cpu => $lines[1], peak => $lines[2]};
}

# Runs the contenders by turns, so that a noisy spell hits them all. Returns each one's summary.
sub measure ($row, @contenders) {
    my @counts = map { ceil($row->{count} * $option{scale} * ($_->{share} // 1)) } @contenders;
    my $cores  = join q{,}, grep { defined } (usable_cores())[0 .. ($row->{cores} // 2) - 1];
    local $ENV{BENCH_WORKERS} = $row->{workers} // 2;
    my @runs;
    for my $repeat (1 .. min($option{repeats}, $row->{repeats} // ())) {
        for my $turn (keys @contenders) {
            my $index = ($turn + $repeat) % @contenders;
            push $runs[$index]->@*,
                run_once('taskset', '-c', $cores, $contenders[$index]{run}->@*, $counts[$index]);
        }
    }
    return map { summarise($row, $counts[$_], $runs[$_]) } keys @contenders;
}

sub summarise ($row, $count, $runs) {
    my @figures = map { $_->{figure} } @$runs;
    my $figure  = $row->{unit} eq 'wake-ups' ? max(@figures) : median(@figures);
    my $cpu     = $row->{limit} ? q{} : duration(median(map { $_->{cpu} } @$runs) / $count);
    return {
        figure  => $figure,
        per_job => $figure / $count,
        peak    => median(map { $_->{peak} } @$runs),
        cells   => [$SHOW{$row->{unit}}->($figure, $count), $cpu],
    };
}

sub judged ($target, $met) { "$target, " . ($met ? 'met' : '**missed**') }

my $report = q{};

sub report ($line) {
    say $line;
    $report .= "$line\n";
}

sub print_line (@cells) { report('| ' . join(' | ', @cells) . ' |') }

# Prints how time and memory grow from a tenth of the jobs to all. It has no bars for the chart.
sub print_scaling ($row) {
    my ($all, $tenth) = measure($row, map { +{run => $row->{pool}, share => $_} } 1, 0.1);
    my $memory = sub ($result) { return (sprintf('%.0f MB', $result->{peak} / 1e3), q{}) };
    for my $kind ([figure => 'time', sub ($result) { $result->{cells}->@* }],
        [peak => 'memory', $memory])
    {
        my ($field, $name, $cells) = @$kind;
        my $growth = $all->{$field} / $tenth->{$field};
        print_line(
            "$row->{title}: $name",
            $cells->($all), 'Pool, a tenth of the jobs',
            $cells->($tenth),
            sprintf('%.2f×', $growth),
            judged('at most 12×', $growth <= 12)
        );
    }
    return;
}

# Returns the row's bars for the chart.
sub print_row ($row) {
    my @peers = grep { !$_->{lack} } $row->{peers}->@*;
    my ($pool, @results) = measure($row, {run => $row->{pool}}, @peers);
    my @start = ($row->{title}, $pool->{cells}->@*);

    if (my $limit = $row->{limit}) {
        print_line(@start, (q{}) x 4, judged($limit->{words}, $pool->{figure} < $limit->{under}));
    }
    print_line(@start, $_->{name}, (q{}) x 3, $_->{lack}) for grep { $_->{lack} } $row->{peers}->@*;
    my @bars;
    for my $peer (@peers) {
        my $result = shift @results;
        my $ratio  = $result->{per_job} / $pool->{per_job};
        my $target = $peer->{target} ? judged("$peer->{target}×", $ratio >= $peer->{target}) : q{};
        print_line(@start, $peer->{name}, $result->{cells}->@*, sprintf('%.2f×', $ratio), $target);
        push @bars, {$row->%{title}, peer => $peer->{name}, ratio => $ratio, $peer->%{target}};
    }
    return @bars;
}

sub write_results (@bars) {
    my $page    = slurp(PAGE);
    my $picture = "![Pool's speed as a multiple of each peer's](benchmarks.svg)";
    $page =~ s/^## Results\n\K.*?(?=^## )/\n$picture\n\n$report\n/ms
        or die PAGE . " has no Results section\n";
    spew(CHART, Chart::svg(@bars));
    spew(PAGE,  $page);
}

sub chosen_rows (@names) {
    my %named = map { $_->{name} => $_ } Rows::all();
    my $known = join q{ }, map { $_->{name} } Rows::all();
    return Rows::all() if !@names;
    return map { $named{$_} // die "no such row: $_\nthe rows are: $known\n" } @names;
}

sub machine () {
    my ($model) = slurp('/proc/cpuinfo') =~ /^model name\s*: (.*)/m;
    my $cores = min(2, scalar(my @usable = usable_cores()));
    my ($system, undef, $release, undef, $architecture) = POSIX::uname();
    return "$cores cores of @{[ $model // $architecture ]}, $system $release, Perl $^V";
}

my $write;
my $is_understood = GetOptions(\%option, 'repeats=i', 'scale=f', write => \$write);
if (!$is_understood || ($write && @ARGV) || grep { $_ <= 0 } values %option) {
    die "usage: bench/run [--repeats N] [--scale FACTOR] [--write | ROW...]\n";
}
my @rows = chosen_rows(@ARGV);

STDOUT->autoflush;
report(machine() . "; repeats: $option{repeats}; scale: $option{scale}.\n");
print_line('work', 'Pool', 'CPU a job', 'peer', 'its figure', 'its CPU a job', 'ratio', 'target');
print_line(qw(--- ---: ---: --- ---: ---: ---: ---));
my @bars = map { $_->{is_scaling} ? print_scaling($_) : print_row($_) } @rows;
write_results(@bars) if $write;
