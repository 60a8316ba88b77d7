// A worker that overwrites all its shared memory has crashed, and harms no other job.

#include "processes.h"

enum { QUEUED = 200 };
typedef enum { RANDOM, ZEROS, ONES, FILLS } fill;
static const char *const fill_names[FILLS] = {"random bytes", "zeros", "ones"};

// Workers inherit these.
static fill filling;
static named_pipe gate;
static pid_t host;
static struct {
    _Atomic int mappings, scribbles, runs[QUEUED];
} *seen;

// It spares the first `spared` bytes of each mapping.
static void scribble(size_t spared) {
    FILE *maps = fopen("/proc/self/maps", "re");
    need(maps);
    for (char line[512]; fgets(line, sizeof line, maps);) {
        uintptr_t from, to;
        bool is_pools = strstr(line, "pool-mailbox") || strstr(line, "pool-board");
        if (!is_pools || !strstr(line, " rw-s ") || sscanf(line, "%lx-%lx", &from, &to) != 2)
            continue;
        char *bytes = noise(to - from);
        if (filling != RANDOM)
            memset(bytes, filling == ZEROS ? 0 : 0xff, to - from);
        seen->mappings++;
        memcpy((char *)from + spared, bytes, to - from - spared);
        free(bytes);
    }
    fclose(maps);
}

static void vandal(pool_worker *worker, const void *input, size_t size, void *data) {
    const char *order = input;
    if (order[0] == 's') {
        if (seen->scribbles++ == 0)
            need(read(gate.reader, &(char){0}, 1) == 1);
        scribble(0);
    } else if (order[0] == '#') {
        seen->runs[atoi(order + 1)]++;
    }
    obey(worker, input, size, data);
}

static void scribbles(int workers, int queued) {
    char text[16];
    memset(seen, 0, sizeof *seen);
    pool_t *pool = spawn((pool_options){.workers = workers, .handler = vandal});
    named_pipe began = open_pipe();
    uint64_t bystander = workers > 1 ? submit_hang(pool, &began, NULL) : 0;
    if (bystander)
        read_pid(&began);
    uint64_t culprit = submit(pool, "scribble", NULL);
    for (int i = 0; i < queued; i++) {
        snprintf(text, sizeof text, "#%d", i);
        submit(pool, text, NULL);
    }
    release(&gate);
    ended(reap(pool, culprit), POOL_JOB_CRASHED, "its job is crashed");
    ok(seen->mappings > 0, "it found memory to overwrite");

    int right = 0, once = 0;
    for (int i = 0; i < queued; i++) {
        snprintf(text, sizeof text, "#%d", i);
        right += same_bytes(reap(pool, culprit + 1 + i)->value, text, strlen(text));
    }
    if (bystander) {
        must(pool_cancel(pool, bystander));
        ended(reap(pool, bystander), POOL_JOB_CANCELLED, "the job beside it ran on");
    }
    is_text(call(pool, "later")->value, "later", "a later job works");
    ok(runs_at_once(pool, workers), "the pool returns to full size");
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "no job has a second outcome");
    pool_free(pool);
    is(seen->scribbles, 1, "its job ran once");
    for (int i = 0; i < queued; i++)
        once += seen->runs[i] == 1;
    if (queued) {
        is(right, queued, "the jobs behind it are ok");
        is(once, queued, "and each ran once");
    }
    close_pipe(&began);
}

static void stop_host(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    if (seen->scribbles > 0)
        return;
    need(read(gate.reader, &(char){0}, 1) == 1);
    need(kill(host, SIGSTOP) == 0);
    while (read_status(host).state != 'T')
        sched_yield();
}

static void wipe_and_hang(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
    if (seen->scribbles++ > 0)
        return;
    scribble(64);
    need(kill(host, SIGCONT) == 0);
    for (;;)
        pause();
}

// A mailbox that is wiped before the host has read any of it must not pass for an unused one.
static void wiped_unread(void) {
    memset(seen, 0, sizeof *seen);
    filling = ZEROS;
    host = getpid();
    pool_t *pool = spawn((pool_options){.workers = 1, .setup = stop_host, .handler = wipe_and_hang});
    uint64_t culprit = submit(pool, "", NULL);
    release(&gate);
    ended(reap(pool, culprit), POOL_JOB_CRASHED, "its job is crashed");
    pool_free(pool);
    is(seen->scribbles, 1, "its job ran once");
}

int main(void) {
    char name[80];
    seen = shared_memory(sizeof *seen);
    gate = open_pipe();
    for (filling = RANDOM; filling < FILLS; filling++) {
        for (int workers = 1; workers <= 2; workers++) {
            for (int queued = 0; queued <= QUEUED; queued += QUEUED) {
                snprintf(name, sizeof name, "%s, %d workers, %d queued", fill_names[filling],
                         workers, queued);
                topic = name;
                scribbles(workers, queued);
            }
        }
    }
    RUN_APART(wiped_unread);
    return done_testing();
}
