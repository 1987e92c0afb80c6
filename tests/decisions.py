"""Runs that between them reach every part of the core. As a program, it prints their digests."""

import json
import sys
from hashlib import sha256
from itertools import product

from controller import Link
from controller.release import IS_COMPILED
from sim_client.scenario import LEARNERS, describe
from sim_client.schemes.setups import in_turns
from sim_client.simulation import simulate_links

WORLDS = {
    "the paper's": {},
    "lanes": {
        **{"lanes": 8, "doppler": 5, "arq_deadline": 4, "slot_modulus": 1024, "buffer_size": 20},
        **{"gap_db": 2, "snr_noise_db": 0.7, "lost": 0.02, "late": 0.02, "repeated": 0.02},
    },
    "grants": {
        **{"pu": "nr", "doppler": 20, "arq_deadline": 4, "pu_activity": 0.5, "pu_recovery_s": 0.2},
        **{"missed_grants": 0.05, "flipped_grants": 0.01, "overlooked_grants": 0.002},
    },
    "turns": {"pu": "voice", "doppler": 5, "links": 2, "pu_recovery_s": 0.2, "max_pu_loss": 0.4},
    "limits": {
        **{"arq_deadline": 4, "pu_snr_db": 16, "pu_rate": 2.5, "no_snr": True, "window_s": 0.3},
        **{"max_pu_drops": 0.005, "pu_floor": 1.8, "max_duty": 0.3, "max_pu_failures": 3},
    },
}
CASES = list(product(WORLDS, LEARNERS))


def policy(view):
    if view.state == "unknown" and view.credit < 3 and view.gain < 1:
        return None
    return 0.7 * view.rate if view.is_repeat else view.rate


def links_of(run):
    configs = in_turns(run.config(), run.links)
    return [Link(each, policy if run.scheme == "custom" else None) for each in configs]


class Digested:
    def __init__(self, link, digest):
        self.link, self.digest = link, digest

    def step(self, report):
        decision = self.link.step(report)
        self.digest.update(repr(decision).encode())  # with every bit of each float
        return decision


def digests(slots):
    found = {}
    for world, learner in CASES:
        run, digest = describe(**WORLDS[world], learner=learner), sha256()
        links = [Digested(link, digest) for link in links_of(run)]
        results = simulate_links(run.world, links, slots, seed=3, faults=run.faults)
        found[f"{world}, {learner}"] = [digest.hexdigest(), sum(each.sends for each in results)]
    return found


if __name__ == "__main__":
    print(json.dumps([IS_COMPILED, digests(int(sys.argv[1]))]))
