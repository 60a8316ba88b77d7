# One `use Module:from<Perl5>`, as Rakudo's compiler needs it: symbols, an EXPORT, and work for run time.

use Pool::Compat::Inline::Perl5::ClassHOW;
use Pool::Compat::Inline::Perl5::Default;
use Pool::Rakudo::Compiler;

#| Is precompiled with the module that says it, and loads the Perl module again in the process that runs that.
class Inline::Perl5::Use {
    has Str:D $.module is required;
    has Any $.version;
    has Mu @.classes;
    has @!arguments;
    has Bool $!imports = False;
    has Bool $!precompiled = False;

    my class Handle is CompUnit::Handle {
        has Stash $.globalish-package;
        has &.export-sub;

        submethod BUILD(Stash:D :$globalish-package, :&!export-sub --> Nil) { $!globalish-package := $globalish-package<> }

        method export-package(--> Stash:D) { Stash.new }
    }

    method handle(--> CompUnit::Handle:D) {
        my Stash $globalish-package := Stash.new;
        self.install($globalish-package);
        self!join-unit if is-compiling;
        Handle.bless(:$globalish-package, :export-sub(-> **@arguments { self!export(@arguments) }))
    }

    #| Puts the classes under their names in $root.
    method install(Stash:D $root --> Nil) {
        for @!classes -> Mu $class {
            my Str @parts = $class.^name.split('::');
            my Str $last = @parts.pop;
            my Stash $stash := $root;
            for @parts.kv -> Int $depth, Str $part {
                $stash.BIND-KEY($part, Metamodel::PackageHOW.new_type(:name(@parts[0 .. $depth].join('::')))) unless $stash.EXISTS-KEY($part);
                $stash := $stash.AT-KEY($part).WHO;
            }
            if $stash.EXISTS-KEY($last) {
                my Mu \present = $stash.AT-KEY($last);
                next unless present.HOW ~~ Metamodel::PackageHOW;
                $class.WHO.BIND-KEY(.key, .value) for present.WHO.pairs.grep({ !$class.WHO.EXISTS-KEY(.key) });
            }
            $stash.BIND-KEY($last, $class<>);
        }
    }

    method !export(@arguments --> Map:D) {
        ($!imports, @!arguments) = True, |@arguments;
        my %subs := Inline::Perl5::Default.get.classes.import($!module, @arguments);
        Map.new: %subs.map: { '&' ~ .key => Inline::Perl5::ClassHOW::wrapper-sub(.value) }
    }

    # Has the unit that is being compiled call `enter` before its first statement.
    method !join-unit(--> Nil) {
        $!precompiled = is-precompiling;
        # A class that was compiled from a Perl module's Raku code cannot be saved with another module.
        forbid-precompilation()
            if $!precompiled && @!classes.first({ Inline::Perl5::Default.get.classes.is-mixed($_) }, :k).defined;
        call-first(self, 'enter');
        return unless $!precompiled;
        save-with-unit($_) for @!classes;
    }

    method enter(Mu $unit is raw --> Nil) {
        my Any $perl5 = Inline::Perl5::Default.get;
        my Mu $finish := finish-text($unit);
        $perl5.init_data($finish) if $finish ~~ Str:D;
        return unless $!precompiled;

        $perl5.classes.require($!module, $!version);
        $perl5.classes.import($!module, @!arguments) if $!imports;
        # While another module is precompiled, adding to these classes would make them that module's too.
        unless is-precompiling() {
            $perl5.classes.adopt($_<>) for @!classes;
        }
    }
}
