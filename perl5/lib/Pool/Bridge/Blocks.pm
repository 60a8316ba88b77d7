package Pool::Bridge::Blocks;

# Calls Raku code to which Perl gives no arguments, and offers it $_, $a and $b.
# Pool::Perl5::Blocks chooses among them.

use v5.36;
no warnings 'recursion';

use constant CALLERS_SEARCHED => 3;

my $GLOBAL_TOPIC = \$_;    # whatever sets $_ for a callback puts another variable in its place

# Only the sub that stands for the code calls this, so frame 1 is the call of that sub.
sub call ($loan, $is_multicall) {
    my $has_topic = $is_multicall || defined && \$_ != $GLOBAL_TOPIC;
    my @pair      = _pair();
    return Pool::Bridge::ask('call', $loan) if !$has_topic && !@pair;
    @pair = (undef, undef) if $is_multicall && !@pair;

    my $offer = !$has_topic ? 'none' : $is_multicall || _is_meant() ? 'meant' : 'incidental';
    my ($is_changed, $topic, @results) =
        Pool::Bridge::ask('block', $loan, $offer, $has_topic ? $_ : undef, @pair);
    $_ = $topic if $is_changed;    ## no critic (RequireLocalizedPunctuationVars)
    return wantarray ? @results : $results[-1];
}

# $a and $b are those of the package that sorts, or of one that called it.
sub _pair () {
    for my $level (2 .. 1 + CALLERS_SEARCHED) {
        my $package = caller($level) // last;
        no strict 'refs';    ## no critic (ProhibitNoStrict)
        my @pair = (${"${package}::a"}, ${"${package}::b"});
        return @pair if defined $pair[0] || defined $pair[1];
    }
    return;
}

# Whether the caller has set $_ for its callback. In a loop, only a block prototype says so.
sub _is_meant () {
    return 1 if !Pool::XS::in_topic_loop();
    my $sub = (caller 3)[3] // return 0;
    return defined &$sub && (prototype($sub) // q{}) =~ /\A&/;
}

1;
