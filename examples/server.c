// A prefork HTTP server on loopback, which answers each request with its worker's process id.
// SIGHUP replaces the workers and SIGTERM stops the server, and neither cuts a request short.
//
//     target/examples/server /tmp/server.pid [PORT] &
//     kill -HUP "$(cat /tmp/server.pid)"

#include <arpa/inet.h>
#include <err.h>
#include <pool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static int listen_on(int port) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    // Every worker wakes for a connection and only one gets it, so accept must not block.
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
        bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, SOMAXCONN))
        err(1, "cannot listen on port %d", port);
    return listener;
}

static int port_of(int listener) {
    struct sockaddr_in address = {0};
    if (getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}))
        err(1, "getsockname");
    return ntohs(address.sin_port);
}

static void answer(int client) {
    char text[8192] = "";
    setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 30},
               sizeof(struct timeval));
    for (size_t size = 0; !strstr(text, "\r\n\r\n");) {
        ssize_t count = read(client, text + size, sizeof text - 1 - size);
        if (count <= 0)
            return;
        size += count;
    }
    const char *head = "HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n";
    int size = sprintf(text, "%sworker %d\n", head, getpid());
    send(client, text, size, MSG_NOSIGNAL);
}

// Runs in each worker, until the pool wants it to leave.
static void accept_loop(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size;
    int listener = *(int *)data;
    pool_code code;
    while ((code = pool_worker_wait_readable(worker, listener, POOL_FOREVER)) != POOL_CLOSED) {
        if (code != POOL_OK && code != POOL_INTERRUPTED) {
            pool_worker_fail(worker, pool_error(), NULL, 0);
            return;
        }
        int client = accept(listener, NULL, NULL);
        if (client >= 0) {
            answer(client);
            close(client);
        }
    }
}

static void log_worker(const pool_t *pool, const pool_event *event, void *data) {
    (void)pool, (void)data;
    bool has_ended = event->kind == POOL_EVENT_WORKER_END;
    printf("worker %d %s\n", event->pid, has_ended ? "ended" : "started");
}

int main(int argc, char **argv) {
    char *rest = "";
    long port = argc == 3 ? strtol(argv[2], &rest, 10) : 0;
    if (argc < 2 || argc > 3 || *rest || port < 0 || port > 65535)
        errx(2, "usage: server PID_FILE [PORT]");
    int listener = listen_on(port);
    setlinebuf(stdout);

    pool_t *pool;
    pool_options options = {.workers = 4,
                            .handler = accept_loop,
                            .data = &listener,
                            .on_event = log_worker,
                            .events = POOL_EVENT_WORKER_START | POOL_EVENT_WORKER_END};
    pool_service_options service = {
        .handle_signals = true, .pid_file = argv[1], .drain_timeout = 30};
    if (pool_spawn(&options, &pool) || pool_serve(pool, &service))
        errx(1, "%s", pool_error());
    printf("listening at http://127.0.0.1:%d/\n", port_of(listener));
    if (pool_join(pool, POOL_FOREVER))
        errx(1, "%s", pool_error());
    pool_free(pool);
    return 0;
}
