package Pool::Bridge;

# The Perl end of Raku's Pool::Perl5, and the way back into Raku. perl5/xs/bridge_call.c defines
# `respond($message)`, which returns the reply, and the handler `serve`, which is the same.

## no critic (ProhibitPackageVars ProhibitMultiplePackages RequireUseStrict RequireUseWarnings)

# Raku's calls seem to be made from here. This comes first so that none of this file's pragmas hold.
sub _start {

    package main;
    return Pool::XS::start_bridge();
}

use v5.36;
no warnings 'recursion';
use Pool::Bridge::Forks        ();
use Pool::Bridge::Operations   ();
use Pool::Bridge::Proxies      ();
use Pool::Bridge::Surroundings ();
use Pool::Bridge::V6           ();
use Pool::Bridge::Wire         ();
use Pool::Worker               ();
use Pool::XS                   ();
use Scalar::Util               ();

our $WORKER;          # the library's, from Raku's greeting until its farewell
our $GREETED;         # the pid of the process that was
our $IS_NESTED;       # whether a reply goes back to a loop in Perl, and not to the worker's
our %FUNCTIONS;       # by name, the glob of each that was called
our $BEFORE_REPLY;    # if it is a sub, it is given each reply and returns the one to send

# Sends a message from inside a call, and returns Raku's next.
our $EXCHANGE = sub ($message) {
    Pool::Bridge::Forks::leave() if $$ != $GREETED;
    return Pool::XS::ask($WORKER, $message, 1);
};

my $RAKUS_SLOT = $ENV{POOL_SLOT};    # as it is before this process becomes a worker

_start();

# Has Raku do one of Pool::Perl5::Operations, and serves the calls that it makes meanwhile.
sub ask (@request) {
    die "Raku cannot be called: this interpreter is shutting down\n" if !$WORKER;
    local ($@, $!, $?);
    my $message = Pool::Bridge::Wire::message('q', \@request);
    my $answer;
    while (1) {
        Pool::XS::flush_handles();
        $answer = $EXCHANGE->($message);
        last if $answer =~ /\A[re]/;
        local ($_, $IS_NESTED) = (undef, 1);
        $message = respond($answer);
    }
    my $values = Pool::Bridge::Wire::parse($answer);
    die $values->[0] if $answer =~ /\Ae/;
    return wantarray ? @$values : $values->[-1];
}

# What to call for a name: a sub, relative to main, or else one of Perl's own functions.
sub function ($name, $count) {
    no strict 'refs';    ## no critic (ProhibitNoStrict)
    my $full = $name =~ /::/ ? $name : "main::$name";
    return $FUNCTIONS{$name} = *{$full} if defined &$full;
    return Pool::Bridge::Operations::builtin_function($name, $count) // *{$full};
}

# The reply to a message that is no call, or that comes before the greeting.
sub attend ($message) {
    return $message =~ /\Ab/ ? _greet($message) : '?' if !$WORKER;
    return pack 'q', 0 if $message =~ /\Ab/;
    die "Raku sent a message of an unknown kind\n" if $message !~ /\Az/;
    undef $WORKER;
    exit 0;
}

sub _greet ($message) {
    ($WORKER) = Pool::Worker::present('Bridge');
    $GREETED = $$;
    my $values = Pool::Bridge::Wire::parse($message);
    utf8::encode($_) for @$values;
    (undef, @ARGV) = @$values;    ## no critic (RequireLocalizedPunctuationVars)

    # This interpreter is a part of the Raku program, and no job of its own.
    Pool::Bridge::Surroundings->import(undef, POOL_SLOT => $RAKUS_SLOT);

    # A worker's `exit` skips END blocks and destructors, as they may be its host's. These are not.
    Pool::Worker::allow_ordinary_exit();
    return pack 'q', 0;
}

# The kind and the values of the reply to a call that died. $method and $invocant are defined if
# the call was that of a method.
sub failure ($error, $method, $invocant) {
    $Pool::Bridge::Operations::ERROR = $error;
    my $text = Pool::Bridge::Operations::characters(eval { "$error" } // ref $error);
    return 'e', $error, $text if ref $error;
    if (defined $method && $text =~ /\ACan't locate object method "(.*?)" via package "(.*?)"/) {
        my ($name, $package) = ($1, $2);
        return 'm', $name, Scalar::Util::blessed($invocant) // $package
            if $method =~ /(?:\A|::)\Q$name\E\z/ && $text =~ / at \Q${\__FILE__}\E line/;
    }
    return 'e', $text =~ s/ at \Q${\__FILE__}\E line \d+.*\n\z//r;
}

1;
