# Builds and installs the Perl binding, with a library of its own. It is a Build.PL because a
# Makefile.PL would overwrite the Makefile.

use v5.36;
use Module::Build 0.4004;

$^O eq 'linux'                     or die "OS unsupported: Pool runs only on Linux\n";
system('scripts/check-cargo') == 0 or exit 1;

my $class = Module::Build->subclass(class => 'PoolBuilder', code => <<~'PERL');
    sub process_library_files {
        my ($self) = @_;
        my $blib   = $self->blib;
        my $module = "$blib/arch/auto/Pool/XS/XS.so";
        my $built  = 'target/release/libpool.so';
        $self->do_system('make', 'WERROR=', "PERL=$^X", "PERL_XS=$module", $built, $module)
            or die "Cannot build Pool: see above\n";
        $self->copy_if_modified(from => $built, to => "$blib/lib/Pool/libpool.so");
    }

    sub find_pm_files {
        my ($self) = @_;
        return {map { $_ => s{\Aperl5/}{}r } @{$self->rscan_dir('perl5/lib', qr/[.]pm\z/)}};
    }

    # The replacements bear the names of other people's modules, which Pool must not claim on CPAN.
    sub find_dist_packages {
        my $packages = shift->SUPER::find_dist_packages;
        return {%$packages{grep { /\APool(?:::|\z)/ } keys %$packages}};
    }
    PERL

my $build = $class->new(
    module_name        => 'Pool',
    dist_version_from  => 'perl5/lib/Pool.pm',
    dist_abstract      => 'One process pool for C, Perl 5 and Raku',
    dist_author        => 'the Pool authors',
    license            => 'mit',
    configure_requires => {'Module::Build' => '0.4004', perl => '5.036'},
    requires           => {perl            => '5.036'},
    recommends         => {'FFI::Platypus' => '2.00'},
    test_files         => 'tests/install/build.t',
    meta_merge         => {'meta-spec' => {version => 2}, license => ['mit', 'apache_2_0']},
);
$build->add_build_element('library');
$build->create_build_script;
