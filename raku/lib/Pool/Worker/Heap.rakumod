# Gives a worker a part of malloc's heap that nothing has used yet.
#
# Compiling a program leaves the first thread's arena full of small holes. Code that allocates from those misses the
# cache all the time, and in a fork also copies each page that it touches. It takes up to twice as long as on a
# thread of `hyper`, which has an arena of its own.
unit module Pool::Worker::Heap;

use Pool::Rakudo::CFunction;

my constant M_MXFAST   = 1;
my constant IMPOSSIBLE = 1 +< 62;

my &malloc  = c-function 'malloc',  :(int64 --> int64);
my &mallopt = c-function 'mallopt', :(int32, int32 --> int32);

#| Call it once in a new worker. With another allocator than glibc's, it changes nothing.
sub renew-heap(--> Nil) is export {
    # A collection frees thousands of small blocks at once, and the fast bins only put off merging them.
    mallopt(M_MXFAST, 0);
    # glibc moves a thread to another arena when its own cannot meet a request.
    malloc(IMPOSSIBLE);
}
