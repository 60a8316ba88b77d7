// Ways for a test to wait for a pool's events and to read its statistics.

#ifndef EVENTS_H
#define EVENTS_H

#include "processes.h"

#define WITH(...) (&(pool_job_options){__VA_ARGS__})

// Waits for an event, which is valid until the next call.
static inline const pool_event *next_event(pool_t *pool) {
    static pool_event *event;
    pool_event_free(event);
    must(pool_next_event(pool, POOL_FOREVER, &event));
    return event;
}

// The same, but passes over events of other kinds.
static inline const pool_event *await_event(pool_t *pool, uint32_t kind) {
    for (;;) {
        const pool_event *event = next_event(pool);
        if (event->kind == kind)
            return event;
    }
}

static inline pool_statistics stats(pool_t *pool) {
    pool_statistics statistics;
    must(pool_stats(pool, &statistics));
    return statistics;
}

// The start of a file, which is valid until the next call. Empty if there is no such file.
static inline const char *text_of(const char *path) {
    static char text[1 << 16];
    int fd = open(path, O_RDONLY);
    ssize_t size = read(fd, text, sizeof text - 1);
    close(fd);
    text[size > 0 ? size : 0] = 0;
    return text;
}

#endif
