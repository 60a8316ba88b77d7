package Pool::Compat::Fields;

# Gives a class its constructor and its read-only accessors without Moo. A Moo subclass expects a
# parent with Moo attributes, as for `has '+name'`, so the class becomes one if the program loads Moo.

use v5.36;
use Carp         ();
use Pool::Compat ();
use Symbol       qw(qualify_to_ref);
use mro          ();

my %fields_of;    # class => {name => field}

# Each field is a hash: `must_be` says in words what `accepts` tests. A field without `required` may
# have a `default`, which is called as a method on first use.
sub declare ($class, %fields) {
    $fields_of{$class} = \%fields;
    *{qualify_to_ref('new', $class)} = \&_new;
    for my $name (keys %fields) {
        my $default = $fields{$name}{default};
        *{qualify_to_ref($name, $class)} =
            sub ($self) { $default ? $self->{$name} //= $self->$default : $self->{$name} };
    }
    return Pool::Compat::when_loaded('Moo.pm', sub { _use_moo($class, %fields) });
}

sub _check ($name, $field, $value) {
    return $field->{accepts}->($value)
        || Carp::croak("$name must be $field->{must_be}, not " . ($value // 'undef'));
}

sub _new ($class, @arguments) {
    my %given   = @arguments == 1 ? $arguments[0]->%* : @arguments;
    my %fields  = map       { ($fields_of{$_} // {})->%* } reverse mro::get_linear_isa($class)->@*;
    my @missing = sort grep { $fields{$_}{required} && !exists $given{$_} } keys %fields;
    Carp::croak('Missing required arguments: ' . join ', ', @missing) if @missing;
    my @names = sort grep { $fields{$_} } keys %given;
    _check($_, $fields{$_}, $given{$_}) for @names;
    return bless {%given{@names}}, $class;
}

sub _use_moo ($class, %fields) {
    my $stash = *{qualify_to_ref("${class}::")}{HASH};
    delete @$stash{'new', keys %fields};
    local $@;

    # Moo works on the package that calls it.
    ## no critic (ProhibitStringyEval)
    my $has = eval "package $class; Moo->import; my \$has = \\&{'has'}; Moo->unimport; \$has"
        or die $@;
    for my $name (keys %fields) {
        my $field = $fields{$name};
        $has->(
            $name,
            is       => 'ro',
            required => $field->{required},
            isa      => sub ($value) { _check($name, $field, $value) },
            $field->{default} ? (lazy => 1, default => $field->{default}) : (),
        );
    }
    return;
}

1;
