package Pool::Library;

# Where libpool.so is, and what to tell the user if it cannot serve.

use v5.36;
use Pool::Error ();

# Found now, as the program may change its directory before it makes a pool.
my $folder =
    ((__FILE__ =~ m{\A/}s ? q{} : (readlink('/proc/self/cwd') // q{.}) . q{/}) . __FILE__) =~
    s{/Library[.]pm\z}{}sr;

# Some modules load only when they are needed. So a relative folder of @INC that holds them is
# followed by its absolute path, which deserves the same trust under -T.
if (__FILE__ !~ m{\A/}s && (my ($absolute) = $folder =~ m{\A(/.*)/Pool\z}s)) {
    local $!;
    my ($at) = grep { !ref $INC[$_] && -f "$INC[$_]/Pool/Library.pm" } keys @INC;
    splice @INC, $at + 1, 0, $absolute if defined $at && !defined &Pool::XS::load_bundled;
}

my $library = "$folder/libpool.so";
my $rebuild = 'Install Pool again with `cpanm --reinstall`';
{
    local $!;
    if (defined &Pool::XS::load_bundled) {    # by packaging/bundle.pl, whose host names the library
        $rebuild = 'Install Pool again with `zef install --force-install`';
    }
    elsif (!-e $library && -d "$folder/../../xs") {
        $library = "$folder/../../../target/release/libpool.so";
        $rebuild = q{Run `make` in Pool's checkout};
    }
}

sub path () {
    my $path = $ENV{POOL_LIBRARY} || $library;
    return $path =~ m{/} ? $path : "./$path";
}

sub how_to_rebuild () { $rebuild }

sub unusable ($problem) {
    Pool::Error->throw(library =>
            "$problem. $rebuild, or set POOL_LIBRARY to the path of a libpool.so of the same release"
    );
}

1;
