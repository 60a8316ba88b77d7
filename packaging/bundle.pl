# Perl's binding as one file, since zef installs files under names of its own and no folders.
# make-bundle.pl adds the modules below. A Raku host puts the result in the @INC of its Perl workers,
# with the compiled module, and their start in src/host/script.rs loads it.

package Pool::Bundle;    ## no critic (RequireFilenameMatchesPackage)

use v5.36;
use Config     qw(%Config);
use DynaLoader ();

my ($built_for, %sources) = split /\0/, do { local $/ = undef; readline *DATA };
close DATA;
my ($compiled) = grep { /[.]pool-xs\z/ } @INC;

sub _serve ($, $file) {
    my $source = $sources{$file} // return;
    $INC{$file} = __FILE__ . "/$file";    ## no critic (RequireLocalizedPunctuationVars)
    return \qq{#line 1 "$INC{$file}"\n$source};
}

sub _load_compiled () {
    my $file = DynaLoader::dl_load_file($compiled, 0) or die DynaLoader::dl_error(), "\n";
    my $boot = DynaLoader::dl_find_symbol($file, 'boot_Pool__XS')
        or die DynaLoader::dl_error(), "\n";
    return DynaLoader::dl_install_xsub('Pool::XS::bootstrap', $boot, $compiled)->('Pool::XS');
}

# Another perl cannot load the compiled module, and needs a binding of its own.
if ($compiled && $built_for eq "$Config{api_versionstring} $Config{archname}") {
    unshift @INC, \&_serve;
    *Pool::XS::load_bundled = \&_load_compiled;
}

1;

__DATA__
