"""What carries over of the guard and the learner of formats 1 to 4: the debt, ν and the rate.

All that can be measured is measured anew, from its careful first value.
"""

import math

from controller.core.maths.units import capacity, clip, octave, required_snr
from controller.core.snapshot import Tree
from controller.wire.settings import LinkConfig

# As format 5 had them. A mean is stored as [value, count].
_SHORT = 30
_MEDIUM = 300
_RECENT = 20_000
_UNTIED_GAIN = 0.6
_SOFTNESS = 0.015
_LEAST_HARM = 0.1
_NO_SNR_YET = 512  # the age of a new link's last SNR


def carry_loss(
    guard: Tree, config: LinkConfig, *, slots: float, alone: float, lost: float, credit: float
) -> None:
    """The recent loss and the credit, which older formats counted in usual packets."""
    packet = guard["usual_rate"][0] if "usual_rate" in guard else 1.0
    books = {
        "slots": round(slots),
        "got": (alone - lost) * packet,
        "visible": lost * packet,
        "visible_variance": abs(lost) * packet**2,  # as if each lost ACK were a coin flip
        "allowed": config.max_pu_loss * alone * packet,
    }
    guard["budget"] = {"average": {"level": credit * packet}}
    guard["account"] = {"total": books, "reviewed": books}


def guard_from(pu: Tree, learner: Tree, config: LinkConfig) -> Tree:
    heard = min(pu["heard"], _RECENT)
    guard: Tree = {"unheard": pu["unheard"], "model": {}}
    if pu.get("rate") and pu.get("has_rate", True):
        guard["switchback"] = {"last_rate": pu["rate"]}
        guard["usual_rate"] = [max(pu["usual_rate"], 1e-3), heard]
    for name, first, third in (("alone", "quiet", "idle"), ("covered", "busy", "busy")):
        acks = pu["model"][third]["pooled"] if "model" in pu else pu[first]["mean"]
        guard["model"][name] = {"pooled": [acks, clip(heard, 1, _MEDIUM)]}
    alone = pu["alone"] * heard
    rests = learner.get("rests", {})
    lost = rests["loss"][0] * alone if rests.get("loss") else pu["lost"] * heard
    credit = 0.0
    if learner["kind"] == "adaptive":
        visible = (learner.get("price") or learner["access"])["credit"]
        credit = visible - pu["alone"] * max(_hidden_debt(rests), 0.0)
    carry_loss(guard, config, slots=heard, alone=alone, lost=lost, credit=credit)
    return guard


def _hidden_debt(rests: Tree) -> float:
    """In slots' worth of the PU's goodput."""
    if not rests.get("needed"):
        return 0.0
    if "charge" in rests:
        return float(rests["charge"] * rests["sends"] - rests["credit"])
    reaction = rests["reaction"]
    return float(reaction["cost"] * reaction["exposed"]["sends"] + reaction["arrears"])


def adaptive_from(old: Tree, guard: Tree, totals: Tree) -> Tree:
    """One that chooses as the old one did. Absurd SNRs could put a NaN into format 3."""
    nu = old["nu"] if math.isfinite(old["nu"]) else 0.0
    rate = old["r_s"] if math.isfinite(old["r_s"]) else 1.0
    sent = min(totals["sent"], _MEDIUM)
    seen = min(totals["slots"], _MEDIUM)
    model = guard["model"]
    harm = max(model["alone"]["pooled"][0] - model["covered"]["pooled"][0], 0.0)
    # The price at which the state that ν leaves to chance gets that chance.
    gain = 1.0 if nu <= 1 else _UNTIED_GAIN
    chance = clip(nu if nu <= 1 else nu - 1, 1e-3, 1 - 1e-3)
    log_price = math.log(gain / (harm + _LEAST_HARM)) - _SOFTNESS * math.log(chance / (1 - chance))
    return {
        "kind": "adaptive",
        "nu": nu,
        "r_s": rate,
        "rate": [rate, sent],
        "picker": _picker_of(rate, min(sent, _SHORT)),
        "bandit": {"rate": rate},
        "access": {"when_known": [min(nu, 1.0), seen], "when_untied": [max(nu - 1.0, 0.0), seen]},
        "prices": {"loss": {"log_price": log_price, "steps": int(seen)}},
    }


def _picker_of(rate: float, count: float) -> Tree:
    """With a forecast whose best rate is this one: that of Rayleigh fading, roughly."""
    mean = 1.25 * rate
    forecast = {"mean": [mean, count], "recent": [mean, count], "deviation": [mean / 3, count]}
    snr = required_snr(min(mean, 100.0))
    known = {"gain": 1.0, "age": octave(_NO_SNR_YET), "clear": capacity(snr)}
    return {"snr": snr, "age": _NO_SNR_YET, "clear": forecast, "covered": forecast, "known": known}
