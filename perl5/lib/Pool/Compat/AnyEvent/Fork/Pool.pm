package AnyEvent::Fork::Pool;

# AnyEvent::Fork::Pool on Pool: the functions that a script calls.

use v5.36;
use AnyEvent::Fork                             ();
use AnyEvent::Fork::RPC                        ();
use Pool::Compat                               ();
use Pool::Compat::AnyEvent::Fork::Pool::Host   ();
use Pool::Compat::AnyEvent::Fork::Pool::Recipe ();

our $VERSION = 1.3;

use constant PARTS => 'Pool::Compat::AnyEvent::Fork::Pool';

# Scripts use these without loading them, as the original does that.
Pool::Compat::load_installed(qw(Array::Heap Guard Scalar::Util));

# The real AnyEvent::Fork may have been loaded before Pool::Compat.
Pool::Compat::AnyEvent::Fork::Pool::Recipe::wrap_methods();

sub run ($template, $function, %options) {
    ## no critic (ProhibitPackageVars)
    my %default = (
        max        => 4,
        idle       => 0,
        load       => 2,
        start      => 0.1,
        stop       => 10,
        serialiser => $AnyEvent::Fork::RPC::STRING_SERIALISER
    );
    ## use critic
    my $on_event = $options{on_event};
    $default{on_error} = sub ($message) {
        $on_event ? $on_event->(error => $message) : die "AnyEvent::Fork::Pool: $message\n";
    };
    require Pool::Compat::AnyEvent::Fork::Pool::Async if $options{async};
    my $host = (PARTS . ($options{async} ? '::Async' : '::Host'))->new(
        Pool::Compat::AnyEvent::Fork::Pool::Recipe::take($template)->%*,
        %options{qw(async init on_event on_destroy)},
        (map { $_ => $options{$_} || $default{$_} } keys %default),
        function => $function,
    );
    my $guard = bless \$host, __PACKAGE__;
    return sub (@values) {
        my $callback = pop @values;
        $$guard->call($callback, @values);
        return;
    };
}

sub DESTROY ($guard) { $$guard && $$guard->drop }

# Cores, and in list context also hardware threads.
sub ncpu : prototype(;$) ($fallback = 1) {
    my ($package, $threads, %cores) = (0, 0);
    if (open my $info, '<', '/proc/cpuinfo') {
        local $/ = "\n";
        my @lines = <$info>;
        close $info;
        for my $line (@lines) {
            my ($key, $number) = $line =~ /\A(physical|core) id\s*:\s*(\d+)/ or next;
            if   ($key eq 'physical') { $package                   = $number }
            else                      { $cores{"$package/$number"} = ++$threads }
        }
    }
    my @counts = $threads ? (scalar keys %cores, $threads) : ($fallback) x 2;
    return wantarray ? @counts : $counts[0];
}

1;
