"""Turns what a link of format 1, 2 or 3 had learned into today's guard and learner.

ν, the rate, the debt, the PU's ACK rates and its recent loss carry over, and from format 3 the
forecasts too. What a reaction of the PU costs is measured anew, from the careful first value.
"""

import math
from typing import Any

import msgspec

from controller.learners.adaptive.bandit import RateBandit
from controller.learners.adaptive.forecast import Forecast, Weights
from controller.learners.adaptive.learner import UNTIED_GAIN, AdaptiveLearner
from controller.learners.adaptive.price import SOFTNESS
from controller.learners.adaptive.rate import Waiting
from controller.mean import AGES, LONG, MEDIUM, RECENT, SHORT, Mean
from controller.pu.guard import LEAST_HARM, Guard
from controller.pu.harm import PRIOR
from controller.pu.ledger import Sums
from controller.units import clip, required_snr

Stored = dict[str, Any]


def is_finite(tree: object) -> bool:
    """Absurd SNRs could put a NaN into format 3."""
    if isinstance(tree, dict):
        return all(map(is_finite, tree.values()))
    if isinstance(tree, list | tuple):
        return all(map(is_finite, tree))
    return not isinstance(tree, float) or math.isfinite(tree)


def guard_from(pu: Stored, learner: Stored, totals: Stored, budget: float) -> Guard:
    guard = Guard(unheard=pu["unheard"])
    model, ledger, heard = guard.model, guard.ledger, min(pu["heard"], RECENT)
    guard.share = Mean(totals["sent"] / max(totals["slots"], 1), count=min(heard, LONG))
    if pu.get("rate") and pu.get("has_rate", True):
        guard.pu_rate, guard.usual_rate = pu["rate"], Mean(max(pu["usual_rate"], 1e-3), count=heard)
    if "model" in pu:
        for rates, old in ((model.idle, pu["model"]["idle"]), (model.busy, pu["model"]["busy"])):
            rates.pooled, rates.acked = Mean(old["pooled"], count=old["count"] + 1), old["acked"]
            rates.at = -old["age"]
            for context, (mean, count) in enumerate(zip(old["means"], old["counts"], strict=True)):
                for is_repeat in (0, 1) if count else ():
                    rates.by_context[2 * context + is_repeat] = Mean(mean, count=count / 2 + PRIOR)
        model.covariance.value, model.weight = pu["model"]["covariance"], pu["model"]["weight"]
    else:
        for rates, old in ((model.idle, pu["quiet"]), (model.busy, pu["busy"])):
            rates.pooled = Mean(old["mean"], count=max(old["weight"], 1.0))
    alone = pu["alone"] * heard
    with_hidden = learner.get("rests", {}).get("loss")
    lost = with_hidden[0] * alone if with_hidden else pu["lost"] * heard
    # Its variance is as if each lost ACK were a coin flip.
    ledger.past = Sums(
        slots=heard, alone=alone, allowed=budget * alone, lost=lost, variance=abs(lost)
    )
    ledger.alone = pu["alone"]
    ledger.earned = budget * pu["alone"] * min(totals["slots"], AGES)
    if learner["kind"] == "adaptive":
        visible = (learner.get("price") or learner["access"])["credit"]
        ledger.credit = visible - pu["alone"] * max(_hidden_debt(learner.get("rests", {})), 0.0)
    return guard


def _hidden_debt(rests: Stored) -> float:
    """In slots' worth of the PU's goodput."""
    if not rests.get("needed"):
        return 0.0
    if "charge" in rests:
        return float(rests["charge"] * rests["sends"] - rests["credit"])
    reaction = rests["reaction"]
    return float(reaction["cost"] * reaction["exposed"]["sends"] + reaction["arrears"])


def adaptive_from(old: Stored, guard: Guard, totals: Stored) -> AdaptiveLearner:
    nu = old["nu"] if math.isfinite(old["nu"]) else 0.0
    rate = old["r_s"] if math.isfinite(old["r_s"]) else 1.0
    new = AdaptiveLearner(nu=nu, r_s=rate, rate=Mean(rate, count=min(totals["sent"], MEDIUM)))
    seen, known = min(totals["slots"], MEDIUM), min(nu, 1.0)
    harm = max(guard.model.idle.pooled.value - guard.model.busy.pooled.value, 0.0)
    if "picker" in old and is_finite(old):
        known, log_price = old["when_known"], old["price"]["log_price"]
        _carry_rates(old, new)
    else:
        # Until it has SNRs again it holds the rate, and these two gains give the ν policy.
        gain, chance = (1.0, nu) if nu <= 1 else (UNTIED_GAIN, nu - 1)
        chance = clip(chance, 1e-3, 1 - 1e-3)
        log_price = math.log(gain) - SOFTNESS * math.log(chance / (1 - chance))
        _guess_rates(rate, new)
    new.picker.refresh()
    new.when_known, new.when_untied = Mean(known, count=seen), Mean(nu - known, count=seen)
    # The price was that of a usual harm, and is now that of an ACK.
    new.price.log_price, new.price.steps = log_price - math.log(harm + LEAST_HARM), int(seen)
    return new


def _carry_rates(old: Stored, new: AdaptiveLearner) -> None:
    picker, was = new.picker, old["picker"]
    new.bandit, new.trusts_snr = msgspec.convert(old["bandit"], RateBandit), old["trusts_snr"]
    picker.clear, picker.covered = _forecast(was["clear"]), _forecast(was["covered"])
    picker.changes = Mean(float(was["spread_db"] > 0.1), count=was["clear"]["samples"])
    for name in ("usual_bits", "snr", "age", "pu_snr", "pu_needs", "is_ideal", "was_readable"):
        setattr(picker, name, was[name])
    first, second = map(Waiting, was["waited"], was["freed"], was["kept"])
    picker.waiting = first, second


def _forecast(old: Stored) -> Forecast:
    return Forecast(
        mean=Mean(old["mean"], count=old["samples"]),
        recent=Mean(old["recent"], count=min(old["samples"], SHORT)),
        deviation=Mean(old["deviation"], count=old["samples"]),
        by_age=[
            Weights(of_latest=latest, of_recent=recent, error=Mean(error, count=count))
            for latest, recent, error, count in old["by_age"]
        ],
    )


def _guess_rates(rate: float, new: AdaptiveLearner) -> None:
    """A forecast whose best rate is the old one: that of Rayleigh fading, roughly."""
    mean, count = 1.25 * rate, min(new.rate.count, SHORT)
    new.bandit.rate, new.picker.snr = rate, required_snr(min(mean, 100.0))
    for forecast in (new.picker.clear, new.picker.covered):
        forecast.mean, forecast.recent = Mean(mean, count=count), Mean(mean, count=count)
        forecast.deviation = Mean(mean / 3, count=count)
