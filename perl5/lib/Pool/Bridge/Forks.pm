package Pool::Bridge::Forks;

# Keeps the child of a fork out of Raku, which is not forked with it, and tells the caller.
#
# Each child gets a pipe to its parent. A child that strays, by returning from the call or by calling
# Raku, writes to it and ends. Before the parent replies, it gives each child the time to do so.

use v5.36;
use Pool::XS ();

use constant EXPLANATION => 'Perl code forked, and the child would have to continue in Raku, '
    . 'which cannot be forked. Let the child exit within the Perl call, or use Pool.run';

# A child that has computed for this many clock ticks, or that sleeps, is at work of its own.
use constant {PATIENCE_TICKS => 10, LOOK_SECONDS => 0.005};

my %children;    # by pid, the pipe from each one that this call made
my $parent;      # in a child, the pipe to the parent

*CORE::GLOBAL::fork = sub : prototype() {
    return CORE::fork if $parent;
    _forget_ended();
    pipe my $reader, my $writer or return;
    my $pid = CORE::fork // return;
    $Pool::Bridge::BEFORE_REPLY = \&_before_reply;    ## no critic (ProhibitPackageVars)
    if ($pid) { $children{$pid} = $reader }
    else      { ($parent, %children) = $writer }
    return $pid;
};

my $strayed;

sub _before_reply ($reply) {
    undef $Pool::Bridge::BEFORE_REPLY;                ## no critic (ProhibitPackageVars)
    return strayed() ? Pool::Bridge::Wire::message('k', [EXPLANATION]) : $reply;
}

# Ends a child that has strayed. If the parent no longer listens, the reason goes to stderr.
sub leave () {
    local $SIG{PIPE} = 'IGNORE';
    print {*STDERR} EXPLANATION, "\n" if !$parent || !syswrite $parent, '!';
    return Pool::XS::quit(255);
}

# Whether a child of this call has strayed. In a child, it does not return.
sub strayed () {
    leave() if $parent;
    local ($!, $.);
    while (%children) {
        my @settled = grep { !_is_starting($_) } keys %children;
        _forget_ended(@settled ? 0 : LOOK_SECONDS);
        delete @children{@settled};
    }
    (my $answer, $strayed) = $strayed;
    return $answer;
}

sub _forget_ended ($patience = 0) {
    my $ready = q{};
    vec($ready, fileno $_, 1) = 1 for values %children;
    return if select($ready, undef, undef, $patience) <= 0;
    for my $pid (grep { vec $ready, fileno $children{$_}, 1 } keys %children) {
        $strayed = 1 if sysread delete $children{$pid}, my $byte, 1;
    }
    return;
}

sub _is_starting ($pid) {
    open my $file, '<', "/proc/$pid/stat" or return 0;
    sysread $file, my $line, 1024 or return 0;
    close $file;
    my ($state, $user, $system) = (split q{ }, $line =~ s/.*\)//sr)[0, 11, 12];
    return $state =~ /[RD]/ && $user + $system < PATIENCE_TICKS;
}

1;
