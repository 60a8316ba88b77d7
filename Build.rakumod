#| Makes the resources that META6.json names, for zef: the library, and the Perl binding for Perl workers.
unit class Build;

my constant LIBRARY  = 'target/release/libpool.so';
my constant COMPILED = 'resources/perl5/compiled.pool-xs';
my constant MODULES  = 'resources/perl5/modules.pool-perl';

method build(IO() $root --> Bool:D) {
    indir $root, {
        .IO.mkdir for <resources/libraries resources/perl5>;
        make-target(LIBRARY) && LIBRARY.IO.copy('resources/libraries/libpool.so') && build-perl5()
    }
}

sub make-target(*@arguments --> Bool:D) {
    my Proc $make = run 'make', 'WERROR=', |@arguments;
    note 'Pool needs GNU make to build, but it is not on PATH. Install it.' if $make.exitcode < 0;
    so $make
}

# Pool is of use without Perl. Empty files say that there is no binding.
sub build-perl5(--> Bool:D) {
    .IO.unlink for COMPILED, MODULES;
    my Str $perl = %*ENV<PERL> || 'perl';
    return so make-target("PERL=$perl", "PERL_XS={COMPILED}", COMPILED) && run $perl, 'packaging/make-bundle.pl', MODULES
        if run $perl, '-MConfig', '-e', 'exit !($] >= 5.036 && -f "$Config{archlibexp}/CORE/perl.h")';

    note "$perl is not Perl 5.36 or later with its C headers. For Perl workers, install that, and then Pool again.";
    .IO.spurt('') for COMPILED, MODULES;
    True
}
