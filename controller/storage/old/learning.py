"""Turns what a link of format 1, 2 or 3 had learned into today's guard and learner.

ν, the rate, the debt, the PU's ACK rates and its recent loss carry over, and from format 3 the
forecasts too. The guard's other estimates are learned anew, from their careful first values.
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


def is_finite(tree: object) -> bool:
    """Absurd SNRs could put a NaN into format 3."""
    if isinstance(tree, dict):
        return all(map(is_finite, tree.values()))
    if isinstance(tree, list | tuple):
        return all(map(is_finite, tree))
    return not isinstance(tree, float) or math.isfinite(tree)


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
    guard: Tree = {"unheard": pu["unheard"], "model": {}}
    heard = min(pu["heard"], _RECENT)
    if pu.get("rate") and pu.get("has_rate", True):
        guard["switchback"] = {"last_rate": pu["rate"]}
        guard["usual_rate"] = [max(pu["usual_rate"], 1e-3), heard]
    if "model" in pu:
        for name, was in (("alone", pu["model"]["idle"]), ("covered", pu["model"]["busy"])):
            guard["model"][name] = {"pooled": [was["pooled"], was["count"] + 1]}
    else:
        for name, was in (("alone", pu["quiet"]), ("covered", pu["busy"])):
            guard["model"][name] = {"pooled": [was["mean"], max(was["weight"], 1.0)]}
    alone = pu["alone"] * heard
    with_hidden = learner.get("rests", {}).get("loss")
    lost = with_hidden[0] * alone if with_hidden else pu["lost"] * heard
    credit = 0.0
    if learner["kind"] == "adaptive":
        visible = (learner.get("price") or learner["access"])["credit"]
        credit = visible - pu["alone"] * max(_hidden_debt(learner.get("rests", {})), 0.0)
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
    nu = old["nu"] if math.isfinite(old["nu"]) else 0.0
    rate = old["r_s"] if math.isfinite(old["r_s"]) else 1.0
    sent = min(totals["sent"], _MEDIUM)
    seen = min(totals["slots"], _MEDIUM)
    known = min(nu, 1.0)
    model = guard["model"]
    harm = max(model["alone"]["pooled"][0] - model["covered"]["pooled"][0], 0.0)
    if "picker" in old and is_finite(old):
        known = old["when_known"]
        log_price = old["price"]["log_price"]
        rates = _carried_rates(old)
    else:
        # Until it has SNRs again it holds the rate, and these two gains give the ν policy.
        gain = 1.0 if nu <= 1 else _UNTIED_GAIN
        chance = clip(nu if nu <= 1 else nu - 1, 1e-3, 1 - 1e-3)
        log_price = math.log(gain) - _SOFTNESS * math.log(chance / (1 - chance))
        rates = _guessed_rates(rate, min(sent, _SHORT))
    picker = rates["picker"]
    picker["known"] = {"gain": 1.0, "age": octave(picker["age"]), "clear": capacity(picker["snr"])}
    # The price was that of a usual harm, and is now that of an ACK.
    price = {"log_price": log_price - math.log(harm + _LEAST_HARM), "steps": int(seen)}
    return rates | {
        "kind": "adaptive",
        "nu": nu,
        "r_s": rate,
        "rate": [rate, sent],
        "access": {"when_known": [known, seen], "when_untied": [nu - known, seen]},
        "prices": {"loss": price},
    }


def _carried_rates(old: Tree) -> Tree:
    was = old["picker"]
    kept = ("usual_bits", "snr", "age", "pu_snr", "pu_needs", "is_ideal", "was_readable")
    picker = {name: was[name] for name in kept}
    picker["clear"] = _forecast(was["clear"])
    picker["covered"] = _forecast(was["covered"])
    picker["changes"] = [1.0 if was["spread_db"] > 0.1 else 0.0, was["clear"]["samples"]]
    picker["waiting"] = [
        {name: was[name][index] for name in ("waited", "freed", "kept")} for index in range(2)
    ]
    return {"picker": picker, "bandit": old["bandit"], "trusts_snr": old["trusts_snr"]}


def _forecast(old: Tree) -> Tree:
    return {
        "mean": [old["mean"], old["samples"]],
        "recent": [old["recent"], min(old["samples"], _SHORT)],
        "deviation": [old["deviation"], old["samples"]],
        "by_age": [
            {"of_latest": latest, "of_recent": recent, "error": [error, count]}
            for latest, recent, error, count in old["by_age"]
        ],
    }


def _guessed_rates(rate: float, count: float) -> Tree:
    """A forecast whose best rate is the old one: that of Rayleigh fading, roughly."""
    mean = 1.25 * rate
    forecast = {"mean": [mean, count], "recent": [mean, count], "deviation": [mean / 3, count]}
    snr = required_snr(min(mean, 100.0))
    picker = {"snr": snr, "age": _NO_SNR_YET, "clear": forecast, "covered": forecast}
    return {"picker": picker, "bandit": {"rate": rate}}
