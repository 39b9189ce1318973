/* An NGP server of the kind that students hand in: a thread for each client, and one lock.
 *
 *   nimd PORT
 *
 * It is meant to be graded. Each of these macros gives it a fault that is common in real ones:
 * BLOCKING_OPEN, ONE_READ, NO_SECOND_WAIT, PILES_FROM_ONE, NEWLINE, KEEPS_NAMES and NO_FORFEIT.
 * It listens on 127.0.0.1 only.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <ctype.h>
#include <err.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_NAME = 72, HEADER = 5, TYPE = 5, PILES = 5 };

struct player {
    int fd, number, turn, piles[PILES], closed;
    char name[MAX_NAME + 1];
    struct player *rival, *next;
};

static struct player *players, *waiting;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void say(struct player *p, const char *format, ...) {
    char body[100], frame[110];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(body, sizeof body, format, arguments);
    va_end(arguments);
    length = sprintf(frame, "0|%02d|%s", length, body);
#ifdef NEWLINE
    frame[length++] = '\n';
#endif
    send(p->fd, frame, length, MSG_NOSIGNAL);
}

static void say_board(struct player *p, const char *type, int number, const char *end) {
    int *n = p->piles;
    say(p, "%s|%d|%d %d %d %d %d|%s", type, number, n[0], n[1], n[2], n[3], n[4], end);
}

/* Frees the name, and wakes the player's thread so that it ends. */
static void dismiss(struct player *p) {
#ifndef KEEPS_NAMES
    for (struct player **link = &players; *link; link = &(*link)->next)
        if (*link == p) {
            *link = p->next;
            break;
        }
#endif
    if (waiting == p) waiting = NULL;
    p->rival = NULL;
    p->closed = 1;
    shutdown(p->fd, SHUT_RDWR);
}

static void leave(struct player *p, const char *error) {
    if (error) say(p, "FAIL|%s|", error);
    if (p->rival) {
#ifndef NO_FORFEIT
        say_board(p->rival, "OVER", p->rival->number, "Forfeit|");
#endif
        dismiss(p->rival);
    }
    dismiss(p);
}

static void start(struct player *p, struct player *rival, int number) {
    p->rival = rival;
    p->number = number;
    p->turn = 1;
    for (int i = 0; i < PILES; i++) p->piles[i] = 2 * i + 1;
    say(p, "NAME|%d|%s|", number, rival->name);
    say_board(p, "PLAY", 1, "");
}

static const char *join(struct player *p, const char *name) {
    if (!*name) return "10 Invalid";
    if (*p->name) return "23 Already Open";
    if (strlen(name) > MAX_NAME) return "21 Long Name";
    for (struct player *other = players; other; other = other->next)
        if (!strcmp(other->name, name)) return "22 Already Playing";
    strcpy(p->name, name);
    p->next = players;
    players = p;
#ifdef NO_SECOND_WAIT
    if (!waiting)
#endif
        say(p, "WAIT|");
    if (waiting) {
        start(waiting, p, 1);
        start(p, waiting, 2);
    }
    waiting = waiting ? NULL : p;
    return NULL;
}

static const char *move(struct player *p, char *fields) {
    char *middle, *end;
    long pile = strtol(fields, &middle, 10);
    if (middle == fields || *middle != '|') return "10 Invalid";
    long count = strtol(middle + 1, &end, 10);
    if (end == middle + 1 || *end) return "10 Invalid";
    if (!p->rival) return "24 Not Playing";
#ifdef PILES_FROM_ONE
    pile--;
#endif
    if (p->turn != p->number) say(p, "FAIL|31 Impatient|");
    else if (pile < 0 || pile >= PILES) say(p, "FAIL|32 Pile Index|");
    else if (count < 1 || count > p->piles[pile]) say(p, "FAIL|33 Quantity|");
    else {
        struct player *both[] = {p, p->rival};
        for (int i = 0; i < 2; i++) {
            int *n = both[i]->piles;
            n[pile] -= count;
            both[i]->turn = 3 - p->number;
            if (n[0] + n[1] + n[2] + n[3] + n[4]) say_board(both[i], "PLAY", both[i]->turn, "");
            else {
                say_board(both[i], "OVER", p->number, "|");
                dismiss(both[i]);
            }
        }
    }
    return NULL;
}

/* Reads a frame, without its last bar. Returns 1, or 0 at the end, or -1 if it is invalid. */
static int read_frame(int fd, char *frame) {
    int length = 0, bars = 0;
    for (int at = 0;; at++) {
        int flags = 0;
#ifdef ONE_READ
        if (at) flags = MSG_DONTWAIT;
#endif
        if (recv(fd, frame + at, 1, flags) != 1) return flags ? -1 : 0;
        if (at < HEADER) {
            if (at == 2 || at == 3 ? !isdigit((unsigned char)frame[at]) : frame[at] != "0|..|"[at])
                return -1;
            if (at == HEADER - 1 && (length = atoi(frame + 2)) < TYPE) return -1;
            continue;
        }
        int seen = at - HEADER + 1, typed = seen < TYPE ? seen : TYPE;
        int is_open = !memcmp(frame + HEADER, "OPEN|", typed);
        if (!is_open && memcmp(frame + HEADER, "MOVE|", typed)) return -1;
        bars += frame[at] == '|';
        int is_whole = bars == (is_open ? 2 : 3);
        if (is_whole || seen == length) {
            frame[at] = '\0';
            return is_whole && seen == length ? 1 : -1;
        }
    }
}

/* Acts on one frame, and returns whether there may be more. */
static int serve(struct player *p) {
    char frame[HEADER + 100], *fields = frame + HEADER + TYPE;
    int status = read_frame(p->fd, frame);
    pthread_mutex_lock(&lock);
    if (!p->closed) {
        const char *error = status < 0 ? "10 Invalid" : NULL;
        if (status > 0) error = frame[HEADER] == 'O' ? join(p, fields) : move(p, fields);
        if (error || !status) leave(p, error);
    }
    int is_open = !p->closed;
    pthread_mutex_unlock(&lock);
    return is_open;
}

static void *run(void *argument) {
    struct player *p = argument;
    while (serve(p)) {}
    close(p->fd);
#ifndef KEEPS_NAMES
    free(p);
#endif
    return NULL;
}

int main(int argc, char **argv) {
    if (argc != 2) errx(2, "usage: nimd PORT");
    struct sockaddr_in at = {AF_INET, htons(atoi(argv[1])), {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(listener, (struct sockaddr *)&at, sizeof at) || listen(listener, 128)) err(1, "listen");
    for (;;) {
        int fd = accept(listener, NULL, NULL);
        if (fd < 0) continue;
        struct player *p = calloc(1, sizeof *p);
        p->fd = fd;
#ifdef BLOCKING_OPEN
        serve(p);
#endif
        pthread_t thread;
        if (pthread_create(&thread, NULL, run, p)) errx(1, "cannot start a thread");
        pthread_detach(thread);
    }
}
