# The Raku classes of one interpreter's packages, and the objects that belong to both languages.

use MONKEY-SEE-NO-EVAL;
use Pool::Compat::Inline::Perl5::Attributes;
use Pool::Compat::Inline::Perl5::ClassHOW;
use Pool::Compat::Inline::Perl5::Instance;
use Pool::Compat::Inline::Perl5::RakuHalf;
use Pool::Perl5::Interpreter;
use Pool::Perl5::Overloading;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;

sub compile-class(Str:D $source --> Mu) { EVAL "my class Perl5Extension \{ $source\n}" }

class Inline::Perl5::Classes {
    has Pool::Perl5::Interpreter:D $.interpreter is required;

    # The lock is never held during a call to Perl: that would deadlock with a callback.
    has Lock $!lock .= new;
    has Mu %!classes;        # by Perl package
    has Mu %!inlined;        # the class that holds a package's Raku code
    has Str %!subclasses;    # the Perl package made for a Raku class and the package that it extends

    # What `new` is about to make.
    my class Construction {
        has Mu $.type;
        has %.attributes;
    }

    submethod TWEAK(--> Nil) {
        $!interpreter.use('Pool::Compat::Inline::Perl5::Packages', 'compiler',
            -> Any $package, Any $source { self!inline(text($package), text($source)) });
        $!interpreter.wrap-object = -> Pool::Perl5::Ref:D $ref --> Mu { self!wrap($ref) };
    }

    method !perl(Str:D $function, |args --> Mu) is raw { $!interpreter.call("Pool::Compat::Inline::Perl5::$function", |args) }

    # Perl joins a list of names, so that it comes in one piece.
    method !names(Str:D $function, |args --> List:D) { text(self!perl($function, |args)).words.List }

    sub text(Any:D $string --> Str:D) { $string ~~ Blob ?? $string.decode('latin-1') !! $string.Str }

    #| Loads a module, and returns the classes of its package and those within it, outer ones first.
    method load(Str:D $module, Any $version --> List:D) {
        self.require($module, $version);
        self!names('Packages::within', $module).map(-> Str $package {
            my Mu \type = self.class-for($package);
            type.^add_perl5_methods(self!names('Packages::methods', $package));
            type.^add_perl5_symbols(self!names('Packages::symbols', $package));
            type
        }).eager.List
    }

    method require(Str:D $module, Any $version --> Nil) {
        $!interpreter.use('Pool::Compat::Inline::Perl5::Packages', 'require', $module, |(~$_ with $version));
    }

    #| Imports into Perl's main, and returns what ClassHOW's C<symbol> needs by the name of each sub or variable.
    method import(Str:D $module, @arguments --> Map:D) {
        $!interpreter.use('Pool::Compat::Inline::Perl5::Packages', 'import', $module,
            |@arguments.map({ $_ ~~ Pair:D ?? slip(.key, .value.item) !! .item }));
        self!names('Packages::imported', $module).Map
    }

    #| Takes a precompiled class for its package, unless that has one.
    method adopt(Mu \type --> Nil) {
        overload-operators if type ~~ Pool::Perl5::Overloaded;
        self!remember(type.^name, type);
    }

    #| Whether any of the class is written in Raku.
    method is-mixed(Mu \type --> Bool:D) { type.HOW !~~ Inline::Perl5::ClassHOW || type.^is_mixed }

    method class-for(Str:D $package --> Mu) {
        my Mu $known := $!lock.protect: { %!classes.EXISTS-KEY($package) ?? %!classes.AT-KEY($package)<> !! Nil }
        $known =:= Nil ?? self!remember($package, self!create($package)) !! $known
    }

    method !remember(Str:D $package, Mu \type --> Mu) {
        $!lock.protect: { %!classes{$package}:exists ?? %!classes{$package} !! (%!classes{$package} := type) }
    }

    method !create(Str:D $package --> Mu) {
        my Mu @inlined = $!lock.protect: { %!inlined{$package}:v }
        my Mu @parents = |@inlined, |self!names('Packages::parents', $package).map({ self.class-for($_) });
        my Mu @ancestors = self!perl('Packages::is_c3', $package)
            ?? (|@inlined, |self!names('Packages::ancestors', $package).map({ self!with-inlined($_) }), Any, Mu)
            !! (|@parents.map({ |.^mro }), Any, Mu).unique(:with(-> Mu \a, Mu \b { a<> =:= b<> }));
        # Raku code takes the place of the package's own, so all of Perl's classes come before Any.
        @ancestors = |@ancestors.grep({ $_<> !=:= Any && $_<> !=:= Mu }), Any, Mu if @inlined;

        my Bool $overloaded = ?$!interpreter.operate('is_overloaded', $package);
        overload-operators if $overloaded;
        my Mu \type = Inline::Perl5::ClassHOW.create($package, :@parents, :@ancestors, :$overloaded);
        type.^add_perl5_methods(self!names('Packages::methods', $package));
        for @inlined -> Mu \inlined {
            type.WHO.BIND-KEY(.key, .value) for inlined.WHO.pairs;
            type.^add_method(.key, .value) for inlined.^method_table.grep(*.key eq any <new Str gist Numeric Bool>);
        }
        type.^compose;
        type
    }

    method !with-inlined(Str:D $package --> Slip:D) { slip self.class-for($package), |$!lock.protect: { %!inlined{$package}:v } }

    # Adds the Raku code in a Perl module to its package.
    method !inline(Str:D $package, Str:D $source --> Nil) {
        my Mu \inlined = compile-class($source);
        inlined.^set_name($package);
        self!forward($package, inlined, [inlined,]);
        self!perl('Extensions::supply_new', $package, -> Mu $class, |args { self.construct(self.class-for(text($class)), args) });
        $!lock.protect: {
            %!inlined{$package} := inlined;
            %!classes{$package}:delete;
        }
    }

    # Gives $package a sub for each method that @classes declare, which calls it as $type has it.
    method !forward(Str:D $package, Mu $type, @classes --> Nil) {
        my constant INHERITED = set 'BUILDALL', 'new', 'FALLBACK', 'perl5-package';
        my Str @names = @classes.map({ |.^method_table.keys }).unique.grep({ !INHERITED{$_} && /^ <[\w]>+ $/ });
        for @names -> Str $name {
            my &target := $type.^find_method($name);
            my &forward = -> Mu $invocant, |args {
                target($invocant ~~ Str | Blob ?? self.class-for(text($invocant)) !! $invocant, |args)
            }
            self!perl('Extensions::forward', $package, $name, &forward, |(&target ~~ Inline::Perl5::Attributes ?? &target.attributes !! ()));
        }
    }

    sub is-raku-class(Mu $class --> Bool:D) { $class.HOW !~~ Inline::Perl5::ClassHOW && $class<> !=:= Any && $class<> !=:= Mu }

    #| What C<$type.new> does: Perl's constructor makes the object, and named arguments also set Raku's attributes.
    method construct(Mu:U $type, Capture:D $args --> Mu) is raw {
        my Str $package = $type.perl5-package;
        return $!interpreter.invoke($package, 'new', |$args) unless self.is-mixed($type);

        my Construction $*PERL5-CONSTRUCTION = Construction.new(:$type, :attributes($args.hash));
        my Mu \object = self!perl('Extensions::has_constructor', $package)
            ?? $!interpreter.invoke($package, 'new', |$args)
            !! self!perl('Extensions::blank', $package);
        object ~~ Inline::Perl5::Instance && object !~~ $type ?? self!extend(object.perl5-ref, $type, $args.hash) !! object
    }

    method !wrap(Pool::Perl5::Ref:D $ref --> Mu) {
        return Pool::Perl5::Object.of-ref($ref) if $ref.package eq 'Regexp';
        my Mu \type = self.class-for($ref.package);
        return type.CREATE.perl5-attach($ref) unless self.is-mixed(type);
        return .object($ref) with self!perl('Extensions::raku_half', $ref);

        with $*PERL5-CONSTRUCTION -> Construction $construction {
            if $construction.type.perl5-package eq $ref.package {
                $*PERL5-CONSTRUCTION = Nil;
                return self!extend($ref, $construction.type, $construction.attributes);
            }
        }
        self!extend($ref, type, {})
    }

    # Makes a Perl object an object of $type too.
    method !extend(Pool::Perl5::Ref:D $ref, Mu:U $type, %attributes --> Mu) {
        my Bool $is-subclass = is-raku-class($type) && self.class-for($ref.package) !=:= $type<>;
        my Str $package = $is-subclass ?? self!subclass($type, $ref.package) !! $ref.package;
        Inline::Perl5::RakuHalf.build($type, $ref, %attributes, { self!perl('Extensions::set_raku_half', $ref, $package, $_) })
    }

    # The Perl package in which Perl finds the methods of a Raku class before those of $parent.
    method !subclass(Mu:U $type, Str:D $parent --> Str:D) {
        my Str $package = $!lock.protect: {
            %!subclasses{"$type.WHICH() $parent"} //= "Raku::$type.^name.subst(/<-[\w:]>/, '_', :g)::_%!subclasses.elems()"
        }
        self!remember($package, $type<>);
        # Asked of Perl, because a fresh interpreter after a crash does not have it.
        unless self!names('Packages::parents', $package) {
            self!forward($package, $type, $type.^mro.toggle({ is-raku-class($_) }).List);
            self!perl('Extensions::inherit', $package, $parent);
        }
        $package
    }
}
