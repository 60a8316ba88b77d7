package Pool::Compat::AnyEvent::Fork::Pool::Worker;

# What runs in the template and the workers of an AnyEvent::Fork::Pool.
#
# A message to the host is a letter, the number of a call, and bytes: `e` is an event and `r` a
# result. See Pool::Compat::AnyEvent::Fork::Pool::Async for the questions of an async worker.

# This comes first so that a script's source sees none of this file's variables or pragmas.
## no critic (RequireUseStrict RequireUseWarnings ProhibitStringyEval)
## no critic (RequireCheckingReturnValueOfEval)
sub evaluate {
    my @values = eval 'package main; ' . shift;
    return $@ ? die $@ : @values;
}
## use critic

use v5.36;
use Pool         ();
use Pool::Compat ();
use Symbol       qw(qualify_to_ref);

use constant MESSAGE => 'a Q a*';

my ($plan, @arguments, $function, $freeze, $thaw, $is_retiring);

my sub named   ($name)                   { \&{$name =~ /::/ ? $name : "main::$name"} }
my sub message ($letter, $id = 0, @rest) { pack MESSAGE, $letter, $id, $rest[0] // q{} }

# In a fresh perl: reads the plan from a descriptor, and returns the handler.
sub load ($fd) {
    require POSIX;
    require Storable;
    my $stored = Storable::retrieve("/proc/self/fd/$fd");
    POSIX::close($fd);
    prepare($stored);
    return \&handle;
}

# Follows the recipe.
sub prepare ($given) {
    $plan = $given;
    my %provided = (
        'AnyEvent::Fork::RPC::event'      => sub { Pool::progress(message(e => 0, $freeze->(@_))) },
        'AnyEvent::Fork::Pool::retire'    => sub : prototype() { $is_retiring = 1; return },
        'AnyEvent::Fork::Serve::run_args' => sub : prototype() { @arguments },
    );
    *{qualify_to_ref($_)} = $provided{$_} for keys %provided;
    $INC{"AnyEvent/Fork/RPC/$_.pm"} //= __FILE__ for qw(Sync Async);
    require AnyEvent if $plan->{async};

    for my $step ($plan->{steps}->@*) {
        my ($kind, @values) = @$step;
        if    ($kind eq 'eval')     { evaluate(@values) }
        elsif ($kind eq 'argument') { push @arguments, @values }
        else                        { push @arguments, _open(@values) }
    }
    return;
}

sub _open ($fd) {
    open my $handle, '+<&=', $fd or die "cannot open the descriptor $fd: $!\n";
    return $handle;
}

sub set_up (@) {
    named($plan->{init})->(@arguments) if length $plan->{init};
    $function = named($plan->{function});
    ($freeze, $thaw) = evaluate($plan->{serialiser});
    return;
}

sub handle ($input) {
    return _serve() if $plan->{async};
    my $result = $freeze->($function->($thaw->($input)));
    return $result if !$is_retiring;

    # To return would be to take another call, so the result goes ahead.
    STDOUT->flush;
    Pool::progress(message(r => 0, $result));
    exit 0;
}

# Runs the event loop for the life of an async worker, and takes calls while it has room.
sub _serve () {
    my ($bell, $over, $open) = (_open($plan->{bell}), AnyEvent->condvar, 0);
    my ($is_leaving, $listener, $idle_timer, $review);
    my $take = sub (@) {
        return $review->() if $is_retiring;
        my $rung = sysread $bell, my $ring, 1;
        $is_leaving = 1 if defined $rung && !$rung;
        my $call = $rung ? Pool::ask(message('n')) : q{};
        if (length $call) {
            my (undef, $id, $input) = unpack MESSAGE, $call;
            my $reply = sub (@values) {
                STDOUT->flush;
                Pool::progress(message(r => $id, $freeze->(@values)));
                $open--;
                $review->();
            };
            $open++;
            eval { $function->($reply, $thaw->($input)); 1 } or $over->send($@);
        }
        $review->();
    };
    my $offer_to_leave = sub (@) {
        $is_leaving = Pool::ask(message('l'));
        $review->();
    };
    $review = sub () {
        $is_leaving ||= $is_retiring && Pool::ask(message('q'));
        my ($has_room, $stop) = (!$is_leaving && $open < $plan->{load}, $plan->{stop});
        $listener = $has_room ? $listener // AE::io($bell, 0, $take) : undef;
        $idle_timer =
              $has_room && !$open
            ? $idle_timer // AE::timer($stop, $stop, $offer_to_leave)
            : undef;
        $over->send if $is_leaving && !$open && !$over->ready;
    };
    Pool::progress(message('u'));
    $review->();
    my $error = $over->recv;
    return defined $error ? die $error : q{};
}

1;
