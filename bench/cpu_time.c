// Runs a command, then prints the CPU seconds of its whole process tree, and the peak kilobytes of
// its largest process. time(1) would miss the processes that a peer leaves to end by themselves.

#include <err.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static double seconds(struct timeval time) {
    return time.tv_sec + time.tv_usec / 1e6;
}

int main(int argc, char **argv) {
    if (argc < 2)
        errx(2, "usage: cpu_time COMMAND...");
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
        err(1, "PR_SET_CHILD_SUBREAPER");
    pid_t command = fork();
    if (command == 0)
        execvp(argv[1], argv + 1);
    if (command <= 0)
        err(1, "%s", argv[1]);

    int status;
    if (waitpid(command, &status, 0) != command)
        err(1, "waitpid");
    while (wait(NULL) > 0)
        continue;

    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    printf("%f\n%ld\n", seconds(usage.ru_utime) + seconds(usage.ru_stime), usage.ru_maxrss);
    return status != 0;
}
