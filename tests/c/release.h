// A program that loads its "code" from a file, so that a test can deploy good and bad releases.

#ifndef RELEASE_H
#define RELEASE_H

#include "events.h"

// In a worker: the first word of the file as its template found it.
static char release_name[64];

// The name of a release is its version, or says how it is broken.
static inline void deploy(const char *path, const char *name) {
    char draft[128];
    snprintf(draft, sizeof draft, "%s.new", path);
    FILE *file = fopen(draft, "we");
    need(file && fputs(name, file) >= 0 && fclose(file) == 0 && rename(draft, path) == 0);
}

// Says which process hangs, on the pipe that is the release's second word.
static inline void hang_in_release(const char *pipe_path) {
    dprintf(open(pipe_path, O_WRONLY), "%d\n", getpid());
    for (;;)
        pause();
}

static inline void set_release_up(pool_worker *worker, void *pipe_path) {
    if (strcmp(release_name, "bad-setup") == 0)
        pool_worker_fail(worker, "no database", NULL, 0);
    if (strcmp(release_name, "hanging-setup") == 0)
        hang_in_release(pipe_path);
}

static inline void run_release(const char *path, pool_handler handler) {
    char pipe_path[64] = "";
    alarm(0);
    need(sscanf(text_of(path), "%63s %63s", release_name, pipe_path) >= 1);
    if (strcmp(release_name, "bad-syntax") == 0)
        must(pool_worker_abort("syntax error"));
    if (strcmp(release_name, "exit") == 0)
        _exit(7);
    if (strcmp(release_name, "crash") == 0)
        raise(SIGKILL);
    if (strcmp(release_name, "hanging-child") == 0 && fork() > 0)
        wait(NULL);
    if (strcmp(release_name, "hanging-child") == 0)
        hang_in_release(pipe_path);
    must(pool_worker_main(
        &(pool_worker_options){.handler = handler, .setup = set_release_up, .data = pipe_path}));
}

#endif
