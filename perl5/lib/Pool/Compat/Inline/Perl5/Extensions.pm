package Pool::Compat::Inline::Perl5::Extensions;

# The Perl side of classes that are partly Raku: Raku subclasses of Perl packages, and Perl modules
# that hold Raku code after `use v6-inline` or in `raku { ... }`.

use v5.36;
use Hash::Util::FieldHash qw(fieldhash);
use Sub::Util             qw(set_subname);

## no critic (ProhibitNoStrict, ProhibitProlongedStrictureOverride)
no strict 'refs';

fieldhash my %raku_halves;    # object => its Raku half
fieldhash my %forwarders;     # each sub that only calls Raku => 1
my $compile;                  # Raku code that adds Raku source to a package
my @blocks;                   # the source of each raku { ... }

my $BLOCK = qr/^(\h*)raku\s*(\{(?:[^{}]++|(?2))*+\})/m;

sub compile_with ($code) {
    $compile = $code;
    return;
}

sub forward ($package, $name, $code, @attributes) {
    my $forwarder = set_subname "${package}::$name", sub { &$code };
    $forwarders{$forwarder} = 1;
    no warnings qw(redefine);
    *{"${package}::$name"} = $forwarder;
    return if !@attributes;
    require attributes;
    attributes->import($package, $forwarder, @attributes);
    return;
}

sub is_forwarder ($code) { $forwarders{$code} }

sub has_constructor ($package) {
    my $new = $package->can('new');
    return ($new ? !$forwarders{$new} : $package->can('AUTOLOAD')) ? 1 : 0;
}

sub supply_new ($package, $code) {
    forward($package, 'new', $code) if !$package->can('new');
    return;
}

sub blank ($package) { bless {}, $package }

sub inherit ($package, $parent) {
    @{"${package}::ISA"} = $parent;
    return;
}

sub raku_half ($object) { $raku_halves{$object} }

sub set_raku_half ($object, $package, $half) {
    $raku_halves{$object} = $half;
    bless $object, $package;
    return;
}

# Perl reads `use v6-inline` as `use v6 -inline`.
sub v6::import (@) {
    require Filter::Util::Call;
    my $done;
    Filter::Util::Call::filter_add(sub {
        return 0 if $done++;
        1 while Filter::Util::Call::filter_read() > 0;
        push @blocks, $_;
        $_ = _run_block($#blocks) . ' 1;';
        return 1;
    });
    return;
}
$INC{'v6.pm'} //= __FILE__;    ## no critic (RequireLocalizedPunctuationVars)

sub _run_block ($index) { __PACKAGE__ . "::block(__PACKAGE__, $index);" }

# In main there is no class to add to, so the code just runs.
sub block ($package, $index) {
    my $source = $blocks[$index];
    utf8::decode($source) if !utf8::is_utf8($source);
    utf8::upgrade($source);
    return v6::run($source) if $package eq 'main';
    $compile->($package, $source);
    return;
}

sub with_raku_blocks ($source) { $source =~ s/$BLOCK/_replace_block($1, $2)/ger }

# `require`, for a file that may hold raku { ... }.
sub require_file ($file) {
    return if $INC{$file};
    my ($path) = grep { -f } map { "$_/$file" } grep { !ref } @INC;
    my $source = $path && _slurp($path);
    return require $file if !$source || $source !~ $BLOCK;
    $source = with_raku_blocks($source);

    my $hook = sub ($, $wanted) {
        return if $wanted ne $file;
        $INC{$file} = $path;    ## no critic (RequireLocalizedPunctuationVars)
        return \qq{#line 1 "$path"\n$source};
    };
    unshift @INC, $hook;
    my $loaded = eval { require $file };
    @INC = grep { !ref || $_ != $hook } @INC;    ## no critic (RequireLocalizedPunctuationVars)
    die $@ if !$loaded;
    return;
}

sub _replace_block ($indent, $block) {
    push @blocks, substr $block, 1, -1;
    return $indent . _run_block($#blocks) . "\n" x ($block =~ tr/\n//);
}

sub _slurp ($path) {
    open my $in, '<:raw', $path or return;
    my $text = do { local $/; <$in> };
    close $in;
    return $text;
}

1;
