/* chaindec's client for C99 and C++, over the Unix socket. Linux; needs no library.
 *
 * Each label that it hands out is new and is listed exactly once, in `decoded` or `dropped`.
 * It never allocates, raises no signal, reconnects by itself and ignores the locale.
 * Call it from one thread at a time. With -std=c99, define _POSIX_C_SOURCE as 200809L.
 */
#ifndef CHAINDEC_H
#define CHAINDEC_H

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { CHAINDEC_LANES = 64, CHAINDEC_LABELS = 4608, CHAINDEC_IN_FLIGHT = 256 };
typedef enum { CHAINDEC_UNKNOWN, CHAINDEC_ACK, CHAINDEC_NACK, CHAINDEC_IDLE } chaindec_feedback;

/* The fields of the manual's report. Start from chaindec_report_for(), where all are absent. */
typedef enum { CHAINDEC_GRANT_MISSED, CHAINDEC_NO_GRANT, CHAINDEC_GRANT_NEW, CHAINDEC_GRANT_REPEAT } chaindec_grant;

typedef struct {
    long long slot;
    int a_s, y_s, has_data, pu_received; /* absent: y_s 0, pu_received -1 */
    chaindec_feedback y_p;
    double snr_db, pu_snr_db, pu_rate; /* absent: NAN */
    const long long *received;
    int n_received; /* absent: -1 */
    chaindec_grant grant; /* for slot + lanes, on a link with harq_processes */
    int grant_process;
    double grant_rate; /* absent: NAN */
    int may_send; /* 0 keeps the SU out of slot + lanes */
    long long pu_id, grant_pu_id; /* whose try this slot held, and whose the grant is; absent: -1 */
} chaindec_report;

/* The lists stay valid until the next call. */
typedef struct {
    int a_s, retransmission, fallback, n_decoded, n_dropped, n_keep;
    long long label;
    double rate;
    const long long *decoded, *dropped, *keep;
} chaindec_decision;

typedef struct { long long slot, label, ordered; double rate; int arrived, again, n_keep; } chaindec_lane_;
typedef struct { long long label; int settled, received; } chaindec_label_;
typedef struct { long long slot; int sent; } chaindec_request_; /* slot -1 is a resync */

/* About 400 kB: make it static. Read the first two lines; the rest is private. */
typedef struct {
    char cause[200]; /* why it is not being served; empty while it is */
    long long decisions, fallbacks, connections, unsent_reports;
    struct sockaddr_un address;
    char link[65], inbox[1 << 17], outbox[1 << 17];
    int fd, lanes, n_open, n_asked;
    size_t filled, unsent;
    long long modulus, next, session, highest, heard_ns; /* `next` never wraps */
    chaindec_request_ asked[CHAINDEC_IN_FLIGHT];
    chaindec_lane_ lane[CHAINDEC_LANES];
    chaindec_label_ open[CHAINDEC_LABELS];
    long long keep[CHAINDEC_LABELS], listed[CHAINDEC_LABELS];
} chaindec_client;

static inline long long chaindec_now_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static inline chaindec_report chaindec_report_for(long long slot, int a_s, chaindec_feedback y_p) {
    chaindec_report r = {slot, a_s, 0, 1, -1, y_p, NAN, NAN, NAN, NULL, -1, CHAINDEC_GRANT_MISSED, 0, NAN,
                         1, -1, -1};
    return r;
}

/* `modulus` is 0 if slots never wrap. Returns -1 for a bad argument. Connecting comes later. */
static inline int chaindec_init(chaindec_client *c, const char *path, const char *link, int lanes,
                                long long modulus) {
    size_t plain = strspn(link, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-");
    memset(c, 0, sizeof *c);
    c->fd = -1, c->next = -1, c->lanes = lanes, c->modulus = modulus;
    if (strlen(path) >= sizeof c->address.sun_path || !plain || plain > 64 || link[plain]) return -1;
    if (lanes < 1 || lanes > CHAINDEC_LANES || (modulus && modulus < 2 * lanes)) return -1;
    c->address.sun_family = AF_UNIX;
    strcpy(c->address.sun_path, path);
    strcpy(c->link, link);
    return 0;
}

/* Gives up the open labels. It is also the remedy for every fault: the next report resyncs. */
static inline void chaindec_close(chaindec_client *c) {
    if (c->fd >= 0) close(c->fd);
    c->fd = -1, c->filled = c->unsent = 0;
    for (int i = 0; i < c->n_open; i++) c->open[i].settled = 1;
    for (int i = 0; i < c->lanes; i++) c->lane[i].arrived = 0;
    int owed = 0; /* transmissions that the budget may not have been charged for */
    for (int i = 0; i < c->n_asked; i++)
        if (c->asked[i].sent && owed < 2 * CHAINDEC_LANES) c->asked[owed++] = c->asked[i];
    c->n_asked = owed;
}

static inline void chaindec_fail_(chaindec_client *c, const char *cause) {
    snprintf(c->cause, sizeof c->cause, "%.199s", cause);
    chaindec_close(c);
}

static inline long long chaindec_wrap_(const chaindec_client *c, long long slot) {
    return c->modulus ? slot % c->modulus : slot;
}

static inline long long chaindec_unwrap_(const chaindec_client *c, long long slot) {
    long long m = c->modulus; /* on a circle, the nearer way round wins */
    if (!m || c->next < 0) return slot + (m << 20); /* room to count backwards */
    return c->next + ((slot - c->next + m / 2) % m + m) % m - m / 2;
}

static inline chaindec_label_ *chaindec_find_(chaindec_client *c, long long label) {
    for (int i = 0; i < c->n_open; i++)
        if (c->open[i].label == label) return &c->open[i];
    return NULL;
}

static inline void chaindec_put_(chaindec_client *c, const char *before, long long n, const char *after) {
    size_t room = sizeof c->outbox - c->unsent;
    size_t length = (size_t)snprintf(c->outbox + c->unsent, room, "%s%lld%s", before, n, after);
    c->unsent += length < room ? length : room - 1; /* a cut line is refused, like any fault */
}

/* In millionths, because printf's decimal point follows the locale. */
static inline void chaindec_put_real_(chaindec_client *c, const char *key, double x) {
    if (x > -1e9 && x < 1e9) chaindec_put_(c, key, (long long)(x * 1e6 + (x < 0 ? -0.5 : 0.5)), "e-6");
}

static inline void chaindec_put_report_(chaindec_client *c, const chaindec_report *r, long long slot) {
    static const char *const y_p[] = {"unknown", "ack", "nack", "idle"};
    char head[128];
    snprintf(head, sizeof head, "{\"link\":\"%s\",\"y_p\":\"%s\",\"slot\":", c->link, y_p[r->y_p & 3]);
    chaindec_put_(c, head, chaindec_wrap_(c, slot), r->a_s ? ",\"a_s\":1" : ",\"a_s\":0");
    if (r->y_s) chaindec_put_(c, ",\"y_s\":", r->y_s, "");
    chaindec_put_real_(c, ",\"snr_db\":", r->snr_db);
    chaindec_put_real_(c, ",\"pu_snr_db\":", r->pu_snr_db);
    chaindec_put_real_(c, ",\"pu_rate\":", r->pu_rate);
    if (!r->may_send) chaindec_put_(c, ",\"may_send\":", 0, "");
    if (r->pu_id >= 0) chaindec_put_(c, ",\"pu_id\":", r->pu_id, "");
    if (r->grant == CHAINDEC_GRANT_NEW || r->grant == CHAINDEC_GRANT_REPEAT) {
        chaindec_put_(c, ",\"grant\":{\"process\":", r->grant_process, "");
        chaindec_put_real_(c, ",\"rate\":", r->grant_rate);
        if (r->grant_pu_id >= 0) chaindec_put_(c, ",\"pu_id\":", r->grant_pu_id, "");
        chaindec_put_(c, ",\"new\":", r->grant == CHAINDEC_GRANT_NEW, "}");
    }
    for (int i = 0; i < r->n_received; i++)
        chaindec_put_(c, i ? "," : ",\"received\":[", r->received[i], i + 1 < r->n_received ? "" : "]");
    snprintf(head, sizeof head, "%s%s%s%s,\"session\":", r->n_received ? "" : ",\"received\":[]",
             r->grant == CHAINDEC_NO_GRANT ? ",\"grant\":false" : "",
             r->pu_received < 0 ? "" : r->pu_received ? ",\"pu_received\":true" : ",\"pu_received\":false",
             r->has_data ? "" : ",\"has_data\":false");
    chaindec_put_(c, head, c->session, "}\n");
}

static inline void chaindec_connect_(chaindec_client *c) {
    c->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (c->fd < 0 || connect(c->fd, (struct sockaddr *)&c->address, sizeof c->address)) {
        chaindec_fail_(c, strerror(errno));
        return;
    }
    char head[128];
    c->connections++, c->heard_ns = chaindec_now_ns();
    c->session = (c->heard_ns ^ (long long)getpid() << 24) & 0xffffffffffffLL;
    snprintf(head, sizeof head, "{\"link\":\"%s\",\"resync\":true,\"session\":", c->link);
    chaindec_put_(c, head, c->session, "");
    chaindec_put_(c, ",\"last_label\":", c->highest, "}\n");
    for (int i = 0; i < c->n_asked; i++) {
        chaindec_report owed = chaindec_report_for(0, 1, CHAINDEC_UNKNOWN);
        chaindec_put_report_(c, &owed, c->asked[i].slot);
    }
    memmove(c->asked + 1, c->asked, (size_t)c->n_asked++ * sizeof *c->asked);
    c->asked[0].slot = -1, c->asked[0].sent = 0;
}

/* The text after a key. Replies are flat objects, so no JSON parser is needed. */
static inline const char *chaindec_value_(const char *line, const char *key) {
    const char *found = strstr(line, key);
    return found ? found + strlen(key) : "";
}

/* Steps through a list of whole numbers. `at` starts on its bracket. */
static inline int chaindec_next_(const char **at, long long *value) {
    char *end;
    if (**at != '[' && **at != ',') return 0;
    *value = strtoll(*at + 1, &end, 10);
    return end != *at + 1 && (*at = end);
}

/* Without its point, a number reads the same in every locale. */
static inline double chaindec_real_(const char *text) {
    char digits[64];
    int n = 0, shift = 0;
    for (int point = 0; n < 40 && (*text == '.' || (*text >= '0' && *text <= '9')); text++) {
        if (*text == '.') point = 1;
        else digits[n++] = *text, shift -= point;
    }
    snprintf(digits + n, sizeof digits - (size_t)n, "e%d", shift + (*text == 'e' ? atoi(text + 1) : 0));
    return strtod(digits, NULL);
}

static inline void chaindec_settle_(chaindec_client *c, const char *list, int received) {
    for (long long label; chaindec_next_(&list, &label);) {
        chaindec_label_ *open = chaindec_find_(c, label);
        if (open) open->settled = 1, open->received |= received;
        for (int i = 0; i < c->lanes; i++) c->lane[i].arrived &= c->lane[i].label != label;
    }
}

/* Returns the fault, if the reply shows one. */
static inline const char *chaindec_take_(chaindec_client *c, const char *line, long long reported) {
    if (strstr(line, "\"status\":")) return line;
    if (reported < 0) return NULL;
    long long slot = reported + c->lanes, label = atoll(chaindec_value_(line, "\"label\":"));
    if (atoll(chaindec_value_(line, "\"slot\":")) != chaindec_wrap_(c, slot))
        return "lanes or the modulus differ from the link's";
    int again = *chaindec_value_(line, "\"retransmission\":") == 't';
    chaindec_label_ *open = chaindec_find_(c, label);
    if (again ? !open || open->settled : label && label <= c->highest)
        return "the controller's labels disagree with the radio's";
    if (label > c->highest) c->highest = label;
    chaindec_settle_(c, chaindec_value_(line, "\"decoded\":"), 1);
    chaindec_settle_(c, chaindec_value_(line, "\"dropped\":"), 0);
    if (slot < c->next) return NULL; /* its slot is over */
    int index = (int)(slot % c->lanes), room = CHAINDEC_LABELS / c->lanes;
    chaindec_lane_ *lane = &c->lane[index];
    lane->slot = slot, lane->label = label, lane->again = again, lane->arrived = 1, lane->n_keep = 0;
    lane->rate = chaindec_real_(chaindec_value_(line, "\"rate\":"));
    const char *keep = chaindec_value_(line, "\"keep\":");
    while (lane->n_keep < room && chaindec_next_(&keep, &c->keep[index * room + lane->n_keep]))
        lane->n_keep++;
    return NULL;
}

/* Sends and receives what it can without waiting. */
static inline void chaindec_pump_(chaindec_client *c) {
    if (c->fd < 0 || !c->n_asked) return;
    ssize_t n = c->unsent ? send(c->fd, c->outbox, c->unsent, MSG_NOSIGNAL) : 0;
    if (n > 0) memmove(c->outbox, c->outbox + n, c->unsent -= (size_t)n);
    if (n >= 0 || errno == EAGAIN) n = recv(c->fd, c->inbox + c->filled, sizeof c->inbox - c->filled, 0);
    if (n <= 0) {
        if (!n) chaindec_fail_(c, "the controller closed the connection");
        else if (errno != EAGAIN && errno != EINTR) chaindec_fail_(c, strerror(errno));
        else if (chaindec_now_ns() - c->heard_ns > 2000000000LL) chaindec_fail_(c, "no reply for 2 s");
        return;
    }
    c->filled += (size_t)n, c->heard_ns = chaindec_now_ns();
    char *line = c->inbox, *end;
    for (; (end = (char *)memchr(line, '\n', c->filled)); line = end + 1) {
        *end = '\0';
        const char *fault = c->n_asked ? chaindec_take_(c, line, c->asked[0].slot) : "a stray reply";
        if (fault) {
            chaindec_fail_(c, fault);
            return;
        }
        memmove(c->asked, c->asked + 1, (size_t)--c->n_asked * sizeof *c->asked);
        c->filled -= (size_t)(end + 1 - line);
    }
    memmove(c->inbox, line, c->filled);
}

static inline void chaindec_ask_(chaindec_client *c, const chaindec_report *r, long long slot) {
    int room = r->a_s ? CHAINDEC_IN_FLIGHT - 1 : c->fd < 0 ? 0 : 2 * CHAINDEC_LANES;
    if (c->n_asked >= room) {
        c->unsent_reports++;
        return;
    }
    if (!c->n_asked) c->heard_ns = chaindec_now_ns();
    c->asked[c->n_asked].slot = slot, c->asked[c->n_asked++].sent = r->a_s;
    if (c->fd >= 0) chaindec_put_report_(c, r, slot);
}

/* Reports a slot. Never waits. A report that was overtaken by a later one is left out. */
static inline void chaindec_submit(chaindec_client *c, const chaindec_report *r) {
    long long slot = chaindec_unwrap_(c, r->slot);
    for (int i = 0; i < r->n_received; i++) {
        chaindec_label_ *open = chaindec_find_(c, r->received[i]);
        if (open) open->received = 1;
    }
    int restarted = slot < c->next - 2 * c->lanes - 2;
    if (r->slot < 0 || (slot < c->next && !restarted)) {
        c->unsent_reports++;
        return;
    }
    if (c->fd < 0) chaindec_connect_(c);
    for (long long t = c->next; t >= 0 && t < c->next + c->lanes && (t < slot || restarted); t++) {
        chaindec_report unheard = chaindec_report_for(0, 1, CHAINDEC_UNKNOWN);
        if (c->lane[t % c->lanes].ordered) chaindec_ask_(c, &unheard, t); /* it may have gone on air */
        c->lane[t % c->lanes].ordered = 0;
    }
    c->lane[slot % c->lanes].ordered = 0, c->next = slot + 1;
    chaindec_ask_(c, r, slot);
    chaindec_pump_(c);
}

/* Lists the settled labels, but for any that is about to go on air. */
static inline int chaindec_list_(chaindec_client *c, int received, long long *into) {
    int listed = 0, kept = 0;
    for (int i = 0; i < c->n_open; i++) {
        int ready = c->open[i].settled && c->open[i].received == received;
        for (int k = 0; ready && k < c->lanes; k++) ready = c->lane[k].ordered != c->open[i].label;
        if (ready) into[listed++] = c->open[i].label;
        else c->open[kept++] = c->open[i];
    }
    c->n_open = kept;
    return listed;
}

/* The decision for a slot that is about to begin, or a fallback to stay idle. Waits at most
 * `wait_ns`, which may be 0. Either way it lists the labels settled since the last call. */
static inline chaindec_decision chaindec_decide(chaindec_client *c, long long slot, long long wait_ns) {
    long long until = chaindec_now_ns() + wait_ns;
    slot = slot < 0 ? 0 : chaindec_unwrap_(c, slot);
    int index = (int)(slot % c->lanes), ready;
    chaindec_lane_ *lane = &c->lane[index];
    for (;;) {
        chaindec_pump_(c);
        long long left = until - chaindec_now_ns();
        ready = lane->arrived && lane->slot == slot && slot >= c->next;
        if (ready || left <= 0 || c->fd < 0 || !c->n_asked) break;
        struct pollfd peer = {c->fd, (short)(c->unsent ? POLLIN | POLLOUT : POLLIN), 0};
        poll(&peer, 1, left > 1000000000 ? 1000 : (int)(left / 1000000)); /* the last ms is spun */
    }
    chaindec_decision d = {0, 0, 1, 0, 0, 0, 0, 0.0, NULL, NULL, NULL};
    if (ready && c->n_open < CHAINDEC_LABELS) {
        d.a_s = lane->label != 0, d.label = lane->ordered = lane->label, d.fallback = 0;
        d.retransmission = lane->again, d.rate = lane->rate, d.n_keep = lane->n_keep;
        d.keep = &c->keep[index * (CHAINDEC_LABELS / c->lanes)];
        chaindec_label_ fresh = {d.label, 0, 0};
        if (d.a_s && !chaindec_find_(c, d.label)) c->open[c->n_open++] = fresh;
        c->decisions++, c->cause[0] = '\0';
    } else {
        if (!c->cause[0] && c->decisions) strcpy(c->cause, "decisions come after their slot");
        c->fallbacks++;
    }
    d.decoded = c->listed, d.n_decoded = chaindec_list_(c, 1, c->listed);
    d.dropped = c->listed + d.n_decoded, d.n_dropped = chaindec_list_(c, 0, c->listed + d.n_decoded);
    return d;
}

#endif
