"""Reads a link's state of format 5, whose guard took an empty slot for a full one.

All carries over, but for what a PU that pauses was measured to lose later. That was a cost for
each transmission, and is now one for each hit, so it is measured anew.
"""

import msgspec

from controller.core.snapshot import Tree

# A frame that was found among the stored slots would end chains that the radio still holds.
_TRIES_TO_SEARCH = 256


def upgraded(stored: bytes) -> Tree:
    tree = msgspec.msgpack.decode(stored, type=Tree)
    if tree["clock"]["last_report"] is not None:
        tree["clock"]["last_report"] += [None, None]  # for `may_send` and `pu_id`
    learner = tree["learner"]
    if "prices" in learner:
        learner["prices"]["loss"] |= {
            key: learner[key] for key in ("bids", "spent", "usual_chance")
        }
    guard = tree["guard"]
    model = guard["model"]
    # A context also told whether the SU had just sent.
    model["activity"] = {key[:2]: mean for key, mean in model["activity"].items() if not key[2]}
    waiting = [each["last_try"] for each in tree["schedule"]["processes"] if each["last_try"]]
    for holder in (*tree["lanes"], *waiting):  # what had its default was left out
        holder.get("quote", {}).get("prediction", {}).pop("pause_context", None)
    guard["vacancy"] = {
        "absence": {"pause": model["pause"]},
        "frame": {"tries_to_search": _TRIES_TO_SEARCH},
    }
    if guard["switchback"]["last_rate"]:
        guard["switchback"]["unrated"] = 0
    if model["has_paused"] and guard["account"]["total"]["exposure"]:
        guard["account"]["marks"] = [guard["account"]["total"]]
        del guard["switchback"]["cycle"]
        del guard["lasting_charge"]
    return tree
