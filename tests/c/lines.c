// The lines of a file, a pipe or the caller's pieces as the items of a map.

#include "events.h"
#include "processes.h"
#include <sys/resource.h>
#include <sys/stat.h>

// A string with NULs in it, as two arguments.
#define BYTES(text) (text), sizeof(text) - 1

static pool_t *pool;
static char folder[] = "/tmp/pool-lines-XXXXXX";

// All that a map gave, with a bar behind each item: its value, or "!" and its input if it failed.
static struct {
    char *text;
    size_t size, items;
    FILE *stream;
    bool is_in_order;
} got;

static uint64_t open_lines(pool_lines lines, const pool_job_options *options) {
    uint64_t map;
    must(pool_map_open(pool, options, true, &map));
    must(pool_map_lines(pool, map, &lines));
    if (got.stream)
        fclose(got.stream), free(got.text);
    need(got.stream = open_memstream(&got.text, &got.size));
    got.items = 0, got.is_in_order = true;
    fflush(got.stream);
    return map;
}

static pool_code step(uint64_t map, double timeout, size_t *room) {
    pool_batch *batch;
    pool_code code = pool_map_next(pool, map, timeout, &batch);
    if (code != POOL_OK)
        return code;
    const char *value = batch->values.data;
    for (size_t i = 0; i < batch->count; value += batch->sizes[i++]) {
        fwrite(value, 1, batch->sizes[i], got.stream);
        fputc('|', got.stream);
        got.is_in_order &= batch->indexes[i] == got.items++;
    }
    if (batch->failure) {
        fprintf(got.stream, "!%.*s|", (int)batch->failure_input.size, batch->failure_input.data);
        got.is_in_order &= batch->failure_index == got.items++;
    }
    fflush(got.stream);
    need(room || batch->room == 0);
    if (room)
        *room = batch->room;
    pool_batch_free(batch);
    return code;
}

static void take(uint64_t map, size_t items) {
    while (got.items < items)
        must(step(map, POOL_FOREVER, NULL));
}

// Returns the code with which the map ends.
static pool_code finish(uint64_t map) {
    pool_code code;
    while ((code = step(map, POOL_FOREVER, NULL)) == POOL_OK)
        continue;
    must(pool_map_close(pool, map));
    return code;
}

static void save(const char *bytes, size_t size) {
    FILE *file = fopen("text", "we");
    need(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
}

static void shell(const char *command) {
    need(run(pool, (pool_command){.argv = SHELL(command)})->status == POOL_JOB_OK);
}

static pool_code read_file(pool_lines lines) {
    lines.path = "text";
    return finish(open_lines(lines, NULL));
}

// The same, but the text is given in pieces of this size.
static pool_code read_pieces(pool_lines lines, size_t piece) {
    FILE *file = fopen("text", "re");
    uint64_t map = open_lines(lines, NULL);
    pool_code code;
    for (size_t room; (code = step(map, POOL_FOREVER, &room)) == POOL_OK;) {
        static char bytes[1 << 16];
        size_t size = room ? fread(bytes, 1, piece, file) : 0;
        if (room)
            must(pool_map_feed(pool, map, bytes, &size, 1, size == 0));
    }
    fclose(file);
    must(pool_map_close(pool, map));
    return code;
}

static bool has(const char *expected, size_t size) {
    bool is_same = same_bytes((pool_bytes){got.text, got.size}, expected, size);
    if (!is_same)
        fprintf(stderr, "#   got '%.200s', expected '%.200s'\n", got.text, expected);
    return is_same && got.is_in_order;
}

// The file gives these lines and then, if there is one, this error, however its bytes arrive.
static void gives(pool_lines lines, const char *expected, const char *error, const char *name) {
    bool is_right = true;
    for (size_t piece = 0; piece <= 3; piece += 1 + (piece == 1)) {
        pool_code code = piece ? read_pieces(lines, piece) : read_file(lines);
        bool ends_right =
            error ? code != POOL_EMPTY && strstr(pool_error(), error) : code == POOL_EMPTY;
        if (!ends_right)
            fprintf(stderr, "#   in pieces of %zu: %s\n", piece, pool_error());
        is_right &= has(expected, strlen(expected)) && ends_right;
    }
    ok(is_right, name);
}

static void as_people_save_it(void) {
    static const struct {
        const char *name, *encoding, *bytes;
        size_t size;
        const char *lines, *error;
    } cases[] = {
        {"newlines", NULL, BYTES("ab\n\ncd\n"), "ab||cd|", NULL},
        {"an empty file", NULL, BYTES(""), "", NULL},
        {"only a mark", NULL, BYTES("\xEF\xBB\xBF"), "", NULL},
        {"no last newline", NULL, BYTES("ab\ncd"), "ab|cd|", NULL},
        {"one byte that could begin gzip", NULL, BYTES("\x1F"), "\x1F|", NULL},
        {"CRLF", NULL, BYTES("ab\r\n\r\ncd\r\n"), "ab||cd|", NULL},
        {"CR alone", NULL, BYTES("ab\r\rcd\r"), "ab||cd|", NULL},
        {"a CR inside a line", NULL, BYTES("10%\r99%\nok\n"), "10%\r99%|ok|", NULL},
        {"a mark", NULL, BYTES("\xEF\xBB\xBFky\n\xFF\n"), "ky|\xFF|", NULL},
        {"UTF-16LE", NULL, BYTES("\xFF\xFEk\0\xE9\0\r\0\n\0\x0A\x01"), "ké|Ċ|", NULL},
        {"UTF-16BE", "utf8", BYTES("\xFE\xFF\0k\0\n\xD8\x3D\xDE\0"), "k|😀|", NULL},
        {"UTF-16 by name", "utf-16le", BYTES("k\0\n\0y\0"), "k|y|", NULL},
        {"UTF-16 in the order that it shows", "UTF-16", BYTES("\0k\0\n\0y"), "k|y|", NULL},
        {"UTF-16LE without a mark", NULL, BYTES("k\0y\0\n\0"), "", "looks like UTF-16LE"},
        {"UTF-16BE without a mark", "UTF-8", BYTES("\0k\0y\0\n"), "", "looks like UTF-16BE"},
        {"half a character", NULL, BYTES("\xFF\xFEk\0\n\0y"), "k|", "line 2 of "},
        {"UTF-32", NULL, BYTES("\xFF\xFE\0\0k\0\0\0"), "", "UTF-32LE"},
        {"Latin-1", "latin1", BYTES("\xE9\x80\n"), "é\xC2\x80|", NULL},
        {"Latin-1 by its number", "ISO-8859-1", BYTES("\x80"), "\xC2\x80|", NULL},
        {"Windows", "cp1252", BYTES("\xE9\x80\n"), "é€|", NULL},
        {"Shift JIS", "windows-932", BYTES("\x93\xFA\n"), "日|", NULL},
        {"a bad byte", "UTF-8", BYTES("é\nk\ny\xE9z\nw\n"), "é|k|", "line 3 of "},
        {"the byte is shown", "utf8", BYTES("y\xE9z"), "", "is not UTF-8: it has the byte 0xE9"},
        {"not ASCII", "ascii", BYTES("k\né\n"), "k|", "is not ASCII"},
        {"xz", NULL, BYTES("\xFD" "7zXZ\0\0\n"), "", "compressed with xz"},
        {"bzip2", "latin1", BYTES("BZh91AY&SYxx"), "", "compressed with bzip2"},
        {"zstd", NULL, BYTES("\x28\xB5\x2F\xFDx"), "", "compressed with zstd"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        save(cases[i].bytes, cases[i].size);
        gives((pool_lines){.encoding = cases[i].encoding}, cases[i].lines, cases[i].error,
              cases[i].name);
    }
    save(BYTES("a\0b\0c\nd\n"));
    ok(read_file((pool_lines){0}) == POOL_EMPTY && has(BYTES("a\0b\0c|d|")), "NULs are data");
}

static void compressed(void) {
    shell("printf 'ab\\r\\nc' | gzip > text; gzip < /dev/null >> text; echo d | gzip >> text");
    gives((pool_lines){0}, "ab|cd|", NULL, "a line may span members");
    shell("head -c 9 /dev/zero >> text");
    gives((pool_lines){0}, "ab|cd|", NULL, "zeros may follow");
    shell("echo more >> text");
    gives((pool_lines){0}, "ab|cd|", "is damaged", "other bytes may not");
    shell("printf 'ab\\ncd' | gzip | head -c -3 > text");
    gives((pool_lines){0}, "ab|", "ends too early, at line 2", "a cut file gives no half line");
    shell("printf '\\377\\376a\\0' | gzip > text");
    gives((pool_lines){0}, "a|", NULL, "it may hold UTF-16");
}

static void forms(void) {
    save(BYTES("a\r\nb\nc\nd\ne"));
    gives((pool_lines){.chunk_size = 2}, "a\nb\n|c\nd\n|e\n|", NULL, "chunks");
    gives((pool_lines){.cbor = true, .chunk_size = 3, .prefix = {"+", 1}},
          "+\203AaAbAc|+\202AdAe|", NULL, "arrays of CBOR bytes, behind a prefix");
    shell("printf '%023d\\n%024d\\n%0257d\\n' 0 0 0 > text");
    char expected[400];
    sprintf(expected, "+\x77%023d|+\x78\x18%024d|+\x79\x01\x01%0257d|", 0, 0, 0);
    gives((pool_lines){.cbor = true, .encoding = "ascii", .prefix = {"+", 1}}, expected, NULL,
          "CBOR text");
}

static void refusals(void) {
    uint64_t map;
    must(pool_map_open(pool, NULL, true, &map));
    refused(pool_map_lines(pool, map, &(pool_lines){.path = "gone"}), POOL_SYSTEM,
            "'gone': No such file", "a missing file");
    refused(pool_map_lines(pool, map, &(pool_lines){.path = "."}), POOL_SYSTEM, "Is a directory",
            "a directory");
    refused(pool_map_lines(pool, map, &(pool_lines){.encoding = "elvish"}), POOL_INVALID,
            "'elvish' is unknown", "an encoding that there is not");
    size_t descriptors = open_descriptors();
    must(pool_map_lines(pool, map, &(pool_lines){.path = "text"}));
    refused(pool_map_lines(pool, map, &(pool_lines){0}), POOL_INVALID, "items already", "twice");
    refused(pool_map_feed(pool, map, "x", &(size_t){1}, 1, false), POOL_INVALID, "feeds itself",
            "other items");
    must(pool_map_close(pool, map));
    ok(open_descriptors() <= descriptors, "a map that is closed closes its file");
    finish(open_lines((pool_lines){.path = "/proc/sys/kernel/ostype"}, NULL));
    ok(has(BYTES("Linux|")), "a file whose size is 0 may have lines");
}

static void too_long(void) {
    pool_t *usual = pool;
    pool = spawn((pool_options){.workers = 1, .handler = obey, .max_value = 8});
    save(BYTES("a\n12345678\r\n123456789\nb\n"));
    gives((pool_lines){0}, "a|12345678|", "line 3 of ", "a line past max_value");
    refused(finish(open_lines((pool_lines){.path = "/dev/zero"}, NULL)), POOL_TOO_LARGE,
            "line 1 of '/dev/zero' is too long: max_value is 8", "one that never ends");
    save(BYTES("1234\n1234\n1234\n1234\n"));
    gives((pool_lines){.chunk_size = 100}, "", "lower chunk_size", "a chunk past it");
    pool_free(pool);
    pool = usual;
}

static void ignore(int signal) {
    (void)signal;
}

static void slow_pipe(void) {
    need(mkfifo("fifo", 0600) == 0);
    uint64_t map = open_lines((pool_lines){.path = "fifo"}, NULL);
    pool_code code;
    while ((code = step(map, 0.01, NULL)) == POOL_OK)
        continue;
    is(code, POOL_TIMED_OUT, "a FIFO without a writer has not ended, and the wait keeps its time");
    int writer = open("fifo", O_WRONLY | O_CLOEXEC);
    dprintf(writer, "a\nb\nc");
    take(map, 2);
    dprintf(writer, "d\n");
    take(map, 3);
    ok(has(BYTES("a|b|cd|")), "each line's result comes while the writer is silent");
    close(writer);
    is(finish(map), POOL_EMPTY, "it ends when the writer has gone");

    map = open_lines((pool_lines){.path = "fifo"}, NULL);
    writer = open("fifo", O_WRONLY | O_CLOEXEC);
    shell("echo a | gzip > fifo");
    take(map, 1);
    must(pool_map_close(pool, map));
    ok(has(BYTES("a|")) && poll(&(struct pollfd){.fd = writer}, 1, -1) == 1,
       "so it is with gzip, and the writer learns that the map was closed");
    close(writer);

    pool_t *usual = pool;
    pool = spawn((pool_options){.workers = 1, .handler = obey, .interruptible = true});
    map = open_lines((pool_lines){.path = "fifo"}, NULL);
    timer_t timer;
    signal(SIGUSR1, ignore);
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    need(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    timer_settime(timer, 0, &(struct itimerspec){{0, 5000000}, {0, 5000000}}, NULL);
    while ((code = step(map, POOL_FOREVER, NULL)) == POOL_OK)
        continue;
    timer_delete(timer);
    is(code, POOL_INTERRUPTED, "a signal ends the wait");
    must(pool_shutdown(pool, POOL_FOREVER));
    is(finish(map), POOL_CLOSED, "and a shutdown ends the map");
    pool_free(pool);
    pool = usual;
}

enum { MANY = 60000 };

// Saves MANY numbered lines that begin with `letter`, and returns what `obey` makes of them. With
// `has_faults`, a few are orders to fail or to crash.
static const char *save_many(char letter, const char *end, bool has_faults) {
    static char expected[MANY * 40];
    char *next = expected;
    FILE *file = fopen("text", "we");
    for (int i = 1; i <= MANY; i++) {
        char first = has_faults && i % 14999 == 0 ? "!x"[i % 2] : letter;
        fprintf(file, "%c%030d%s", first, i, end);
        next += sprintf(next, "%s%c%030d|", first == letter ? "" : "!", first, i);
    }
    need(fclose(file) == 0);
    return expected;
}

static void is_whole(pool_code code, const char *expected, const char *name) {
    ok(code == POOL_EMPTY && has(expected, strlen(expected)), name);
}

static void many_lines(void) {
    const char *expected = save_many('a', "\r\n", true);
    is_whole(read_file((pool_lines){0}), expected, "a failure or a crash belongs to one line");
    is_whole(read_pieces((pool_lines){0}, 50001), expected, "in pieces too");
    pool_job_options options = {.timeout = 30, .retries = 1};
    is_whole(finish(open_lines((pool_lines){.path = "text"}, &options)), expected,
             "and with a timeout and retries");
    shell("gzip -1 text; mv text.gz text");
    is_whole(read_file((pool_lines){0}), expected, "and from gzip");
    expected = save_many('a', "\r", false);
    is_whole(read_file((pool_lines){0}), expected, "a long text whose lines end with CR");

    expected = save_many('a', "\n", false);
    read_file((pool_lines){.chunk_size = 9000});
    size_t same = 0;
    for (const char *at = got.text; *at; at++)
        same += *at != '|' && (*at == '\n' ? '|' : *at) == expected[same];
    ok(got.items == 7 && same == strlen(expected) && got.size == same + 7, "large chunks");

    pool_t *usual = pool;
    pool = spawn((pool_options){.handler = obey, .in_host = true});
    is_whole(read_file((pool_lines){0}), expected, "a handler in the host");
    pool_free(pool);
    pool = usual;
}

// Runs a command when the map is well under way. With one worker, the end is not read by then.
static pool_code read_while(const char *command) {
    uint64_t map = open_lines((pool_lines){.path = "text"}, NULL);
    take(map, 2000);
    shell(command);
    return finish(map);
}

static void changing_file(void) {
    pool_t *usual = pool;
    pool = spawn((pool_options){.workers = 1, .handler = obey});
    const char *expected = save_many('a', "\n", false);
    is_whole(read_while("mv text old; tr a b < old > text"), expected,
             "a file that is replaced is read to its end");
    save_many('a', "\n", false);
    ok(read_while("echo more >> text") == POOL_EMPTY && got.items == MANY + 1 &&
           strncmp(got.text, expected, strlen(expected)) == 0,
       "one that grows is read to its new end");
    const char *changes[] = {"truncate -s 0 text", "truncate -s -40 text",
                             "tr a b < text > new; cat new > text"};
    for (size_t i = 0; i < COUNT(changes); i++) {
        save_many('a', "\n", false);
        refused(read_while(changes[i]), POOL_SYSTEM, "truncated or overwritten", changes[i]);
        ok(has(expected, got.size), "the lines before the error are the old ones, and whole");
    }
    pool_free(pool);
    pool = usual;
}

// Replies, to the last line alone, with how many bytes its process has read.
static void tell_reads(pool_worker *worker, const void *line, size_t size, void *data) {
    (void)size, (void)data;
    const char *count = atoi((const char *)line + 1) == MANY ? text_of("/proc/self/io") : "";
    pool_worker_reply(worker, count, strlen(count));
}

static void own_ranges(void) {
    pool_t *usual = pool;
    pool = spawn((pool_options){.workers = 1, .handler = tell_reads});
    need(system("printf '\\357\\273\\277' > text; seq -f %0100g 60000 >> text") == 0);
    long bytes = 0;
    finish(open_lines((pool_lines){.path = "text"}, &(pool_job_options){.filter = true}));
    ok(sscanf(got.text, "rchar: %ld", &bytes) == 1 && bytes > MANY * 10,
       "the worker reads the file");
    pool_free(pool);
    pool = usual;
}

// Changes the file during the first chunk, when the host has read the second.
static void overwrite_first(pool_worker *worker, const void *chunk, size_t size, void *data) {
    (void)data;
    if (atoi((const char *)chunk + 1) == 1)
        need(system("tr a b < text > new; cat new > text") == 0);
    pool_worker_reply(worker, chunk, size);
}

static void changed_range(void) {
    pool_t *usual = pool;
    pool = spawn((pool_options){.workers = 1, .handler = overwrite_first});
    save_many('a', "\n", false);
    read_file((pool_lines){.chunk_size = 1000});
    ok(got.items >= 2 && !strchr(got.text, 'b'),
       "a worker gets the lines that the host has counted");
    pool_free(pool);
    pool = usual;
}

static void flat_memory(void) {
    pool = spawn((pool_options){.workers = 2, .handler = obey});
    FILE *source = popen("yes $(printf %02000d 0) | head -n 200000", "re");
    char path[32];
    sprintf(path, "/dev/fd/%d", fileno(source));
    uint64_t map = open_lines((pool_lines){.path = path}, NULL), count = 0;
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    for (pool_batch *batch; pool_map_next(pool, map, POOL_FOREVER, &batch) == POOL_OK;) {
        count += batch->count;
        pool_batch_free(batch);
    }
    getrusage(RUSAGE_SELF, &after);
    is(count, 200000, "400 MB pass through");
#ifndef __SANITIZE_ADDRESS__ // which keeps freed memory
    ok(after.ru_maxrss - before.ru_maxrss < 200 << 10, "and the host never has half of them");
#endif
    pclose(source);
    pool_free(pool);
}

int main(void) {
    need(mkdtemp(folder) && chdir(folder) == 0);
    RUN_APART(flat_memory);
    pool = spawn((pool_options){.workers = 2, .handler = obey});
    RUN(as_people_save_it);
    RUN(compressed);
    RUN(forms);
    RUN(refusals);
    RUN(too_long);
    RUN(slow_pipe);
    RUN(many_lines);
    RUN(changing_file);
    RUN(own_ranges);
    RUN(changed_range);
    run(pool, (pool_command){.argv = LIST("rm", "-r", folder)});
    pool_free(pool);
    return done_testing();
}
