package Pool::Bridge::V6;

# The functions of the package v6, through which Perl code calls Raku by name.

use v5.36;
no warnings 'recursion';

sub v6::call ($name, @arguments) { Pool::Bridge::ask('function', $name, @arguments) }

sub v6::invoke ($class, $name, @arguments) { Pool::Bridge::ask('class', $class, $name, @arguments) }

sub v6::run ($source) { Pool::Bridge::ask('run', Pool::Bridge::Operations::characters($source)) }

# Marks the rest of a call's arguments as named ones.
sub v6::named (@pairs) {
    die "v6::named takes names and values in pairs\n" if @pairs % 2;
    return map { bless [@pairs[2 * $_, 2 * $_ + 1]], 'Pool::Bridge::Named' } 0 .. @pairs / 2 - 1;
}

1;
