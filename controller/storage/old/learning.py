"""Turns what a link of format 1, 2 or 3 had learned into today's guard and learner.

ν, the rate, the debt, the PU's ACK rates and its recent loss carry over, and from format 3 the
forecasts too. The guard's other estimates are learned anew, from their careful first values.
"""

import math
from typing import Any

import msgspec
from msgspec.structs import replace

from controller.config import LinkConfig
from controller.learners.adaptive.bandit import RateBandit
from controller.learners.adaptive.forecast import Forecast, Weights
from controller.learners.adaptive.learner import SOFTNESS, UNTIED_GAIN, AdaptiveLearner
from controller.learners.adaptive.price import LEAST_HARM, Price
from controller.learners.adaptive.rate import Waiting
from controller.maths.mean import MEDIUM, RECENT, SHORT, Mean
from controller.maths.units import clip, required_snr
from controller.pu.account import Books
from controller.pu.guard import Guard

Stored = dict[str, Any]


def is_finite(tree: object) -> bool:
    """Absurd SNRs could put a NaN into format 3."""
    if isinstance(tree, dict):
        return all(map(is_finite, tree.values()))
    if isinstance(tree, list | tuple):
        return all(map(is_finite, tree))
    return not isinstance(tree, float) or math.isfinite(tree)


def carry_loss(
    guard: Guard, config: LinkConfig, *, slots: float, alone: float, lost: float, credit: float
) -> None:
    """The recent loss and the credit, which older formats counted in usual packets."""
    packet = guard.usual_rate.value
    guard.budget.average.level = credit * packet
    guard.account.total = Books(
        slots=round(slots),
        got=(alone - lost) * packet,
        direct=lost * packet,
        direct_variance=abs(lost) * packet**2,  # as if each lost ACK were a coin flip
        allowed=config.max_pu_loss * alone * packet,
    )
    guard.account.reviewed = replace(guard.account.total)


def guard_from(pu: Stored, learner: Stored, config: LinkConfig) -> Guard:
    guard = Guard(unheard=pu["unheard"])
    model = guard.model
    heard = min(pu["heard"], RECENT)
    if pu.get("rate") and pu.get("has_rate", True):
        guard.switchback.last_rate = pu["rate"]
        guard.usual_rate = Mean(max(pu["usual_rate"], 1e-3), count=heard)
    if "model" in pu:
        for rates, action in ((model.alone, "idle"), (model.covered, "busy")):
            rates.pooled = Mean(pu["model"][action]["pooled"], pu["model"][action]["count"] + 1)
    else:
        for rates, action in ((model.alone, "quiet"), (model.covered, "busy")):
            rates.pooled = Mean(pu[action]["mean"], count=max(pu[action]["weight"], 1.0))
    alone = pu["alone"] * heard
    with_hidden = learner.get("rests", {}).get("loss")
    lost = with_hidden[0] * alone if with_hidden else pu["lost"] * heard
    credit = 0.0
    if learner["kind"] == "adaptive":
        visible = (learner.get("price") or learner["access"])["credit"]
        credit = visible - pu["alone"] * max(_hidden_debt(learner.get("rests", {})), 0.0)
    carry_loss(guard, config, slots=heard, alone=alone, lost=lost, credit=credit)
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
    seen = min(totals["slots"], MEDIUM)
    known = min(nu, 1.0)
    harm = max(guard.model.alone.pooled.value - guard.model.covered.pooled.value, 0.0)
    if "picker" in old and is_finite(old):
        known = old["when_known"]
        log_price = old["price"]["log_price"]
        _carry_rates(old, new)
    else:
        # Until it has SNRs again it holds the rate, and these two gains give the ν policy.
        gain, chance = (1.0, nu) if nu <= 1 else (UNTIED_GAIN, nu - 1)
        chance = clip(chance, 1e-3, 1 - 1e-3)
        log_price = math.log(gain) - SOFTNESS * math.log(chance / (1 - chance))
        _guess_rates(rate, new)
    new.picker.refresh()
    new.access.when_known = Mean(known, count=seen)
    new.access.when_untied = Mean(nu - known, count=seen)
    # The price was that of a usual harm, and is now that of an ACK.
    new.prices.loss = Price(log_price - math.log(harm + LEAST_HARM), steps=int(seen))
    return new


def _carry_rates(old: Stored, new: AdaptiveLearner) -> None:
    picker = new.picker
    was = old["picker"]
    new.bandit = msgspec.convert(old["bandit"], RateBandit)
    new.trusts_snr = old["trusts_snr"]
    picker.clear = _forecast(was["clear"])
    picker.covered = _forecast(was["covered"])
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
    mean = 1.25 * rate
    count = min(new.rate.count, SHORT)
    new.bandit.rate = rate
    new.picker.snr = required_snr(min(mean, 100.0))
    for forecast in (new.picker.clear, new.picker.covered):
        forecast.mean = Mean(mean, count=count)
        forecast.recent = Mean(mean, count=count)
        forecast.deviation = Mean(mean / 3, count=count)
