package Pool::Bridge::Surroundings;

# Follows Raku's $*CWD and %*ENV. Raku sends each change as a `use` of this module.

use v5.36;
use Cwd ();

# An undefined directory has not changed, and a variable with an undefined value is gone.
sub import ($, $directory = undef, %variables) {
    local $!;
    _enter($directory) if defined $directory;
    for my $name (keys %variables) {
        my $value = $variables{$name};
        if (defined $value) { $ENV{$name} = $value }  ## no critic (RequireLocalizedPunctuationVars)
        else                { delete $ENV{$name} }
    }
    return;
}

# Modules are still found where a relative `use lib` or PERL5LIB meant.
sub _enter ($directory) {
    my $here = Cwd::getcwd();
    if (defined $here) {
        $_ = "$here/$_" for grep { defined && !ref && !m{\A/} } @INC;
    }
    chdir $directory or die "Perl cannot follow Raku's \$*CWD to $directory: $!\n";
    return;
}

1;
