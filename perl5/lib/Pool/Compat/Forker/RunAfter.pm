package Pool::Compat::Forker::RunAfter;

# Translates Parallel::Forker's run_after into a condition in the core's language.

use v5.36;
use Carp         qw(croak);
use List::Util   qw(any);
use Scalar::Util qw(weaken);

our @CARP_NOT = qw(Parallel::Forker Parallel::Forker::Process);

my %JOINT = (q{&} => 'and',  q{|} => 'or');
my %TERM  = (q{}  => '%1$s', q{!} => 'not %1$s', q{^} => '(%1$s or not %1$s)');

# The last & or | stays in force, also between the processes of one label.
# A prefix (! ^ -) belongs to the next name, even if a parenthesis comes between.
sub new ($class, $process, $text) {
    my $self = bless {parts => [], marks => {}, parents => {}, depth => 0}, $class;
    my ($joint, $prefix, $is_optional) = ('and', q{});
    for my $token ($text =~ /([-&|!^()]|[^-&|!^()\s]+)/g) {
        if ($token =~ /\A\w+\z/a) {
            my @parents = grep { defined } $process->forkref->find_proc_name($token);
            croak "%Error: run_after process/label $token not found," if !@parents && !$is_optional;
            die "%Error: Id $process->{name} has a run_after on itself; it will never start\n"
                if any { $_ == $process } @parents;
            $self->_add_term($joint, $prefix, $_) for @parents;
            ($prefix, $is_optional) = (q{});
            next;
        }
        $joint       = $JOINT{$token} // $joint;
        $prefix      = $token if $TERM{$token};
        $is_optional = 1      if $token eq q{-};
        croak "%Error: run_after parse error of $token in: $text,"
            if $token =~ /[()]/ ? !$self->_add_parenthesis($joint, $token) : $token =~ /[^-&|!^]/;
    }
    croak "%Error: run_after parse error of ( in: $text," if $self->{depth};
    return $self;
}

sub _add_operand ($self, $joint, $operand) {
    my $parts = $self->{parts};
    push @$parts, $joint if @$parts && $parts->[-1] ne '(';
    push @$parts, $operand;
    return;
}

sub _add_term ($self, $joint, $prefix, $parent) {
    my $name = $parent->{name};
    $self->_add_operand($joint, [$TERM{$prefix}, $name]);
    $self->{marks}{$name} = $prefix =~ tr/!/E/r || ($joint eq 'or' ? 'O' : q{&});
    weaken($self->{parents}{$name} = $parent);
    return;
}

# False if it closes nothing.
sub _add_parenthesis ($self, $joint, $token) {
    my $parts = $self->{parts};
    if ($token eq '(') {
        $self->_add_operand($joint, $token);
        return ++$self->{depth};
    }
    return 0 if !$self->{depth}--;
    if ($parts->[-1] eq '(') {    # all of its names were optional, and missing
        pop @$parts;
        pop @$parts if @$parts && $parts->[-1] ne '(';
    }
    else { push @$parts, $token }
    return 1;
}

sub parents ($self) {
    return grep { defined } values $self->{parents}->%*;
}

# The character for each parent's name in write_tree.
sub marks ($self) { $self->{marks} }

sub _is_over ($process) { $process && ($process->is_done || $process->is_parerr) }

# True, false, or undef if that depends on processes that are not over.
sub is_met ($self, $jobs) {
    return 1     if !$self->{parts}->@*;
    return undef if !any { _is_over($_) } $self->parents; ## no critic (ProhibitExplicitReturnUndef)
    return $jobs->judge(
        sub ($true, $false, $open) {
            my %term = map { $_->{name} => $_->is_done && $_->status_ok ? $true : $false }
                grep { _is_over($_) } $self->parents;
            join q{ },
                map { ref ? sprintf $_->[0], $term{$_->[1]} // $open : $_ } $self->{parts}->@*;
        }
    );
}

1;
