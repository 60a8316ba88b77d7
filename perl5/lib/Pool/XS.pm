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

# Found now, as the program may change its directory before it makes a pool.
my $checkout = (__FILE__ =~ m{\A/}s ? q{} : (readlink('/proc/self/cwd') // q{.}) . q{/})
    . (__FILE__ =~ s{XS[.]pm\z}{../../..}sr);

sub library_path () {
    my $path = $ENV{POOL_LIBRARY} || "$checkout/target/release/libpool.so";
    return $path =~ m{/} ? $path : "./$path";
}

# The exception for one of the library's codes and its message.
sub error ($code, $message) {
    require Pool::Native;
    return Pool::Native::error($code, $message);
}

1;
