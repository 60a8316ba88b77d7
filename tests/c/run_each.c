// pool_run_each: a map whose items are commands.

#include "check.h"

static pool_t *pool;
static int fixture;
static char folder[] = "/tmp/pool-each-XXXXXX";

// Takes a map to its end, and returns the output or the error of each command, with a | behind.
static pool_bytes finish(uint64_t map, const char *const *items) {
    static char text[1000];
    size_t size = 0;
    pool_batch *batch;
    pool_code code;
    while ((code = pool_map_next(pool, map, POOL_FOREVER, &batch)) == POOL_OK) {
        for (size_t i = 0; i < batch->count; i++) {
            const pool_outcome *outcome = batch->outcomes[i];
            size += sprintf(text + size, "%s%s|", outcome->job ? "" : "recorded ",
                            outcome->error ? outcome->error : outcome->out.data);
        }
        if (batch->failure && batch->is_fatal && batch->failure->status != POOL_JOB_CANCELLED)
            size += sprintf(text + size, "fatal %s|", batch->failure->error);
        for (size_t room = batch->room; room > 0 && items && *items; room--, items++)
            must(pool_map_feed(pool, map, *items, (size_t[]){strlen(*items)}, 1, !items[1]));
        pool_batch_free(batch);
    }
    need(code == POOL_EMPTY);
    must(pool_map_close(pool, map));
    return (pool_bytes){text, size};
}

static uint64_t begin(pool_command command, size_t chunk_size, const pool_job_options *options) {
    uint64_t map;
    must(pool_run_each(pool, &command, chunk_size, options, true, &map));
    return map;
}

static const pool_command show = {.argv = LIST("printf", "<%s>")}, script = {.argv = LIST("sh", "-c")};

static void items(void) {
    is_text(finish(begin(show, 0, NULL), LIST("a b", "$(x)", "{}", "a\nb", "", "\xff")),
            "<a b>|<$(x)>|<{}>|<a\nb>|<>|<\xff>|", "arrive unchanged");
    pool_command inside = {.argv = LIST("printf", "<%s>", "{}+{}", "end")};
    is_text(finish(begin(inside, 2, NULL), LIST("{}", "b", "c")), "<{}+{}><b+b><end>|<c+c><end>|",
            "inside an argument, in chunks");

    uint64_t map = begin(show, 9, NULL);
    must(pool_map_feed(pool, map, "ab\0c", (size_t[]){1, 2, 1}, 3, false));
    must(pool_reject(pool, map, "no string", NULL, NULL));
    must(pool_map_feed(pool, map, NULL, NULL, 0, true));
    refused(pool_map_feed(pool, map, "d", (size_t[]){1}, 1, false), POOL_INVALID, "last item",
            "none comes after the last");
    is_text(finish(map, NULL), "<a>|item \"b\\0\": a command cannot be given a NUL|<c>|no string|",
            "a bad one fails alone, in its place");
}

static void surroundings(void) {
    setenv("EACH", "at the call", 1);
    uint64_t map = begin(script, 0, NULL);
    setenv("EACH", "later", 1);
    is_text(finish(map, LIST("printf \"$EACH\"")), "at the call|", "the environment is read once");
}

static void lines(void) {
    uint64_t map = begin(show, 2, NULL);
    refused(pool_map_lines(pool, map, &(pool_lines){.cbor = true}), POOL_INVALID, "cbor", "no CBOR");
    must(pool_map_lines(pool, map, &(pool_lines){0}));
    is_text(finish(map, LIST("a\nb", " c\nd")), "<a><b c>|<d>|", "are items");
}

static void failures(void) {
    pool_job_options options = {.retries = 1, .backoff = 0.001};
    is_text(finish(begin(script, 0, &options), LIST("exit 3", "kill -9 $$", "printf fine")),
            "item \"exit 3\": the command exited with code 3|"
            "item \"kill -9 $$\": the command was killed by signal 9 (SIGKILL)|fine|",
            "are outcomes");
    pool_statistics statistics;
    must(pool_stats(pool, &statistics));
    is(statistics.retries, 2, "and are retried");

    pool_t *patient = pool;
    pool = spawn((pool_options){.workers = 2, .fail_fast = true});
    is_text(finish(begin(script, 0, NULL), LIST("sleep 1000", "exit 3")),
            "fatal item \"exit 3\": the command exited with code 3|", "unless fail_fast is set");
    pool_free(pool);
    pool = patient;
}

static void journal(void) {
    pool_job_options options = {.journal = "journal"};
    is_text(finish(begin(show, 0, &options), LIST("a", "b")), "<a>|<b>|", "a first run");
    is_text(finish(begin(show, 0, &options), LIST("b", "c", "a")), "recorded <b>|<c>|recorded <a>|",
            "a second");
    is_text(finish(begin((pool_command){.argv = LIST("printf")}, 0, &options), LIST("a")), "a|",
            "another command");
    need(unlink("journal") == 0);
}

// The file has the records of the items a and b. Every release must know them again.
static void first_version(void) {
    char bytes[1000];
    ssize_t size = read(fixture, bytes, sizeof bytes);
    int copy = open("journal", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    need(size >= 0 && write(copy, bytes, size) == size && close(copy) == 0);
    pool_command command = {
        .argv = LIST("printf", "%s\n"), .env = LIST("SET=1", "GONE"), .cwd = "/",
        .stdin_from = "/dev/null", .merge_stderr = true, .prefix = "{}:"};
    is_text(finish(begin(command, 0, &(pool_job_options){.journal = "journal"}), LIST("a", "b")),
            "recorded a:a\n|recorded b:b\n|", "resumes");
    need(unlink("journal") == 0);
}

static void mistakes(void) {
    uint64_t map;
    refused(pool_run_each(pool, NULL, 0, NULL, true, &map), POOL_INVALID, "command", "no command");
    refused(pool_run_each(pool, &(pool_command){0}, 0, NULL, true, &map), POOL_INVALID, "argv",
            "no program");
    refused(pool_run_each(pool, &show, 0, &(pool_job_options){.filter = true}, true, &map),
            POOL_INVALID, "filter", "a filter");
    refused(pool_run_each(pool, &(pool_command){.argv = LIST("{}")}, 2, NULL, true, &map),
            POOL_INVALID, "the program", "a chunk of programs");
}

int main(void) {
    fixture = open("tests/data/version-1-commands.journal", O_RDONLY | O_CLOEXEC);
    need(fixture >= 0 && mkdtemp(folder) && chdir(folder) == 0);
    pool = spawn((pool_options){.workers = 2});
    RUN(items);
    RUN(surroundings);
    RUN(lines);
    RUN(failures);
    RUN(journal);
    RUN(first_version);
    RUN(mistakes);
    pool_free(pool);
    need(rmdir(folder) == 0);
    return done_testing();
}
