# The functions of pool.h, and the loading of the library. Addresses are plain integers.
#
# What runs for each job, here and in the other modules, keeps clear of inner blocks, CATCH, and native
# variables as arguments. Each of those moves the whole call stack to the heap, which doubles a job's cost.
unit module Pool::Native;

use nqp;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Memory;
use Pool::Native::Structs;
use X::Pool;

my constant ABI-VERSION = 1;

my constant POOL_ANY     is export = 0;
my constant POOL_ALL     is export = -1;
my constant POOL_FOREVER is export = -1e0;

my constant POOL_OK          is export = 0;
my constant POOL_TIMED_OUT   is export = 1;
my constant POOL_EMPTY       is export = 2;
my constant POOL_INTERRUPTED is export = 3;
my constant POOL_FULL        is export = 4;
my constant POOL_CLOSED      is export = 5;
my constant POOL_INVALID     is export = 6;
my constant POOL_UNKNOWN     is export = 7;
my constant POOL_TOO_LARGE   is export = 8;
my constant POOL_FORKED      is export = 9;
my constant POOL_SYSTEM      is export = 10;
my constant POOL_UNFIT       is export = 12;
my constant POOL_REFUSED     is export = 13;

my Str $library;
sub library(--> Str) is export(:library) { $library }

sub function(Str:D $name, Signature:D $signature --> Callable:D) { c-function($name, $signature, &library) }

my &pool_abi_version = function 'pool_abi_version', :(--> int32);
my &pool_error       = function 'pool_error',       :(--> int64);
my &pool_spawn       = function 'pool_spawn',       :(pool_options, Blob --> int32);

our &pool_release  is export = function 'pool_release',  :(int64 --> int32);
our &pool_resize   is export = function 'pool_resize',   :(int64, uint64 --> int32);
our &pool_replace  is export = function 'pool_replace',  :(int64 --> int32);
our &pool_ready    is export = function 'pool_ready',    :(int64, num64 --> int32);
our &pool_serve    is export = function 'pool_serve',    :(int64, pool_service_options --> int32);
our &pool_join     is export = function 'pool_join',     :(int64, num64 --> int32);
our &pool_stats    is export = function 'pool_stats',    :(int64, Blob --> int32);
our &pool_graph    is export = function 'pool_graph',    :(int64, Blob --> int32);
our &pool_fd       is export = function 'pool_fd',       :(int64, Blob --> int32);
our &pool_await_events is export = function 'pool_await_events', :(int64, num64 --> int32);
our &pool_shutdown is export = function 'pool_shutdown', :(int64, num64 --> int32);

our &pool_submit     is export = function 'pool_submit',     :(int64, Blob, int64, pool_job_options, Blob --> int32);
our &pool_run        is export = function 'pool_run',        :(int64, pool_command, pool_job_options, Blob --> int32);
our &pool_reject     is export = function 'pool_reject',     :(int64, int64, Blob, pool_job_options, Blob --> int32);
our &pool_cancel     is export = function 'pool_cancel',     :(int64, int64 --> int32);
our &pool_poll       is export = function 'pool_poll',       :(int64, int64, num64 --> int32);
our &pool_reap       is export = function 'pool_reap',       :(int64, int64, num64, Blob --> int32);
our &pool_next_event is export = function 'pool_next_event', :(int64, num64, Blob --> int32);
our &pool_answer     is export = function 'pool_answer',     :(int64, int64, Blob, int64, Blob --> int32);

our &pool_map_open  is export = function 'pool_map_open',  :(int64, pool_job_options, int8, Blob --> int32);
our &pool_map_feed  is export = function 'pool_map_feed',  :(int64, int64, Blob, Blob, int64, int8 --> int32);
our &pool_map_next  is export = function 'pool_map_next',  :(int64, int64, num64, Blob --> int32);
our &pool_map_close is export = function 'pool_map_close', :(int64, int64 --> int32);

our &pool_worker_main          is export = function 'pool_worker_main',          :(pool_worker_options --> int32);
our &pool_worker_abort         is export = function 'pool_worker_abort',         :(Blob --> int32);
our &pool_worker_next_call     is export = function 'pool_worker_next_call',     :(int64, Blob --> int32);
our &pool_worker_reply         is export = function 'pool_worker_reply',         :(int64, Blob, int64 --> int32);
our &pool_worker_fail          is export = function 'pool_worker_fail',          :(int64, Blob, Blob, int64 --> int32);
our &pool_worker_progress      is export = function 'pool_worker_progress',      :(int64, Blob, int64 --> int32);
our &pool_worker_ask           is export = function 'pool_worker_ask',           :(int64, Blob, int64, Blob --> int32);
our &pool_worker_wait_readable is export = function 'pool_worker_wait_readable', :(int64, int32, num64 --> int32);

our &pool_free         is export = function 'pool_free',         :(int64);
our &pool_text_free    is export = function 'pool_text_free',    :(int64);
our &pool_event_free   is export = function 'pool_event_free',   :(int64);
our &pool_batch_free   is export = function 'pool_batch_free',   :(int64);
our &pool_outcome_free is export = function 'pool_outcome_free', :(int64);

my Lock $loading .= new;
my Bool $loaded = False;

#| Finds and checks the library. Call it before anything else here.
sub load-library(--> Nil) is export {
    $loading.protect: {
        unless $loaded {
            $library = locate();
            CATCH {
                when X::AdHoc { unusable("cannot load $library: {.message}") }
            }
            my Int $version = pool_abi_version();
            unusable("$library has ABI version $version, and these modules need {ABI-VERSION}") if $version != ABI-VERSION;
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
    my Str $message = text-at(pool_error());
    my X::Pool:U $type = do given $code {
        when POOL_FULL      { X::Pool::Full }
        when POOL_CLOSED    { X::Pool::Closed }
        when POOL_INVALID   { X::Pool::Invalid }
        when POOL_TOO_LARGE { X::Pool::TooLarge }
        when POOL_FORKED    { X::Pool::Forked }
        when POOL_SYSTEM    { X::Pool::System }
        when POOL_UNFIT     { X::Pool::Unfit }
        when POOL_REFUSED   { X::Pool::Refused }
        default             { X::Pool::Internal }
    }
    $type.new(:$message).throw
}

#| Returns a code that is not an error, and raises any other.
sub check(int $code --> int) is export {
    raise($code) if nqp::isgt_i($code, POOL_EMPTY);
    $code
}

#| A time to wait as the core takes it.
sub c-timeout(Num:D $seconds --> Num:D) is export { $seconds == Inf ?? POOL_FOREVER !! $seconds }
