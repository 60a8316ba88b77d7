package Parallel::Tiny;

# Parallel::Tiny 1.00, on Pool's splits.

use v5.36;
use Pool::Compat::Children ();
use Pool::XS               ();

our $VERSION = '1.00';

sub new ($class, @arguments) {
    my %given = ref $arguments[0] ? $arguments[0]->%* : @arguments;
    my ($handler, $method, $total) =
        ($given{handler}, $given{subname} || 'run', $given{worker_total} || 1);
    $handler               or die 'no handler provided';
    $handler->can($method) or die "handler doesn't implement $method()";
    return bless {
        handler => $handler,
        method  => $method,
        workers => $given{workers} || 1,
        left    => $total eq 'infinite' ? 9**9**9 : $total,
    }, $class;
}

sub run ($self, @) {
    local $SIG{TERM} = sub { $self->{left} = 0 };
    my $children = Pool::Compat::Children->new($self->{workers});
    my ($parent, $running, $id) = ($$, 0);
    while ($self->{left} > 0) {
        $id //= $children->reserve;
        if (!$children->next_ready) {
            $running-- if $children->reap(0);
        }
        elsif ($self->{left}-- > 0) {
            my $pid = $children->start($id) // die "Cannot fork: $!";
            _work($self, $parent) if !$pid;
            $running++;
            undef $id;
        }
    }
    while ($running) { $running-- if $children->reap }
    return 1;
}

sub _work ($self, $parent) {
    Pool::Compat::Children::reset_signals(grep { defined $SIG{$_} } keys %SIG);
    Pool::XS::hang_up_with($parent);
    $0 .= ' - worker';    ## no critic (RequireLocalizedPunctuationVars)
    my $method = $self->{method};
    $self->{handler}->$method;
    exit 0;
}

1;
