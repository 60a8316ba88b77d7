# Makes the Raku class of a Perl package. Nothing here refers to an interpreter, so a class can be precompiled.

use Pool::Compat::Inline::Perl5::Default;
use Pool::Compat::Inline::Perl5::Instance;
use Pool::Perl5::Overloading;
use Pool::Perl5::Ref;
use Pool::Rakudo::Runtime;

#| Marks a method that only calls the Perl method of its name.
role Inline::Perl5::WrapperMethod { }

# A package's array and hash. Each use asks the interpreter of the running process for the variable.
my class PackageArray does Positional does Iterable does Pool::Perl5::Referent {
    has Str $.name;

    method variable(--> Any:D) handles <
        AT-POS ASSIGN-POS EXISTS-POS DELETE-POS STORE elems list pop shift push append unshift prepend splice
        Bool Capture Int Numeric Str gist raku
    > { Inline::Perl5::Default.get.global($!name)<> }

    method iterator(--> Iterator:D)          { self.variable.iterator }
    method perl5-ref(--> Pool::Perl5::Ref:D) { self.variable.perl5-ref }
}

my class PackageHash does Associative does Iterable does Pool::Perl5::Referent {
    has Str $.name;

    method variable(--> Any:D) handles <
        AT-KEY ASSIGN-KEY EXISTS-KEY DELETE-KEY STORE elems list keys values kv pairs hash
        Bool Capture Hash Int Map Numeric Str gist raku
    > { Inline::Perl5::Default.get.global($!name)<> }

    method iterator(--> Iterator:D)          { self.variable.iterator }
    method perl5-ref(--> Pool::Perl5::Ref:D) { self.variable.perl5-ref }
}

# Raku's `for` and `map` call `iterator` on a single object. This lets the sub that Perl's method of that name returns serve them.
my role OneItem does Iterator {
    has Mu $!item;

    method perl5-yield(Mu $!item --> Any:D) { self }
    method pull-one(--> Mu) is raw {
        my Mu \item = $!item<>;
        $!item = Nil;
        item.DEFINITE ?? item !! IterationEnd
    }
}

# The metaclass of those classes.
class Inline::Perl5::ClassHOW is Metamodel::ClassHOW {
    has List $!ancestors;
    has Bool $!mixed;
    has Bool $!overloaded;

    # Rakudo calls these by itself, and means something else by them than a Perl package does.
    my constant RESERVED = set <ACCEPTS AUTOLOAD BUILD BUILDALL CREATE DESTROY FALLBACK TWEAK WHICH can isa new sink>;

    #| @ancestors are in the order in which methods are looked up.
    method create(Str:D $package, :@parents!, :@ancestors!, Bool :$overloaded --> Mu) {
        my Mu \type = self.new_type(:name($package));
        type.HOW!set-ancestors(@ancestors);
        type.HOW!set-overloaded(?$overloaded);
        type.^add_parent($_<>) for @parents;
        type.^add_role(Inline::Perl5::Instance);
        type.^add_role(Pool::Perl5::Overloaded) if $overloaded;
        type.^add_method('perl5-package', package-method($package));
        type
    }

    method !set-ancestors(@ancestors --> Nil) {
        $!mixed = @ancestors.first({ .HOW !~~ $?CLASS && $_<> !=:= Any && $_<> !=:= Mu }, :k).defined;
        $!ancestors := @ancestors.List;
    }

    method !set-overloaded(Bool:D $!overloaded --> Nil) { }

    #| Whether it inherits from a class that is written in Raku.
    method is_mixed(Mu $ --> Bool:D) { $!mixed }

    # Perl allows hierarchies that have no C3 order. The caller needs the kind of array that it gave.
    method c3_merge(Mu $orders is raw --> Mu) is raw { vm-array-like($orders, $!ancestors) }

    # Each precompiled module has a class of its own for a package, so types are compared by name.
    method publish_type_cache(Mu \type --> Nil) {
        my Mu @types = |type.^mro, Inline::Perl5::Instance, |Inline::Perl5::Instance.^role_typecheck_list;
        @types.push(Pool::Perl5::Overloaded) if $!overloaded;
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
            type.^add_method($name, $name eq 'iterator' ?? iterator-method(type.^name) !! wrapper-method(type.^name, $name));
        }
    }

    #| Puts the package's subs and variables, named with their sigils, where C<Package::name> finds them.
    method add_perl5_symbols(Mu \type, @symbols --> Nil) {
        for @symbols -> Str $symbol {
            my Str $key = $symbol.substr(0, $symbol.index('=') // $symbol.chars);
            type.WHO.BIND-KEY($key, symbol($symbol.substr(0, 1) ~ type.^name ~ '::' ~ $symbol.substr(1))) unless type.WHO.EXISTS-KEY($key);
        }
    }

    #| What stands for a sub or variable, given its sigil, its full name, and any mark that Perl's Packages put after that.
    our sub symbol(Str:D $symbol --> Mu) is raw {
        my Str $sigil = $symbol.substr(0, 1);
        return-rw wrapper-variable($symbol)     if $sigil eq '$';
        return PackageArray.new(:name($symbol)) if $sigil eq '@';
        return PackageHash.new(:name($symbol))  if $sigil eq '%';
        my Int $mark = $symbol.index('=') // return wrapper-sub($symbol.substr(1));
        my Str $name = $symbol.substr(1, $mark - 1);
           $symbol.ends-with('=block') ?? list-sub(wrapper-sub($name), 1)
        !! $symbol.ends-with('=list')  ?? list-sub(wrapper-sub($name), 0)
        !!                                nullary-sub(wrapper-sub($name), $name)
    }

    # As with Raku's own `first` and `sum`, a single list where the items begin is the list of items.
    sub list-sub(&perl, Int:D $at --> Sub:D) {
        anon sub (|args --> Mu) is raw {
            args.elems == $at + 1 && is-list(args[$at]) ?? perl(|args.head($at), |args[$at].list, |args.hash) !! perl(|args)
        }
    }

    sub is-list(Mu \value --> Bool:D) { value.DEFINITE && !(value.VAR ~~ Scalar) && value ~~ Positional | Seq && value !~~ Blob }

    # Raku reads `LIMIT + 1` as `LIMIT(+1)`, and Perl would ignore the argument.
    sub nullary-sub(&perl, Str:D $name --> Sub:D) {
        anon sub (|args --> Mu) is raw {
            if args.hash || args.elems > 1 || args.elems && !(args[0]<> =:= Scalar) {
                my Str $short = $name.split('::').tail;
                die "Perl's $short takes no arguments: write $short\() before an operator";
            }
            perl(|args)
        }
    }

    sub iterator-method(Str:D $package --> Method:D) {
        my Method $method := anon method iterator(Mu: |args --> Mu) is raw {
            my Mu \result = self.perl5-invoke($package, 'iterator', args);
            result ~~ Callable:D && result ~~ Pool::Perl5::Referent ?? result.^mixin(OneItem).perl5-yield(self) !! result
        }
        $method.^mixin(Inline::Perl5::WrapperMethod)
    }

    sub package-method(Str:D $package --> Method:D) { anon method perl5-package(Mu: --> Str:D) { $package } }

    # The usual call saves a frame, which the search for $*CWD and %*ENV would pass twice.
    sub wrapper-method(Str:D $package, Str:D $name --> Method:D) {
        my Method $method := anon method (Mu: |args --> Mu) is raw {
            self.DEFINITE && (my \ref = self.perl5-ref).package eq $package
                ?? ref.interpreter.invoke-with(self, ref, $name, args) !! self.perl5-invoke($package, $name, args)
        }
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
