// Not a test: the `program` worker that the tests of all three languages start.
//
//     worker echo      returns its input
//     worker square    takes a CBOR unsigned integer and returns its square
//     worker abort     says that it cannot load its handler

#include <cbor.h>
#include <err.h>
#include <pool.h>
#include <string.h>

static void echo(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    pool_worker_reply(worker, input, size);
}

static void square(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    struct cbor_load_result loaded;
    cbor_item_t *item = cbor_load(input, size, &loaded);
    if (item && cbor_isa_uint(item) && cbor_get_int(item) <= UINT32_MAX) {
        uint64_t n = cbor_get_int(item);
        unsigned char reply[9];
        pool_worker_reply(worker, reply, cbor_encode_uint(n * n, reply, sizeof reply));
    } else {
        pool_worker_fail(worker, "square takes an unsigned integer below 2**32", NULL, 0);
    }
    if (item)
        cbor_decref(&item);
}

int main(int argc, char **argv) {
    const char *mode = argc == 2 ? argv[1] : "";
    if (strcmp(mode, "echo") == 0)
        pool_worker_main(&(pool_worker_options){.handler = echo});
    else if (strcmp(mode, "square") == 0)
        pool_worker_main(&(pool_worker_options){.handler = square});
    else if (strcmp(mode, "abort") == 0)
        pool_worker_abort("this worker was told to abort");
    else
        errx(2, "usage: worker echo|square|abort");
    errx(1, "%s", pool_error());
}
