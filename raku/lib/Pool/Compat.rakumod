# Makes `use` find Pool's replacements for other modules. Each is the module of the same name under Pool::Compat.

#| Runs programs that were written for Inline::Perl5: C<raku -MPool::Compat old.raku>.
unit module Pool::Compat;

use Pool::Rakudo::Repository;

add-repository 'compat';
