package Pool::Compat::AnyEvent::Fork::Pool::Installed;

# Loads the real module that Pool::Compat stands in front of.

use v5.36;

# Returns false if $file is not installed.
sub load ($file) {
    my ($path) = grep { -f } map { "$_/$file" } grep { !ref && !m{/Pool/Compat/?\z} } @INC;
    return 0 if !defined $path;
    require($path =~ m{\A/} ? $path : "./$path");
    return 1;
}

1;
