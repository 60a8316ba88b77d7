package Pool::Bridge::Forks;

# Gives the child of a fork a Raku to go on in, or else keeps it out of Raku and tells the caller.
#
# Before each fork, Raku is asked to copy itself: see Pool::Bridge::Pair. Each child also gets a pipe
# to its parent, and writes to it when it first returns from the call or calls Raku. A child that has
# no Raku then ends. Before the parent replies, it gives each such child the time to do so.

## no critic (ProhibitPackageVars)

use v5.36;
use Pool::XS ();

use constant {STRAYED => q{!}, ENTERED => q{+}};

# A child that has computed for this many clock ticks, or that sleeps, is at work of its own.
use constant {PATIENCE_TICKS => 10, LOOK_SECONDS => 0.005};

# By pid. Each has its `pipe`, either the pid of its `copy` of Raku or the `refusal` of one, and
# `is_in_raku` once it has been there.
my %children;

my @unused;     # the copies whose children have ended
my $strayed;    # the refusal of a child that this has ended
my %self;       # in a child: its `pid`, the `pipe` to the parent, and its `pair` or `refusal`

# After a refusal that did no harm, the next fork does not wait for Raku's threads.
my $is_patient = 1;

*CORE::GLOBAL::fork = sub : prototype() {
    _fork(sub { CORE::fork });
};

# The managers of Pool::Compat fork through the library.
{
    my $split = \&Pool::XS::split;
    no warnings 'redefine';
    *Pool::XS::split = sub {
        my $arguments = \@_;
        return _fork(sub { $split->(@$arguments) });
    };
}

# Pool's replacement for Parallel::ForkManager serves where the original is not installed.
sub _replacement ($, $file) {
    return if $file !~ m{\AParallel/ForkManager(?:/Child)?[.]pm\z};
    return if grep { !ref && -f "$_/$file" } @INC;
    return \"require 'Pool/Compat/$file'";
}
push @INC, \&_replacement;

sub _fork ($fork) {
    _listen(0);
    pipe my $reader, my $writer or return;
    my ($pair, $refusal) = _copy_raku();
    my $pid = $fork->();
    $Pool::Bridge::BEFORE_REPLY = \&_before_reply;
    if ($pid) {
        $children{$pid} = {pipe => $reader, copy => $pair && $pair->copy, refusal => $refusal};
    }
    elsif (defined $pid) {
        %self = (pid => $$, pipe => $writer, pair => $pair, refusal => $refusal);
        (%children, @unused, $strayed) = ();
        $pair->take_childs_side if $pair;
        $Pool::Bridge::EXCHANGE = \&_exchange;
    }
    elsif ($pair) { push @unused, $pair->copy }
    return $pid;
}

sub _can_ask () {
    return $self{pid} == $$ && $self{pair} if %self;
    return $Pool::Bridge::WORKER && $Pool::Bridge::GREETED == $$;
}

sub _copy_raku () {
    return (undef, $self{refusal} // 'this process has no Raku to ask')
        if !_can_ask() || ${^GLOBAL_PHASE} =~ /END|DESTRUCT/;
    local ($@, $!, $?, $_, $SIG{__DIE__});
    my $pair = eval { require Pool::Bridge::Pair; Pool::Bridge::Pair->new(\&_ask, $is_patient) };
    $is_patient = $pair ? 1 : 0;
    return $pair // (undef, $@ =~ s/\n\z//r);
}

# Such a question is no step into Raku's program.
sub _ask ($question) {
    return %self ? $self{pair}->exchange($question) : $Pool::Bridge::EXCHANGE->($question);
}

sub _exchange ($message) {
    leave() if !_can_ask();
    $self{is_in_raku} ||= _tell(ENTERED);
    return $self{pair}->exchange($message);
}

sub _tell ($news) {
    local ($!, $SIG{PIPE}) = (0, 'IGNORE');
    return $self{pid} == $$ && syswrite $self{pipe}, $news;
}

sub _explanation ($refusal) {
    return "Perl code forked, and its child would go on in Raku, but Raku cannot fork: $refusal. "
        . 'Pool does the same in any program: Pool.map(@jobs, { shell $_ }, :workers(4))';
}

# Ends a child that has no Raku. If the parent no longer listens, the reason goes to stderr.
sub leave () {
    print {*STDERR} _explanation($self{refusal} // 'it was not told of this fork'), "\n"
        if !%self || !_tell(STRAYED);
    return Pool::XS::quit(255);
}

# In a child, the worker's loop is replaced with this one.
sub _before_reply ($reply) {
    return Pool::XS::quit(0) if ($self{pid} // $Pool::Bridge::GREETED) != $$;
    $reply = _with_news($reply);
    return $reply if !%self || $Pool::Bridge::IS_NESTED;
    local $Pool::Bridge::IS_NESTED = 1;
    $reply = Pool::Bridge::respond(_exchange($reply)) while 1;
    return;
}

sub _with_news ($reply) {
    local ($!, $.);
    my @refused = grep { !$children{$_}{copy} } keys %children;
    _await_start(@refused);
    delete @children{@refused};
    _ask("forget @{[ splice @unused ]}") if @unused && _can_ask();
    undef $Pool::Bridge::BEFORE_REPLY    if !%self  && !%children;
    (my $refusal, $strayed) = $strayed;
    return defined $refusal ? Pool::Bridge::Wire::message('k', [_explanation($refusal)]) : $reply;
}

# Waits until each of these children has ended, has been in Raku, or is at work of its own.
sub _await_start (@pids) {
    _listen(LOOK_SECONDS)
        while grep { $children{$_} && !$children{$_}{is_in_raku} && _is_starting($_) } @pids;
    return _listen(0);
}

sub _listen ($patience) {
    return if !%children;
    local $!;
    my $ready = q{};
    vec($ready, fileno $_->{pipe}, 1) = 1 for values %children;
    return if select($ready, undef, undef, $patience) <= 0;
    for my $pid (grep { vec $ready, fileno $children{$_}{pipe}, 1 } keys %children) {
        my $child = $children{$pid} // next;
        sysread $child->{pipe}, my $news, 1;
        next if $child->{is_in_raku} = $news eq ENTERED;
        ($strayed, $is_patient) = ($child->{refusal}, 1) if $news eq STRAYED;
        push @unused, $child->{copy} // ();
        delete $children{$pid};
    }
    return;
}

sub _is_starting ($pid) {
    my ($state, $user, $system) = (process_fields($pid))[0, 11, 12];
    return $state && $state =~ /[RD]/ && $user + $system < PATIENCE_TICKS;
}

# The fields of /proc/PID/stat from the state on, or none if there is no such process.
sub process_fields ($pid) {
    open my $file, '<', "/proc/$pid/stat" or return;
    sysread $file, my $line, 2048 or return;
    close $file;
    return split q{ }, $line =~ s/.*\)//sr;
}

# The pool ends whatever this process leaves running, so a child that works in Raku is waited for.
END {
    if (%children && ($self{pid} // $Pool::Bridge::GREETED) == $$) {
        local ($?, $!);
        _await_start(keys %children);
        _listen(undef) while grep { $_->{is_in_raku} } values %children;
    }
}

1;
