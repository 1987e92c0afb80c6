"""The transmitter, the receiver and the server restart in any order, and packets come late."""

import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from random import Random

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import LinkConfig
from controller.client import PayloadQueue, Reassembler
from controller.modem import Receiver, modulate, packet_bytes
from controller.wire.report import Resync
from tests.controller.modem.test_receiver import noise
from tests.helpers import opened, put

EVENTS = ["transmitter", "receiver", "reassembler", "server", "wiped server", "late packets"]


class Rig:
    def __init__(self, folder, rate):
        self.folder, self.rate, self.rng = folder, rate, Random(0)
        self.hiss, self.slot, self.wipes, self.files = np.random.default_rng(0), 0, 0, ExitStack()
        self.streams, self.heard, self.wholes = [], [], 0
        self.serve()
        self.happen("receiver")
        self.happen("transmitter")

    def serve(self):
        self.files.close()
        self.links = self.files.enter_context(opened(Path(self.folder, f"{self.wipes}.db")))
        put(self.links, "default", LinkConfig(learner="fixed", nu=2, rate=self.rate))

    def happen(self, event):
        if event == "transmitter":
            self.streams.append(self.rng.randbytes(4 * packet_bytes(self.rate)))
            self.queue, self.order = PayloadQueue(seed=len(self.streams)), None
            self.queue.write(self.streams[-1])
            self.queue.close()
            self.links.resync("default")
        if event == "receiver":
            self.receiver = Receiver()
        if event in ("receiver", "reassembler"):
            self.far_end, self.arrived = Reassembler(), b""
        if event == "server":
            self.serve()
        if event == "wiped server":  # its labels begin again, under a new transmitter
            self.wipes += 1
            self.serve()
            self.links.resync("default", Resync())
            self.happen("transmitter")
        if event == "late packets":
            self.deliver(self.rng.sample(self.heard, min(3, len(self.heard))))

    def play(self):
        order = self.order
        packet = order and self.queue.packet(order, packet_bytes(self.rate))
        samples = noise(self.hiss)
        if packet and self.rng.random() < 0.8:
            samples += 20 * modulate(packet, self.rate)
        told = (order.label, order.rate, order.keep) if packet else ()
        reception = self.receiver.receive(samples, self.slot, "idle", *told)
        assert list(reception.packets.values()) in ([], [packet])
        self.heard += reception.packets.values()
        self.deliver(reception.packets.values())
        self.order, self.slot = self.links.step("default", reception.report), self.slot + 1
        self.queue.settle(self.order)

    def deliver(self, packets):
        for packet in packets:
            with suppress(ValueError):
                self.arrived += self.far_end.feed(packet)
            assert any(stream.startswith(self.arrived) for stream in self.streams)
            assert not self.far_end.finished or self.arrived in self.streams


@given(
    script=st.lists(st.tuples(st.integers(0, 6), st.sampled_from(EVENTS)), max_size=8),
    rate=st.sampled_from([0.25, 2.0]),
)
@example(script=[(4, "wiped server"), (0, "reassembler"), (3, "late packets")], rate=2.0)
@settings(max_examples=30)
def test_what_arrives_is_a_prefix_of_what_was_sent(script, rate):
    with tempfile.TemporaryDirectory() as folder, (rig := Rig(folder, rate)).files:
        for slots, event in [*script, (0, "transmitter"), (0, "reassembler"), (20, "server")]:
            for _ in range(slots):
                rig.play()
            rig.happen(event)
        assert rig.far_end.finished and rig.arrived == rig.streams[-1]
