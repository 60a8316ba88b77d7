# Loads the library, and turns its codes into exceptions. It also exports what pool.h declares.
#
# What runs for each job, here and in the other modules, keeps clear of inner blocks, CATCH, and native
# variables as arguments. Each of those moves the whole call stack to the heap, which doubles a job's cost.
unit module Pool::Native;

use Pool::Native::Interface;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Memory;
use X::Pool;

my package EXPORT::DEFAULT {
    BEGIN OUR::{.key} := .value for Pool::Native::Interface::EXPORT::DEFAULT::.pairs;
}

my Lock $loading .= new;
my Bool $loaded = False;

#| Finds and checks the library. Call it before anything else here.
sub load-library(--> Nil) is export {
    $loading.protect: {
        unless $loaded {
            my Str $library = library() = locate();
            CATCH {
                when X::AdHoc { unusable("cannot load $library: {.message}") }
            }
            my Int $version = pool_abi_version();
            unusable("$library has ABI version $version, and these modules need {POOL_ABI_VERSION}") if $version != POOL_ABI_VERSION;
            $loaded = True;
        }
    }
}

sub locate(--> Str:D) {
    my Str $named = ~(%*ENV<POOL_LIBRARY> // '');
    return $named if $named && !$named.contains('/');
    my IO::Path @places = $named ?? $named.IO !! (resource('libraries/pool') || checkouts().map(*.add('target/release/libpool.so')));
    .absolute.return with @places.first(*.f);
    unusable('cannot find ' ~ (@places.join(' or ') || 'libpool.so') ~ ($named ?? ', which POOL_LIBRARY names' !! ''));
}

# A file that zef installed with these modules, unless there is none or it is empty.
sub resource(Str:D $name --> IO::Path) {
    my Any $file = try %?RESOURCES{$name}.IO;
    $file ~~ IO::Path:D && $file.f && $file.s ?? $file !! IO::Path
}

#| What Perl workers need in their C<lib> to find the Perl binding that zef installed, if it did.
sub perl5-binding(--> List:D) is export {
    <perl5/modules.pool-perl perl5/compiled.pool-xs>.map(&resource).grep(*.defined).map(*.absolute).List
}

# Asks the repositories, because $?FILE is fixed at precompilation and the checkout may have moved since.
sub checkouts(--> Seq:D) {
    $*REPO.repo-chain.grep(CompUnit::Repository::FileSystem)
        .map({ |(.prefix, .prefix.add('lib'), .prefix.add('raku/lib')) })
        .grep(*.add('Pool/Native.rakumod').f)
        .map(*.resolve.parent(2))
}

sub unusable(Str:D $why --> Nil) {
    my Str $rebuild = checkouts() ?? "Run `make` in Pool's checkout" !! 'Install Pool again with `zef install --force-install`';
    X::Pool::Library.new(message => "$why. $rebuild, or set POOL_LIBRARY to the path of a libpool.so of the same release").throw
}

my Bool $has-spawned = False;

#| Makes a pool and returns its address.
sub spawn-pool(pool_options:D $options --> Int:D) is export {
    check pool_spawn($options, my Blob $address := slot);
    $has-spawned = True;
    $address.pop
}

#| Whether this process has made a pool, which a fork of it could not use.
sub has-spawned(--> Bool:D) is export { $has-spawned }

#| Throws the error of the call that returned C<$code>. The message is kept for each OS thread,
#| so nothing that can await may come between that call and this one.
sub raise(int $code --> Nil) is export {
    stand-by;
    my Str $message = text-at(pool_error());
    my Mu  $named  := X::Pool::{CODES[$code].split('-').map(*.tc).join};
    my X::Pool:U $type = $named ~~ X::Pool ?? $named !! X::Pool::Internal;
    $type.new(:$message).throw
}

#| Returns a code that is not an error, and raises any other.
sub check(int $code --> int) is export {
    raise($code) if $code > POOL_EMPTY;
    $code
}

#| A time to wait as the core takes it.
sub c-timeout(Num:D $seconds --> Num:D) is export { $seconds == Inf ?? POOL_FOREVER !! $seconds }
