// A small shell with job control on a pseudo-terminal, and the user who sits in front of it.

#ifndef SHELL_H
#define SHELL_H

#include "processes.h"
#include <sys/ioctl.h>
#include <termios.h>

enum { ROWS = 12, COLUMNS = 70 };

static int keyboard, terminal;
// All that was written to the terminal, and how much of it `await` has passed.
static char written[1 << 20];
static size_t written_size, awaited;

// Makes this process a shell, in a session of its own. Use it with RUN_APART.
static inline void open_shell(void) {
    keyboard = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    need(keyboard >= 0 && unlockpt(keyboard) == 0 && setsid() > 0);
    need((terminal = open(ptsname(keyboard), O_RDWR | O_CLOEXEC)) >= 0);
    need(ioctl(terminal, TIOCSWINSZ, &(struct winsize){.ws_row = ROWS, .ws_col = COLUMNS}) == 0);
    setenv("TERM", "xterm", 1);
    signal(SIGTTOU, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    adopt_orphans();
}

static inline pid_t launch(void (*program)(void), bool in_foreground) {
    written[written_size = awaited = 0] = 0;
    pid_t host = fork();
    need(host >= 0);
    if (host > 0)
        return host;
    alarm(PATIENCE);
    need(setpgid(0, 0) == 0 && (!in_foreground || tcsetpgrp(terminal, getpid()) == 0));
    for (int number = 1; number < 32; number++)
        signal(number, SIG_DFL);
    for (int fd = 0; fd < 3; fd++)
        need(dup2(terminal, fd) == fd);
    close(keyboard);
    program();
    _exit(0);
}

// Waits until the program has stopped or ended, and takes the terminal. Returns the wait status.
static inline int regain(pid_t host) {
    int status;
    need(waitpid(host, &status, WUNTRACED) == host && tcsetpgrp(terminal, getpgrp()) == 0);
    return status;
}

static inline void resume(pid_t host, bool in_foreground) {
    need((!in_foreground || tcsetpgrp(terminal, host) == 0) && killpg(host, SIGCONT) == 0);
}

static inline void type(const char *keys) {
    need(write(keyboard, keys, strlen(keys)) > 0);
}

// Waits for a text on the terminal, and returns what follows it.
static inline const char *await(const char *text) {
    const char *found;
    while (!(found = strstr(written + awaited, text))) {
        if (!readable(keyboard, PATIENCE * 500))
            give_up(__FILE__, __LINE__, text, written + awaited);
        ssize_t size = read(keyboard, written + written_size, sizeof written - 1 - written_size);
        need(size > 0);
        written[written_size += size] = 0;
    }
    awaited = found + strlen(text) - written;
    return written + awaited;
}

static inline bool echoes(void) {
    struct termios modes;
    need(tcgetattr(terminal, &modes) == 0);
    return modes.c_lflag & ECHO;
}

// For states that raise no event. The test's alarm ends a wait that is in vain.
#define UNTIL(condition)                                                                           \
    while (!(condition))                                                                           \
    usleep(2000)

// What a terminal shows after `written`, as lines that end with a newline, with those that have
// scrolled off. `scrolls_whole` tells whether every row scrolls.
static inline const char *screen(bool *scrolls_whole) {
    static char cells[200][COLUMNS], text[sizeof cells + 201];
    memset(cells, ' ', sizeof cells);
    int top = 0, row = 0, column = 0, last = ROWS - 1, saved[2] = {0};
    for (const char *at = written; *at; at++) {
        bool goes_down = *at == '\n' || (*at == '\33' && at[1] == 'D');
        if (*at >= ' ' && column == COLUMNS)
            goes_down = true, column = 0;
        if (goes_down && row == last) {
            need(++top + ROWS < 200);
            memmove(cells[top + last + 1], cells[top + last], (ROWS - 1 - last) * COLUMNS);
            memset(cells[top + last], ' ', COLUMNS);
        } else if (goes_down && row < ROWS - 1) {
            row++;
        }
        if (*at >= ' ') {
            cells[top + row][column++] = *at;
        } else if (*at == '\r') {
            column = 0;
        } else if (*at == '\33' && *++at == '[') {
            int first = 1, second = ROWS;
            sscanf(at + 1, "%d;%d", &first, &second);
            at += 1 + strspn(at + 1, "0123456789;");
            if (*at == 'K')
                memset(cells[top + row] + column, ' ', COLUMNS - column);
            else if (*at == 'H')
                row = first - 1, column = second - 1;
            else
                need(*at == 'r'), last = second - 1, row = column = 0;
        } else if (*at == '7') {
            saved[0] = row, saved[1] = column;
        } else if (*at == '8') {
            row = saved[0], column = saved[1];
        } else if (*at == 'M') {
            row -= row > 0;
        }
    }
    char *end = text;
    for (int line = 0; line < top + ROWS; line++) {
        int size = COLUMNS;
        while (size > 0 && cells[line][size - 1] == ' ')
            size--;
        end += sprintf(end, "%.*s\n", size, cells[line]);
    }
    *scrolls_whole = last == ROWS - 1;
    return text;
}

#endif
