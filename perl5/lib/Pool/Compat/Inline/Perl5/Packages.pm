package Pool::Compat::Inline::Perl5::Packages;

# Loads modules for Raku's Inline::Perl5, and tells it what their packages hold. A list of names
# goes back as one string.

# First, so that the user's code gets none of this file's pragmas and variables.
## no critic (ProhibitStringyEval, RequireUseStrict, RequireUseWarnings)
## no critic (RequireCheckingReturnValueOfEval)
sub _evaluate { eval shift }
## use critic

use v5.36;
use mro ();

use Pool::Compat::Inline::Perl5::Extensions ();

## no critic (ProhibitNoStrict, ProhibitProlongedStrictureOverride)
no strict 'refs';

my %imported;    # module => the subs of its latest import
my %ever;        # module => { each sub that it has imported => 1 }
my @blocks;      # the code of each `use v5-inline`

my %steps = (
    require  => \&_require,
    import   => \&_import,
    compiler => \&Pool::Compat::Inline::Perl5::Extensions::compile_with,
);

# Each step comes as a `use` of this module, as those are what a fresh interpreter repeats.
sub import ($, $step = undef, @arguments) {
    $steps{$step}->(@arguments) if $step;
    return;
}

sub _require ($module, $version = undef) {
    die "'$module' is not the name of a Perl module\n" if $module !~ /\A\w+(?:::\w+)*\z/;
    Pool::Compat::Inline::Perl5::Extensions::require_file(($module =~ s{::}{/}gr) . '.pm');
    $module->VERSION($version) if defined $version;
    return;
}

sub _import ($module, @arguments) {
    my %before = map { $_ => \&{"main::$_"} } _subs('main');
    {

        package main;    ## no critic (ProhibitMultiplePackages)
        $module->import(@arguments);
    }
    my @changed = grep { ($before{$_} // 0) != \&{"main::$_"} } _subs('main');
    my %names = map { $_ => 1 } @changed, grep { exists &{"main::$_"} } _asked($module, @arguments);
    my @variables = grep { /\A[\$\@%]\w+\z/ } _words($module, @arguments);
    $imported{$module} = [keys %names, @variables];
    *{_alias($module, substr $_, 1)} = Pool::Bridge::Operations::global_reference($_)
        for @variables;
    for my $name (keys %names) {
        $ever{$module}{$name} = 1;
        no warnings qw(redefine prototype);
        *{_alias($module, $name)} = \&{"main::$name"};
    }
    return;
}

# The names that an import list asks for, if the module reads it as Exporter does.
sub _words ($module, @arguments) {
    my @words = grep { defined && !ref } @arguments;
    my @tags  = map  { /\A:(\w+)\z/ } @words;
    push @words, map { @{${"${module}::EXPORT_TAGS"}{$_} // []} } @tags;
    return @words, @arguments ? () : @{"${module}::EXPORT"};
}

# Importing a sub that main has already changes nothing there, so the arguments must tell.
sub _asked ($module, @arguments) {
    my @names = grep { /\A\w+\z/ } map { s/\A&//r } _words($module, @arguments);
    return @names if @names && !grep { !exists &{"main::$_"} } @names;
    return @names, keys %{$ever{$module} // {}};
}

# A name that stays this module's sub when another module exports one of the same name.
sub _alias ($module, $name) { "Raku::Imported::${module}::$name" }

sub imported ($module) {
    join q{ }, map { ($_, _target($module, $_)) } $imported{$module}->@*;
}

sub _target ($module, $name) {
    return substr($name, 0, 1) . _alias($module, substr $name, 1) if $name =~ /\A\W/;
    my $alias = _alias($module, $name);
    my $mark  = _mark($module, $alias);
    return "&$alias" . ($mark eq '=nullary' && _is_constant($alias) ? '=constant' : $mark);
}

# What follows a sub's name if its prototype matters to Raku. Outside List::Util and its kin, a
# single array for (@) may well be meant as a reference.
sub _mark ($package, $name) {
    my $prototype = prototype($name) // return q{};
    return '=nullary' if $prototype eq q{};
    return '=block' if $prototype =~ /\A&;?\@\z/;
    return $prototype eq q{@} && $package =~ /\AList::/ ? '=list' : q{};
}

sub _is_constant ($name) {
    require B;
    return B::svref_2object(\&$name)->CvFLAGS & B::CVf_CONST();
}

sub _names ($package) {
    grep { /\A[^\W\d]\w*\z/ } keys %{"${package}::"};
}

sub _subs ($package) {
    grep { exists &{"${package}::$_"} } _names($package);
}

sub _inner ($package) {
    map { ("${package}::$_", _inner("${package}::$_")) }
        grep { $_ ne 'SUPER' && $_ ne 'ISA' } map { /\A(\w+)::\z/ } sort keys %{"${package}::"};
}

# A pragma gets no class, unless it makes objects: its name would hide Raku's own words.
sub within ($module) {
    return q{} if $module =~ /\A[a-z:]+\z/ && !$module->can('new');
    return join q{ }, $module, grep { _subs($_) || @{"${_}::ISA"} } _inner($module);
}

sub symbols ($package) {
    my @symbols = map { "&$_" . _mark($package, "${package}::$_") } _subs($package);
    for my $name (_names($package)) {
        my $glob = \${"${package}::"}{$name};
        next if ref $glob ne 'GLOB';
        push @symbols, "\$$name", *$glob{ARRAY} ? "\@$name" : (), *$glob{HASH} ? "%$name" : ();
    }
    return join q{ }, @symbols;
}

sub parents ($package) { join q{ }, @{"${package}::ISA"} }

sub is_c3 ($package) { mro::get_mro($package) eq 'c3' ? 1 : 0 }

sub ancestors ($package) {
    my (undef, @ancestors) = mro::get_linear_isa($package)->@*;
    return join q{ }, @ancestors;
}

# Inherited ones too, but not those that are written in Raku.
sub methods ($package) {
    my %code;
    for my $class (mro::get_linear_isa($package)->@*) {
        $code{$_} //= \&{"${class}::$_"} for _subs($class);
    }
    return join q{ },
        grep { !Pool::Compat::Inline::Perl5::Extensions::is_forwarder($code{$_}) } sort keys %code;
}

# For `use v5-inline`. Returns the block's number and the subs that it defines.
sub compile_block ($source) {
    my %before = map { $_ => 1 } _subs('main');
    $source = Pool::Compat::Inline::Perl5::Extensions::with_raku_blocks($source);
    push @blocks, _evaluate("package main; sub { $source\n}") // die $@;
    return $#blocks, join q{ }, grep { !$before{$_} } _subs('main');
}

sub run_block ($index) { $blocks[$index]->() }

sub open_data ($text) {
    utf8::encode($text);
    no warnings qw(once);
    open *main::DATA, '<:encoding(UTF-8)', \$text    ## no critic (RequireBriefOpen)
        or die "cannot open DATA: $!\n";
    return;
}

1;
