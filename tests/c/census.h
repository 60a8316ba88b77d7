// Counts what this process's other threads and all its descendants do, from /proc.

#ifndef CENSUS_H
#define CENSUS_H

#include <err.h>
#include <glob.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

typedef struct {
    long processes; // descendants that have not exited
    long awake;     // threads that are not asleep
    long switches;  // context switches, of either kind
} census;

typedef struct {
    char state;
    long process, parent, switches;
} task_status;

// A pool's processes are not the host's children. This makes them so, and so countable.
static inline void adopt_orphans(void) {
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
        err(1, "PR_SET_CHILD_SUBREAPER");
}

// All zero for a task that is gone.
static inline task_status read_status(long task) {
    task_status status = {0};
    char line[256];
    snprintf(line, sizeof line, "/proc/%ld/status", task);
    FILE *file = fopen(line, "re");
    if (!file)
        return status;
    while (fgets(line, sizeof line, file)) {
        sscanf(line, "State: %c", &status.state);
        sscanf(line, "Tgid: %ld", &status.process);
        sscanf(line, "PPid: %ld", &status.parent);
        if (strstr(line, "voluntary_ctxt_switches:"))
            status.switches += atol(strchr(line, ':') + 1);
    }
    fclose(file);
    return status;
}

static inline bool is_descendant(task_status status) {
    while (status.parent > 0 && status.parent != getpid())
        status = read_status(status.parent);
    return status.parent > 0;
}

static inline census take_census(void) {
    census total = {0};
    glob_t tasks;
    if (glob("/proc/[0-9]*/task/[0-9]*", GLOB_NOSORT, NULL, &tasks) != 0)
        errx(1, "cannot list the tasks in /proc");
    for (size_t i = 0; i < tasks.gl_pathc; i++) {
        long task = atol(strrchr(tasks.gl_pathv[i], '/') + 1);
        task_status status = read_status(task);
        bool counts = status.process == getpid() ? task != gettid() : is_descendant(status);
        if (!counts || status.state == 'Z' || status.state == 'X')
            continue;
        total.processes += task == status.process;
        total.awake += status.state != 'S';
        total.switches += status.switches;
    }
    globfree(&tasks);
    return total;
}

// Watches for a while. A thread that is running at the end counts too, as it may never yield.
static inline long wakeups_during(unsigned seconds) {
    census before = take_census();
    sleep(seconds);
    census after = take_census();
    return labs(after.switches - before.switches) + after.awake;
}

#endif
