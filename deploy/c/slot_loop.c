/* The slot loop for a stack written in C or C++. Replace play_slot() with your PHY.
 *
 *   cc -o slot_loop slot_loop.c && ./slot_loop /run/chaindec/chaindec.sock 2000 [LANES [-v]]
 */
#include <locale.h>

#include "chaindec.h"

#define SLOT_NS 500000LL

#define QUIET_SLOTS 2000 /* served so long, before that is told: late replies come and go */

static chaindec_client client;
static long long sent, decoded, dropped;
static int verbose;

/* A toy PHY: a 15 dB link, and a PU that the SU's receiver does not hear. */
static chaindec_report play_slot(long long slot, const chaindec_decision *d) {
    int acked = rand() % 100 < (d->a_s ? 60 : 70);
    chaindec_report report = chaindec_report_for(slot, d->a_s, acked ? CHAINDEC_ACK : CHAINDEC_NACK);
    report.received = &d->label;
    report.n_received = d->a_s && d->rate < 5.0 && rand() % 10;
    report.pu_received = 0;
    report.pu_rate = 2.0;
    report.snr_db = d->a_s ? 15.25 : NAN;
    return report;
}

/* Free each decoded label's payload here, and queue each dropped one's again. */
static void settle(const chaindec_decision *d) {
    decoded += d->n_decoded, dropped += d->n_dropped;
    for (int i = 0; verbose && i < d->n_decoded; i++) printf("decoded %lld\n", d->decoded[i]);
    for (int i = 0; verbose && i < d->n_dropped; i++) printf("dropped %lld\n", d->dropped[i]);
}

int main(int argc, char **argv) {
    setlocale(LC_ALL, "");
    int lanes = argc > 3 ? atoi(argv[3]) : 1, was_served = 1;
    if (argc < 3 || chaindec_init(&client, argv[1], "default", lanes, 0)) {
        fputs("usage: slot_loop SOCKET SLOTS [LANES [-v]]\n", stderr);
        return 2;
    }
    verbose = argc > 4;
    long long slots = atoll(argv[2]), failed_at = 0;
    for (long long slot = 0; slot < slots; slot++) {
        /* One lane leaves no time between a report and its slot, so that alone has to wait. */
        chaindec_decision d = chaindec_decide(&client, slot, lanes == 1 ? SLOT_NS : 0);
        settle(&d);
        if (verbose && d.a_s) printf("%s %lld %g\n", d.retransmission ? "again" : "new", d.label, d.rate);
        if (client.cause[0]) {
            if (was_served) fprintf(stderr, "not served: %s\n", client.cause);
            was_served = 0, failed_at = slot;
        } else if (!was_served && slot - failed_at >= QUIET_SLOTS) {
            fprintf(stderr, "served again; %lld slots so far had no decision\n", client.fallbacks);
            was_served = 1;
        }
        sent += d.a_s;
        chaindec_report report = play_slot(slot, &d);
        struct timespec on_air = {0, SLOT_NS};
        nanosleep(&on_air, NULL);
        chaindec_submit(&client, &report);
    }
    chaindec_close(&client);
    chaindec_decision last = chaindec_decide(&client, slots, 0);
    settle(&last);
    printf("sent %lld decoded %lld dropped %lld\n", sent, decoded, dropped);
    return 0;
}
