"""A radio and its Client beside a real registry, with every fault between them."""

import json
from unittest.mock import patch

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from controller import Link, LinkConfig
from controller.client import Client
from controller.client.connection import Connection
from controller.service.registry import Registry
from controller.service.transport.unix_socket import LineProtocol
from controller.service.watch.metrics import Metrics
from controller.storage.store import Store
from sim_client.world.air import SnrAir
from tests.helpers import ALWAYS, state_of, world_at


class Server:
    """Stands in for the socket: it moves requests and replies only when it is told to."""

    def __init__(self, config):
        self.config, self.charged, self.is_up = config, set(), True
        self.requests, self.replies, self.is_cut = [], b"", False
        self.wipe()

    def wipe(self):
        self.registry = Registry(Store(), {"default": self.config})
        self.protocol = LineProtocol(self.registry, Metrics(self.registry))

    def work(self, count=None):
        batch = self.requests[:count]
        del self.requests[:count]
        for line in batch:
            reply, request = self.protocol._answer(line), json.loads(line)
            if request.get("a_s") and b"status" not in reply:
                self.charged.add(request["slot"])
            self.replies += reply + b"\n"

    def connect(self, connection):
        if not self.is_up:
            raise ConnectionRefusedError
        self.requests, self.replies, self.is_cut, connection._socket = [], b"", False, self

    def send(self, data, flags):
        if self.is_cut:
            raise BrokenPipeError
        self.requests += data.splitlines()
        return len(data)

    def recv(self, size):
        if not (self.replies or self.is_cut):
            raise BlockingIOError
        data, self.replies = b"" if self.is_cut else self.replies[:size], self.replies[size:]
        return data

    def close(self):
        pass


class Radio(RuleBasedStateMachine):
    @initialize(
        lanes=st.integers(1, 16), modulus=st.sampled_from([None, 1000]), start=st.integers(0, 999)
    )
    def start(self, lanes, modulus, start):
        self.server = Server(LinkConfig(**ALWAYS, lanes=lanes, slot_modulus=modulus))
        self.patch = patch.object(Connection, "_connect", lambda c: self.server.connect(c))
        self.patch.start()
        self.client = Client("unix://x", lanes=lanes, slot_modulus=modulus)
        self.air = SnrAir(world_at(2, lanes=lanes, slot_modulus=modulus, verdicts=True), seed=0)
        self.lanes, self.modulus, self.slot = lanes, modulus or 2**53, start
        self.handed, self.open, self.received, self.sent_in = set(), set(), set(), set()
        self.backup = self.server.registry.get("default").link.core.dump()

    def play(self, obeys=True):
        decision = self.last = self.client.decision(self.slot % self.modulus)
        self.settle(decision)
        if decision.a_s:
            assert (
                decision.label in self.open
                if decision.retransmission
                else decision.label not in self.handed
            )
            self.handed.add(decision.label)
            self.open.add(decision.label)
        report, decoded = self.air.play(self.slot, decision if decision.a_s and obeys else None)
        self.received.update(decoded)
        if report.a_s:
            self.sent_in.add(report.slot)
        self.slot += 1
        return report

    def settle(self, decision):
        assert self.received >= set(decision.decoded)
        for label in decision.decoded + decision.dropped:
            self.open.remove(label)
        self.air.settle(decision)

    @rule(
        slots=st.integers(1, 30), answers=st.sampled_from([None, None, 0, 1]), obeys=st.booleans()
    )
    def run(self, slots, answers=None, obeys=True):
        for _ in range(slots):
            self.client.submit(self.play(obeys))
            self.server.work(answers)

    @rule(
        order=st.integers(2, 6).flatmap(lambda n: st.permutations(range(n))), lost=st.integers(0, 2)
    )
    def finish_out_of_order(self, order, lost):
        reports = [self.play() for _ in order]
        for index in order[lost:]:
            self.client.submit(reports[index])
            self.server.work()

    @rule(applied=st.integers(0, 3), stays_down=st.booleans())
    def lose_the_connection(self, applied, stays_down):
        self.client.submit(self.play())
        self.server.work(applied)
        self.server.requests, self.server.is_cut, self.server.is_up = [], True, not stays_down

    @rule()
    def resync_as_the_operator(self):
        self.server.registry.resync("default")

    @rule(noticed=st.booleans())
    def wipe(self, noticed):
        self.server.wipe()
        self.server.is_cut |= noticed

    @rule()
    def back_up(self):
        self.backup = self.server.registry.get("default").link.core.dump()

    @rule(noticed=st.booleans())
    def roll_back(self, noticed):
        self.server.registry.get("default").link = Link.resume(self.server.config, self.backup)
        self.server.is_cut |= noticed

    def teardown(self):
        if not hasattr(self, "patch"):
            return
        try:
            self.server.is_up = True
            self.run(4 * self.lanes)
            resyncs = self.client.health.resyncs
            for _ in range(2 * self.lanes + 20):
                self.run(1)
                assert self.last.a_s and self.client.health.served
            assert self.client.health.resyncs == resyncs
            assert state_of(self.server.registry.get("default").link).totals.decoded
            assert self.server.charged >= self.sent_in
            self.client.close()
            self.settle(self.client.decision(self.slot % self.modulus))
            assert not self.open
        finally:
            self.patch.stop()


TestRadio = Radio.TestCase
TestRadio.settings = settings(max_examples=120, stateful_step_count=15)
