package Pool::XS;

# Loads the compiled part of the binding, whose source is in perl5/xs. That defines the subs of this
# package, Pool's `submit` and `reap`, the methods of Pool::Job, and Pool::Value's codec.

use v5.36;
use Pool::Error ();
use Pool::Value ();
use XSLoader    ();

# Found now, as the program may change its directory before it makes a pool.
my $folder =
    ((__FILE__ =~ m{\A/}s ? q{} : (readlink('/proc/self/cwd') // q{.}) . q{/}) . __FILE__) =~
    s{/XS[.]pm\z}{}sr;

my $library = "$folder/libpool.so";
my $rebuild = 'Install Pool again with `cpanm --reinstall`';
{
    local ($@, $!);
    if (defined &load_bundled) {    # by packaging/bundle.pl, whose host names the library
        $rebuild = 'Install Pool again with `zef install --force-install`';
    }
    elsif (!-e $library && -d "$folder/../../xs") {
        $library = "$folder/../../../target/release/libpool.so";
        $rebuild = q{Run `make` in Pool's checkout};
    }
    eval { defined &load_bundled ? load_bundled() : XSLoader::load(__PACKAGE__); 1 }
        or Pool::Error->throw(library => "cannot load Pool's compiled Perl module. $rebuild: $@");
}

sub library_path () {
    my $path = $ENV{POOL_LIBRARY} || $library;
    return $path =~ m{/} ? $path : "./$path";
}

# What to do about a library that is missing or does not match, as a sentence without its full stop.
sub remedy () { "$rebuild, or set POOL_LIBRARY to the path of a libpool.so of the same release" }

# The exception for one of the library's codes and its message.
sub error ($code, $message) {
    require Pool::Native;
    return Pool::Native::error($code, $message);
}

1;
