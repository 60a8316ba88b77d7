// A service under steady requests goes through good and broken reloads, while workers are killed.

#include "release.h"

#include <sys/socket.h>
#include <sys/un.h>

enum { RELOADS = 100, CLIENTS = 3, LISTENER = 40, LEDGER, MAX_RUNS = 4096 };

// What each run was doing when it ended. Host and workers share it.
static struct {
    _Atomic int runs;
    struct {
        _Atomic bool has_request, has_returned;
    } run[MAX_RUNS];
} *ledger;

typedef struct {
    pid_t pid;
    int run;
    char release[sizeof release_name];
} greeting;

static struct sockaddr_un address = {.sun_family = AF_UNIX};
static _Atomic long answered, lost;
static _Atomic bool is_over;

static void map_ledger(void) {
    ledger = mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED, LEDGER, 0);
    need(ledger != MAP_FAILED);
}

// A request is a greeting from the worker, a byte from the client, and that byte again.
static void serve_requests(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    map_ledger();
    greeting own = {.pid = getpid(), .run = ledger->runs++};
    need(own.run < MAX_RUNS);
    strcpy(own.release, release_name);
    while (pool_worker_wait_readable(worker, LISTENER, POOL_FOREVER) != POOL_CLOSED) {
        ledger->run[own.run].has_request = true;
        int client = accept(LISTENER, NULL, NULL);
        char byte;
        if (client >= 0 && write(client, &own, sizeof own) > 0 && read(client, &byte, 1) == 1)
            need(write(client, &byte, 1) == 1);
        ledger->run[own.run].has_request = false;
        close(client);
    }
    ledger->run[own.run].has_returned = true;
}

// Returns the connection. `from->pid` is 0 if no greeting came.
static int begin_request(greeting *from) {
    int server = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    need(connect(server, (struct sockaddr *)&address, sizeof address) == 0);
    if (read(server, from, sizeof *from) != sizeof *from)
        from->pid = 0;
    return server;
}

static void end_request(int server) {
    char byte = 0;
    if (send(server, "!", 1, MSG_NOSIGNAL) == 1 && read(server, &byte, 1) == 1 && byte == '!')
        answered++;
    else
        lost++;
    close(server);
}

static void *request_steadily(void *unused) {
    for (greeting from; !is_over; usleep(200))
        end_request(begin_request(&from));
    return unused;
}

// Kills a worker in a request, or at some moment after one. Returns how many it had in hand.
static int kill_worker(bool in_request) {
    for (;;) {
        greeting victim;
        int server = begin_request(&victim);
        need(victim.pid > 1);
        int pidfd = syscall(SYS_pidfd_open, victim.pid, 0);
        need(pidfd >= 0);
        if (!in_request)
            end_request(server);
        syscall(SYS_pidfd_send_signal, pidfd, SIGKILL, NULL, 0);
        need(readable(pidfd, -1));
        close(pidfd);
        if (in_request)
            end_request(server);
        if (!ledger->run[victim.run].has_returned)
            return ledger->run[victim.run].has_request;
    }
}

static bool is_served_by(const char *name) {
    greeting from;
    end_request(begin_request(&from));
    return from.pid && strcmp(from.release, name) == 0;
}

static void open_shared_descriptors(void) {
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    need(bind(listener, (struct sockaddr *)&address, sizeof address) == 0);
    need(listen(listener, 64) == 0 && dup3(listener, LISTENER, O_CLOEXEC) > 0);
    need(dup3(memfd_create("ledger", MFD_CLOEXEC), LEDGER, O_CLOEXEC) > 0);
    need(ftruncate(LEDGER, sizeof *ledger) == 0);
    map_ledger();
}

int main(int argc, char **argv) {
    if (argc == 2)
        run_release(argv[1], serve_requests);
    topic = "deploys";
    adopt_orphans();
    char folder[] = "/tmp/pool-deploys-XXXXXX", code[64], good[16] = "0";
    need(mkdtemp(folder));
    snprintf(code, sizeof code, "%s/code", folder);
    snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", folder);
    open_shared_descriptors();
    deploy(code, good);
    pool_t *pool = spawn((pool_options){.workers = 3,
                                        .program = LIST(argv[0], code),
                                        .keep_fds = (int[]){LISTENER, LEDGER},
                                        .keep_fds_count = 2});
    must(pool_serve(pool, &(pool_service_options){.backoff = 0.001, .drain_timeout = PATIENCE}));
    must(pool_ready(pool, POOL_FOREVER));
    pthread_t clients[CLIENTS];
    for (int i = 0; i < CLIENTS; i++)
        need(pthread_create(&clients[i], NULL, request_steadily, NULL) == 0);

    const char *faults[] = {"bad-syntax", "exit", "crash", "bad-setup"};
    int in_killed = 0, broken = 0, reported = 0, current = 0;
    for (int round = 1; round <= RELOADS; round++) {
        bool is_broken = round % 3 == 0;
        if (!is_broken)
            snprintf(good, sizeof good, "%d", round);
        deploy(code, is_broken ? faults[broken++ % COUNT(faults)] : good);
        must(pool_replace(pool));
        in_killed += kill_worker(round % 2);
        reported += pool_ready(pool, POOL_FOREVER) == (is_broken ? POOL_UNFIT : POOL_OK);
        current += is_served_by(good);
        alarm(PATIENCE);
    }
    is_over = true;
    for (int i = 0; i < CLIENTS; i++)
        pthread_join(clients[i], NULL);

    printf("# %d reloads, %d of them broken, and %d killed workers\n", RELOADS, broken, RELOADS);
    printf("# %ld requests answered, %ld lost, %d in a killed worker\n", answered, lost, in_killed);
    is(reported, RELOADS, "each reload is reported as what it was");
    is(current, RELOADS, "after each, the last good release answers");
    // A worker marks a request as its own just before it tries to accept one.
    ok(lost >= RELOADS / 2 && lost <= in_killed, "only requests in a killed worker are lost");
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "the service has its full size");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
    need(unlink(code) == 0 && unlink(address.sun_path) == 0 && rmdir(folder) == 0);
    return done_testing();
}
