"""Holds the audit to the truth, on days that are drawn at random."""

import gzip
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from random import Random
from statistics import fmean, median
from typing import NamedTuple

from controller import Link
from controller.cli.terminal import print_table
from controller.storage import journal
from controller.trace.audit import Audit
from controller.trace.folder import MAX_BACKLOG, files_in
from controller.trace.timeline import Verdict
from controller.trace.tracer import Tracer
from controller.trace.verdict import GREEN, Judgement
from sim_client.experiments.own_counts import OwnCounts, counts_alone
from sim_client.experiments.worlds import LEGACY, VARIED, WALK, Flags
from sim_client.parallel import in_parallel
from sim_client.scenario import Run, describe
from sim_client.schemes.greedy import GREEDY, greedy_policy
from sim_client.traced import tracing
from sim_client.world.air import SnrAir
from sim_client.world.radio import Radio

_INERT: list[Flags] = [
    {},
    {"pu": "harq"},
    {"pu": "ack-only"},
    {"pu_frame": 5},
    WALK,
    WALK | {"doppler": 70, "lanes": 8},
    WALK | {"pu": "nr"},
    WALK | {"pu": "voice"},
]
_ANY = [*_INERT, *LEGACY.values(), *VARIED.values()]
_POLICIES = ("adaptive",) * len(GREEDY) + tuple(GREEDY)
_EPOCH = 2e9
_KILLED_LINES = 200


class _Demands(NamedTuple):
    """The ranges of the owner's limits, as multiples of its worst window alone."""

    floor: tuple[float, float]
    drops: tuple[float, float]


_EASY = _Demands(floor=(0.7, 0.95), drops=(1.3, 4.0))
_HARD = _Demands(floor=(0.9, 1.03), drops=(0.8, 1.5))


class Day(NamedTuple):
    run: Run
    policy: str
    is_ordinary: bool
    stops: list[str]  # each a `restart`, a `kill`, or a link made `anew`
    damage: str | None  # a file is `cut` or `removed`


class Outcome(NamedTuple):
    day: Day
    verdict: Verdict
    reasons: list[str]
    loss: float  # the true one, in budgets
    exceeded: list[str]  # limits, by the PU's own counts
    on_air: float


def drawn(seed: int, slots: int) -> Day:
    """Every other day is ordinary: the PU does not react, and the link is told so."""
    rng = Random(f"audit {seed}")
    is_ordinary = seed % 2 == 0
    flags = {"arq_deadline": 4} | rng.choice(_INERT if is_ordinary else _ANY)
    if is_ordinary:
        flags |= {"pu_recovery_s": 0, "max_pu_loss": rng.choice([0.05, 0.1, 0.2, 0.3])}
        run = describe(**flags, lost=0.001, seed=seed, slots=slots)
        return Day(_limited(run, rng, _EASY), rng.choice(_POLICIES), True, ["restart"], None)
    flags |= {
        "pu_recovery_s": rng.choice([None, 5]),  # the true one, or the default
        "max_pu_loss": rng.choice([0.01, 0.03, 0.1, 0.1, 0.3, 0.3, 1]),
        "lost": rng.choice([0, 0.001, 0.02]),
        "late": rng.choice([0, 0, 0.01]),
    }
    run = _limited(describe(**flags, seed=seed, slots=slots), rng, _HARD)
    policy = rng.choice((*_POLICIES, "paper", "fixed", "fixed", "fixed"))
    stops = rng.choices(["restart", "kill", "anew"], k=rng.randrange(4))
    return Day(run, policy, False, stops, rng.choice([None, None, None, None, "cut", "removed"]))


def _limited(run: Run, rng: Random, demands: _Demands) -> Run:
    run = replace(run, window_s=rng.choice([5.0, 10.0, 30.0]))
    alone = counts_alone(run)
    if rng.random() < 0.3:
        run = replace(run, pu_floor=rng.uniform(*demands.floor) * alone.worst("pu_floor"))
    if rng.random() < 0.3:
        drops = rng.uniform(*demands.drops) * alone.worst("max_pu_drops") + 0.001
        run = replace(run, max_pu_drops=min(drops, 1.0))
    if rng.random() < 0.3:
        run = replace(run, max_duty=rng.uniform(0.02, 0.4))
    return replace(run, max_pu_failures=rng.choice([2, 4, 16, 16]))


class _Site:
    """A radio that stays on air, and a traced link that comes and goes."""

    def __init__(self, day: Day, folder: Path) -> None:
        self._day = day
        self._folder = folder
        self._link = self._new_link()
        self._air = SnrAir(day.run.world, day.run.seed)
        self._slot = 0
        self.radio = Radio(day.run.world, self._link, self._air, day.run.seed, day.run.faults)
        self.counts = OwnCounts(day.run)

    def serve(self, until: int, *, resyncs: bool) -> None:
        with tracing(self._folder) as files:
            tracer = Tracer(files, lambda: _EPOCH + self._slot * self._day.run.slot_ms / 1000)
            if resyncs:
                tracer.prepare("x", self._link)
                tracer.event("x", "resync", session=None, last_label=0)
                self._link.resync()
            while self._slot < until:
                while files.backlog > MAX_BACKLOG / 2:
                    time.sleep(0.01)
                self._play(tracer)

    def stop(self, how: str, slots: int) -> None:
        if how == "kill":  # the writer is behind, and stops within a line
            packed = files_in(self._folder / "x")[-1]
            first, *lines = gzip.decompress(packed.read_bytes()).splitlines(keepends=True)
            packed.with_suffix("").write_bytes(first + b"".join(lines[:-_KILLED_LINES])[:-20])
            packed.unlink()
        adviser = self._link.adviser
        is_new = how == "anew"
        self._link = self._new_link() if is_new else journal.restore(journal.snapshot(self._link))
        self._link.adviser = adviser
        for _ in range(slots):
            self._play(None)

    def _new_link(self) -> Link:
        run = self._day.run
        name = self._day.policy
        if name == "fixed":  # far above most budgets
            config = replace(run, learner=name, rates=None).config()
            return Link(config.model_copy(update={"nu": 1.5}))
        if name not in GREEDY:
            return Link(replace(run, learner=name, guarded=name == "paper").config())
        policy = greedy_policy(name, run.world, run.seed, run.slots)
        return Link(replace(run, learner="custom").config(), policy)

    def _play(self, tracer: Tracer | None) -> None:
        was_sent = self.radio.order(self._slot) is not None
        report = self.radio.transmit(self._slot)
        self.counts.note(self._air.truths()[0], was_sent=was_sent)
        if tracer is not None and report is not None:
            tracer.prepare("x", self._link)
            decision = self._link.step(report)
            tracer.slot("x", self._link, report, decision)
            self.radio.obey(self._slot, decision)
        self._slot += 1


def outcome_of(seed: int, slots: int) -> Outcome:
    return played(drawn(seed, slots))


def played(day: Day) -> Outcome:
    run = day.run
    rng = Random(f"stops {run.seed}")
    with tempfile.TemporaryDirectory() as name:
        site = _Site(day, Path(name))
        resyncs = False
        for number, how in enumerate(day.stops):
            share = (number + rng.uniform(0.1, 0.9)) / len(day.stops)
            site.serve(round(share * run.slots), resyncs=resyncs)
            site.stop(how, round(rng.uniform(0.001, 0.03) * run.slots))
            resyncs = rng.random() < 0.5
        site.serve(run.slots, resyncs=resyncs)
        victim = rng.choice(files_in(Path(name, "x")))
        if day.damage == "cut":
            victim.write_bytes(victim.read_bytes()[: rng.randrange(victim.stat().st_size)])
        elif day.damage == "removed":
            victim.unlink()
        judged = Judgement(Audit("x").read(files_in(Path(name, "x"))))
    site.radio.note_point(run.slots)
    loss = site.radio.result.pu_loss / run.max_pu_loss
    on_air = site.radio.result.sends / run.slots
    return Outcome(day, judged.verdict, judged.reasons, loss, site.counts.exceeded(), on_air)


def print_trial(quick: bool) -> None:
    days, slots = (4, 1500) if quick else (100, 100_000)
    outcomes = in_parallel(lambda seed: outcome_of(seed, slots), range(days), "audits")
    groups = {
        "ordinary": [each for each in outcomes if each.day.is_ordinary],
        "others": [each for each in outcomes if not (each.day.is_ordinary or each.day.damage)],
        "with a file cut or removed": [each for each in outcomes if each.day.damage],
        "a true loss above 1.5 budgets": [each for each in outcomes if each.loss > 1.5],
        "a limit truly exceeded": [each for each in outcomes if each.exceeded],
    }
    table = []
    for name, group in groups.items():
        green = [each.loss for each in group if each.verdict in GREEN]
        over = sum(1 for each in group if each.verdict == "over")
        counts = (len(group), len(green), len(group) - len(green) - over, over)
        losses = f"{fmean(green):.2f} ({max(green):.2f})" if green else ""
        on_air = f"{median(each.on_air for each in group):.0%}" if group else ""
        table.append([name, *map(str, counts), losses, on_air])
    titles = ["days", "drawn", "green", "unknown", "over", "loss if green (worst)", "median on air"]
    print_table(titles, table)
