// Jobs at a terminal: prompts, Ctrl-C, Ctrl-Z, the background, and the progress bar.

#include "shell.h"

// It prompts from a grandchild. The prompt shows only once it has the terminal.
#define ASK "(stty -echo; printf 'Word? ' >&0; read word; printf %s $word) <>/dev/tty; :"

// The ways in which a job runs.
typedef enum { COMMAND, CALL, SYSTEM, FORK, NESTED, WAYS } way;
static const char *const way_names[] = {"command", "call", "subprocess", "fork", "inner pool"};

// The test sets these before it launches a program.
static way chosen;
static const char *script;
static pool_job_options options;
static named_pipe began, gate;

static void work(pool_worker *worker, void *data) {
    (void)data;
    char word[64] = "";
    if (chosen == NESTED) {
        pool_t *inner = spawn((pool_options){.workers = 1});
        uint64_t job = start(inner, (pool_command){.argv = SHELL(script)}, &options);
        snprintf(word, sizeof word, "%s", (const char *)reap(inner, job)->out.data);
        pool_free(inner);
    } else if (chosen == SYSTEM || strcmp(script, ASK) != 0) {
        FILE *output = popen(script, "r");
        need(output && fread(word, 1, sizeof word - 1, output) < sizeof word);
        pclose(output);
    } else {
        struct termios modes;
        need(tcgetattr(0, &modes) == 0);
        modes.c_lflag &= ~ECHO;
        need(tcsetattr(0, TCSANOW, &modes) == 0 && write(1, "Word? ", 6) == 6);
        need(read(0, word, sizeof word - 1) > 0);
    }
    pool_worker_reply(worker, word, strcspn(word, "\n"));
}

static void handle(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size;
    work(worker, data);
}

static pool_t *make_pool(uint64_t workers) {
    return spawn((pool_options){.workers = workers, .handler = handle});
}

static uint64_t begin(pool_t *pool) {
    uint64_t job;
    if (chosen == COMMAND)
        return start(pool, (pool_command){.argv = SHELL(script)}, &options);
    if (chosen != FORK)
        return submit(pool, "", &options);
    must(pool_fork(pool, work, NULL, &options, &job));
    return job;
}

static void tell(const pool_outcome *outcome) {
    const pool_bytes *word = chosen == COMMAND ? &outcome->out : &outcome->value;
    dprintf(1, "<%s>\n", outcome->error ? outcome->error : (const char *)word->data);
}

// Runs one job, and then reads the terminal itself.
static void one_job(void) {
    pool_t *pool = make_pool(1);
    tell(reap(pool, begin(pool)));
    char line[64] = "";
    need(read(0, line, sizeof line - 1) > 0);
    dprintf(1, "host has %s", line);
    pool_free(pool);
}

static void check(bool passed, const char *name) {
    char text[200];
    snprintf(text, sizeof text, "%s: %s", way_names[chosen], name);
    ok(passed, text);
}

static void finish(pid_t host) {
    check(tcgetpgrp(terminal) == host && echoes(), "the host has its terminal and its modes");
    type("this\n");
    await("host has this");
    check(regain(host) == 0 && all_descendants_exit(), "and reads it");
}

static void prompts(void) {
    open_shell();
    script = ASK;
    for (chosen = 0; chosen < WAYS; chosen++) {
        pid_t host = launch(one_job, true);
        await("Word? ");
        type("sesame\n");
        await("<sesame>");
        check(!strstr(written, "sesame\r"), "the job gets its answer, with no echo");
        finish(host);
    }
}

static void five_jobs(void) {
    pool_t *pool = make_pool(chosen == FORK ? 5 : 2);
    for (int i = 0; i < 5; i++)
        begin(pool);
    for (int i = 0; i < 5; i++)
        tell(reap(pool, POOL_ANY));
    pool_free(pool);
}

static void turns(void) {
    open_shell();
    script = ASK;
    for (chosen = 0; chosen < WAYS; chosen++) {
        pid_t host = launch(five_jobs, true);
        for (char word[] = "a\n"; *word < 'f'; ++*word) {
            await("Word? ");
            type(word);
        }
        check(regain(host) == 0 && all_descendants_exit(), "each job has its turn");
        awaited = 0;
        for (int i = 0; i < 5; i++)
            await(">");
        bool has_all = true;
        for (char word[] = "<a>"; word[1] < 'f'; word[1]++)
            has_all &= strstr(written, word) != NULL;
        check(has_all, "and an answer of its own");
    }
}

// A time limit that a job of a few steps keeps on a busy machine, and a pause that is longer.
enum { LIMIT = 2, PAUSE = 3 };

static void patient_and_hasty(void) {
    pool_t *pool = make_pool(3);
    begin(pool);
    need(read(gate.reader, &(char){0}, 1) == 1);
    options.timeout = LIMIT;
    begin(pool);
    begin(pool);
    for (int i = 0; i < 3; i++)
        tell(reap(pool, POOL_ANY));
    need(read(gate.reader, &(char){0}, 1) == 1);
    pool_free(pool);
}

static void timeouts(void) {
    open_shell();
    script = ASK, chosen = COMMAND, gate = open_pipe();
    pid_t host = launch(patient_and_hasty, true);
    await("Word? ");
    release(&gate);
    sleep(PAUSE);
    type("first\nsecond\n");
    await("<second>");
    ok(!strstr(written, "timed out"), "the wait for the terminal does not count");
    await("timed out");
    ok(tcgetpgrp(terminal) == host && echoes(), "a job that times out gives the terminal back");
    release(&gate);
    is(regain(host), 0, "the program ends well");
}

static void interrupts(void) {
    open_shell();
    script = ASK;
    for (chosen = 0; chosen < WAYS; chosen++) {
        pid_t host = launch(one_job, true);
        await("Word? ");
        type("\3");
        check(regain(host) == SIGINT, "Ctrl-C at a prompt ends the host");
        check(all_descendants_exit() && echoes(), "it leaves no process, and the echo on");
        check(tcgetpgrp(terminal) == getpgrp(), "the shell keeps the terminal");
    }
}

static void deaths(void) {
    open_shell();
    script = ASK, chosen = CALL;
    pid_t host = launch(one_job, true);
    await("Word? ");
    kill_and_wait(host);
    ok(all_descendants_exit() && echoes(), "the echo is on after the host is killed");
    need(tcsetpgrp(terminal, getpgrp()) == 0);

    host = launch(one_job, true);
    await("Word? ");
    pid_t worker = tcgetpgrp(terminal);
    kill_and_wait(parent_of(parent_of(worker)));
    await("keeper");
    need(exits_within(worker, -1));
    finish(host);
}

static bool is_stopped(pid_t pid) {
    return read_status(pid).state == 'T';
}

static void suspended_job(void) {
    char text[200];
    open_shell();
    began = open_pipe(), gate = open_pipe();
    snprintf(text, sizeof text, "sh -c 'echo $$ >%s; read x <%s'; printf done", began.path,
             gate.path);
    script = text, options.timeout = LIMIT;
    pid_t hosts[WAYS], jobs[WAYS];
    for (chosen = 0; chosen < WAYS; chosen++) {
        hosts[chosen] = launch(one_job, true);
        jobs[chosen] = read_pid(&began);
        type("\32");
        check(WIFSTOPPED(regain(hosts[chosen])), "Ctrl-Z stops the host");
        UNTIL(is_stopped(jobs[chosen]));
    }
    sleep(PAUSE);
    for (chosen = 0; chosen < WAYS; chosen++) {
        check(is_stopped(jobs[chosen]), "and the job's processes");
        resume(hosts[chosen], true);
        UNTIL(!is_stopped(jobs[chosen]));
        release(&gate);
        await("<done>");
        type("this\n");
        check(regain(hosts[chosen]) == 0, "fg resumes them, with no timeout");
    }
}

static void suspended_prompt(void) {
    open_shell();
    script = ASK;
    for (chosen = 0; chosen < WAYS; chosen++) {
        pid_t host = launch(one_job, true);
        await("Word? ");
        type("\32");
        check(WIFSTOPPED(regain(host)) && echoes(), "Ctrl-Z at a prompt stops the host");
        resume(host, true);
        UNTIL(!echoes());
        type("sesame\n");
        await("<sesame>");
        finish(host);
    }
}

static void unstoppable(void) {
    signal(SIGTSTP, SIG_IGN);
    one_job();
}

static void ignored_stop(void) {
    open_shell();
    script = "(printf 'Word? ' >&0; read word; printf %s $word) <>/dev/tty", chosen = COMMAND;
    pid_t host = launch(unstoppable, true);
    UNTIL(tcgetpgrp(terminal) != host && tcgetpgrp(terminal) != getpgrp());
    type("\32sesame\n");
    await("<sesame>");
    finish(host);
}

static void background(void) {
    open_shell();
    script = ASK;
    for (chosen = 0; chosen < WAYS; chosen++) {
        pid_t host = launch(one_job, false);
        int status;
        need(waitpid(host, &status, WUNTRACED) == host);
        check(WIFSTOPPED(status) && WSTOPSIG(status) == SIGTTIN, "a prompt stops the program");
        check(tcgetpgrp(terminal) == getpgrp() && echoes(), "the shell keeps the terminal");
        resume(host, true);
        await("Word? ");
        type("sesame\n");
        await("<sesame>");
        finish(host);
    }
}

// The shell itself is the host, so nothing could continue it if it stopped.
static void no_shell(void) {
    open_shell();
    script = ASK, chosen = COMMAND;
    pid_t other = launch(five_jobs, false);
    need(waitpid(other, &(int){0}, WUNTRACED) == other && tcsetpgrp(terminal, other) == 0);
    pool_t *pool = make_pool(1);
    contains(reap(pool, begin(pool))->error, "needs the terminal", "a prompt fails with a reason");
    kill_and_wait(other);
    need(tcsetpgrp(terminal, getpgrp()) == 0);
    uint64_t job = begin(pool);
    await("Word? ");
    type("sesame\n");
    is_text(reap(pool, job)->out, "sesame", "in the foreground it works");
    pool_free(pool);
}

static void two_pools(void) {
    pool_t *pools[] = {make_pool(1), make_pool(1)};
    begin(pools[0]);
    begin(pools[1]);
    for (int i = 0; i < 2; i++)
        tell(reap(pools[i], POOL_ANY));
    pool_free(pools[1]);
    pool_free(pools[0]);
}

static void neighbours(void) {
    open_shell();
    // The other pool sees the terminal with a group whose leader has gone.
    script = ASK "; sleep 0.3 &", chosen = COMMAND;
    pid_t host = launch(two_pools, true);
    for (int i = 0; i < 2; i++) {
        await("Word? ");
        type("sesame\n");
    }
    awaited = 0;
    await("<sesame>");
    await("<sesame>");
    is(regain(host), 0, "the jobs of two pools take turns");
}

static void asks_when_loaded(void) {
    const char *code = "chomp(my $word = <STDIN>); sub { $word }";
    pool_t *pool = spawn((pool_options){.workers = 2, .perl5 = code, .raw = true});
    tell(call(pool, ""));
    pool_free(pool);
}

static void loading(void) {
    open_shell();
    chosen = CALL;
    pid_t host = launch(asks_when_loaded, true);
    type("sesame\n");
    await("<sesame>");
    is(regain(host), 0, "a handler may prompt while it is loaded");
}

static void print_pieces(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    for (int i = 0; i < 2 * ROWS; i++)
        dprintf(1, "line %d\n", i);
    dprintf(1, "half");
    need(read(gate.reader, &(char){0}, 1) == 1);
    dprintf(1, " and half\nshort\nopen");
}

static void with_bar(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .progress_bar = true});
    submit_held(pool, &began);
    need(read(gate.reader, &(char){0}, 1) == 1);
    must(pool_fork(pool, print_pieces, NULL, NULL, &(uint64_t){0}));
    pool_free(pool);
    dprintf(1, "the end\n");
}

static void progress_bar(void) {
    open_shell();
    began = open_pipe(), gate = open_pipe();
    bool scrolls_whole;
    pid_t host = launch(with_bar, true);
    await("0/1");
    release(&gate);
    await("half");
    await("left\33[K\338");
    contains(screen(&scrolls_whole), "line 23\nhalf\n[", "it stands below an unfinished line");
    release(&gate);
    release(&began);
    await("the end\r\n");
    char expected[1000] = "";
    for (int i = 0; i < 2 * ROWS; i++)
        sprintf(strchr(expected, 0), "line %d\n", i);
    strcat(expected, "half and half\nshort\nopen\n[########################] 100% 2/2");
    const char *shown = screen(&scrolls_whole);
    contains(shown, expected, "the job's lines are whole, with the last count behind them");
    ok(strchr(shown, '[') == strrchr(shown, '[') && scrolls_whole, "nothing else is left of it");
    is(regain(host), 0, "the program ends well");

    host = launch(with_bar, true);
    await("left\33[K\338");
    type("\3");
    need(regain(host) == SIGINT && all_descendants_exit());
    dprintf(terminal, "$");
    await("$");
    ok(!strchr(screen(&scrolls_whole), '[') && scrolls_whole, "nor after Ctrl-C");
}

static void prompt_with_bar(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .progress_bar = true});
    submit_held(pool, &gate);
    tell(reap(pool, begin(pool)));
    pool_free(pool);
}

static void quiet_bar(void) {
    open_shell();
    script = ASK, chosen = COMMAND, gate = open_pipe();
    bool scrolls_whole;
    pid_t host = launch(prompt_with_bar, true);
    await("left\33[K\338");
    release(&gate);
    const char *after = await("Word? ");
    ok(!readable(keyboard, 300) && !*after, "nothing is written during a prompt");
    ok(!strchr(screen(&scrolls_whole), '[') && scrolls_whole, "and the bar is gone");
    type("sesame\n");
    is(regain(host), 0, "the program ends well");
}

int main(void) {
    RUN_APART(prompts);
    RUN_APART(turns);
    RUN_APART(timeouts);
    RUN_APART(interrupts);
    RUN_APART(deaths);
    RUN_APART(suspended_job);
    RUN_APART(suspended_prompt);
    RUN_APART(ignored_stop);
    RUN_APART(background);
    RUN_APART(no_shell);
    RUN_APART(neighbours);
    RUN_APART(loading);
    RUN_APART(progress_bar);
    RUN_APART(quiet_bar);
    return done_testing();
}
