package Pool::Bridge::Operations;

# What Raku asks of Perl other than calls: source, modules, globals, and the insides of references.

# This comes first so that the user's source sees none of this file's variables or pragmas.
## no critic (RequireUseStrict RequireUseWarnings ProhibitStringyEval)
## no critic (RequireCheckingReturnValueOfEval)
sub _evaluate { scalar eval "package main;\n#line 1\n" . shift }
## use critic

use v5.36;
no warnings 'recursion';
use Scalar::Util ();

## no critic (ProhibitPackageVars ProhibitNoStrict)
our $ERROR = q{};    # the last exception that went to Raku, which is its $@
our @IMPORTS;

sub run ($source) {
    my $result = _evaluate($source);
    die $@ if ref $@ || length $@;
    $ERROR = q{};
    return $result;
}

sub use_module ($module, $version, $imports) {
    die "'$module' is not the name of a module\n" if $module !~ /\A(?!\d)\w+(?:::\w+)*\z/;
    die "'$version' is not a version\n" if defined $version && $version !~ /\Av?\d[\d._]*\z/a;
    local @IMPORTS = @$imports;
    return run("use $module @{[$version // q{}]} \@Pool::Bridge::Operations::IMPORTS; undef");
}

# A sub that calls one of Perl's own functions with $count arguments, or undef if it has no such.
sub builtin_function ($name, $count) {
    local $@;
    return if $name !~ /\A[a-z]+\z/ || !eval { my $known = prototype "CORE::$name"; 1 };
    return _evaluate("sub { CORE::$name(" . join(q{,}, map { "\$_[$_]" } 0 .. $count - 1) . ') }');
}

sub global_reference ($variable) {
    my ($sigil, $name) = $variable =~ /\A(.)(.*)\z/s;
    $name = "main::$name" if $name !~ /::/;
    no strict 'refs';
    return $sigil eq '$' ? \$$name : $sigil eq '@' ? \@$name : $sigil eq '%' ? \%$name : \&$name;
}

sub global_fetch ($name)         { $name eq '$@' ? $ERROR : global_reference($name)->$* }
sub global_store ($name, $value) { global_reference($name)->$* = $value; return }

sub array_size    ($array)                 { scalar @$array }
sub array_values  ($array)                 { _list(@$array) }
sub array_store   ($array, $index, $value) { $array->[$index] = $value; return }
sub array_exists  ($array, $index)         { exists $array->[$index] }
sub array_delete  ($array, $index)         { delete $array->[$index] }
sub array_pop     ($array)                 { pop @$array }
sub array_shift   ($array)                 { shift @$array }
sub array_push    ($array, $values)        { push @$array, @$values }
sub array_unshift ($array, $values)        { unshift @$array, @$values }
sub array_assign  ($array, $values)        { @$array = @$values; return }

# Raku takes any other object for a list of one, which is what a call with one result gives.
sub array_fetch ($array, $index) {
    require overload;
    return $array->[$index]
        if Scalar::Util::reftype($array) eq 'ARRAY' || overload::Method($array, '@{}');
    return $index ? undef : $array;
}

sub array_splice ($array, $start, $count, $values) {
    return _list(splice @$array, $start, $count // scalar @$array, @$values);
}

sub hash_size ($hash) { scalar keys %$hash }

sub hash_keys ($hash) {
    _list(map { _key($_) } keys %$hash);
}

sub hash_pairs ($hash) {
    _list(map { (_key($_), $hash->{$_}) } keys %$hash);
}
sub hash_fetch  ($hash, $key)         { $hash->{$key} }
sub hash_store  ($hash, $key, $value) { $hash->{$key} = $value; return }
sub hash_exists ($hash, $key)         { exists $hash->{$key} }
sub hash_delete ($hash, $key)         { delete $hash->{$key} }
sub hash_assign ($hash, $pairs)       { %$hash = %$pairs; return }

sub object_text   ($object)        { characters("$object") }
sub object_truth  ($object)        { !!$object }
sub regex_matches ($regex, $topic) { !!($topic =~ $regex) }

sub object_number ($object) {
    _load_overloading();
    return Pool::Bridge::Overloading::number($object);
}

sub object_operator ($operator, @operands) {
    _load_overloading();
    return scalar Pool::Bridge::Overloading::apply($operator, @operands);
}

# overload.pm leaves one of these methods in each class that uses it.
sub is_overloaded ($package) {
    ## no critic (ProhibitUniversalCan)
    return (grep { UNIVERSAL::can($package, $_) } '((', '()') ? 1 : 0;
}

sub _load_overloading () {
    local ($@, $!);
    require Pool::Bridge::Overloading;
    return;
}

sub object_can ($object, $name) {
    return !!$object->can($name) if defined Scalar::Util::blessed($object);
    require IO::File;
    return !!IO::File->can($name);
}

# A string that Raku will take as text: its bytes are read as UTF-8, or failing that as Latin-1.
sub characters ($string) {
    utf8::decode($string) if !utf8::is_utf8($string);
    return _key($string);
}

sub _key ($key) {
    utf8::upgrade($key);
    return $key;
}

sub _list (@values) { bless \@values, 'Pool::Bridge::List' }

1;
