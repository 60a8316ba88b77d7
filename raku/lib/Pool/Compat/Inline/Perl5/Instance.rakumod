# What every Raku object that stands for a Perl object can do, whatever its package.

use Pool::Compat::Inline::Perl5::Default;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;

#| The class that does this also has a method C<perl5-package>.
role Inline::Perl5::Instance does Pool::Perl5::Referent {
    has Pool::Perl5::Ref $!perl5-ref;

    method perl5-ref(--> Pool::Perl5::Ref:D) { $!perl5-ref }

    method perl5-attach(Pool::Perl5::Ref $ref --> Mu) {
        $!perl5-ref := $ref<>;
        self
    }

    #| Calls the method as $package has it, even if a Raku subclass overrides it.
    method perl5-invoke(Str:D \owner, Str:D \name, Capture:D \args --> Mu) is raw {
        my \ref = self.DEFINITE ?? $!perl5-ref !! Any;
        !self.DEFINITE ?? Inline::Perl5::Default.get.interpreter.invoke-with(owner, owner, name, args)
            !! ref.package eq owner ?? ref.interpreter.invoke-with(self, ref, name, args)
            !! ref.interpreter.invoke-with(self, ref, owner ~ '::' ~ name, args)
    }

    method new(|args --> Mu) is raw {
        self.DEFINITE
            ?? self.perl5-invoke(self.perl5-package, 'new', args)
            !! Inline::Perl5::Default.get.classes.construct(self, args)
    }

    method FALLBACK(Str:D $name, |args --> Mu) is raw { self.perl5-invoke(self.perl5-package, $name, args) }

    method CALL-ME(Any:D: |args --> Mu) is raw { self!plain.CALL-ME(|args) }

    # Perl may have gained the method since the class was made.
    method can(Str:D $name --> List:D) {
        self.^can($name).List || (self.DEFINITE && self!plain.can($name) ?? (anon method (Mu: |args --> Mu) { self.FALLBACK($name, |args) },) !! ())
    }

    method !plain(--> Any:D) { Pool::Perl5::Object.perl5-plain(self.perl5-ref) }

    multi method WHICH(::?CLASS:D: --> ObjAt:D) { self!plain.WHICH }
    multi method Str(::?CLASS:D: --> Str:D) { self!plain.Str }
    multi method gist(::?CLASS:D: --> Str:D) { self!plain.gist }
    multi method Numeric(::?CLASS:D: --> Numeric:D) { self!plain.Numeric }
    multi method Bool(::?CLASS:D: --> Bool:D) { self!plain.Bool }
    multi method AT-KEY(::?CLASS:D: Any:D $key --> Mu) is raw { self!plain.AT-KEY($key) }
    multi method ASSIGN-KEY(::?CLASS:D: Any:D $key, Mu \value --> Mu) is raw { self!plain.ASSIGN-KEY($key, value) }
    multi method EXISTS-KEY(::?CLASS:D: Any:D $key --> Bool:D) { self!plain.EXISTS-KEY($key) }
    multi method DELETE-KEY(::?CLASS:D: Any:D $key --> Mu) { self!plain.DELETE-KEY($key) }
    multi method ASSIGN-POS(::?CLASS:D: Int:D $index, Mu \value --> Mu) is raw { self!plain.ASSIGN-POS($index, value) }
    multi method AT-POS(::?CLASS:D: Int:D $index --> Mu) is raw { self!plain.AT-POS($index) }
}

#| Inherits from a Perl package that C<use> cannot load.
role Inline::Perl5::Perl5Parent[Str:D $package] does Inline::Perl5::Instance {
    method perl5-package(--> Str:D) { $package }

    method new(Any :$perl5, |args --> Mu) { ($perl5 // Inline::Perl5::Default.get).classes.construct(self.WHAT, args) }
}
