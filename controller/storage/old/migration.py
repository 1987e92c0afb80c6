"""Reads a link's state of format 1, 2 or 3. Chains, labels, clock and totals stay as they are."""

import msgspec

from controller.core.snapshot import Tree
from controller.storage.old.format_4 import reorder_last_report
from controller.storage.old.learning import adaptive_from, guard_from
from controller.wire.settings import LinkConfig

# As format 5 had them.
_DECODER_MEMORY = 100.0
_BLIND_AFTER = 1500
_COUNTED_SINCE = ("heard", "unseen", "contradictory", "disproved", "unannounced", "unheard")
_PHASES = {"unknown": "waiting", "nack": "nacked", "ack": "acked"}
_NOTICES = {9: "granted", 10: "free"}  # they stood in for the octave of the PU's pause


def upgraded(stored: bytes, config: LinkConfig) -> Tree:
    tree = msgspec.msgpack.decode(stored, type=Tree)
    tree["schedule"] = _schedule(tree, config)
    tree["decoders"] = _decoders(tree.get("decoders") or tree.get("judge", {}))
    if (clock := tree["clock"])["last_report"] is not None:
        clock["last_report"] += [*clock.get("last_extras", [None] * 4), clock.get("last_grant")]
    reorder_last_report(clock)
    for lane in tree["lanes"]:
        if "outlook" in lane:
            lane["quote"] = _quote(lane["outlook"], tree)
    learner = tree["learner"]
    tree["guard"] = guard_from(tree["pu"], learner, config)
    if learner["kind"] == "adaptive":
        tree["learner"] = adaptive_from(learner, tree["guard"], tree["totals"])
    return tree


def _quote(old: Tree, tree: Tree) -> Tree:
    alone = tree["pu"]["model"]["idle"]["pooled"]
    return {"notice": _NOTICES.get(old["pause"], "untold"), "prediction": {"alone": alone}}


def _schedule(tree: Tree, config: LinkConfig) -> Tree:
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
        process["rate"] = was["rate"]
        process["last_try"] = was["tried"]
        if was["tried"]:
            was["tried"]["quote"] = _quote(was["tried"]["outlook"], tree)
    return {
        "kind": "grants",
        "processes": processes,
        "lead": config.lanes,
        "owners": old["turns"],
        "last_missed": old["last_missed"],
        "since_repeat": 0 if old["counts"]["nack"] else _BLIND_AFTER,
        "counts": dict.fromkeys(_COUNTED_SINCE, 0) | old["counts"],
    }


def _decoders(old: Tree) -> Tree:
    for each in (old[name] for name in ("su", "pu") if name in old):
        for share in ("failures", "surprises"):
            each[share] = [each[share], _DECODER_MEMORY]
    return old
