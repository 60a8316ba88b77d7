// Ways for a test to look at a pool's processes, and to run checks in a host of their own.

#ifndef PROCESSES_H
#define PROCESSES_H

#include "census.h"
#include "handlers.h"

// Returns once this process has no descendant, as it adopts every orphan.
static inline bool all_descendants_exit(void) {
    while (wait(NULL) > 0)
        continue;
    return errno == ECHILD;
}

static inline size_t open_descriptors(void) {
    glob_t found;
    need(glob("/proc/self/fd/*", 0, NULL, &found) == 0);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

static inline pid_t parent_of(pid_t pid) {
    pid_t parent = read_status(pid).parent;
    need(parent > 1 && parent != getpid());
    return parent;
}

static inline bool is_named(pid_t pid, const char *name) {
    char text[64];
    snprintf(text, sizeof text, "/proc/%d/comm", pid);
    FILE *file = fopen(text, "re");
    if (!file)
        return false;
    bool same = fscanf(file, "%63s", text) == 1 && strcmp(text, name) == 0;
    fclose(file);
    return same;
}

static inline void kill_and_wait(pid_t pid) {
    need(kill(pid, SIGKILL) == 0 && exits_within(pid, -1));
}

// For checks that something took at least so long. None may ask that it took at most so long.
static inline double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

// Whether an idle pool that obeys orders can run this many calls at once.
static inline bool runs_at_once(pool_t *pool, int calls) {
    named_pipe began = open_pipe();
    for (int i = 0; i < calls; i++)
        submit_hang(pool, &began, NULL);
    for (int i = 0; i < calls; i++)
        read_pid(&began);
    must(pool_cancel(pool, POOL_ALL));
    int cancelled = 0;
    for (int i = 0; i < calls; i++)
        cancelled += reap(pool, POOL_ANY)->status == POOL_JOB_CANCELLED;
    close_pipe(&began);
    return cancelled == calls;
}

// Calls until a pool that could not start a worker has tried again. Only time brings that about.
static inline bool recovers(pool_t *pool) {
    while (call(pool, "ready?")->status == POOL_JOB_ERROR)
        usleep(10000);
    return same_bytes(call(pool, "ready")->value, "ready", 5);
}

// As RUN, but in a fork, for checks that change their process for good.
#define RUN_APART(function) (topic = #function, run_apart(function))

static inline void run_apart(void (*checks)(void)) {
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        alarm(PATIENCE);
        checks();
        exit(0);
    }
    int status;
    alarm(2 * PATIENCE);
    need(waitpid(host, &status, 0) == host);
    is(status, 0, "the host ends well");
}

#endif
