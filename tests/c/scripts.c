// Commands behave as they do under a shell: late output, redrawn lines, scripts and directories.

#include "events.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#define BASH(...) LIST("bash", "-c", __VA_ARGS__)

enum { NOBODY = 65534 };

static pool_t *pool;
static char scratch[] = "/tmp/pool-scripts-XXXXXX";

static void write_file(const char *path, const char *bytes, size_t size) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0755);
    need(fd >= 0 && write(fd, bytes, size) == (ssize_t)size);
    close(fd);
}

// Each script's last step waits at the gate in $0, after the shell has told its id there and gone.
static void outlives_the_shell(const char *script, double grace, const char *name) {
    named_pipe began = open_pipe(), gate = open_pipe();
    pool_command command = {.argv = BASH(script, gate.path, began.path)};
    uint64_t job = start(pool, command, WITH(.stop.grace = grace));
    need(exits_within(read_pid(&began), -1));
    is(pool_poll(pool, job, 0.1), POOL_TIMED_OUT, name);
    release(&gate);
    const pool_outcome *outcome = reap(pool, job);
    char all[64];
    snprintf(all, sizeof all, "%.20s%.20s", outcome->out.data, text_of("late"));
    ok(outcome->status == POOL_JOB_OK && !outcome->truncated && strcmp(all, "late\n") == 0,
       "and all its output arrives");
    unlink("late");
    close_pipe(&began);
    close_pipe(&gate);
}

static void late_output(void) {
    outlives_the_shell("echo $$ >$1; exec > >(read <$0; cat); echo late", 0.01,
                       "a job waits for a filter, whatever the grace");
    outlives_the_shell("echo $$ >$1; exec &>/dev/null; echo late | tee >((read <$0; cat) | cat >late)",
                       0.01, "for a pipeline that holds none of its streams");
    outlives_the_shell("echo $$ >$1; mkfifo p; (read <$0; cat) <p & echo late >p; rm p", 0.01,
                       "for the reader of a named pipe");
    outlives_the_shell("echo $$ >$1; (read <$0; echo late) &", 0, "for one in the background");

    int whole = 0;
    for (int i = 0; i < 30; i++)
        whole += same_bytes(run(pool, (pool_command){.argv = BASH("exec > >(cat); echo x")})->out, "x\n", 2);
    is(whole, 30, "a filter that has hardly begun is no race");
}

static void endless_leftovers(void) {
    const char *scripts[] = {"sleep 100 | cat & echo $!", "yes >&2 & echo $!",
                             "sleep 100 <&0 & echo $!", "while :; do :; done &>/dev/null & echo $!"};
    for (size_t i = 0; i < COUNT(scripts); i++) {
        pool_command command = {.argv = BASH(scripts[i])};
        const pool_outcome *outcome = reap(pool, start(pool, command, WITH(.stop.grace = 0.02)));
        ok(outcome->status == POOL_JOB_OK && is_gone(atoi(outcome->out.data)), scripts[i]);
    }
    ended(reap(pool, start(pool, (pool_command){.argv = BASH("sleep 100 &")}, WITH(.timeout = 1.9))),
          POOL_JOB_OK, "the wait for one causes no timeout");

    named_pipe began = open_pipe();
    pool_command busy = {.argv = BASH("echo > >(echo $BASHPID >$0; while :; do :; done)", began.path)};
    uint64_t job = start(pool, busy, NULL);
    pid_t filter = read_pid(&began);
    must(pool_cancel(pool, job));
    ok(reap(pool, job)->status == POOL_JOB_CANCELLED && is_gone(filter), "a filter can be cancelled");
    close_pipe(&began);
}

static void redrawn_lines(void) {
    named_pipe gate = open_pipe();
    pool_command command = {.argv = SHELL("printf '1%%\\r2%%\\r'; read x <$0; printf '\\r3%%'; read x <$0;"
                                          "printf '\\r\\ndos\\r'; read x <$0; printf '\\n'",
                                          gate.path)};
    uint64_t job = start(pool, command, WITH(.events = POOL_EVENT_STDOUT));
    is_text(next_event(pool)->value, "1%\r", "a return ends a line");
    is_text(next_event(pool)->value, "2%\r", "also if nothing follows for now");
    release(&gate);
    is_text(next_event(pool)->value, "\r3%", "a line may begin with it instead");
    release(&gate);
    is_text(next_event(pool)->value, "\r\n", "no byte is lost");
    release(&gate);
    is_text(next_event(pool)->value, "dos\r\n", "a return and a newline are one end");
    reap(pool, job);
    close_pipe(&gate);
}

static void no_interpreter_line(void) {
    const char script[] = "printf '[%s]' \"${0##*/}\" \"$@\"\n", binary[] = "\177ELF\0\0echo ran\n";
    write_file("script", script, sizeof script - 1);
    write_file("binary", binary, sizeof binary - 1);
    is_text(run(pool, (pool_command){.argv = LIST("./script", "a b", "$(x)")})->out,
            "[script][a b][$(x)]", "sh runs such a script, and the arguments stay text");
    is_text(run(pool, (pool_command){.argv = LIST("script"), .env = LIST("PATH=/no/such:.")})->out,
            "[script]", "also from PATH");
    contains(run(pool, (pool_command){.argv = LIST("./binary")})->error, "xec format",
             "a program for another machine is no script");
}

static void directories(void) {
    pool_command show = {.argv = LIST("cat", "mark")};
    need(mkdir("old", 0755) == 0 && chdir("old") == 0);
    write_file("mark", "here", 4);
    uint64_t job = start(pool, show, WITH(.hold = true));
    need(rename("../old", "../new") == 0 && mkdir("../old", 0755) == 0);
    must(pool_release(pool));
    is_text(reap(pool, job)->out, "here", "one that was renamed while the job waited");

    need(mkdir("gone", 0755) == 0 && chdir("gone") == 0 && rmdir("../gone") == 0);
    job = start(pool, show, WITH(.hold = true));
    need(chdir("..") == 0);
    must(pool_release(pool));
    contains(reap(pool, job)->error, "deleted", "one that nobody can reach is an error");

    pid_t child = fork();
    if (child == 0) {
        need(chmod(scratch, 0) == 0 && (geteuid() != 0 || setuid(NOBODY) == 0));
        pool_t *own = spawn((pool_options){.workers = 1, .handler = obey});
        is_text(run(own, show)->out, "here", "one below a folder that the user cannot enter");
        pool_command below = {.argv = LIST("cat", "mark"), .cwd = "."};
        is_text(run(own, below)->out, "here", "and a path that starts from there");
        pool_free(own);
        _exit(0);
    }
    int status;
    need(waitpid(child, &status, 0) == child && status == 0 && chmod(scratch, 0700) == 0);
}

// Leaves this process without close_range, and kills it for trying descriptors one by one.
static void without_close_range(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_close_range, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_fcntl, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, 299, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    need(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}) == 0);
    for (int fd = 300; fd < 500; fd++)
        need(dup2(STDERR_FILENO, fd) == fd);
    pool_t *own = spawn((pool_options){.workers = 1, .handler = obey});
    is_text(run(own, (pool_command){.argv = LIST("ls", "/proc/self/fd")})->out, "0\n1\n2\n3\n",
            "just the open descriptors are closed");
    pool_free(own);
}

int main(void) {
    setenv("LC_ALL", "C", 1);
    need(mkdtemp(scratch) && chdir(scratch) == 0);
    pool = spawn((pool_options){.workers = 2, .max_output = 1000});
    uint64_t stuck = start(pool, (pool_command){.argv = BASH("echo > >(exec sleep 100)")}, NULL);
    RUN(late_output);
    RUN(endless_leftovers);
    RUN(redrawn_lines);
    RUN(no_interpreter_line);
    RUN(directories);
    RUN(without_close_range);
    topic = "a stuck filter";
    ok(reap(pool, stuck)->truncated, "is stopped, and the outcome says that output may be missing");
    run(pool, (pool_command){.argv = LIST("rm", "-r", scratch), .cwd = "/"});
    pool_free(pool);
    return done_testing();
}
