package Pool::Bridge::Object;

# A Raku object in Perl: each method is Raku's. Programs know the class as Perl6::Object.

use v5.36;
no warnings 'recursion';
use parent -norequire, 'Pool::Bridge::Loan';
use overload
    q{""}    => sub ($self, @) { Pool::Bridge::ask('text',   $self) },
    q{0+}    => sub ($self, @) { Pool::Bridge::ask('number', $self) },
    bool     => sub (@) { 1 },
    fallback => 1;

@Perl6::Object::ISA = __PACKAGE__;    ## no critic (ProhibitPackageVars)

sub AUTOLOAD ($self, @arguments) {    ## no critic (ProhibitAutoloading)
    my $name = our $AUTOLOAD =~ s/.*:://sr;
    ref $self or die qq{Can't locate object method "$name" via package "$self"\n};
    return Pool::Bridge::ask('invoke', $self, $name, @arguments);
}

sub can ($self, $name) {
    return
        ref $self && Pool::Bridge::ask('can', $self, $name)
        ? sub ($object, @arguments) { Pool::Bridge::ask('invoke', $object, $name, @arguments) }
        : undef;
}

sub isa ($self, $class) {    ## no critic (ProhibitBuiltinHomonyms)
    return $self->SUPER::isa($class) || ref $self && !!Pool::Bridge::ask('isa', $self, $class);
}

1;
