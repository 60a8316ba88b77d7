package Pool::Bridge;

# The Perl end of Raku's Pool::Perl5: the handler that runs Raku's calls, and the way back into Raku.

use v5.36;
no warnings qw(experimental::builtin recursion);
use builtin                  qw(blessed created_as_number);
use Pool::Bridge::Forks      ();
use Pool::Bridge::Operations ();
use Pool::Bridge::Proxies    ();
use Pool::Bridge::V6         ();
use Pool::Bridge::Wire       ();
use Pool::Worker             ();
use Pool::XS                 ();

use constant {ONE_INTEGER => ord 'n', CBOR_INTEGERS => 0x40, MAX_INTEGER => ~0 >> 1};

my $worker;       # the library's, from Raku's greeting until its farewell
my $pid;          # of the process that was greeted
my %functions;    # by name, the glob of each that was called

## no critic (ProhibitPackageVars ProhibitMultiplePackages)

# The handler. A call with one integer that returns one integer does not leave this sub.
sub serve {
    return _greet($_[0])   if !$worker;
    return _respond($_[0]) if ord $_[0] != ONE_INTEGER;
    my ($sent, $name) = unpack 'x q a*', $_[0];
    my ($argument, @results) = $sent;
    eval {

        package main;
        @results = ($functions{$name} // Pool::Bridge::function(Pool::Bridge::Wire::text($name), 1))
            ->($argument);
        1;
    } or return _failure($@);
    return pack 'q', $results[0]
        if @results == 1
        && !$Pool::Bridge::Wire::HAS_NEWS
        && created_as_number($argument)
        && $argument == $sent
        && created_as_number($results[0])
        && ord Pool::Value::encode($results[0]) < CBOR_INTEGERS
        && $results[0] <= MAX_INTEGER;
    return eval { _success(\@results, [[\$argument, $sent]]) } // _failure($@);
}

# Has Raku do one of Pool::Perl5::Operations, and serves the calls that it makes meanwhile.
sub ask (@request) {
    Pool::Bridge::Forks::leave()                                     if $$ != $pid;
    die "Raku cannot be called: this interpreter is shutting down\n" if !$worker;
    local ($@, $!, $?);
    my $message = Pool::Bridge::Wire::message('q', \@request);
    my $answer;
    while (1) {
        Pool::XS::flush_handles();
        $answer = Pool::XS::ask($worker, $message, 1);
        last if $answer =~ /\A[re]/;
        Pool::XS::call(sub { local $_; $message = _respond($answer); return });
        Pool::Bridge::Forks::leave() if $$ != $pid;
    }
    my ($values) = Pool::Bridge::Wire::parse($answer);
    die $values->[0] if $answer =~ /\Ae/;
    return wantarray ? @$values : $values->[-1];
}

# What to call for a name: a sub, relative to main, or else one of Perl's own functions.
sub function ($name, $count) {
    no strict 'refs';    ## no critic (ProhibitNoStrict)
    my $full = $name =~ /::/ ? $name : "main::$name";
    return $functions{$name} = *{$full} if defined &$full;
    return Pool::Bridge::Operations::builtin_function($name, $count) // *{$full};
}

sub _greet ($message) {
    return '?' if $message !~ /\Ab/;
    ($worker) = Pool::Worker::present('Bridge');
    $pid = $$;
    my ($values) = Pool::Bridge::Wire::parse($message);
    utf8::encode($_) for @$values;
    (undef, @ARGV) = @$values;    ## no critic (RequireLocalizedPunctuationVars)

    # A worker's `exit` skips END blocks and destructors, as they may be its host's. These are not.
    Pool::Worker::allow_ordinary_exit();
    return pack 'q', 0;
}

sub _respond ($message) {
    my $kind = substr $message, 0, 1;
    return pack 'q', 0 if $kind eq 'b';
    if ($kind eq 'z') {
        undef $worker;
        exit 0;
    }
    my ($target, $arguments, $watched);
    my $reply = eval {
        ($arguments, $watched) = Pool::Bridge::Wire::parse($message);
        $target = shift @$arguments;
        my $results = _dispatch($kind, $target, $arguments);
        @$arguments = ();    # so that this reply gives back those that Perl did not keep
        _success($results, $watched);
    };
    return $reply // _failure($@, lc $kind eq 'm' ? ($target, $arguments->[0]) : ());
}

sub _dispatch ($kind, $target, $arguments) {
    return [scalar Pool::Bridge::Operations->can($target)->(@$arguments)] if $kind eq 'o';
    $target = $functions{$target} // function($target, scalar @$arguments)
        if lc $kind eq 'c' && !ref $target;

    package main;
    return [$target->(@$arguments)]        if $kind eq 'c';
    return [scalar $target->(@$arguments)] if $kind eq 'C';
    my ($invocant, $top) = ($arguments->[0], $#$arguments);
    return [$invocant->$target(@{$arguments}[1 .. $top])] if $kind eq 'm';
    return [scalar $invocant->$target(@{$arguments}[1 .. $top])];
}

sub _success ($results, $watched) {
    return _forked() // Pool::Bridge::Wire::message('r', $results, $watched);
}

# $method and $invocant are given if the call was that of a method.
sub _failure ($error, $method = undef, $invocant = undef) {
    $Pool::Bridge::Operations::ERROR = $error;
    my $forked = _forked();
    return $forked if defined $forked;
    my $text = Pool::Bridge::Operations::characters(eval { "$error" } // ref $error);
    return Pool::Bridge::Wire::message('e', [$error, $text]) if ref $error;
    if (defined $method && $text =~ /\ACan't locate object method "(.*?)" via package "(.*?)"/) {
        my ($name, $package) = ($1, $2);
        return Pool::Bridge::Wire::message('m', [$name, blessed($invocant) // $package])
            if $method =~ /(?:\A|::)\Q$name\E\z/ && $text =~ / at \Q${\__FILE__}\E line/;
    }
    return Pool::Bridge::Wire::message('e', [$text =~ s/ at \Q${\__FILE__}\E line \d+.*\n\z//r]);
}

# The reply, if the child of a fork has tried to come this way too.
sub _forked () {
    return if !$Pool::Bridge::Wire::HAS_NEWS || !Pool::Bridge::Forks::strayed();
    return Pool::Bridge::Wire::message('k', [Pool::Bridge::Forks::EXPLANATION]);
}

1;
