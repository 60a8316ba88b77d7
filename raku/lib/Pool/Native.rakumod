# pool.h as NativeCall sees it, and the loading of the library. Addresses are plain integers.
#
# What runs for each job, here and in the other modules, keeps clear of inner blocks, CATCH, and native
# variables as arguments. Each of those moves the whole call stack to the heap, which doubles a job's cost.
unit module Pool::Native;

use nqp;
use NativeCall;
use Pool::Bytes;
use X::Pool;

my constant ABI-VERSION = 1;

my constant POOL_ANY     is export = 0;
my constant POOL_ALL     is export = -1;
my constant POOL_FOREVER is export = -1e0;

my constant POOL_OK        is export = 0;
my constant POOL_TIMED_OUT is export = 1;
my constant POOL_EMPTY     is export = 2;
my constant POOL_FULL      is export = 4;
my constant POOL_CLOSED    is export = 5;
my constant POOL_INVALID   is export = 6;
my constant POOL_UNKNOWN   is export = 7;
my constant POOL_TOO_LARGE is export = 8;
my constant POOL_FORKED    is export = 9;
my constant POOL_SYSTEM    is export = 10;

# Adds a struct's `reserved` words one by one: MoarVM's collector passes an inlined CArray to free().
sub reserve(Mu:U $struct, Int:D $words --> Nil) {
    $struct.^add_attribute(Attribute.new(:name("\$!reserved$_"), :type(int64), :package($struct))) for ^$words;
}

my class pool_options is repr('CStruct') is rw is export {
    has uint64 $.workers;
    has int64  $.handler;
    has int64  $.worker_loop;
    has int64  $.data;
    has int64  $.perl5;
    has int64  $.raku_source;
    has int64  $.program;
    has int64  $.interpreter;
    has int64  $.lib;
    has uint64 $.max_queue;
    has uint64 $.max_value;
    has uint64 $.max_output;
    has num64  $.start_timeout;
    has int32  $.signal;
    has int32  $.final_signal;
    has num64  $.grace;
    has int64  $.keep_fds;
    has int64  $.keep_fds_count;
    has int8   $.close_fds;
    has int8   $.raw;
    has int8   $.in_host;
    has int8   $.fail_fast;
    has int8   $.interruptible;
    BEGIN reserve($?CLASS, 32);
}

my class pool_job_options is repr('CStruct') is rw is export {
    has num64  $.timeout;
    has num64  $.backoff;
    has int32  $.signal;
    has int32  $.final_signal;
    has num64  $.grace;
    has uint32 $.retries;
    has uint32 $.retry_on;
    has int8   $.no_wait;
    BEGIN reserve($?CLASS, 16);
}

my class pool_command is repr('CStruct') is rw is export {
    has int64 $.argv;
    has int64 $.env;
    has int64 $.cwd;
    has int64 $.stdin_data;
    has int64 $.stdin_size;
    has int8  $.clear_env;
    has int8  $.daemon;
    BEGIN reserve($?CLASS, 8);
}

my class pool_worker_options is repr('CStruct') is rw is export {
    has int64 $.handler;
    has int64 $.worker_loop;
    has int64 $.data;
    has int64 $.fork;
    BEGIN reserve($?CLASS, 8);
}

my class pool_outcome is repr('CStruct') is export {
    has int64 $.job;
    has int32 $.status;
    has int32 $.exit_code;
    has int32 $.signal;
    has int32 $.pid;
    has int64 $.value;
    has int64 $.value_size;
    has int64 $.error;
    has int64 $.out;
    has int64 $.out_size;
    has int64 $.err;
    has int64 $.err_size;
    has int32 $.attempts;
    has int8  $.truncated;
}

my class pool_batch is repr('CStruct') is export {
    has int64 $.count;
    has int64 $.values_data;
    has int64 $.values_size;
    has int64 $.sizes;
    has int64 $.indexes;
    has int64 $.failure;
    has int64 $.failure_index;
    has int64 $.room;
}

my Str $library;
sub library(--> Str) { $library }

sub pool_abi_version(--> uint32) is native(&library) { * }
sub pool_error(--> int64) is native(&library) { * }
sub pool_spawn(pool_options, int64 is rw --> int32) is native(&library) is export { * }
sub pool_reject(int64, int64, Blob, Blob --> int32) is native(&library) is export { * }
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
sub c-worker-next(int64, Blob --> int32) is native(&library) is symbol('pool_worker_next') { * }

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

sub pool_worker_next(Int:D \worker, Words:D \input --> Int:D) is export {
    nqp::nativecall(Int, &c-worker-next, nqp::list(worker, input))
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
            .?setup for Pool::Native::EXPORT::DEFAULT::.values.grep(Sub);
            $loaded = True;
        }
    }
}

sub locate(--> Str:D) {
    my Str $named = ~(%*ENV<POOL_LIBRARY> // '');
    return $named if $named && !$named.contains('/');
    my IO::Path @places = $named ?? $named.IO !! checkouts().map(*.add('target/release/libpool.so'));
    .absolute.return with @places.first(*.f);
    unusable('cannot find ' ~ (@places.join(' or ') || 'libpool.so') ~ ($named ?? ', which POOL_LIBRARY names' !! ''));
}

# Asks the repositories, because $?FILE is fixed at precompilation and the checkout may have moved since.
sub checkouts(--> Seq:D) {
    $*REPO.repo-chain.grep(CompUnit::Repository::FileSystem)
        .map({ |(.prefix, .prefix.add('lib')) })
        .grep(*.add('Pool/Native.rakumod').f)
        .map(*.resolve.parent(2))
}

sub unusable(Str:D $why --> Nil) {
    my Str $remedy = "Run `make` in Pool's checkout, or set POOL_LIBRARY to the path of a matching libpool.so";
    X::Pool::Library.new(message => "$why. $remedy").throw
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
        default             { X::Pool }
    }
    $type.new(:$message).throw
}

#| Returns a code that is not an error, and raises any other.
sub check(int $code --> int) is export {
    raise($code) if nqp::isgt_i($code, POOL_EMPTY);
    $code
}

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
