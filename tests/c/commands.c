// Commands: what they are given, what is captured, and how they are stopped.

#include "check.h"

static pool_t *pool;

static void exit_status(void) {
    const pool_outcome *outcome = run(pool, (pool_command){.argv = LIST("true")});
    ended(outcome, POOL_JOB_OK, "exit 0 is ok");
    is(outcome->exit_code, 0, "with its code");

    outcome = run(pool, (pool_command){.argv = SHELL("echo out; echo err >&2; exit 3")});
    ended(outcome, POOL_JOB_ERROR, "exit 3 is an error");
    is(outcome->exit_code, 3, "with its code");
    is_text(outcome->out, "out\n", "its output");
    is_text(outcome->err, "err\n", "and its error output");

    outcome = run(pool, (pool_command){.argv = SHELL("echo $$; kill -TERM $$")});
    ended(outcome, POOL_JOB_CRASHED, "death by a signal is a crash");
    is(outcome->signal, SIGTERM, "with its signal");
    is(outcome->exit_code, -1, "no exit code");
    is(outcome->pid, atoi(outcome->out.data), "and the command's own id");
}

static void arguments(void) {
    pool_command command = {.argv =
                                LIST("printf", "[%s]", "a; b", "$(x)", "", "two\nlines", "\xff*")};
    is_text(run(pool, command)->out, "[a; b][$(x)][][two\nlines][\xff*]", "each arrives as it is");
}

static void environment(void) {
    setenv("KEPT", "host", 1);
    setenv("REMOVED", "host", 1);
    const char *const *show = SHELL("echo $KEPT ${REMOVED-unset} $ADDED");
    is_text(run(pool, (pool_command){.argv = show, .env = LIST("ADDED=a=b", "REMOVED")})->out,
            "host unset a=b\n", "env changes the host's present environment");
    is_text(run(pool, (pool_command){.argv = show})->out, "host host\n", "for that command alone");

    pool_command bare = {.argv = LIST("/usr/bin/env"), .env = LIST("ONLY=1"), .clear_env = true};
    is_text(run(pool, bare)->out, "ONLY=1\n", "clear_env starts from nothing");
    ended(run(pool, (pool_command){.argv = LIST("true"), .env = LIST("PATH=/no/such")}),
          POOL_JOB_ERROR, "the program is looked up in the command's PATH");
}

static void directory(void) {
    need(chdir("/dev") == 0);
    is_text(run(pool, (pool_command){.argv = LIST("pwd", "-P"), .cwd = "/proc"})->out, "/proc\n",
            "cwd sets it");
    is_text(run(pool, (pool_command){.argv = LIST("pwd", "-P")})->out, "/dev\n",
            "the default is the host's present one");
}

static void descriptors(void) {
    const pool_outcome *outcome = run(pool, (pool_command){.argv = LIST("ls", "/proc/self/fd")});
    is_text(outcome->out, "0\n1\n2\n3\n", "ls sees the standard three and its own");
}

static void streams(void) {
    const pool_outcome *outcome = run(pool, (pool_command){.argv = LIST("cat")});
    ok(outcome->status == POOL_JOB_OK && outcome->out.size == 0,
       "standard input is empty by default");

    size_t size = 8 << 20;
    char *input = noise(size);
    pool_command command = {.stdin_data = input, .stdin_size = size};
    command.argv = LIST("perl", "-e", "while (sysread STDIN, $_, 4096) { print; print STDERR }");
    outcome = run(pool, command);
    ok(same_bytes(outcome->out, input, size), "8 MiB flow through standard output");
    ok(same_bytes(outcome->err, input, size), "and through standard error at the same time");
    ok(!outcome->truncated, "uncut");

    command.argv = LIST("true");
    ended(run(pool, command), POOL_JOB_OK, "a command need not read its input");

    pool_t *capped = spawn((pool_options){.workers = 1, .max_output = 1000});
    command.argv = LIST("cat");
    outcome = run(capped, command);
    ended(outcome, POOL_JOB_OK, "a command runs on past max_output");
    ok(outcome->truncated && same_bytes(outcome->out, input, 1000), "and its output is cut there");
    pool_free(capped);
    free(input);
}

static void cannot_start(void) {
    const pool_outcome *outcome = run(pool, (pool_command){.argv = LIST("no-such-program")});
    ended(outcome, POOL_JOB_ERROR, "a missing program is an error");
    contains(outcome->error, "no-such-program", "that names it");

    contains(run(pool, (pool_command){.argv = LIST("/dev/null")})->error, "ermission denied",
             "so is a file that cannot be run");
    contains(run(pool, (pool_command){.argv = LIST("true"), .cwd = "/no/such"})->error, "/no/such",
             "and a missing directory");
}

static void timeout(void) {
    const pool_outcome *outcome =
        reap(pool, start(pool, (pool_command){.argv = LIST("sleep", "100")},
                         &(pool_job_options){.timeout = 0.1}));
    ended(outcome, POOL_JOB_TIMEOUT, "a slow command times out");
    ok(is_gone(outcome->pid), "and is gone");
}

static void cancel(void) {
    named_pipe began = open_pipe();
    const char *stubborn =
        "trap '' TERM; echo so far; setsid sh -c 'echo $$ > $0; exec sleep 100' $0 & wait";
    uint64_t job = start(pool, (pool_command){.argv = SHELL(stubborn, began.path)},
                         &(pool_job_options){.stop.grace = 0.05});
    pid_t grandchild = read_pid(&began);
    must(pool_cancel(pool, job));
    const pool_outcome *outcome = reap(pool, job);
    ended(outcome, POOL_JOB_CANCELLED, "a command that ignores SIGTERM is cancelled");
    is_text(outcome->out, "so far\n", "its output is kept");
    ok(is_gone(grandchild), "its child in another session is gone");

    const char *polite =
        "$| = 1; $SIG{USR1} = sub { print 'bye'; exit };"
        "open my $pipe, '>', shift; syswrite $pipe, qq{$$\\n}; sleep 1 for 1 .. 100";
    pool_job_options gently = {.stop = {.signal = SIGUSR1, .grace = 100}};
    job = start(pool, (pool_command){.argv = LIST("perl", "-e", polite, began.path)}, &gently);
    read_pid(&began);
    must(pool_cancel(pool, job));
    is_text(reap(pool, job)->out, "bye", "stop chooses the signal");
    close_pipe(&began);
}

int main(void) {
    need(dup2(STDERR_FILENO, 40) == 40); // for `descriptors`: one that exec would pass on
    setenv("LC_ALL", "C", 1);
    pool = spawn((pool_options){.workers = 2});
    RUN(exit_status);
    RUN(arguments);
    RUN(environment);
    RUN(directory);
    RUN(descriptors);
    RUN(streams);
    RUN(cannot_start);
    RUN(timeout);
    RUN(cancel);
    pool_free(pool);
    return done_testing();
}
