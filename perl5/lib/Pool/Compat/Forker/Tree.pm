package Pool::Compat::Forker::Tree;

# Draws the chart of Parallel::Forker's write_tree: three rows for each process, and on their left
# a column for each process that others wait for.

use v5.36;
use List::Util qw(all max);
use POSIX      qw(strftime);

use constant LEGEND => <<'TEXT';
Which process waits for which. Follow a mark up to its <:
  &  This row starts once that process has succeeded,
     and not otherwise
  E  This row needs that process to fail
  ^  This row needs that process to end, in any way
  O  That process is one of several, of which one is enough




TEXT

sub _marks ($process) { $process->{_condition} ? $process->{_condition}->marks : {} }

# Each process comes after all that it waits for. Those in a cycle are left out.
sub _in_layers (@waiting) {
    my %is_waiting = map { $_->{name} => 1 } @waiting;
    my $is_free    = sub ($process) {
        all { !$is_waiting{$_} } keys _marks($process)->%*;
    };
    my @placed;
    while (my @layer = grep { $is_waiting{$_->{name}} && $is_free->($_) } @waiting) {
        delete @is_waiting{map { $_->{name} } @layer};
        push @placed, @layer;
    }
    return @placed;
}

sub _rows ($process) {
    my ($start, $end) = $process->@{qw(start_time end_time)};
    my $state = uc $process->state;
    $state .= $process->status_ok ? '-ok' : '-err' if $process->is_done;
    my $times = $start ? strftime('Start %T', localtime $start) : q{};
    if ($start && $end) {
        my $took = $end - $start;
        $times .= strftime(', End %T', localtime $end) . sprintf ', Took %02d:%02d:%02d, Pid %d',
            $took / 3600, $took / 60 % 60, $took % 60, $process->{pid_last_run};
    }
    my $title = sprintf '-- %-27s  %-8s  %s', $process->{name}, $state, $process->{comment} || q{};
    return ($title, q{ } x 42 . $times, q{});
}

sub draw (@processes) {
    my @placed = _in_layers(@processes);
    my @rows   = map { _rows($_) } @placed;
    for my $parent (reverse keys @placed) {
        my %cell = map { 3 * $_ => _marks($placed[$_])->{$placed[$parent]{name}} } keys @placed;
        my ($top, $bottom) = (3 * $parent, max(grep { $cell{$_} } keys %cell));
        next if !$bottom;
        $cell{$top} = '<';
        $cell{$_} //= q{|} for $top .. $bottom;
        $rows[$_] = ($cell{$_} // ($_ % 3 ? q{ } : q{-})) . $rows[$_] for keys @rows;
    }
    pop @rows;
    return LEGEND . join q{}, map { s/\s*\z/\n/r } @rows;
}

1;
