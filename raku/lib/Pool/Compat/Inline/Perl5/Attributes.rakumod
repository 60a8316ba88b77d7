#| Mixed into a method of C<use v6-inline>, gives its Perl sub these attributes.
unit role Inline::Perl5::Attributes;

has @.attributes;
