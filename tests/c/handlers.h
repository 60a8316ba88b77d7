// One handler, written in each language, that does what the first byte of its input says:
//
//     !TEXT    fails with TEXT
//     @PATH    writes its process id to PATH, then hangs
//     <PATH    waits for a byte from PATH (C only)
//     x        exits with code 55
//
// It returns any other input as it is.

#ifndef HANDLERS_H
#define HANDLERS_H

#include "check.h"

static inline void obey(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    const char *order = input;
    if (order[0] == '!') {
        pool_worker_fail(worker, order + 1, "detail", 6);
    } else if (order[0] == '@') {
        dprintf(open(order + 1, O_WRONLY), "%d\n", getpid());
        sleep(100);
    } else if (order[0] == '<') {
        int fd = open(order + 1, O_RDONLY);
        need(read(fd, &(char){0}, 1) == 1);
        close(fd);
    } else if (order[0] == 'x') {
        _exit(55);
    } else {
        pool_worker_reply(worker, input, size);
    }
}

#define OBEY_PERL                                                                                  \
    "sub {"                                                                                        \
    "    my $order = substr $_[0], 0, 1;"                                                          \
    "    die substr($_[0], 1) if $order eq '!';"                                                   \
    "    exit 55 if $order eq 'x';"                                                                \
    "    return $_[0] if $order ne '@';"                                                           \
    "    open my $pipe, '>', substr($_[0], 1) or die $!;"                                          \
    "    syswrite $pipe, qq{$$\\n};"                                                               \
    "    sleep 100;"                                                                               \
    "}"

#define OBEY_RAKU                                                                                  \
    "-> Blob $input {\n"                                                                           \
    "    given chr($input[0] // 0) {\n"                                                            \
    "        when '!' { die $input.subbuf(1).decode }\n"                                           \
    "        when 'x' { exit 55 }\n"                                                               \
    "        when '@' { spurt $input.subbuf(1).decode, \"$*PID\\n\"; sleep 100 }\n"                \
    "        default  { $input }\n"                                                                \
    "    }\n"                                                                                      \
    "}"

typedef struct {
    const char *name;
    pool_options options;
} worker_kind;

enum { WORKER_KINDS = 4 };

// The ways to start that handler. The `program` is the test itself: see serve_if_asked.
static inline worker_kind kind_of_worker(size_t index, uint64_t workers) {
    static char self[4096];
    static const char *const program[] = {self, "--worker", NULL};
    need(realpath("/proc/self/exe", self));
    const worker_kind kinds[WORKER_KINDS] = {
        {"forked C", {.workers = workers, .handler = obey}},
        {"C program", {.workers = workers, .program = program}},
        {"Perl", {.workers = workers, .perl5 = OBEY_PERL, .raw = true}},
        {"Raku", {.workers = workers, .raku = OBEY_RAKU, .raw = true}},
    };
    return kinds[index];
}

// Call this first in the main function of a test that uses kind_of_worker.
static inline void serve_if_asked(int argc, char **argv) {
    if (argc == 2 && strcmp(argv[1], "--worker") == 0) {
        alarm(0);
        must(pool_worker_main(&(pool_worker_options){.handler = obey}));
    }
}

static inline uint64_t submit_order(pool_t *pool, char order, const named_pipe *named,
                                    const pool_job_options *options) {
    char input[64];
    snprintf(input, sizeof input, "%c%s", order, named->path);
    return submit(pool, input, options);
}

// Submits a call that writes its worker's id to the pipe, and never ends.
static inline uint64_t submit_hang(pool_t *pool, const named_pipe *began,
                                   const pool_job_options *options) {
    return submit_order(pool, '@', began, options);
}

// Submits a call that ends when `release` is called on the pipe.
static inline uint64_t submit_held(pool_t *pool, const named_pipe *gate) {
    return submit_order(pool, '<', gate, NULL);
}

static inline void release(const named_pipe *gate) {
    need(write(gate->writer, "\n", 1) == 1);
}

#endif
