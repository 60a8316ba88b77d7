// A program linked against libpool.a needs no libpool.so, as a host or as a worker.

#include "handlers.h"
#include <dlfcn.h>

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    topic = "static";
    char soname[32];
    snprintf(soname, sizeof soname, "libpool.so.%d", POOL_ABI_VERSION);
    ok(!dlopen(soname, RTLD_LAZY | RTLD_NOLOAD), "the shared library is not loaded");
    for (size_t i = 0; i < 2; i++) {
        worker_kind kind = kind_of_worker(i, 2);
        topic = kind.name;
        pool_t *pool = spawn(kind.options);
        is_text(call(pool, "hello")->value, "hello", "a call runs");
        ended(call(pool, "x"), POOL_JOB_CRASHED, "a crash is seen");
        is_text(run(pool, (pool_command){.argv = LIST("echo", "hi")})->out, "hi\n",
                "a command runs");
        pool_free(pool);
    }
    return done_testing();
}
