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
        if is-compiling() {
            hide-namesakes($globalish-package);
            self!join-unit;
        }
        Handle.bless(:$globalish-package, :export-sub(-> **@arguments { self!export(@arguments) }))
    }

    # Rakudo would keep its own DateTime, and refuse a second IO::Socket. So these are declared, and not merged.
    sub hide-namesakes(Stash:D $root --> Nil) {
        for $root.keys.sort -> Str $name {
            my Mu \present = visible($name);
            next if present =:= Nil || !clashes(present, $root.AT-KEY($name)<>);
            declare-here($name, overlay(present, $root.DELETE-KEY($name)<>));
        }
    }

    sub is-namespace(Mu \perl --> Bool:D) { perl.HOW ~~ Metamodel::PackageHOW }

    sub clashes(Mu \present, Mu \perl --> Bool:D) {
        return !(present =:= perl) unless is-namespace(perl);
        perl.WHO.keys.first({ present.WHO.EXISTS-KEY($_) && clashes(present.WHO.AT-KEY($_)<>, perl.WHO.AT-KEY($_)<>) }).defined
    }

    # Perl's package, with those of Raku's inner names that it lacks. Where Perl has only a namespace, such as IO,
    # the name still matches what Raku's type does.
    sub overlay(Mu \present, Mu \perl --> Mu) {
        return perl if present =:= perl || present.DEFINITE;
        my Mu \result = !is-namespace(perl) || is-namespace(present) ?? perl
            !! present.HOW ~~ Inline::Perl5::ClassHOW                   ?? present
            !! Metamodel::SubsetHOW.new_type(:name(present.^name), :refinee(present), :refinement(Mu));
        my Stash $names := result.WHO;
        my Stash ($hidden, $own) = present.WHO, perl.WHO;
        for $hidden.keys.grep({ !$own.EXISTS-KEY($_) }).eager -> Str $name { $names.BIND-KEY($name, $hidden.AT-KEY($name)) }
        for $own.keys.grep(/^ <.alpha>/).eager -> Str $name {
            my Mu \inner = $own.AT-KEY($name)<>;
            $names.BIND-KEY($name, $hidden.EXISTS-KEY($name) ?? overlay($hidden.AT-KEY($name)<>, inner) !! inner);
        }
        result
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
        my %symbols;
        for Inline::Perl5::Default.get.classes.import($!module, @arguments).kv -> Str $name, Str $target {
            %symbols.BIND-KEY($target.starts-with('&') ?? "&$name" !! $name, Inline::Perl5::ClassHOW::symbol($target));
            # As a term, a constant does not take what follows it for arguments.
            if @arguments && $target.ends-with('=constant') && visible($name) =:= Nil {
                my Mu \value = %symbols{"&$name"}();
                %symbols.BIND-KEY($name, value<>) if value.DEFINITE && value ~~ Int | Num | Str;
            }
        }
        %symbols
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
