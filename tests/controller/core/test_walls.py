"""The core stands alone, and is reached only through its link's methods."""

import ast
import copy
import dataclasses
import pickle
import subprocess
import sys

import msgspec
import pytest

from controller import Link, LinkConfig, Report
from controller.core.report import FIELDS, SlotReport
from controller.core.settings import DeclaredSettings
from sim_client.scenario import describe
from sim_client.simulation import simulate_links
from tests.decisions import CASES, WORLDS, links_of
from tests.helpers import ROOT, Recorder

CORE = ROOT / "controller/core"
INSIDE = sorted(CORE.rglob("*.py"))
OUTSIDE = [
    path
    for folder in ("controller", "sim_client", "deploy")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if CORE not in path.parents
]
NO_IO = {"asyncio", "io", "logging", "os", "pathlib", "socket", "subprocess", "sys", "time"}
# The link, its messages, its readings and their parts, and arithmetic.
DOORS = {
    *("link", "settings", "rules", "report", "decision", "view", "errors", "readings", "snapshot"),
    *("chain.totals", "chain.observation", "guard.account", "guard.limits", "guard.timetable"),
    *("chain.outcome", "chain.policy", "maths.mean", "maths.units"),
    "harq.process",  # a baseline of the simulator's counts tries with one of its own
}


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imported(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "controller.core":
            yield from (f"controller.core.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_core_imports_only_the_standard_library_and_none_of_it_for_io():
    names = {name for path in INSIDE for name in imported(path)}
    others = {name.partition(".")[0] for name in names if not name.startswith("controller.core.")}
    assert "math" in others and others <= sys.stdlib_module_names - NO_IO


def test_it_decides_on_a_python_that_has_nothing_installed():
    code = """
from controller.core.link import CoreLink
from controller.core.report import SlotReport
print(CoreLink().step(SlotReport(y_p="nack", y_s=3)).state)
"""
    assert subprocess.check_output([sys.executable, "-S", "-c", code], cwd=ROOT) == b"known\n"


def test_nothing_outside_imports_its_parts():
    names = {name for path in OUTSIDE for name in imported(path)}
    prefix = "controller.core."
    assert {name.removeprefix(prefix) for name in names if name.startswith(prefix)} == DOORS


def test_nothing_outside_reaches_into_a_link():
    private = {name for name in dir(Link().core) if name.startswith("_") and name[1] != "_"}
    assert "_state" in private
    assert not [
        f"{path}:{node.lineno}"
        for path in OUTSIDE
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ]


def played(world, learner, slots=1500):
    run = describe(**WORLDS[world], learner=learner)
    recorders = [Recorder(link) for link in links_of(run)]
    simulate_links(run.world, recorders, slots, seed=1, faults=run.faults)
    return run, recorders[0]


def wreck(value):
    """Empty or overwrite whatever can be reached from it."""
    if isinstance(value, dict | list):
        for item in list(value.values() if isinstance(value, dict) else value):
            wreck(item)
        value.clear()
    elif isinstance(value, tuple):
        for item in value:
            wreck(item)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            wreck(item)
            if type(item) in (int, float) and not value.__dataclass_params__.frozen:
                setattr(value, field.name, item + 1)


@pytest.mark.parametrize("world", WORLDS)
def test_what_is_read_off_a_link_is_no_way_into_it(world):
    link = played(world, "adaptive")[1].controller
    before = copy.deepcopy(link.core.dump())
    with pytest.raises(AttributeError):
        link.core.overview().silenced = True
    for reading in (link.core.overview(), link.core.dump(), link.core.receipt().stored):
        wreck(reading)
    assert link.core.dump() == before


def through_a_snapshot(link):
    resumed = Link.resume(
        link.config, msgspec.msgpack.decode(msgspec.msgpack.encode(link.core.dump()))
    )
    resumed.adviser = link.adviser
    return resumed


@pytest.mark.parametrize(("world", "learner"), CASES)
def test_a_link_that_is_copied_pickled_or_stored_goes_on_as_its_original(world, learner):
    run, original = played(world, learner)
    link = links_of(run)[0]
    ways = [copy.deepcopy, lambda link: pickle.loads(pickle.dumps(link)), through_a_snapshot]
    for slot, (report, decision) in enumerate(
        zip(original.reports, original.decisions, strict=True)
    ):
        if slot % 100 == 0:
            link = ways[slot // 100 % 3](link)
        assert link.step(report) == decision
    assert link.core.dump() == original.controller.core.dump()


@pytest.mark.parametrize(
    "damage", [{"lanes": [{"voided": "yes"}]}, {"learner": {"kind": "oracle"}}, {"totals": 3}]
)
def test_a_tree_that_holds_no_link_is_refused(damage):
    with pytest.raises((TypeError, KeyError)):
        Link.resume(LinkConfig(), Link().core.dump() | damage)


def test_the_edge_and_the_core_have_the_same_fields():
    assert list(LinkConfig.model_fields) == [f.name for f in dataclasses.fields(DeclaredSettings)]
    assert tuple(Report.model_fields) == FIELDS
    numbered = {name: index for index, name in enumerate(FIELDS)}
    numbered |= {"y_p": "ack", "received": [1], "pu_received": True, "has_data": False}
    numbered |= {"may_send": False}
    numbered |= {"grant": {"process": 13, "new": True}}
    report = SlotReport(*numbered.values())
    assert dict(report) == dict(report.copy()) == numbered
    assert list(report.content()) == [
        v for k, v in numbered.items() if k not in ("slot", "session")
    ]
