# The functions of pool.h as NativeCall sees them, and the loading of the library. Addresses are plain integers.
#
# What runs for each job, here and in the other modules, keeps clear of inner blocks, CATCH, and native
# variables as arguments. Each of those moves the whole call stack to the heap, which doubles a job's cost.
unit module Pool::Native;

use nqp;
use NativeCall;
use Pool::Bytes;
use Pool::Structs;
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

sub pool_abi_version(--> uint32) is native(&library) { * }
sub pool_error(--> int64) is native(&library) { * }
sub pool_spawn(pool_options, int64 is rw --> int32) is native(&library) is export { * }
sub pool_release(int64 --> int32) is native(&library) is export { * }
sub pool_resize(int64, uint64 --> int32) is native(&library) is export { * }
sub pool_replace(int64 --> int32) is native(&library) is export { * }
sub pool_serve(int64, pool_service_options --> int32) is native(&library) is export { * }
sub pool_stats(int64, Blob --> int32) is native(&library) is export { * }
sub pool_graph(int64, Blob --> int32) is native(&library) is export { * }
sub pool_text_free(int64) is native(&library) is export { * }
sub pool_event_free(int64) is native(&library) is export { * }
sub pool_cancel(int64, int64 --> int32) is native(&library) is export { * }
sub pool_fd(int64, int32 is rw --> int32) is native(&library) is export { * }
sub pool_free(int64) is native(&library) is export { * }
sub pool_map_open(int64, pool_job_options, int8, int64 is rw --> int32) is native(&library) is export { * }
sub pool_map_feed(int64, int64, Blob, Blob, int64, int8 --> int32) is native(&library) is export { * }
sub pool_map_close(int64, int64 --> int32) is native(&library) is export { * }
sub pool_batch_free(int64) is native(&library) is export { * }
sub pool_outcome_free(int64) is native(&library) is export { * }
sub pool_worker_main(pool_worker_options --> int32) is native(&library) is export { * }
sub pool_worker_abort(Blob --> int32) is native(&library) is export { * }
sub pool_worker_reply(int64, Blob, int64 --> int32) is native(&library) is export { * }
sub pool_worker_fail(int64, Blob, Blob, int64 --> int32) is native(&library) is export { * }

# These can wait. When MoarVM's JIT compiles a native call, it no longer marks the thread as blocked, and a
# collection then stops every other thread until the call returns. nqp::nativecall always marks it.
sub c-submit(int64, Blob, int64, pool_job_options, Blob --> int32) is native(&library) is symbol('pool_submit') { * }
sub c-run(int64, pool_command, pool_job_options, Blob --> int32) is native(&library) is symbol('pool_run') { * }
sub c-poll(int64, int64, num64 --> int32) is native(&library) is symbol('pool_poll') { * }
sub c-reap(int64, int64, num64, Blob --> int32) is native(&library) is symbol('pool_reap') { * }
sub c-shutdown(int64, num64 --> int32) is native(&library) is symbol('pool_shutdown') { * }
sub c-map-next(int64, int64, num64, Blob --> int32) is native(&library) is symbol('pool_map_next') { * }
sub c-worker-next(int64, Blob --> int32) is native(&library) is symbol('pool_worker_next_call') { * }
sub c-ready(int64, num64 --> int32) is native(&library) is symbol('pool_ready') { * }
sub c-join(int64, num64 --> int32) is native(&library) is symbol('pool_join') { * }
sub c-next-event(int64, num64, Blob --> int32) is native(&library) is symbol('pool_next_event') { * }
sub c-progress(int64, Blob, int64 --> int32) is native(&library) is symbol('pool_worker_progress') { * }
sub c-ask(int64, Blob, int64, Blob --> int32) is native(&library) is symbol('pool_worker_ask') { * }
sub c-wait(int64, int32, num64 --> int32) is native(&library) is symbol('pool_worker_wait_readable') { * }

# These are given a type object for NULL, which a compiled call would pass as an address.
sub c-reject(int64, int64, Blob, pool_job_options, Blob --> int32) is native(&library) is symbol('pool_reject') { * }
sub c-answer(int64, int64, Blob, int64, Blob --> int32) is native(&library) is symbol('pool_answer') { * }

sub pool_reject(Int:D \pool, Int:D \map, Blob:D \message, pool_job_options \options, Words:D \job --> Int:D) is export {
    nqp::nativecall(Int, &c-reject, nqp::list(pool, map, message, options, job))
}

sub pool_answer(Int:D \pool, Int:D \question, Blob \value, Int:D \size, Blob \error --> Int:D) is export {
    nqp::nativecall(Int, &c-answer, nqp::list(pool, question, value, size, error))
}

sub pool_submit(Int:D \pool, Blob:D \input, Int:D \size, pool_job_options:D \options, Words:D \job --> Int:D) is export {
    nqp::nativecall(Int, &c-submit, nqp::list(pool, input, size, options, job))
}

sub pool_run(Int:D \pool, pool_command:D \command, pool_job_options:D \options, Words:D \job --> Int:D) is export {
    nqp::nativecall(Int, &c-run, nqp::list(pool, command, options, job))
}

sub pool_poll(Int:D \pool, Int:D \job, Num:D \timeout --> Int:D) is export {
    nqp::nativecall(Int, &c-poll, nqp::list(pool, job, timeout))
}

sub pool_reap(Int:D \pool, Int:D \job, Num:D \timeout, Words:D \outcome --> Int:D) is export {
    nqp::nativecall(Int, &c-reap, nqp::list(pool, job, timeout, outcome))
}

sub pool_shutdown(Int:D \pool, Num:D \timeout --> Int:D) is export {
    nqp::nativecall(Int, &c-shutdown, nqp::list(pool, timeout))
}

sub pool_map_next(Int:D \pool, Int:D \map, Num:D \timeout, Words:D \batch --> Int:D) is export {
    nqp::nativecall(Int, &c-map-next, nqp::list(pool, map, timeout, batch))
}

sub pool_worker_next_call(Int:D \worker, Words:D \input --> Int:D) is export {
    nqp::nativecall(Int, &c-worker-next, nqp::list(worker, input))
}

sub pool_ready(Int:D \pool, Num:D \timeout --> Int:D) is export {
    nqp::nativecall(Int, &c-ready, nqp::list(pool, timeout))
}

sub pool_join(Int:D \pool, Num:D \timeout --> Int:D) is export {
    nqp::nativecall(Int, &c-join, nqp::list(pool, timeout))
}

sub pool_next_event(Int:D \pool, Num:D \timeout, Words:D \event --> Int:D) is export {
    nqp::nativecall(Int, &c-next-event, nqp::list(pool, timeout, event))
}

sub pool_worker_progress(Int:D \worker, Blob:D \value --> Int:D) is export {
    nqp::nativecall(Int, &c-progress, nqp::list(worker, value, value.elems))
}

sub pool_worker_ask(Int:D \worker, Blob:D \question, Words:D \answer --> Int:D) is export {
    nqp::nativecall(Int, &c-ask, nqp::list(worker, question, question.elems, answer))
}

sub pool_worker_wait_readable(Int:D \worker, Int:D \fd, Num:D \timeout --> Int:D) is export {
    nqp::nativecall(Int, &c-wait, nqp::list(worker, fd, timeout))
}

sub memcpy(Blob, int64, int64 --> int64) is native { * }
sub strlen(int64 --> int64) is native { * }

# NativeCall cannot put a callback in a struct. memmove returns its first argument, which gives the address.
sub routine-address(& (int64, int64), int64, int64 --> int64) is native is symbol('memmove') is export { * }
sub fork-address(& (int64 --> int32), int64, int64 --> int64) is native is symbol('memmove') is export { * }

my Lock $loading .= new;
my Bool $loaded = False;

#| Finds and checks the library. Call it before anything else here. It binds every function at once,
#| since NativeCall's binding on first use lets a second thread call a function that is half bound.
sub load-library(--> Nil) is export {
    $loading.protect: {
        unless $loaded {
            $library = locate();
            CATCH {
                when X::AdHoc { unusable("cannot load $library: {.message}") }
            }
            my Int $version = pool_abi_version();
            unusable("$library has ABI version $version, and these modules need {ABI-VERSION}") if $version != ABI-VERSION;
            .setup for &pool_error, &memcpy, &strlen;
            .setup for &c-submit, &c-run, &c-poll, &c-reap, &c-shutdown, &c-map-next, &c-worker-next;
            .setup for &c-ready, &c-join, &c-next-event, &c-progress, &c-ask, &c-wait, &c-reject, &c-answer;
            .?setup for Pool::Native::EXPORT::DEFAULT::.values.grep(Sub);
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
        default             { X::Pool }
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

#| Room for the one integer that a function gives back through a pointer.
sub slot(--> Words:D) is export { nqp::setelems(nqp::create(Words), 1) }

#| A copy of C memory.
sub bytes-at(int $address, int $size --> buf8:D) is export {
    my $bytes := nqp::setelems(nqp::create(Bytes), $size);
    memcpy($bytes, $address, $size) if $size;
    $bytes
}

#| A copy of a C array of 64-bit integers.
sub words-at(int $address, int $count --> Words:D) is export {
    my $words := nqp::setelems(nqp::create(Words), $count);
    memcpy($words, $address, 8 * $count) if $count;
    $words
}

#| A copy of a C string.
sub text-at(int $address --> Str:D) is export { bytes-at($address, strlen($address)).decode('utf8-c8') }

#| A view of a C struct, valid while that memory is.
sub struct-at(Mu:U \type, int $address --> Mu:D) is export {
    nqp::nativecallcast(type, type, nqp::box_i($address, Pointer))
}

#| Where a buffer's bytes are, until it is resized or collected.
sub address-of(Blob:D $bytes --> int) is export { memcpy($bytes, 0, 0) }

#| A message as a C string.
sub c-message(Str:D $message --> Blob:D) is export { ($message.subst("\0", '\0', :g) ~ "\0").encode }
