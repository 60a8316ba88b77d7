// Journals through kills, cuts and damage, and the files that a map refuses.
// POOL_TEST_SEED chooses the instants of the kills.

#include "journal.h"

#include <sys/resource.h>

enum { FEW = 5, WHOLE = HEADER + FEW * RECORD };

static pool_t *pool;
static char warning[512];

static void note_warning(const pool_t *from, const pool_event *event, void *data) {
    (void)from, (void)data;
    snprintf(warning, sizeof warning, "%s", event->value.data);
}

static int records_in(long size) {
    return size < HEADER ? 0 : (size - HEADER) / RECORD;
}

static named_pipe reached;
static int kill_after;
static useconds_t item_time;

static void work_and_tell(int number) {
    if (number == kill_after)
        need(write(reached.writer, "", 1) == 1);
    if (item_time)
        usleep(item_time);
}

// Runs a map in a new host, and kills that soon after it has reached some item.
static void run_and_kill(int items, bool ordered) {
    int done = records_in(size_of_journal());
    reached = open_pipe();
    kill_after = rand() % 8 ? done + rand() % (items / 3) : -1;
    pid_t host = fork();
    if (host == 0) {
        counts->before = work_and_tell;
        pool_t *own = spawn((pool_options){.workers = 2, .handler = square});
        map_list(own, (pool_job_options){0}, UP_TO(items), ordered);
        need(write(reached.writer, "", 1) == 1);
        pause();
    }
    // Without an item, the kill meets the start.
    need(kill_after < 0 || readable(reached.reader, -1));
    usleep(rand() % (kill_after < 0 ? 5000 : 500));
    need(kill(host, SIGKILL) == 0 && waitpid(host, NULL, 0) == host);
    close_pipe(&reached);
}

static void kills(void) {
    const char *seed = getenv("POOL_TEST_SEED");
    srand(seed ? atoi(seed) : 1);
    tally *own = counts;
    for (int round = 0; round < 24; round++) {
        start_afresh();
        item_time = round % 2 ? 300 : 0;
        int items = item_time ? 150 : NUMBERS, repeated = 0;
        bool ordered = round % 4 < 2;
        // The workers of a killed host may count on for a moment, so they get a tally of their own.
        tally *killed = counts = shared_memory(sizeof *counts);
        for (int left = 1 + rand() % 2; left > 0; left--)
            run_and_kill(items, ordered);
        counts = own;
        int recorded = records_in(size_of_journal());
        summary second = map_list(pool, (pool_job_options){0}, UP_TO(items), ordered);
        for (int number = 0; number < items; number++)
            repeated += killed->is_handed_out[number] && own->runs[number] > 0;
        ok(is_summary(second, items, items - recorded) && repeated == 0 && !*warning,
           "the next run is right, and repeats nothing that was recorded or handed out");
        munmap(killed, sizeof *killed);
    }
}

static void make_whole(char whole[WHOLE]) {
    start_afresh();
    map_up_to(pool, FEW);
    need(read_file(path, whole, WHOLE) == WHOLE);
    *warning = 0;
}

static void cuts(void) {
    char whole[WHOLE];
    make_whole(whole);
    int right = 0;
    for (int size = 0; size <= WHOLE; size++) {
        put_journal(whole, size);
        right += is_summary(map_up_to(pool, FEW), FEW, FEW - records_in(size)) &&
                 size_of_journal() == WHOLE && is_summary(map_up_to(pool, FEW), FEW, 0);
        alarm(PATIENCE);
    }
    is(right, WHOLE + 1, "at every length, only what was cut off runs again");
    is(*warning, 0, "without a warning");
    struct stat status;
    ok(stat(path, &status) == 0 && (status.st_mode & 0777) == 0600, "the file becomes private");
}

static void damage(void) {
    char whole[WHOLE], after[WHOLE], place[32];
    make_whole(whole);
    int right = 0;
    snprintf(place, sizeof place, "at offset %d", HEADER + RECORD);
    for (int at = HEADER + RECORD; at < HEADER + 2 * RECORD; at++) {
        whole[at] ^= 0x10;
        put_journal(whole, WHOLE);
        *warning = 0;
        right += is_summary(map_up_to(pool, FEW), FEW, 1) && strstr(warning, place) &&
                 read_file(path, after, WHOLE) == WHOLE && memcmp(whole, after, WHOLE) == 0;
        whole[at] ^= 0x10;
    }
    is(right, RECORD, "any changed byte in the middle costs one item, with a warning");
    ok(is_summary(map_up_to(pool, FEW), FEW, 0), "and that item only once");

    memset(whole + WHOLE - RECORD - 1, 0, RECORD + 1);
    put_journal(whole, WHOLE);
    ok(is_summary(map_up_to(pool, FEW), FEW, 2), "zeros at the end, as after a power cut");
    is(size_of_journal(), WHOLE, "are dropped");

    uint64_t map = open_journaled(pool, (pool_job_options){0}, true);
    need(truncate(path, HEADER) == 0);
    summary cut = finish_list(pool, map, UP_TO(FEW), true);
    refused(cut.code, POOL_SYSTEM, "changed while it was in use", "a cut during a run is an error");
    pool_map_close(pool, map);
}

static void is_refused(pool_t *by, const char *name, pool_code code, const char *cause) {
    uint64_t map;
    pool_job_options options = {.journal = name};
    refused(pool_map_open(by, &options, true, &map), code, cause, cause);
    contains(pool_error(), name, "and the error names the file");
}

static void is_left_alone(const char *bytes, size_t size, const char *cause) {
    char after[WHOLE + 1];
    struct stat status;
    put_journal(bytes, size);
    need(chmod(path, 0644) == 0);
    is_refused(pool, path, POOL_INVALID, cause);
    need(stat(path, &status) == 0);
    ok(same_bytes((pool_bytes){after, read_file(path, after, sizeof after)}, bytes, size) &&
           (status.st_mode & 0777) == 0644,
       "which stays as it was");
}

static void unfit_files(void) {
    char whole[WHOLE];
    make_whole(whole);
    is_left_alone("P", 1, "not a journal");
    is_left_alone("a text that is longer than the header of a journal\n", 51, "not a journal");
    whole[16] = 2;
    is_left_alone(whole, WHOLE, "version 2");
    whole[16] = 1;
    whole[22] ^= 1;
    is_left_alone(whole, WHOLE, "header is damaged");

    make_whole(whole);
    need(chmod(path, 0666) == 0);
    is_refused(pool, path, POOL_INVALID, "any user can write to it");
    // Only root can give a file away. Anyone else has no way to open another's private file.
    bool is_root = geteuid() == 0;
    need(is_root ? chown(path, 65534, -1) == 0 : chmod(path, 0) == 0);
    is_refused(pool, path, is_root ? POOL_INVALID : POOL_SYSTEM,
               is_root ? "belongs to another user" : "Permission denied");
    need(unlink(path) == 0 && mkfifo(path, 0600) == 0);
    is_refused(pool, path, POOL_INVALID, "not a regular file");
    is_refused(pool, folder, POOL_SYSTEM, "Is a directory");
    char nowhere[80];
    snprintf(nowhere, sizeof nowhere, "%s/missing/journal", folder);
    is_refused(pool, nowhere, POOL_SYSTEM, "No such file");
}

static void in_a_child(void (*checks)(void)) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        checks();
        _exit(0);
    }
    need(waitpid(child, &status, 0) == child);
    is(status, 0, "the child ends well");
}

static void try_as_second(void) {
    char holder[48];
    snprintf(holder, sizeof holder, "another process (pid %d)", getppid());
    pool_t *own = spawn((pool_options){.workers = 1, .handler = square});
    is_refused(own, path, POOL_INVALID, holder);
    pool_free(own);
}

// Leaves a child that has all of this process's descriptors, until the pipe is closed.
static void die_with_a_child(void) {
    open_journaled(spawn((pool_options){.workers = 1, .handler = square}), (pool_job_options){0},
                   true);
    if (fork() == 0) {
        close(reached.writer);
        _exit(read(reached.reader, &(char){0}, 1));
    }
}

static void second_users(void) {
    char whole[WHOLE];
    make_whole(whole);
    uint64_t map = open_journaled(pool, (pool_job_options){0}, true);
    in_a_child(try_as_second);
    is_refused(pool, path, POOL_INVALID, "another map of this process");
    read_file(path, whole, WHOLE);
    in_a_child(try_as_second);
    ok(is_summary(finish_list(pool, map, UP_TO(FEW + 1), true), FEW + 1, 1), "the first goes on");
    pool_t *later = spawn((pool_options){.workers = 1, .handler = square});
    must(pool_map_close(pool, map));
    ok(is_summary(map_up_to(later, FEW), FEW, 0), "workers that were forked since hold no lock");
    pool_free(later);

    reached = open_pipe();
    in_a_child(die_with_a_child);
    in_a_child(die_with_a_child);
    ok(is_summary(map_up_to(pool, FEW), FEW, 0), "nor do the children of hosts that are gone");
    close_pipe(&reached);
}

enum { LIMIT = 100000 };

static void run_under_a_limit(void) {
    pool_t *own = spawn((pool_options){.workers = 2, .handler = square});
    must(pool_ready(own, POOL_FOREVER));
    need(setrlimit(RLIMIT_FSIZE, &(struct rlimit){LIMIT, LIMIT}) == 0);
    uint64_t map = open_journaled(own, (pool_job_options){0}, true);
    summary sum = finish_list(own, map, UP_TO(5000), true);
    bool is_clear = sum.code == POOL_SYSTEM && strstr(pool_error(), "cannot write the journal") &&
                    strstr(pool_error(), "ulimit -f");
    need(is_clear && sum.right <= records_in(LIMIT));
    need(pool_map_close(own, map) == POOL_SYSTEM);
    pool_free(own);
}

static void no_space(void) {
    start_afresh();
    in_a_child(run_under_a_limit);
    ok(is_summary(map_up_to(pool, 5000), 5000, 5000 - records_in(LIMIT)), "what fitted is kept");
}

// Version 1 of the format: the numbers 0 to 2, with a record of an unknown kind after the first.
static const char VERSION_1[] = "tests/data/version-1.journal";

static void first_version(void) {
    char bytes[WHOLE];
    start_afresh();
    size_t size = read_file(VERSION_1, bytes, sizeof bytes);
    put_journal(bytes, size);
    *warning = 0;
    ok(is_summary(map_up_to(pool, 4), 4, 1) && !*warning, "a file of version 1 resumes");
    is(size_of_journal(), size + RECORD, "and keeps all of its records");
}

int main(void) {
    begin_journal_tests();
    pool = spawn((pool_options){
        .workers = 2, .handler = square, .events = POOL_EVENT_WARNING, .on_event = note_warning});
    RUN(kills);
    RUN(cuts);
    RUN(damage);
    RUN(unfit_files);
    RUN(second_users);
    RUN(no_space);
    RUN(first_version);
    pool_free(pool);
    return end_journal_tests();
}
