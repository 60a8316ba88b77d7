package Pool::XS;

# Loads the compiled part of the binding, whose source is in perl5/xs. That defines the subs of this
# package, Pool's `submit` and `reap`, the methods of Pool::Job, and Pool::Value's codec.

use v5.36;
use Pool::Error ();
use Pool::Value ();
use XSLoader    ();

{
    local ($@, $!);
    eval { XSLoader::load(__PACKAGE__); 1 }
        or Pool::Error->throw(
        library => "cannot load Pool's compiled Perl module. Run `make` in Pool's checkout: $@");
}

1;
