// Prints the SHA-256 of files, computed in parallel by a C handler, as `sha256sum --zero` does.
//
//     find . -type f -print0 | target/examples/checksum

#include <err.h>
#include <errno.h>
#include <pool.h>
#include <sha2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Runs in a worker. Answers with the line to print.
static void checksum(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    const char *name = input;
    char digest[SHA256_DIGEST_STRING_LENGTH], *text;
    bool hashed = SHA256File(name, digest);
    int length = hashed ? asprintf(&text, "%s  %s", digest, name)
                        : asprintf(&text, "%s: %s", name, strerror(errno));
    if (length < 0)
        err(1, "asprintf");
    if (hashed)
        pool_worker_reply(worker, text, length);
    else
        pool_worker_fail(worker, text, NULL, 0);
    free(text);
}

int main(void) {
    pool_t *pool;
    if (pool_spawn(&(pool_options){.handler = checksum}, &pool) != POOL_OK)
        errx(1, "%s", pool_error());

    char *name = NULL;
    size_t capacity = 0;
    uint64_t last_job = 0;
    while (getdelim(&name, &capacity, '\0', stdin) > 0)
        if (pool_submit(pool, name, strlen(name), NULL, &last_job) != POOL_OK)
            errx(1, "%s", pool_error());
    free(name);

    // Ids count up from 1, so this reaps in the order of the input.
    int status = 0;
    for (uint64_t job = 1; job <= last_job; job++) {
        pool_outcome *outcome;
        if (pool_reap(pool, job, POOL_FOREVER, &outcome) != POOL_OK)
            errx(1, "%s", pool_error());
        if (outcome->status == POOL_JOB_OK) {
            printf("%s%c", outcome->value.data, '\0');
        } else {
            warnx("%s", outcome->error);
            status = 1;
        }
        pool_outcome_free(outcome);
    }
    pool_free(pool);
    return status;
}
