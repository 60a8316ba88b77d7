// Jobs of every shape, and then the items of maps, while workers and templates are killed and
// stopped at random.
//
//     chaos [JOBS [BLOWS [SEED]]]
//
// The seed fixes the jobs and the blows. Where each blow lands is up to the machine.

#include "census.h"
#include "check.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum { WORKERS = 4, IN_FLIGHT = 6000, LARGE = 700000 };

static uint64_t seed = 1;
static atomic_uchar *runs; // how often the handler was entered for each job, in shared memory

static uint64_t mix(uint64_t x) {
    x = (x + seed * 0x9E3779B97F4A7C15u) * 0xBF58476D1CE4E5B9u;
    x = (x ^ x >> 29) * 0x94D049BB133111EBu;
    return x ^ x >> 32;
}

// ---- Jobs. All about one follows from its id.

static bool is_command(uint64_t id) {
    return mix(id) % 997 == 0;
}

static pool_job_options options_of(uint64_t id) {
    uint64_t dice = mix(id) >> 12;
    return (pool_job_options){
        .retries = dice % 4 == 0 ? 2 : 0, .backoff = 0.001, .timeout = dice % 5 == 0 ? 0.2 : 0};
}

// Fills in the job's input, or with `flip` set its result.
static size_t value_of(uint64_t id, unsigned char *value, unsigned char flip) {
    uint64_t dice = mix(id) >> 24;
    size_t size = sizeof id + (dice % 500 == 0 ? LARGE : dice % 10 == 0 ? dice % 9000 : dice % 30);
    memcpy(value, &id, sizeof id);
    for (size_t i = sizeof id; i < size; i++)
        value[i] = (id + i * 7 + (i >> 8)) ^ flip;
    return size;
}

static void work(pool_worker *worker, const void *input, size_t size, void *data) {
    static unsigned char result[LARGE + 8];
    uint64_t id;
    (void)data;
    memcpy(&id, input, sizeof id);
    runs[id]++;
    memcpy(result, input, size);
    for (size_t i = sizeof id; i < size; i++)
        result[i] ^= 0xA5;
    for (volatile unsigned turns = mix(id) % 16 * 500; turns > 0;)
        turns = turns - 1;
    pool_worker_reply(worker, result, size);
}

static void submit_job(pool_t *pool, uint64_t id) {
    static unsigned char input[LARGE + 8];
    pool_job_options options = options_of(id);
    size_t size = value_of(id, input, 0);
    uint64_t given;
    if (is_command(id)) {
        pool_command cat = {.argv = LIST("cat"), .stdin_data = input, .stdin_size = size};
        given = start(pool, cat, &options);
    } else {
        must(pool_submit(pool, input, size, &options, &given));
    }
    need(given == id);
}

// ---- Blows

static long kills, stops, on_templates;

static bool is_named(long pid, const char *wanted) {
    char text[32];
    snprintf(text, sizeof text, "/proc/%ld/comm", pid);
    int file = open(text, O_RDONLY);
    ssize_t size = read(file, text, sizeof text);
    close(file);
    return size == (ssize_t)strlen(wanted) && memcmp(text, wanted, size) == 0;
}

// Signals one of this process's own workers or templates, if there is one.
static bool strike(uint64_t dice) {
    const char *wanted = dice % 5 == 0 ? "pool-template\n" : "pool-worker\n";
    int signal = dice >> 8 & 1 ? SIGKILL : SIGSTOP;
    bool landed = false;
    glob_t names;
    need(glob("/proc/[0-9]*/comm", 0, NULL, &names) == 0);
    for (size_t i = 0; i < names.gl_pathc && !landed; i++) {
        const char *path = names.gl_pathv[(i + (dice >> 16)) % names.gl_pathc];
        pid_t pid = atoi(path + strlen("/proc/"));
        // The pidfd comes first, so the checks below are about the process that gets the signal.
        int pidfd = syscall(SYS_pidfd_open, pid, 0);
        if (is_named(pid, wanted)) {
            task_status status = read_status(pid);
            // Until its exec, a command has its worker's name. A stopped command stays stopped.
            landed = status.state != 'Z' && is_descendant(status) &&
                     !is_named(status.parent, "pool-worker\n") &&
                     syscall(SYS_pidfd_send_signal, pidfd, signal, NULL, 0) == 0;
        }
        close(pidfd);
    }
    globfree(&names);
    kills += landed && signal == SIGKILL;
    stops += landed && signal == SIGSTOP;
    on_templates += landed && dice % 5 == 0;
    return landed;
}

// ---- The run

static long count_descriptors(void) {
    glob_t fds;
    need(glob("/proc/self/fd/*", 0, NULL, &fds) == 0);
    long count = fds.gl_pathc;
    globfree(&fds);
    return count;
}

static long statuses[POOL_JOB_SKIPPED + 1], twice, wrong, overrun, retried;

static void judge(const pool_outcome *outcome, bool *seen) {
    static unsigned char expected[LARGE + 8];
    uint64_t id = outcome->job;
    twice += seen[id];
    seen[id] = true;
    statuses[outcome->status]++;
    retried += outcome->attempts > 1;
    overrun += runs[id] > outcome->attempts || outcome->attempts > options_of(id).retries + 1;
    if (outcome->status == POOL_JOB_OK) {
        size_t size = value_of(id, expected, is_command(id) ? 0 : 0xA5);
        wrong += !same_bytes(is_command(id) ? outcome->out : outcome->value, expected, size);
    } else if (outcome->status == POOL_JOB_ERROR) {
        fprintf(stderr, "# job %lu: %s\n", (unsigned long)id, outcome->error);
    }
}

// ---- Maps, whose quick items travel in bundles

enum { ITEM_SIZE = 40 };

static uint64_t items_for_a_blow;

static size_t item_of(uint64_t id, unsigned char *item, unsigned char flip) {
    size_t size = sizeof id + mix(id) % (ITEM_SIZE - sizeof id);
    memcpy(item, &id, sizeof id);
    memset(item + sizeof id, (unsigned char)id ^ flip, size - sizeof id);
    return size;
}

// The signal that this item's worker gets a moment later, or 0.
static int blow_of(uint64_t id) {
    return id % items_for_a_blow != items_for_a_blow / 2 ? 0 : mix(id) % 4 ? SIGKILL : SIGSTOP;
}

// The host would be too slow to hit a bundle, so the worker has the kernel strike it.
static void work_on_item(pool_worker *worker, const void *input, size_t size, void *data) {
    uint64_t id;
    memcpy(&id, input, sizeof id);
    if (blow_of(id) && runs[id] == 0) {
        struct sigevent blow = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = blow_of(id)};
        struct itimerspec delay = {.it_value.tv_nsec = 1 + (mix(id) >> 8) % 300000};
        int timer;
        need(syscall(SYS_timer_create, CLOCK_MONOTONIC, &blow, &timer) == 0);
        need(syscall(SYS_timer_settime, timer, 0, &delay, NULL) == 0);
    }
    work(worker, input, size, data);
}

static void feed(pool_t *pool, uint64_t map, uint64_t first, size_t count, bool is_last) {
    unsigned char *inputs = malloc(count * ITEM_SIZE), *end = inputs;
    size_t *sizes = malloc(count * sizeof *sizes);
    need(inputs && sizes);
    for (size_t i = 0; i < count; end += sizes[i++])
        sizes[i] = item_of(first + i, end, 0);
    must(pool_map_feed(pool, map, inputs, sizes, count, is_last));
    free(inputs);
    free(sizes);
}

static void map_under_blows(uint64_t items, long blows, uint32_t retries) {
    topic = retries ? "a map with retries" : "a map";
    memset(runs, 0, items);
    kills = wrong = overrun = 0;
    items_for_a_blow = items / (blows + 1) + 1;
    pool_t *pool = spawn((pool_options){.workers = WORKERS, .handler = work_on_item});
    pool_job_options options = {.retries = retries, .backoff = 0.001, .timeout = 0.2};
    uint64_t map, fed = 0, handed = 0;
    must(pool_map_open(pool, &options, true, &map));
    for (pool_batch *batch; pool_map_next(pool, map, POOL_FOREVER, &batch) == POOL_OK;) {
        const char *value = batch->values.data;
        for (size_t i = 0; i < batch->count; value += batch->sizes[i++], handed++) {
            unsigned char expected[ITEM_SIZE];
            size_t size = item_of(handed, expected, 0xA5);
            wrong += batch->indexes[i] != handed ||
                     !same_bytes((pool_bytes){value, batch->sizes[i]}, expected, size);
        }
        if (batch->failure)
            wrong += batch->failure_index != handed++ || batch->failure->attempts != retries + 1;
        size_t count = batch->room < items - fed ? batch->room : items - fed;
        if (count > 0)
            feed(pool, map, fed, count, fed + count == items);
        fed += count;
        pool_batch_free(batch);
        alarm(PATIENCE);
    }
    pool_statistics stats;
    must(pool_stats(pool, &stats));
    pool_free(pool);

    uint64_t repeats = 0;
    for (uint64_t id = 0; id < items; id++) {
        repeats += runs[id] > 0 ? runs[id] - 1 : 0;
        overrun += runs[id] > retries + 1;
        kills += blow_of(id) == SIGKILL;
    }
    printf("# %lu items crashed, %lu timed out, %lu ran again\n",
           (unsigned long)stats.finished[POOL_JOB_CRASHED],
           (unsigned long)stats.finished[POOL_JOB_TIMEOUT], (unsigned long)repeats);
    ok(handed == items && wrong == 0, "each item has its own outcome");
    ok(overrun == 0 && repeats <= stats.retries, "no item ran again without a retry");
    is(stats.finished[POOL_JOB_ERROR], 0, "no item was refused");
    ok(stats.finished[POOL_JOB_CRASHED] <= (uint64_t)kills, "no kill was blamed on more than one item");
}

int main(int argc, char **argv) {
    uint64_t jobs = argc > 1 ? strtoull(argv[1], NULL, 10) : 100000;
    long blows = argc > 2 ? atol(argv[2]) : 100;
    seed = argc > 3 ? strtoull(argv[3], NULL, 10) : seed;
    topic = "chaos";

    runs = mmap(NULL, jobs + 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bool *seen = calloc(jobs + 1, sizeof *seen);
    need(runs != MAP_FAILED && seen);
    adopt_orphans();
    long descriptors = count_descriptors();
    pool_t *pool = spawn((pool_options){.workers = WORKERS, .handler = work});

    uint64_t submitted = 0, dice = jobs;
    for (uint64_t reaped = 0; reaped < jobs; reaped++) {
        while (submitted < jobs && submitted - reaped < IN_FLIGHT)
            submit_job(pool, ++submitted);
        // Ahead of the outcomes, so that the last blows still find work going on.
        if ((uint64_t)(kills + stops) * jobs < (reaped + IN_FLIGHT) * blows && kills + stops < blows)
            strike(mix(++dice));
        if (mix(reaped) % 1000 == 1)
            pool_cancel(pool, submitted - mix(reaped) % IN_FLIGHT % submitted);
        judge(reap(pool, POOL_ANY), seen);
        if (reaped % 1000 == 0)
            alarm(PATIENCE);
    }
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "there are no more outcomes than jobs");
    pool_free(pool);

    printf("# %ld SIGKILLs and %ld SIGSTOPs, %ld of them on templates\n", kills, stops, on_templates);
    printf("# %ld ok, %ld crashed, %ld timed out, %ld cancelled; %ld retried\n", statuses[POOL_JOB_OK],
           statuses[POOL_JOB_CRASHED], statuses[POOL_JOB_TIMEOUT], statuses[POOL_JOB_CANCELLED], retried);
    is(kills + stops, blows, "every blow landed");
    is(twice, 0, "no job has two outcomes");
    is(wrong, 0, "every value is right");
    long late = 0;
    for (uint64_t id = 1; id <= jobs; id++)
        late += runs[id] > options_of(id).retries + 1;
    is(overrun + late, 0, "no job ran again without a retry");
    is(statuses[POOL_JOB_ERROR] + statuses[POOL_JOB_SKIPPED], 0, "no job was refused");
    ok(statuses[POOL_JOB_CRASHED] <= kills, "no kill was blamed on more than one job");
    map_under_blows(jobs, blows / 2, 0);
    map_under_blows(jobs, blows / 2, 1);
    topic = "chaos";
    ok(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD, "no process is left");
    is(count_descriptors(), descriptors, "no descriptor is left");
    free(seen);
    return done_testing();
}
