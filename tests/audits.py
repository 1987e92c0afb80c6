"""A server's link that leaves a trace, on a clock that a test can move."""

import time
from contextlib import closing, contextmanager

from controller import LinkConfig
from controller.service.registry import Registry
from controller.storage.store import Store
from controller.trace import findings
from controller.trace.audit import Audit
from controller.trace.folder import MAX_BACKLOG, TraceFolder, files_in
from controller.trace.tracer import Tracer
from controller.trace.verdict import Judgement
from sim_client.experiments.own_counts import OwnCounts
from sim_client.scenario import describe
from sim_client.world.air import SnrAir
from sim_client.world.flaws import NO_FAULTS
from sim_client.world.radio import Radio
from tests.helpers import changed, put, world_at

EPOCH = 2e9


class Bench:
    """The link is named `x`, and by default it is beside the paper's PU."""

    def __init__(self, path, config, world, faults):
        self.path = path
        self.now = EPOCH
        self.slot = 0
        self.slot_ms = None  # the true one, if the link is told another
        self.spoil = {}
        self.store = Store()
        self.start({"x": config})
        self.air = SnrAir(world, 0)
        self.radio = Radio(world, self, self.air, 0, faults)
        self.counts = OwnCounts(describe(window_s=config.window_s))

    def start(self, configured=None):
        self.folder = TraceFolder(self.path)
        self.links = Registry(self.store, configured, Tracer(self.folder, lambda: self.now))
        self.folder.begin()

    def stop(self):
        self.links.take_snapshots()
        self.folder.close()

    close = stop

    def step(self, report):
        return self.links.step("x", changed(report, **self.spoil))

    def play(self, slots, *, is_heard=True):
        slot_ms = self.slot_ms or self.links.get("x").link.config.slot_ms
        for _ in range(slots):
            while self.folder.backlog > MAX_BACKLOG / 2:  # else lines would be lost
                time.sleep(0.01)
            self.now += slot_ms / 1000
            was_sent = self.radio.order(self.slot) is not None
            (self.radio.play if is_heard else self.radio.transmit)(self.slot)
            self.counts.note(self.air.truths()[0], was_sent=was_sent)
            self.slot += 1

    def change(self, **settings):
        put(self.links, "x", self.links.get("x").link.config.model_copy(update=settings))

    @property
    def true_loss(self):
        pu, twin = self.air.truths()
        return 1 - pu.bits / twin.bits


@contextmanager
def bench(path, world=None, faults=NO_FAULTS, **settings):
    with closing(Bench(path, LinkConfig(seed=0, **settings), world or world_at(2), faults)) as run:
        yield run


def judged(path, link="x", **span):
    return Judgement(Audit(link, **span).read(files_in(path / link)))


def audited(path, link="x", **span):
    return findings.as_dict(judged(path, link, **span))


def verdicts(result):
    """Of the stretches, with `at` as `within`."""
    return [each["verdict"].replace("at", "within") for each in result["stretches"]]


def is_green(result):
    return result["verdict"] in ("at", "within")
