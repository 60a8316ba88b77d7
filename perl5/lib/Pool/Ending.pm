package Pool::Ending;

# Whether the program is ending in failure, so that its pools cancel their jobs instead of waiting.

use v5.36;
use Pool::XS ();

## no critic (ProhibitPackageVars RequireLocalizedPunctuationVars)
# perl5/xs/failing.c keeps these. An interrupt is a handler of INT, TERM, HUP, QUIT or ALRM that
# dies or exits.
our $interrupts = 0;    # how many there have been
our $is_unwinding;      # whether the stack is being unwound for one
our $has_failed;        # whether the program is past saving
our $deferred;          # a reference to the exception of one that came during a destructor

my $on_failure;

# From now on it watches, and calls $cancel if the END blocks begin after a failure.
sub watch ($cancel) {
    return if $on_failure;
    $on_failure = $cancel;
    Pool::XS::watch_interrupts();
    return if ${^GLOBAL_PHASE} =~ /END|DESTRUCT/;

    # Being the newest, it runs before any END block of the program's can change $?.
    local $@;
    return eval 'END { _begin_end() } 1' || die $@;    ## no critic (ProhibitStringyEval)
}

sub _begin_end () {    ## no critic (ProhibitUnusedPrivateSubroutines)
    $has_failed ||= $? && !Pool::XS::has_called_exit();
    rethrow(${$deferred}) if $deferred;
    $on_failure->()       if $has_failed;
    return;
}

# Perl has given each signal its default action by the time of the END blocks. This runs $code with
# the program's handlers of interrupts in front of that.
sub with_handlers ($code) {
    my @names = grep { $SIG{$_} && $SIG{$_} !~ /\A(?:IGNORE|DEFAULT)\z/ } qw(HUP INT QUIT TERM);
    for my $name (@names) {
        my $handler = \&{$SIG{$name}};
        $SIG{$name} = sub (@arguments) {
            $handler->(@arguments);
            $SIG{$name} = 'DEFAULT';
            kill $name => $$;
        };
    }
    $code->();
    $SIG{$_} = 'DEFAULT' for @names;
    return;
}

sub interrupts () { $interrupts }

sub is_failing () { $has_failed || $is_unwinding || $deferred || Pool::XS::is_dying() }

# Whether the program may go on after its present failure.
sub may_recover () { $is_unwinding && !$has_failed && !Pool::XS::is_dying() }

# Makes an interrupt's exception count, although it was caught in a destructor or an END block.
sub rethrow ($exception) {
    if (${^GLOBAL_PHASE} eq 'RUN') {
        $deferred = \$exception;
        return Pool::XS::check_deferred();
    }
    ($has_failed, $deferred) = (1, undef);
    warn $exception;
    $? ||= 255;
    return;
}

1;
