# Makes the Raku class of a Perl package. Nothing here refers to an interpreter, so a class can be precompiled.

use Pool::Compat::Inline::Perl5::Default;
use Pool::Compat::Inline::Perl5::Instance;
use Pool::Rakudo::Runtime;

#| Marks a method that only calls the Perl method of its name.
role Inline::Perl5::WrapperMethod { }

# The metaclass of those classes.
class Inline::Perl5::ClassHOW is Metamodel::ClassHOW {
    has List $!ancestors;
    has Bool $!mixed;

    # Rakudo calls these by itself, and means something else by them than a Perl package does.
    my constant RESERVED = set <ACCEPTS AUTOLOAD BUILD BUILDALL CREATE DESTROY FALLBACK TWEAK WHICH can isa new sink>;

    #| @ancestors are in the order in which methods are looked up.
    method create(Str:D $package, :@parents!, :@ancestors! --> Mu) {
        my Mu \type = self.new_type(:name($package));
        type.HOW!set-ancestors(@ancestors);
        type.^add_parent($_<>) for @parents;
        type.^add_role(Inline::Perl5::Instance);
        type.^add_method('perl5-package', package-method($package));
        type
    }

    method !set-ancestors(@ancestors --> Nil) {
        $!mixed = @ancestors.first({ .HOW !~~ $?CLASS && $_<> !=:= Any && $_<> !=:= Mu }, :k).defined;
        $!ancestors := @ancestors.List;
    }

    #| Whether it inherits from a class that is written in Raku.
    method is_mixed(Mu $ --> Bool:D) { $!mixed }

    # Perl allows hierarchies that have no C3 order. The caller needs the kind of array that it gave.
    method c3_merge(Mu $orders is raw --> Mu) is raw { vm-array-like($orders, $!ancestors) }

    # Each precompiled module has a class of its own for a package, so types are compared by name.
    method publish_type_cache(Mu \type --> Nil) {
        my Mu @types = |type.^mro, Inline::Perl5::Instance, |Inline::Perl5::Instance.^role_typecheck_list;
        Metamodel::Primitives.configure_type_checking(type, @types, :authoritative, :call_accepts);
    }

    method accepts_type(Mu \type, Mu \other --> int) {
        return 0 unless other.HOW ~~ Metamodel::ClassHOW && Metamodel::Primitives.is_type(other, Inline::Perl5::Instance);
        for other.^mro -> Mu \ancestor { return 1 if ancestor.HOW ~~ $?CLASS && ancestor.^name eq type.^name }
        0
    }

    #| Gives the class those of Perl's methods that it lacks, ahead of the methods that every Raku object has.
    method add_perl5_methods(Mu \type, @names --> Nil) {
        my %has := type.^method_table;
        for @names.grep({ !RESERVED{$_} && !(%has{$_}:exists) }) -> Str $name {
            type.^add_method($name, wrapper-method(type.^name, $name));
        }
    }

    #| Puts the package's subs and variables, named with their sigils, where C<Package::name> finds them.
    method add_perl5_symbols(Mu \type, @symbols --> Nil) {
        for @symbols.grep({ !type.WHO.EXISTS-KEY($_) }) -> Str $symbol {
            my Str ($sigil, $name) = $symbol.substr(0, 1), type.^name ~ '::' ~ $symbol.substr(1);
            type.WHO.BIND-KEY($symbol, $sigil eq '&' ?? wrapper-sub($name) !! wrapper-variable($sigil ~ $name));
        }
    }

    sub package-method(Str:D $package --> Method:D) { anon method perl5-package(Mu: --> Str:D) { $package } }

    sub wrapper-method(Str:D $package, Str:D $name --> Method:D) {
        my Method $method := anon method (Mu: |args --> Mu) is raw { self.perl5-invoke($package, $name, args) };
        $method.set_name($name);
        $method.^mixin(Inline::Perl5::WrapperMethod)
    }

    our sub wrapper-sub(Str:D $name --> Sub:D) {
        anon sub (|args --> Mu) is raw { Inline::Perl5::Default.get.interpreter.call-with($name, args) }
    }

    sub wrapper-variable(Str:D $name --> Mu) is raw {
        Proxy.new(
            FETCH => -> Mu $ { Inline::Perl5::Default.get.global($name)<> },
            STORE => -> Mu $, Mu \value { Inline::Perl5::Default.get.set_global($name, value) },
        )
    }
}
