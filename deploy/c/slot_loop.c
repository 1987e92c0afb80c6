/* The slot loop over chaindec's Unix socket, for a stack written in C.
 *
 *   cc -o slot_loop slot_loop.c && ./slot_loop /run/chaindec/chaindec.sock 2000
 *
 * Replace play_slot() with your PHY. A decision that misses the deadline is never used, but its
 * labels still count. The program exits if the controller goes away: stay idle and reconnect.
 */
#define _GNU_SOURCE
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define DEADLINE_NS 400000LL

static char inbox[1 << 18];
static size_t filled;
static long decoded, dropped;

static void die(const char *why) { fprintf(stderr, "%s\n", why); exit(1); }

static long long now_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

/* The text after a key. Replies are flat objects, so no JSON parser is needed. */
static char *value(char *line, const char *key) {
    char *found = strstr(line, key);
    return found ? found + strlen(key) : NULL;
}

/* Free each decoded label's payload here, and queue each dropped one's again. */
static long settle(char *list) {
    long count = 0;
    while (list && strtoll(list + 1, &list, 10) > 0) {
        count++;
        if (*list != ',') break;
    }
    return count;
}

/* Reads replies until the one for `slot` or the deadline. Returns the label to send, or 0. */
static long long await_decision(int fd, long slot, long long until, double *rate) {
    for (;;) {
        char *end;
        while ((end = memchr(inbox, '\n', filled))) {
            *end = '\0';
            if (value(inbox, "\"status\":")) die(inbox);
            decoded += settle(value(inbox, "\"decoded\":"));
            dropped += settle(value(inbox, "\"dropped\":"));
            char *for_slot = value(inbox, "\"slot\":"); /* absent in the reply to a resync */
            long long label = -1;
            if (for_slot && atol(for_slot) == slot) {
                label = atoll(value(inbox, "\"label\":"));
                *rate = atof(value(inbox, "\"rate\":"));
            }
            filled -= (size_t)(end + 1 - inbox);
            memmove(inbox, end + 1, filled);
            if (label >= 0) return label;
        }
        long long left = until - now_ns();
        struct timespec wait = {left / 1000000000, left % 1000000000};
        if (left <= 0 || ppoll(&(struct pollfd){fd, POLLIN, 0}, 1, &wait, NULL) <= 0) return 0;
        ssize_t got = read(fd, inbox + filled, sizeof inbox - filled);
        if (got <= 0) die("the controller closed the connection");
        filled += (size_t)got;
    }
}

/* A toy PHY: a 15 dB link, and a PU that the SU's receiver does not hear. */
static void play_slot(long long label, double rate, const char **y_p, int *y_s, double *snr_db) {
    *y_p = rand() % 100 < (label ? 60 : 70) ? "ack" : "nack";
    *y_s = label && rate < 5.0 ? 2 : 7;
    *snr_db = 15.0;
}

int main(int argc, char **argv) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (argc != 3 || strlen(argv[1]) >= sizeof address.sun_path) die("usage: slot_loop SOCKET SLOTS");
    strcpy(address.sun_path, argv[1]);
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(fd, (struct sockaddr *)&address, sizeof address)) die("cannot connect");
    dprintf(fd, "{\"link\":\"default\",\"resync\":true}\n"); /* this radio has just started */

    long slots = atol(argv[2]), sent = 0;
    long long label = 0;
    double rate = 0;
    for (long slot = 0; slot < slots; slot++) {
        const char *y_p;
        int y_s;
        double snr_db;
        play_slot(label, rate, &y_p, &y_s, &snr_db);
        sent += label != 0;
        dprintf(fd, "{\"link\":\"default\",\"slot\":%ld,\"a_s\":%d,\"y_p\":\"%s\",\"y_s\":%d,\"snr_db\":%.1f}\n",
                slot, label != 0, y_p, y_s, snr_db);
        label = await_decision(fd, slot + 1, now_ns() + DEADLINE_NS, &rate);
    }
    await_decision(fd, -1, now_ns() + 500000000LL, &rate); /* collect the last labels */
    printf("sent %ld decoded %ld dropped %ld\n", sent, decoded, dropped);
    return 0;
}
