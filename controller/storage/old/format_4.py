"""Reads a link's state of format 4, which differs from today's in the guard and the price.

The debt, the recent loss, the PU's ACK rates and all that the learner knew carry over. What the
PU's reactions cost is measured anew, from the careful first value.
"""

import msgspec

from controller.config import LinkConfig
from controller.harq.slot_clock import CONTENT
from controller.maths.mean import Mean
from controller.pu.guard import Guard
from controller.pu.records import AckContext
from controller.state import LinkState
from controller.storage.old.learning import Stored, carry_loss

_OLD_CONTENT = (
    *("y_p", "y_s", "a_s", "snr", "snr_db", "pu_snr", "pu_snr_db"),
    *("pu_rate", "has_data", "received", "pu_received", "grant"),
)


def reorder_last_report(clock: Stored) -> None:
    if clock["last_report"] is not None:
        by_name = dict(zip(_OLD_CONTENT, clock["last_report"], strict=True))
        clock["last_report"] = [by_name.get(name) for name in CONTENT]


def upgraded(stored: bytes, config: LinkConfig) -> LinkState:
    tree = msgspec.msgpack.decode(stored, type=Stored)
    old_guard = tree.pop("guard")
    reorder_last_report(tree["clock"])
    waiting = [each["last_try"] for each in tree["schedule"]["processes"] if each["last_try"]]
    for holder in (*tree["lanes"], *waiting):
        holder["quote"] = _quote(holder["outlook"])
    learner = tree["learner"]
    if "price" in learner:
        learner["prices"] = {"loss": learner["price"]}
        learner["usual_chance"] = learner["price"]["usual_chance"]
        kept = ("when_known", "when_untied", "since_known", "memory")
        learner["access"] = {name: learner[name] for name in kept}
        learner["access"]["slots"] = old_guard["model"]["clock"]
    state = msgspec.convert(tree, LinkState)
    state.guard = _guard(old_guard, config)
    return state


def _quote(outlook: Stored) -> Stored:
    """An outlook left out the fields that had their default."""
    return {
        "notice": outlook.get("notice", "untold"),
        "is_our_turn": outlook.get("is_our_turn", True),
        "prediction": {"alone": outlook.get("alone", 1.0)},
    }


def _guard(old: Stored, config: LinkConfig) -> Guard:
    guard = Guard(unheard=old["unheard"])
    if old["pu_rate"]:
        guard.usual_rate = Mean(*old["usual_rate"])
        guard.switchback.last_rate = old["pu_rate"]
    guard.switchback.has_changed = old["is_watched"]
    model = guard.model
    model.clock = old["model"]["clock"]
    model.covariance = Mean(*old["model"]["covariance"])
    model.persistence = old["model"]["weight"]
    for rates, was in ((model.alone, old["model"]["idle"]), (model.covered, old["model"]["busy"])):
        rates.pooled = Mean(*was["pooled"])
        rates.by_context = {_context(key): Mean(*mean) for key, mean in was["by_context"].items()}
        rates.acked = was["acked"]
        rates.at = was["at"]
    ledger = old["ledger"]
    recent = {
        name: ledger["past"][name] + ledger["batch"][name] for name in ("slots", "alone", "lost")
    }
    carry_loss(guard, config, credit=ledger["credit"], **recent)
    return guard


def _context(bits: int) -> AckContext:
    return AckContext(
        is_repeat=bool(bits & 1),
        acked_alone=bool(bits & 2),
        acked_covered=bool(bits & 4),
        is_alone_older=bool(bits & 8),
        age=bits >> 4,
    )
