package Proc::tored::Manager;

# A service loop that other processes find by its pid file, and stop or pause with flag files.

use v5.36;
use Carp                       ();
use File::Spec                 ();
use Pool::Compat::ServiceFiles ();

our $VERSION = '0.20';

my %SUFFIX = (pid_file => 'pid', stop_file => 'stopped', pause_file => 'paused');

sub new ($class, @arguments) {
    my %given   = @arguments == 1 ? $arguments[0]->%* : @arguments;
    my @rules   = $class->_rules;
    my @missing = sort map { $_->[0] } grep { $_->[1] && !exists $given{$_->[0]} } @rules;
    Carp::croak('Missing required arguments: ' . join ', ', @missing) if @missing;

    my %self = (trap_signals => []);
    for my $rule (grep { exists $given{$_->[0]} } @rules) {
        my ($key, undef, $wanted, $accepts) = @$rule;
        $accepts->($self{$key} = $given{$key})
            or Carp::croak("$key must be $wanted, not " . ($given{$key} // 'undef'));
    }
    $self{$_} //= File::Spec->catfile($self{dir}, "$self{name}.$SUFFIX{$_}") for keys %SUFFIX;
    return bless \%self, $class;
}

# For each argument of `new`: its name, whether it is required, what it must be, and a test of that.
sub _rules ($class) {
    my $is_text = sub ($value) { defined $value && !ref $value && $value =~ /\S/ };
    return (
        [name => 1, 'a string that is not blank', $is_text],
        [dir  => 1, 'a writable directory', sub ($dir) { $is_text->($dir) && -d $dir && -w _ }],
        [trap_signals => 0, 'an array of signal names', sub ($list) { ref $list eq 'ARRAY' }],
        map { [$_ => 0, 'a path', $is_text] } sort keys %SUFFIX,
    );
}

sub name         ($self) { $self->{name} }
sub dir          ($self) { $self->{dir} }
sub pid_file     ($self) { $self->{pid_file} }
sub stop_file    ($self) { $self->{stop_file} }
sub pause_file   ($self) { $self->{pause_file} }
sub trap_signals ($self) { $self->{trap_signals} }

sub stop       ($self, @) { Pool::Compat::ServiceFiles::touch($self->stop_file) }
sub pause      ($self, @) { Pool::Compat::ServiceFiles::touch($self->pause_file) }
sub start      ($self, @) { Pool::Compat::ServiceFiles::remove($self->stop_file) }
sub resume     ($self, @) { Pool::Compat::ServiceFiles::remove($self->pause_file) }
sub is_stopped ($self, @) { -e $self->stop_file }
sub is_paused  ($self, @) { -e $self->pause_file }

sub clear_flags ($self, @) {
    $self->start;
    return $self->resume;
}

sub read_pid    ($self, @) { Pool::Compat::ServiceFiles::read_pid($self->pid_file) }
sub running_pid ($self, @) { Pool::Compat::ServiceFiles::live_pid($self->pid_file) }
sub is_running  ($self, @) { $self->running_pid == $$ }

sub stop_wait ($self, $timeout = 0, @) {
    my $pid = $self->running_pid;    # first, as a service that stops takes its pid file away
    $self->stop;
    return if $pid == $$;
    return $pid && Pool::Compat::ServiceFiles::await_exit($pid, $timeout // 0);
}

sub service ($self, $code, @) {
    Carp::croak('service needs a code reference') if ref $code ne 'CODE';
    return 0                                      if $self->is_stopped;
    my $claim = Pool::Compat::ServiceFiles->claim($self->pid_file) or return 0;

    my $caught;
    my @signals = $self->trap_signals->@*;
    local @SIG{@signals} = (sub ($name, @) { $caught = 1; warn "Caught SIG$name\n" }) x @signals;
    until ($caught || $self->is_stopped) {
        if ($self->is_paused) { $claim->await_change($self->pause_file, $self->stop_file) }
        else                  { $code->() or last }
        $claim->refresh;
    }
    return 1;
}

1;
