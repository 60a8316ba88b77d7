// Rare orders of events, each of which would hang or leave a process if it were mishandled.

#include "check.h"

#include <pthread.h>

static void hang_on_input(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)data;
    while (size > 0)
        pause();
}

// The cancel comes after the claim and before the start, for some of these delays.
static void cancel_on_the_way_in(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = hang_on_input});
    char *input = calloc(1, 8 << 20);
    int cancelled = 0;
    for (int round = 0; round < 100; round++) {
        uint64_t job;
        call(pool, "");
        must(pool_submit(pool, input, round % 5 ? 250000 : 8 << 20, NULL, &job));
        for (volatile int turns = round * (round % 5 ? 1000 : 20000); turns > 0;)
            turns = turns - 1;
        must(pool_cancel(pool, job));
        cancelled += reap(pool, job)->status == POOL_JOB_CANCELLED;
    }
    is(cancelled, 100, "every cancel lands");
    free(input);
    pool_free(pool);
}

static void command_awaits_its_orphan(void) {
    pool_t *pool = spawn((pool_options){0});
    const char *script = "orphan=$(sh -c 'sleep 100 >/dev/null & echo $!'); kill $orphan;"
                         "tail --pid=$orphan --sleep-interval=0.01 -f /dev/null";
    ended(run(pool, (pool_command){.argv = LIST("sh", "-c", script)}), POOL_JOB_OK,
          "an orphan is reaped while its command runs");
    pool_free(pool);
}

// Only root can change its user. For others, this is a plain setsid.
static void descendant_changes_user(void) {
    pool_t *pool = spawn((pool_options){0});
    const char *script = "echo $(setpriv --reuid=$0 setsid sh -c 'sleep 100 >/dev/null & echo $!')";
    char user[16];
    snprintf(user, sizeof user, "%u", getuid() == 0 ? 65534 : getuid());
    pid_t stray = atoi(run(pool, (pool_command){.argv = LIST("sh", "-c", script, user)})->out.data);
    ok(stray > 1 && is_gone(stray), "it is stopped with its job");
    pool_free(pool);
}

static void *spawn_and_free(void *unused) {
    pool_free(spawn((pool_options){.workers = 1, .handler = hang_on_input}));
    return unused;
}

// A thread that waits in fgets holds the stream's lock in just this way.
static void another_thread_holds_a_stream(void) {
    pthread_t maker;
    flockfile(stdin);
    need(pthread_create(&maker, NULL, spawn_and_free, NULL) == 0);
    ok(pthread_join(maker, NULL) == 0, "a pool is made all the same");
    funlockfile(stdin);
}

static named_pipe gate, passed;

static void wait_or_open(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)size, (void)data;
    if (*(const char *)input == 'w') {
        need(read(gate.reader, &(char){0}, 1) == 1);
        need(write(passed.writer, "", 1) == 1);
    } else if (*(const char *)input == 'o') {
        need(write(gate.writer, "", 1) == 1);
    }
}

// Quick jobs let one worker sleep. It has to be woken although the host makes no further call.
static void quick_jobs_turn_slow(void) {
    gate = open_pipe(), passed = open_pipe();
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = wait_or_open});
    int rounds = 0;
    for (; rounds < 20; rounds++) {
        for (int i = 0; i < 2000; i++)
            call(pool, "");
        submit(pool, "wait", NULL);
        submit(pool, "open", NULL);
        if (read(passed.reader, &(char){0}, 1) != 1)
            break;
    }
    is(rounds, 20, "the job behind a slow one runs");
    pool_free(pool);
}

int main(void) {
    RUN(quick_jobs_turn_slow);
    RUN(cancel_on_the_way_in);
    RUN(command_awaits_its_orphan);
    RUN(descendant_changes_user);
    RUN(another_thread_holds_a_stream);
    return done_testing();
}
