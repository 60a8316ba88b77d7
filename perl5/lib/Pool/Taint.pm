package Pool::Taint;

# What Pool does under -T or -t, and loads only then: it finds and restores the taint in a value
# for perl5/xs/taint.c, and refuses what `system`, `eval` and `open` refuse.

use v5.36;
no overloading;
no warnings qw(recursion);

use Pool::Error  ();
use Scalar::Util qw(blessed refaddr reftype tainted);

my %IS_SCALAR    = map { $_ => 1 } qw(SCALAR REF REGEXP VSTRING LVALUE);
my %IS_SENSITIVE = map { $_ => 1 } qw(argv code path paths program env gearman stdout_to stderr_to);

# Where a value is tainted: 0 for nowhere, 1 for all of it, or a hash of the same for those of its
# members that are. A container that occurs twice counts where it is met first.
sub places ($value, $seen = {}) {
    return tainted($value) ? 1 : 0 if !defined reftype $value;
    return 0                       if $seen->{refaddr $value};
    $seen->{refaddr $value} = $value;
    my %places;
    for my $key (_keys($value)) {
        my $within = places(${_member($value, $key) // next}, $seen);
        $places{$key} = $within if $within;
    }
    return 0 if !%places;
    return blessed $value && $value->can('STORABLE_freeze') ? 1 : \%places;
}

# Taints those places of $$slot. Where the copy has another shape than they say, it taints all.
sub restore ($slot, $places, $seen = {}) {
    my $value = $$slot;
    return Pool::XS::taint($$slot) if !defined reftype $value;
    if (ref $places && !_tie_of($value)) {
        my %members = map { $_ => scalar _member($value, $_) } keys %$places;
        if (!grep { !$_ } values %members) {
            restore($members{$_}, $places->{$_}, $seen) for keys %members;
            return;
        }
    }
    return if $seen->{refaddr $value}++;
    my $tie = _tie_of($value);
    restore($_, 1, $seen) for $tie ? \$tie : map { _member($value, $_) // () } _keys($value);
    return;
}

sub _tie_of ($container) {
    my $type = reftype $container;
    return $type eq 'HASH' ? tied %$container : $type eq 'ARRAY' ? tied @$container : undef;
}

sub _keys ($container) {
    my $type = reftype $container;
    return Pool::XS::keys_of($container)->@* if $type eq 'HASH';
    return $type eq 'ARRAY' ? 0 .. $#$container : $IS_SCALAR{$type} ? 0 : ();
}

# A reference to the member, or undef if there is none.
sub _member ($container, $key) {
    my $type = reftype $container;
    return exists $container->{$key} ? \$container->{$key} : undef if $type eq 'HASH';
    return $IS_SCALAR{$type}         ? $container          : undef if $type ne 'ARRAY';
    return $key =~ /\A[0-9]+\z/ && exists $container->[$key] ? \$container->[$key] : undef;
}

# $option is one of Pool::Interface's, and $value is what Pool::Options::Kinds made of it.
sub check_option ($method, $option, $value) {
    return if !$IS_SENSITIVE{$option->{kind}} && !$IS_SENSITIVE{$option->{name}};
    return if !grep { tainted($_) } ref $value eq 'ARRAY' ? @$value : $value;
    my $switch = ${^TAINT} > 0 ? '-T' : '-t';
    my $error =
        Pool::Error->new(invalid =>
            "Insecure dependency in $method while running with $switch switch: $option->{name} is tainted"
        );
    die $error if ${^TAINT} > 0;
    warn $error->_as_text;    ## no critic (ProtectPrivateSubs)
    return;
}

# Has Perl judge the environment that a program gets, after the `env` and `clear_env` in $options,
# and in the pool's $defaults.
sub check_environment ($options, $defaults = {}) {
    my %taken      = (%$defaults, map { $_ => undef } @{$options->{no_default} // []});
    my $is_cleared = $options->{clear_env} || $taken{clear_env};
    my %changes    = map  { /\A([^=]+)=?(.*)/s } map { @{$_->{env} // []} } \%taken, $options;
    my @gone       = grep { exists $ENV{$_} && ($is_cleared || exists $changes{$_}) }
        qw(IFS CDPATH ENV BASH_ENV TERM);
    my %checked = ((map { $_ => q{} } @gone), length $changes{PATH} ? %changes{PATH} : ());
    local @ENV{keys %checked} = values %checked;
    local ($@, $SIG{__DIE__});
    eval { Pool::XS::check_environment(); 1 }
        or Pool::Error->throw(invalid => $@ =~ s/ at .*//sr);
    return;
}

# The options of a pool whose handler is Perl, so that its workers check taint as the host does.
# The library takes such a first line for a switch. Source that has one has made its own choice.
sub share ($options) {
    return                      if ($options->{perl5} // q{}) =~ /\A[#]!perl(?: -[Tt])?\n/;
    $options->{knows_taint} = 1 if !$options->{gearman};
    substr $options->{perl5}, 0, 0, ${^TAINT} > 0 ? "#!perl -T\n" : "#!perl -t\n"
        if defined $options->{perl5};
    return;
}

sub clean (@strings) {
    return grep { !tainted($_) } @strings;
}

1;
