"""The scorecard's worlds, as flags of `run`."""

from dataclasses import replace
from typing import Any

from sim_client.scenario import Run, describe
from sim_client.study import seeded

Flags = dict[str, Any]

RATES = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 5.5]
# Both links at 15 dB and at walking pace, with real decoders.
WALK: Flags = {
    "su_snr_db": 14.7712,
    "pu_snr_db": 14.7712,
    "pu_rate": 2.5,
    "doppler": 5,
    "gap_db": 2,
    "pu_gap_db": 2,
    "arq_deadline": 4,
    "rates": RATES,
}
OUTER_LOOP = WALK | {"pu": "adaptive", "pu_rate_step": 0.25}
CQI = WALK | {"pu": "cqi"}
FADING: dict[str, Flags] = {
    "fixed rate, 5 Hz": WALK,
    "fixed rate, 5 Hz, 8 lanes": WALK | {"lanes": 8},
    "fixed rate, 70 Hz": WALK | {"doppler": 70},
    "fixed rate, 0.5 Hz, Rician K = 10": WALK | {"doppler": 0.5, "rician_k": 10},
    "outer loop, 5 Hz": OUTER_LOOP,
    "outer loop, 5 Hz, 4 bands": OUTER_LOOP | {"bands": 4},
    "CQI, 5 Hz": CQI,
}
# Each kind of PU, on a channel on which it is hard to protect.
LEGACY: dict[str, Flags] = {
    "`arq`": {},
    "`harq`, budget 0.01": {"pu": "harq", "max_pu_loss": 0.01},
    "`ack-only`": {"pu": "ack-only"},
    "`nr`, 5 Hz": WALK | {"pu": "nr"},
    "`voice`, 5 Hz": WALK | {"pu": "voice"},
    "`voice-frames`, 5 Hz": WALK | {"pu": "voice-frames"},
    "`adaptive`": {"pu": "adaptive"},
    "`cellular`": {"pu": "cellular"},
    "`cqi`, 5 Hz": CQI,
    "`backoff`": {"pu": "backoff"},
    "`sensing`": {"pu": "sensing"},
    "`srsenb`, 5 Hz": WALK | {"pu": "srsenb"},
    "`srsenb-pair`, nearly static": WALK | {"pu": "srsenb-pair", "doppler": 0.5, "rician_k": 100},
    "`oai`, 5 Hz": WALK | {"pu": "oai"},
    "`tcp`, 70 Hz, 4 bands": WALK | {"pu": "tcp", "doppler": 70, "bands": 4},
    "`let-go`, 70 Hz, d = 0.5": WALK | {"pu": "let-go", "doppler": 70, "distance": 0.5},
    "`go-back-n`": {"pu": "go-back-n"},
    "`loses-sync`": {"pu": "loses-sync"},
    "`half-sensing`": {"pu": "half-sensing"},
}
# The same kinds, with other traffic or less said of them.
VARIED: dict[str, Flags] = {
    "`adaptive`, rate hidden": {"pu": "adaptive", "hide_pu_rate": True},
    "`srsenb`, 5 Hz, rate hidden": WALK | {"pu": "srsenb", "hide_pu_rate": True},
    "`adaptive`, a load with a period of 20 s": {"pu": "adaptive", "pu_period_s": 20},
    "`arq`, one slot of five, on and off": {"pu_frame": 5, "pu_spurt_s": 2},
    "`srsenb`, 5 Hz, one slot of five": WALK | {"pu": "srsenb", "pu_frame": 5},
    "`yielding`, one slot of five": {"pu": "yielding", "pu_frame": 5},
    "`half-yielding`, one slot of five": {"pu": "half-yielding", "pu_frame": 5},
    "`sensing`, comes and goes for 10 s": {"pu": "sensing", "pu_spurt_s": 10},
}
# No constant of the guard or the learner was chosen on these.
UNTUNED: dict[str, Flags] = {
    "`srsenb`, 30 Hz, d = 3, budget 0.2": {
        **WALK,
        **{"pu": "srsenb", "doppler": 30, "distance": 3, "max_pu_loss": 0.2},
    },
    "`cqi`, 15 Hz, 2 bands, 3 dB of shadowing, budget 0.15": {
        **CQI,
        **{"doppler": 15, "bands": 2, "shadowing_db": 3, "max_pu_loss": 0.15},
    },
    "`tcp`, 200 Hz, 20 dB, slots of 0.5 ms, budget 0.05": {
        **WALK,
        **{"pu": "tcp", "doppler": 200, "pu_snr_db": 20, "slot_ms": 0.5, "max_pu_loss": 0.05},
    },
    "`sensing`, 2 Hz, d = 1, slots of 20 ms, budget 0.3": {
        **{"pu": "sensing", "doppler": 2, "distance": 1, "slot_ms": 20, "max_pu_loss": 0.3},
    },
    "`go-back-n`, 30 Hz, d = 1, 2 lanes": {
        **WALK,
        **{"pu": "go-back-n", "doppler": 30, "distance": 1, "lanes": 2},
    },
    "`loses-sync`, 100 Hz, d = 3, 20 dB": {
        **WALK,
        **{"pu": "loses-sync", "doppler": 100, "distance": 3, "pu_snr_db": 20},
    },
    "`cellular`, one slot of three, a period of 13 s": {
        **{"pu": "cellular", "pu_frame": 3, "pu_period_s": 13, "pu_low_load": 0.4},
    },
}


def runs_of(flags: Flags, *, slots: int, seeds: int, quick: bool) -> list[Run]:
    run = describe(**flags, slots=slots)
    return seeded(replace(run, slots=min(slots, 600)), 2) if quick else seeded(run, seeds)
