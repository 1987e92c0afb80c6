"""Turns a link's state into a tree of dictionaries, lists and numbers, and back.

An object becomes a dictionary of its fields. One that a stored tree lacks gets its default, so
a new field needs nothing here, unless that default is empty: then it needs an example below.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Final

from controller.core.chain.chain import Chain
from controller.core.chain.graph import Branch, Graph
from controller.core.chain.packets import Packet
from controller.core.decision import Decision
from controller.core.guard.account import Books
from controller.core.guard.ack_model import AckModel, AckRates
from controller.core.guard.guard import Guard
from controller.core.guard.meter import PuCounts
from controller.core.guard.phones import Phone, Phones
from controller.core.guard.records import Prediction, Try
from controller.core.harq.format_3 import Format3Grants
from controller.core.harq.grants import Grants
from controller.core.harq.process import Process
from controller.core.harq.schedule import Schedule
from controller.core.harq.slot_clock import SlotClock
from controller.core.harq.turns import Turns
from controller.core.learners.adaptive.bandit import RateBandit
from controller.core.learners.adaptive.price import LossPrice, Prices
from controller.core.learners.base import Learner
from controller.core.maths.mean import Mean
from controller.core.state import LEARNERS, LinkState

Tree = dict[str, Any]

_SCALARS: Final = frozenset({bool, int, float, str, type(None)})
_SCHEDULES: Final[dict[str, type[Schedule]]] = {
    schedule().kind: schedule for schedule in (Turns, Grants, Format3Grants)
}
_REQUIRED: Final = ("seed", "learner", "schedule", "lanes")
# The names that earlier formats gave them.
_STORED_AS: Final[dict[tuple[type, str], str]] = {
    (LinkState, "chains"): "lanes",
    (Books, "direct"): "visible",
    (Books, "direct_variance"): "visible_variance",
    (Books, "charged"): "hidden",
}
# What a field holds, where its default does not show that. Nor would a compiled annotation.
_EXAMPLES: Final[dict[tuple[type, str], object]] = {
    (LinkState, "chains"): [Chain()],
    (Chain, "planned"): Packet(),
    (Graph, "root"): Packet(),
    (Branch, "packets"): [Packet()],
    (Process, "last_try"): Try(),
    (SlotClock, "last_report"): (),
    (Prediction, "pause_context"): (),
    (AckRates, "by_context"): {(): Mean()},
    (AckModel, "activity"): {(): Mean()},
    (Guard, "phones"): Phones(),
    (Phones, "heard"): {0: Phone()},
    (Prices, "phones"): {0: LossPrice()},
    (Turns, "interrupted"): {0: Process()},
    (RateBandit, "tallies"): {0.0: (0.0, 0.0)},
    (LinkState, "last_decision"): Decision(0, 0, 0, False, 0.0, [], [], "known", 0, 0.0, 0.0, None),
    **{(schedule, "processes"): [Process()] for schedule in _SCHEDULES.values()},
}


def dump(value: Any) -> Any:
    kind: Any = type(value)
    if kind is Mean:  # a link has hundreds, so they go without names
        return [value.value, value.count]
    if kind is list or kind is tuple:
        return [item if type(item) in _SCALARS else dump(item) for item in value]
    if kind is dict:
        return {key: item if type(item) in _SCALARS else dump(item) for key, item in value.items()}
    if kind is PuCounts:  # and dozens of these
        return [getattr(value, name) for name, _, _ in _layout(kind)]
    tree: Tree = {}
    for name, stored_name, _ in _layout(kind):
        item = getattr(value, name)
        tree[stored_name] = item if type(item) in _SCALARS else dump(item)
    return tree


def load(tree: Tree) -> LinkState:
    """It raises if the tree holds no link."""
    if missing := [name for name in _REQUIRED if name not in tree]:
        raise ValueError(f"it lacks {missing[0]}")
    state: LinkState = _object(LinkState, tree)
    return state


@cache
def _layout(kind: Any) -> list[tuple[str, str, Any]]:
    """Each field's name, the name under which it is stored, and an example of its value."""
    blank = _EXAMPLES[LinkState, "last_decision"] if kind is Decision else kind()
    # What pickle would store is the one list of a plain class's fields that compiling leaves.
    names = [f.name for f in fields(kind)] if is_dataclass(kind) else blank.__reduce_ex__(2)[2]
    return [
        (
            name,
            _STORED_AS.get((kind, name), name),
            _EXAMPLES.get((kind, name), getattr(blank, name)),
        )
        for name in names
    ]


def _like(example: Any, stored: Any) -> Any:
    kind = type(example)
    if example is None or stored is None or (type(stored) is kind and kind in _SCALARS):
        return stored
    if kind is Mean or kind is PuCounts:
        return kind(*stored)
    if kind is float and type(stored) is int:
        return float(stored)
    if kind in _SCALARS:
        raise TypeError(f"a {type(stored).__name__} stands for a {kind.__name__}")
    if kind is list or kind is tuple:
        if not example or type(example[0]) in _SCALARS:
            return kind(stored)
        return kind([_like(example[0], item) for item in stored])
    if kind is dict:
        held = next(iter(example.values()), None)
        return {key: _like(held, item) for key, item in stored.items()}
    if kind is Decision:
        return Decision(**stored)
    if kind is Learner:
        return _object(LEARNERS[stored["kind"]], stored)
    if kind is Schedule:
        return _object(_SCHEDULES[stored["kind"]], stored)
    return _object(kind, stored)


def _object(kind: Any, tree: Tree) -> Any:
    made = kind()
    for name, stored_name, example in _layout(kind):
        if stored_name in tree:
            setattr(made, name, _like(example, tree[stored_name]))
    return made
