# Measures the rows of lib/Rows.pm and prints them as a Markdown table. bench/run starts it.

use v5.36;
use Getopt::Long qw(GetOptions);
use List::Util   qw(max);
use POSIX        qw(ceil);
use Rows;

my %option = (repeats => 5, scale => 1);

# How each unit shows the number that a program printed.
my %SHOW = (
    rate       => sub ($seconds, $count) { with_commas(sprintf '%.0f', $count / $seconds) . '/s' },
    latency    => sub ($seconds, $count) { sprintf '%.2f µs', 1e6 * $seconds / $count },
    seconds    => sub ($seconds, $) { sprintf '%.3f s', $seconds },
    'wake-ups' => sub ($wakeups, $) { "$wakeups wake-ups" },
);

sub with_commas ($number) { $number =~ s/(?<=\d)(?=(?:\d{3})+$)/,/gr }

sub median (@numbers) {
    my @sorted = sort { $a <=> $b } @numbers;
    return ($sorted[$#sorted / 2] + $sorted[@sorted / 2]) / 2;
}

sub run_once (@command) {
    open my $pipe, '-|', 'target/bench/cpu_time', @command or die "cannot run @command: $!\n";
    chomp(my @lines = readline $pipe);
    close $pipe or die "failed: @command\n";
    die "expected one number from: @command\n" if @lines != 2;
    return {figure => $lines[0], cpu => $lines[1]};
}

# Runs the programs by turns, so that a noisy spell hits them all. Returns each one's runs.
sub interleave ($count, @programs) {
    my @runs;
    for my $repeat (1 .. $option{repeats}) {
        for my $turn (keys @programs) {
            my $index = ($turn + $repeat) % @programs;
            push $runs[$index]->@*, run_once($programs[$index]->@*, $count);
        }
    }
    return @runs;
}

sub summarise ($row, $count, $runs) {
    my @figures = map { $_->{figure} } @$runs;
    my $figure  = $row->{unit} eq 'wake-ups' ? max(@figures) : median(@figures);
    my $cpu     = sprintf '%.2f s', median(map { $_->{cpu} } @$runs);
    return {figure => $figure, cells => [$SHOW{$row->{unit}}->($figure, $count), $cpu]};
}

sub verdict ($target, $met) { "$target, " . ($met ? 'met' : '**missed**') }

sub print_line (@cells) { say '| ', join(' | ', @cells), ' |' }

sub print_row ($row) {
    my $count = ceil($row->{count} * $option{scale});
    my ($pool, @results) = map { summarise($row, $count, $_) }
        interleave($count, $row->{pool}, map { $_->{run} } $row->{peers}->@*);
    my @start = ($row->{title}, $pool->{cells}->@*);

    print_line(@start, (q{}) x 4, verdict('none', $pool->{figure} == 0))
        if $row->{unit} eq 'wake-ups';
    for my $peer ($row->{peers}->@*) {
        my $result = shift @results;
        my $ratio  = $result->{figure} / $pool->{figure};
        $ratio = 1 / $ratio if $row->{is_scaling};
        my $target = $peer->{target} ? verdict("$peer->{target}×", $ratio >= $peer->{target}) : q{};
        print_line(@start, $peer->{name}, $result->{cells}->@*, sprintf('%.2f×', $ratio), $target);
    }
}

sub chosen_rows (@names) {
    my %named = map { $_->{name} => $_ } Rows::all();
    my $known = join q{ }, map { $_->{name} } Rows::all();
    return Rows::all() if !@names;
    return map { $named{$_} // die "no such row: $_\nthe rows are: $known\n" } @names;
}

sub machine () {
    open my $file, '<', '/proc/cpuinfo' or die "/proc/cpuinfo: $!\n";
    my @lines = readline $file;
    close $file;
    my ($model) = map { /^model name\s*: (.*)/ } @lines;
    my $cores = grep { /^processor\b/ } @lines;
    my ($system, undef, $release, undef, $architecture) = POSIX::uname();
    return "$cores cores of @{[ $model // $architecture ]}, $system $release, Perl $^V";
}

if (!GetOptions(\%option, 'repeats=i', 'scale=f') || grep { $_ <= 0 } values %option) {
    die "usage: bench/run [--repeats N] [--scale FACTOR] [ROW...]\n";
}
my @rows = chosen_rows(@ARGV);

STDOUT->autoflush;
say machine(), "; repeats: $option{repeats}; scale: $option{scale}.\n";
print_line('work', 'Pool', 'CPU', 'peer', 'its figure', 'its CPU', 'ratio', 'target');
print_line(qw(--- ---: ---: --- ---: ---: ---: ---));
print_row($_) for @rows;
