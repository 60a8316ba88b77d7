package Chart;

# Draws ratios as bars on a log scale, in SVG. Its colours are mid-tones, for light and dark pages.

use v5.36;
use List::Util qw(max min);
use POSIX      qw(ceil floor log10);

use constant {WIDTH => 960, LEFT => 490, RIGHT => 860, TOP => 56, LINE => 20};
use constant {INK => '#777777', MET => '#2f81d6', MISSED => '#d9651a'};

sub text ($x, $y, $anchor, $words) {
    $words = $words =~ tr/`//dr =~ s/&/&amp;/gr =~ s/</&lt;/gr;
    return sprintf '<text x="%.1f" y="%d" text-anchor="%s">%s</text>', $x, $y, $anchor, $words;
}

sub box ($x, $y, $width, $height, $colour) {
    return sprintf '<rect x="%.1f" y="%d" width="%.1f" height="%d" fill="%s"/>', $x, $y, $width,
        $height, $colour;
}

sub target_mark ($x, $y) { box($x - 1.5, $y - 13, 3, 18, INK) }

sub legend () {
    return (
        text(8, 20, 'start', 'How many times as fast as each peer Pool is'),
        target_mark(LEFT, 20),
        text(LEFT + 8, 20, 'start', 'target'),
        box(LEFT + 70, 11, 18, 10, MET),
        text(LEFT + 94, 20, 'start', 'met, or no target'),
        box(LEFT + 220, 11, 18, 10, MISSED),
        text(LEFT + 244, 20, 'start', 'missed'),
    );
}

sub grid_line ($x, $value, $bottom) {
    return (box($x - 0.5, TOP - 6, 1, $bottom - TOP + 6, INK . ($value == 1 ? 'ff' : '44')),
        text($x, TOP - 12, 'middle', "$value×"));
}

sub bar ($bar, $y, $place) {
    my ($from, $to) = sort { $a <=> $b } $place->(1), $place->($bar->{ratio});
    my $is_missed = $bar->{target} && $bar->{ratio} < $bar->{target};
    return (
        text(8,   $y, 'start', $bar->{title}),
        text(290, $y, 'start', $bar->{peer}),
        box($from, $y - 9, max($to - $from, 1), 10, $is_missed ? MISSED : MET),
        $bar->{target} ? target_mark($place->($bar->{target}), $y) : (),
        text(WIDTH - 8, $y, 'end', sprintf '%.2f×', $bar->{ratio}),
    );
}

# Each bar is a hash of title, peer, ratio and perhaps target.
sub svg (@bars) {
    my @logs = map { log10($_) } 0.5, 2, map { ($_->{ratio}, $_->{target} // ()) } @bars;
    my ($low, $high) = (min(@logs) - 0.05, max(@logs) + 0.05);
    my $place  = sub ($value) { LEFT + (RIGHT - LEFT) * (log10($value) - $low) / ($high - $low) };
    my $height = TOP + LINE * @bars + 8;
    my @ticks  = grep { log10($_) >= $low && log10($_) <= $high }
        map { (10**$_, 3 * 10**$_) } floor($low) .. ceil($high);
    my $frame = '<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %1$d '
        . '%2$d" font-family="sans-serif" font-size="12" fill="%3$s">';
    return join "\n", sprintf($frame, WIDTH, $height, INK), legend(),
        (map { grid_line($place->($_), $_, $height - 8) } @ticks),
        (map { bar($bars[$_], TOP + LINE * $_ + 14, $place) } keys @bars), "</svg>\n";
}

1;
