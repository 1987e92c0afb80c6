"""Reads a link's state of format 4, which differs from today's in the guard and the price.

The debt, the recent loss, the PU's ACK rates and all that the learner knew carry over. What the
PU's reactions cost is measured anew, from the careful first value.
"""

import msgspec

from controller.core.report import FIELDS
from controller.core.snapshot import Tree
from controller.storage.old.learning import carry_loss
from controller.wire.settings import LinkConfig

_OLD_CONTENT = (
    "y_p",
    "y_s",
    "a_s",
    "snr",
    "snr_db",
    "pu_snr",
    "pu_snr_db",
    "pu_rate",
    "has_data",
    "received",
    "pu_received",
    "grant",
)
_CONTENT = [name for name in FIELDS if name not in ("slot", "session")]


def reorder_last_report(clock: Tree) -> None:
    if clock["last_report"] is not None:
        by_name = dict(zip(_OLD_CONTENT, clock["last_report"], strict=True))
        clock["last_report"] = [by_name.get(name) for name in _CONTENT]


def upgraded(stored: bytes, config: LinkConfig) -> Tree:
    tree = msgspec.msgpack.decode(stored, type=Tree)
    old_guard = tree.pop("guard")
    reorder_last_report(tree["clock"])
    waiting = [each["last_try"] for each in tree["schedule"]["processes"] if each["last_try"]]
    for holder in (*tree["lanes"], *waiting):
        holder["quote"] = _quote(holder["outlook"])
    learner = tree["learner"]
    if "price" in learner:
        learner["prices"] = {"loss": learner["price"]}
        kept = ("when_known", "when_untied", "since_known", "memory")
        learner["access"] = {name: learner[name] for name in kept}
        learner["access"]["slots"] = old_guard["model"]["clock"]
    tree["guard"] = _guard(old_guard, config)
    return tree


def _quote(outlook: Tree) -> Tree:
    """An outlook left out the fields that had their default."""
    return {
        "notice": outlook.get("notice", "untold"),
        "is_our_turn": outlook.get("is_our_turn", True),
        "prediction": {"alone": outlook.get("alone", 1.0)},
    }


def _guard(old: Tree, config: LinkConfig) -> Tree:
    model = old["model"]
    guard = {
        "unheard": old["unheard"],
        "switchback": {"has_changed": old["is_watched"], "last_rate": old["pu_rate"] or None},
        "model": {
            "clock": model["clock"],
            "covariance": model["covariance"],
            "persistence": model["weight"],
            "alone": _ack_rates(model["idle"]),
            "covered": _ack_rates(model["busy"]),
        },
    }
    if old["pu_rate"]:
        guard["usual_rate"] = old["usual_rate"]
    ledger = old["ledger"]
    recent = {
        name: ledger["past"][name] + ledger["batch"][name] for name in ("slots", "alone", "lost")
    }
    carry_loss(guard, config, credit=ledger["credit"], **recent)
    return guard


def _ack_rates(old: Tree) -> Tree:
    return old | {"by_context": {_context(key): mean for key, mean in old["by_context"].items()}}


def _context(bits: int) -> tuple[bool, bool, bool, int, bool]:
    is_repeat = bool(bits & 1)
    acked_alone = bool(bits & 2)
    acked_covered = bool(bits & 4)
    is_alone_older = bool(bits & 8)
    return acked_alone, acked_covered, is_alone_older, bits >> 4, is_repeat
