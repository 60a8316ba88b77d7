package Pool::XS;

# Loads the compiled part of the binding, whose source is in perl5/xs. That defines the subs of this
# package, Pool's `submit` and `reap`, the methods of Pool::Job, and Pool::Value's codec.

use v5.36;
use Pool::Error   ();
use Pool::Library ();
use Pool::Value   ();
use XSLoader      ();

{
    local ($@, $!);
    eval { defined &load_bundled ? load_bundled() : XSLoader::load(__PACKAGE__); 1 }
        or Pool::Error->throw(library =>
            "cannot load Pool's compiled Perl module. ${\Pool::Library::how_to_rebuild()}: $@");
}

# Opens the library, unless it is open.
sub load () {
    my $problem = open_library(Pool::Library::path()) // return;
    return Pool::Library::unusable($problem);
}

# The exception for one of the library's codes and its message.
sub error ($code, $message) {
    require Pool::Interface;
    utf8::decode($message);
    ## no critic (ProhibitPackageVars)
    return Pool::Error->new($Pool::Interface::CODES[$code] // 'internal', $message);
}

1;
