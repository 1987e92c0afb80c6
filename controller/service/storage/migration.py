"""Reads a link's state of format 1, 2 or 3.

The first two hold an earlier design of the adaptive learner and of the loss estimate. The
chains, labels, clock and totals are kept as they are; ν, the rate, the debt and the ACK rates
become the starting point of today's learner.
"""

import math
from typing import Any

import msgspec

from controller.chain import decoder
from controller.config import LinkConfig
from controller.harq import grants
from controller.learners.adaptive import forecast, price
from controller.learners.adaptive.learner import (
    SHOWN_MEMORY,
    UNTIED_GAIN,
    AdaptiveLearner,
)
from controller.pu import harm
from controller.pu.monitor import PuMonitor
from controller.state import LinkState
from controller.units import clip, required_snr

_Stored = dict[str, Any]
_PHASES = {"unknown": "waiting", "nack": "nacked", "ack": "acked"}


def upgraded(stored: bytes, config: LinkConfig) -> LinkState:
    tree = msgspec.msgpack.decode(stored, type=_Stored)
    tree["schedule"] = _schedule(tree, config)
    if (clock := tree["clock"])["last_report"] is not None:
        clock["last_report"] += [*clock.get("last_extras", [None] * 4), clock.get("last_grant")]
    tree["decoders"] = _decoders(tree.get("decoders") or tree.get("judge", {}))
    if "model" in tree["pu"]:  # format 3
        return msgspec.convert(tree, LinkState)
    pu, learner = tree.pop("pu"), tree["learner"]
    is_adaptive = learner["kind"] == "adaptive"
    if is_adaptive:
        tree["learner"] = {"kind": "adaptive"}
    state = msgspec.convert(tree, LinkState)
    totals = state.totals
    state.pu = _monitor(pu, share=totals.sent / max(totals.slots, 1))
    if is_adaptive:
        state.learner = _adaptive(learner, state.pu, totals.slots)
    return state


def _schedule(tree: _Stored, config: LinkConfig) -> _Stored:
    """A process's count of tries was in its lane, and its phase followed from its last try."""
    processes = [
        {"tries": lane["window"]["attempts"], "is_exact": lane["window"]["exact"]}
        for lane in tree["lanes"][: config.harq_processes]
    ]
    if config.harq_processes is None:
        return {"kind": "turns", "processes": processes}
    old = tree["schedule"]
    for index, (process, was) in enumerate(zip(processes, old["processes"], strict=True)):
        phase = _PHASES.get(was["tried"]["feedback"], "unknown") if was["tried"] else "unknown"
        process["phase"] = "granted" if index in old["turns"].values() else phase
        process["granted_slot"] = -1 if was["slot"] is None else was["slot"]
        process["rate"], process["last_try"] = was["rate"], was["tried"]
    return {
        "kind": "grants",
        "processes": processes,
        "lead": config.lanes,
        "owners": old["turns"],
        "last_missed": old["last_missed"],
        "since_repeat": 0 if old["counts"]["nack"] else grants.BLIND_AFTER,
        "counts": dict.fromkeys(grants.COUNTED, 0) | old["counts"],
    }


def _decoders(old: _Stored) -> _Stored:
    for each in (old[name] for name in ("su", "pu") if name in old):
        for share in ("failures", "surprises"):
            each[share] = {"value": each[share], "count": decoder.MEMORY}
    return old


def _monitor(old: _Stored, share: float) -> PuMonitor:
    same = ("unheard", "heard", "alone", "lost", "pauses")
    pu = msgspec.convert({name: old[name] for name in same if name in old}, PuMonitor)
    if old.get("rate"):
        pu.has_rate, pu.rate, pu.usual_rate = True, old["rate"], old["usual_rate"]
    model = pu.model
    for rates, name, memory in (
        (model.idle, "quiet", harm.MEMORY),
        (model.busy, "busy", harm.POOLED_BUSY_MEMORY),
    ):
        rates.pooled, rates.count = old[name]["mean"], min(int(old[name]["weight"]), memory)
    model.samples, model.usual = min(pu.heard, harm.MEMORY), max(old["harm"], 0.0)
    pu.sends = model.share = share
    pu.lost_variance = abs(pu.lost) / max(pu.heard, 1)  # as if each lost ACK were a coin flip
    return pu


def _adaptive(old: _Stored, pu: PuMonitor, slots: int) -> AdaptiveLearner:
    nu, rate = old["nu"], old["r_s"]
    new = AdaptiveLearner(nu=nu, r_s=rate, packets=min(slots * pu.sends, SHOWN_MEMORY))
    new.budget = old["access"]["budget"]
    new.when_known, new.when_untied = min(nu, 1.0), max(nu - 1.0, 0.0)
    new.known_slots = new.untied_slots = min(slots, SHOWN_MEMORY) / 2
    new.price.credit, new.price.steps = old["access"]["credit"], float(slots)
    # Until it has SNRs again it holds the rate, and these two worths give the ν policy.
    new.bandit.rate = rate
    worth, chance = (1.0, nu) if nu <= 1 else (UNTIED_GAIN, nu - 1)
    chance = clip(chance, 1e-3, 1 - 1e-3)
    odds = chance / (1 - chance)
    new.price.log_price = math.log(worth / (1 + harm.FREE)) - price.SOFTNESS * math.log(odds)

    # A forecast whose best rate is the old one: that of Rayleigh fading, roughly.
    picker, mean = new.picker, 1.25 * rate
    picker.snr = required_snr(min(mean, 100.0))
    for capacity in (picker.clear, picker.covered):
        capacity.mean = capacity.recent = mean
        capacity.deviation, capacity.samples = mean / 3, min(int(new.packets), forecast.RECENT)

    rests, reaction = old.get("rests", {}), old.get("rests", {}).get("reaction", {})
    if rests.get("needed"):
        new.rests.needed = new.rests.pu_heard = True
        new.rests.left = new.rests.measured = rests["left"]
        new.rests.charge, new.rests.sends = reaction["cost"], reaction["exposed"]["sends"]
        new.rests.credit = -reaction["arrears"]
    return new
