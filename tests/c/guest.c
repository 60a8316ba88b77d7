// Pool is a good guest: the host's signals, children, streams and terminal stay its own.

#include "processes.h"
#include <sys/file.h>

static pool_t *small_pool(void) {
    return spawn((pool_options){.workers = 1, .handler = obey});
}

static volatile sig_atomic_t ticks, strays;

static void tick(int signal) {
    (void)signal;
    ticks++;
    strays += gettid() != getpid();
}

static void dispositions(void) {
    struct sigaction before[SIGSYS + 1], after;
    sigset_t mask_before, mask_after;
    signal(SIGPIPE, tick);
    signal(SIGCHLD, tick);
    sigprocmask(SIG_BLOCK, NULL, &mask_before);
    for (int i = 1; i <= SIGSYS; i++)
        sigaction(i, NULL, &before[i]);
    pool_t *pool = small_pool();
    kill_and_wait(parent_of(parent_of(call(pool, "ready")->pid)));
    call(pool, "to nobody");
    int changed = 0;
    sigprocmask(SIG_BLOCK, NULL, &mask_after);
    for (int i = 1; i <= SIGSYS; i++) {
        sigaction(i, NULL, &after);
        changed += after.sa_handler != before[i].sa_handler;
        changed += sigismember(&mask_before, i) != sigismember(&mask_after, i);
    }
    pool_free(pool);
    is(changed, 0, "handlers and the mask are unchanged");
    is(ticks, 0, "no SIGPIPE or SIGCHLD arrives, even when the keeper dies");
}

static void signal_storm(void) {
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = tick}, NULL);
    need(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    need(timer_settime(timer, 0, &(struct itimerspec){{0, 200000}, {0, 200000}}, NULL) == 0);
    named_pipe gate = open_pipe();
    pool_t *pool = small_pool();
    int right = 0;
    for (int i = 0; i < 1000; i++)
        right += same_bytes(call(pool, "calm")->value, "calm", 4);
    is(right, 1000, "calls work");
    uint64_t held = submit_held(pool, &gate);
    int ticks_before = ticks;
    double since = seconds_now();
    is(pool_poll(pool, held, 0.2), POOL_TIMED_OUT, "a timed wait ends");
    ok(seconds_now() - since >= 0.2, "and not early");
    ok(ticks > ticks_before + 1, "handlers run during it");
    release(&gate);
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = obey, .interruptible = true});
    held = submit_held(pool, &gate);
    is(pool_poll(pool, held, POOL_FOREVER), POOL_INTERRUPTED, "an interruptible wait returns");
    release(&gate);
    pool_free(pool);
    is(strays, 0, "no handler ran on the pool's thread");
    timer_delete(timer);
}

static void own_children(void) {
    pid_t child = fork();
    need(child >= 0);
    if (child == 0)
        _exit(7);
    need(exits_within(child, -1));
    pool_t *pool = small_pool(), *commands = spawn((pool_options){.workers = 1});
    uint64_t job = submit(pool, "x", NULL);
    run(commands, (pool_command){.argv = LIST("true")});
    int status;
    ok(wait(&status) == child && WEXITSTATUS(status) == 7, "the host's child is left to it");
    ok(wait(NULL) == -1 && errno == ECHILD, "a loop of wait ends, as it sees no process of a pool");
    is(reap(pool, job)->exit_code, 55, "and takes no outcome away");
    pool_free(commands);
    pool_free(pool);
}

static void delegate(pool_worker *worker, const void *input, size_t size, void *outer) {
    (void)size, (void)outer;
    pool_t *inner = small_pool();
    pool_bytes value = call(inner, input)->value;
    pool_free(inner);
    pool_worker_reply(worker, value.data, value.size);
}

static void nested_pool(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = delegate});
    is_text(call(pool, "inner")->value, "inner", "a handler can use a pool of its own");
    named_pipe began = open_pipe();
    uint64_t job = submit_hang(pool, &began, NULL);
    pid_t inner_worker = read_pid(&began);
    must(pool_cancel(pool, job));
    reap(pool, job);
    ok(exits_within(inner_worker, -1), "which ends with its job");
    pool_free(pool);
}

static int *exit_hooks;

static void count_exit(void) {
    ++*exit_hooks;
}

static void quit(pool_worker *worker, const void *input, size_t size, void *data) {
    if (strcmp(input, "quit") == 0)
        exit(0);
    obey(worker, input, size, data);
}

static void buffers_and_hooks(void) {
    exit_hooks = shared_memory(sizeof *exit_hooks);
    atexit(count_exit);
    FILE *in = fdopen(memfd_create("in", 0), "r+"), *out = fdopen(memfd_create("out", 0), "w");
    for (int i = 0; i < 5000; i++)
        fprintf(in, "%d\n", i);
    rewind(in);
    int number, next = 0;
    for (; next < 10; next++)
        need(fscanf(in, "%d", &number) == 1);
    fputs("once", out);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = quit});
    is(call(pool, "quit")->exit_code, 0, "one worker calls exit");
    ended(call(pool, "ready"), POOL_JOB_OK, "and another ends with the pool");
    pool_free(pool);
    while (fscanf(in, "%d", &number) == 1 && number == next)
        next++;
    ok(next == 5000 && feof(in), "nothing is read twice");
    fflush(out);
    is(lseek(fileno(out), 0, SEEK_END), 4, "nothing is written twice");
    is(*exit_hooks, 0, "no process of the pool runs the host's atexit functions");
}

static void roll(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    long numbers[] = {rand(), lrand48()};
    pool_worker_reply(worker, numbers, sizeof numbers);
}

static void random_numbers(void) {
    long numbers[2][2];
    srand(1);
    srand48(1);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = roll});
    for (int i = 0; i < 2; i++) {
        const pool_outcome *outcome = call(pool, "");
        need(outcome->value.size == sizeof numbers[i]);
        memcpy(numbers[i], outcome->value.data, sizeof numbers[i]);
        kill_and_wait(outcome->pid);
    }
    pool_free(pool);
    ok(numbers[0][0] != numbers[1][0], "each worker has its own sequence from rand");
    ok(numbers[0][1] != numbers[1][1], "and from lrand48");
}

static void write_to(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)size, (void)data;
    (void)!write(atoi(input), "w", 1);
}

static bool worker_reaches(pool_t *pool, const named_pipe *named) {
    char text[16];
    snprintf(text, sizeof text, "%d", named->writer);
    call(pool, text);
    return readable(named->reader, 0) && read(named->reader, text, 1) == 1;
}

static void descriptors(void) {
    named_pipe kept = open_pipe(), other = open_pipe();
    pool_options options = {.workers = 1, .handler = write_to};
    pool_t *pool = spawn(options);
    ok(worker_reaches(pool, &other), "a forked worker inherits them");
    pool_free(pool);

    int lock = open(other.path, O_WRONLY), rival = open(other.path, O_WRONLY);
    need(flock(lock, LOCK_EX) == 0 && flock(rival, LOCK_EX | LOCK_NB) == -1);
    options.close_fds = true;
    options.keep_fds = &kept.writer;
    options.keep_fds_count = 1;
    pool = spawn(options);
    ok(!worker_reaches(pool, &other), "unless close_fds is set");
    ok(worker_reaches(pool, &kept), "which spares keep_fds");
    close(lock);
    is(flock(rival, LOCK_EX | LOCK_NB), 0, "no process of the pool holds the host's lock");
    pool_free(pool);
}

static void chatter(pool_worker *worker, const void *input, size_t size, void *data) {
    for (int fd = 0; fd < 3; fd++)
        (void)!write(fd, "stray output", 12);
    obey(worker, input, size, data);
}

static void standard_streams_closed(void) {
    const pool_options kinds[] = {{.workers = 1, .handler = chatter}, kind_of_worker(1, 1).options};
    int saved[3], right = 0, taken = 0;
    for (int fd = 0; fd < 3; fd++)
        saved[fd] = fcntl(fd, F_DUPFD_CLOEXEC, 3);
    for (int fd = 0; fd < 3; fd++)
        close(fd);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        pool_t *pool = spawn(kinds[i]);
        right += same_bytes(call(pool, "call")->value, "call", 4);
        pool_command command = {
            .argv = SHELL("cat; echo e >&2"), .stdin_data = "i", .stdin_size = 1};
        const pool_outcome *outcome = run(pool, command);
        right += same_bytes(outcome->out, "i", 1) && same_bytes(outcome->err, "e\n", 2);
        for (int fd = 0; fd < 3; fd++)
            taken += fcntl(fd, F_GETFD) != -1;
        pool_free(pool);
    }
    for (int fd = 0; fd < 3; fd++)
        dup2(saved[fd], fd);
    is(right, 2 * COUNT(kinds), "calls and commands work");
    is(taken, 0, "the pool does not put its descriptors where the host may print");
}

// A host on a terminal of its own. If it `survives`, its exit code says whether its job did too.
static _Noreturn void terminal_host(int master, const named_pipe *began, bool survives) {
    alarm(PATIENCE);
    need(setsid() > 0);
    int terminal = open(ptsname(master), O_RDWR);
    close(master);
    for (int fd = 0; fd < 3; fd++)
        need(dup2(terminal, fd) == fd);
    signal(SIGINT, SIG_DFL);
    pool_t *pool = spawn(kind_of_worker(survives ? 0 : 2, 2).options);
    sigset_t interrupt;
    sigemptyset(&interrupt);
    sigaddset(&interrupt, SIGINT);
    sigprocmask(survives ? SIG_BLOCK : SIG_UNBLOCK, &interrupt, NULL);
    submit_hang(pool, began, NULL);
    const char *loud = "trap 'echo trace > /dev/tty; exit' INT; echo $$ > $0; sleep 100 & wait";
    start(pool, (pool_command){.argv = SHELL(loud, began->path)}, NULL);
    if (!survives)
        pool_poll(pool, POOL_ANY, POOL_FOREVER);
    sigwait(&interrupt, &(int){0});
    bool undisturbed = pool_poll(pool, POOL_ANY, 0.1) == POOL_TIMED_OUT;
    must(pool_cancel(pool, POOL_ALL));
    pool_free(pool);
    _exit(!undisturbed);
}

static void ctrl_c(void) {
    adopt_orphans();
    for (int survives = 0; survives < 2; survives++) {
        named_pipe began = open_pipe();
        int master = posix_openpt(O_RDWR | O_NOCTTY), status;
        need(master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0);
        pid_t host = fork();
        need(host >= 0);
        if (host == 0)
            terminal_host(master, &began, survives);
        read_pid(&began);
        read_pid(&began);
        need(write(master, "\3", 1) == 1 && waitpid(host, &status, 0) == host);
        is(status, survives ? 0 : SIGINT,
           survives ? "it reaches only the host" : "it ends the host");
        ok(all_descendants_exit(), "no process is left");
        char screen[256] = "";
        need(read(master, screen, sizeof screen - 1) > 0 || errno == EIO);
        ok(!*screen || strcmp(screen, "^C") == 0, "nothing but its echo is printed");
        close(master);
    }
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    RUN_APART(dispositions);
    RUN_APART(signal_storm);
    RUN_APART(own_children);
    RUN_APART(nested_pool);
    RUN_APART(buffers_and_hooks);
    RUN_APART(random_numbers);
    RUN_APART(descriptors);
    RUN_APART(standard_streams_closed);
    RUN_APART(ctrl_c);
    return done_testing();
}
