package Proc::tored::Manager;

# A service loop that other processes find by its pid file, and stop or pause with flag files.

use v5.36;
use Carp                       ();
use File::Spec                 ();
use Pool::Compat               ();
use Pool::Compat::Fields       ();
use Pool::Compat::ServiceFiles ();

our $VERSION = '0.20';

# Scripts use these without loading them, as the original does that.
Pool::Compat::load_installed(qw(Path::Tiny Time::HiRes Try::Tiny));

sub _is_text ($value) { defined $value && !ref $value && $value =~ /\S/ }

sub _file_field ($suffix) {
    my $default = sub ($self) { File::Spec->catfile($self->dir, $self->name . ".$suffix") };
    return {must_be => 'a path', accepts => \&_is_text, default => $default};
}

Pool::Compat::Fields::declare(
    __PACKAGE__,
    name => {required => 1, must_be => 'a string that is not blank', accepts => \&_is_text},
    dir  => {
        required => 1,
        must_be  => 'a writable directory',
        accepts  => sub ($dir) { _is_text($dir) && -d $dir && -w _ },
    },
    trap_signals => {
        must_be => 'an array of signal names',
        accepts => sub ($list) { ref $list eq 'ARRAY' },
        default => sub ($) { [] },
    },
    pid_file   => _file_field('pid'),
    stop_file  => _file_field('stopped'),
    pause_file => _file_field('paused'),
);

sub _raise ($flag) {
    my $path = Pool::Compat::ServiceFiles::touch($flag);
    return $INC{'Path/Tiny.pm'} ? Path::Tiny::path($path) : $path;
}

sub stop       ($self, @) { _raise($self->stop_file) }
sub pause      ($self, @) { _raise($self->pause_file) }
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
