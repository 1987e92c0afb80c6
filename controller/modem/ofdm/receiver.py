"""The SU's receiver: our waveform's front end, ahead of the cascade."""

from collections.abc import Collection
from functools import cache
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from controller.core.report import Feedback
from controller.modem.cascade import Cascade, LaneBuffer, Payload, Reception, Replay
from controller.modem.code.blocks import RATES
from controller.modem.ofdm.diagnostics import Diagnostics
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.layers import Effort, OfdmLayer
from controller.modem.ofdm.slot import PU, SLOT_SAMPLES, SU, PuHeader, modulate, modulate_pu
from controller.wire.report import MAX_SLOT, Report

_FEEDBACK = get_args(Feedback)


class Receiver:
    """Give it every slot in turn. `buffer_size` and `lanes` must match the link's settings."""

    def __init__(
        self, buffer_size: int | None = None, lanes: int = 1, iterations: int = 30
    ) -> None:
        size = 64 * lanes if buffer_size is None else buffer_size
        if size < 0 or lanes < 1 or iterations < 1:
            raise ValueError("buffer_size is at least 0, and lanes and iterations at least 1")
        compile_all()
        self._cascade = Cascade[OfdmLayer](size, lanes)
        self._front_end = FrontEnd(Effort(iterations))
        self._diagnostics = Diagnostics()

    @property
    def recordings(self) -> int:
        return self._cascade.recordings

    @property
    def fault(self) -> str | None:
        """Why nothing decodes, if the samples show a fault of the radio."""
        return self._diagnostics.fault

    @property
    def bad_samples(self) -> int:
        """How many were NaN or infinite, and so were taken for 0."""
        return self._front_end.bad_samples

    def receive(
        self,
        samples: NDArray[np.complexfloating],
        slot: int,
        y_p: Feedback,
        label: int = 0,
        rate: float = 0.0,
        keep: Collection[int] | None = None,
    ) -> Reception:
        """Take [SLOT_SAMPLES], the PU's feedback, and the decision if the SU transmitted.

        A ValueError changes nothing.
        """
        if y_p not in _FEEDBACK or type(slot) is not int or not 0 <= slot <= MAX_SLOT:
            slot = int(slot) if isinstance(slot, np.integer) else slot
            y_p = Report(slot=slot, y_p=y_p).y_p  # which mends it or names the fault
        if label:
            SU.format(rate)
        heard = self._front_end.listen(samples)
        cascade = self._cascade
        lane = cascade.lanes[slot % len(cascade.lanes)]
        if keep is not None:
            lane.keep_only(keep)

        layers = {}
        pu = None if y_p == "idle" else heard.pu
        su = None
        if pu and heard.header:
            layers[self._pu_packet(lane, heard.header)] = pu
        if label:
            su = self._front_end.find_su(heard, rate)
            layers[cascade.su_packet(lane, label, rate)] = su
        steps = cascade.take(lane, slot, heard.samples, layers)
        self._diagnostics.observe(heard.samples, decoded=bool(steps))

        packets = {step.label: step.packet for step in steps if step.label}
        has_pu = lane.pu_packet.data is not None
        report = Report(
            slot=slot,
            a_s=int(bool(label)),
            y_p=y_p,
            received=list(packets),
            pu_received=None if y_p == "idle" else has_pu,
            snr=su.snr() if su else None,
            pu_snr=pu.snr() if pu else 0.0,
            pu_rate=pu.format.rate
            if pu and (has_pu or (heard.is_sure and not self.fault))
            else None,
        )
        if y_p == "ack":
            lane.pu_packet = Payload()
        return Reception(report, packets, steps)

    def _pu_packet(self, lane: LaneBuffer, header: PuHeader) -> Payload:
        """A repeat has its packet's rate and new-data bit, but may have another version."""
        return lane.pu_packet_of((header.rate, header.new_data))


class Replayer(Receiver):
    """For the recording of one run. Nothing can be resent, so it tries harder than a radio can."""

    def __init__(self, buffer_size: int | None, lanes: int, effort: Effort) -> None:
        super().__init__(buffer_size, lanes)
        self._front_end = FrontEnd(effort)
        self._cascade = Replay(self._cascade.lanes)


@cache
def compile_all() -> None:
    """Build every code and run every kernel once, so that no slot has to wait for that."""
    for rate in RATES:
        PU.format(rate), SU.format(rate)
    pu = modulate_pu(bytes(PU.format(1.0).packet_bytes), PuHeader(1.0, 0, 0))
    su = modulate(bytes(SU.format(1.0).packet_bytes), 1.0)
    front_end = FrontEnd()
    cascade = Cascade[OfdmLayer](1, 1)
    heard = front_end.listen(30 * pu + su + 10 * np.exp(1j * np.arange(SLOT_SAMPLES)))
    assert heard.pu is not None
    layers = {Payload(): heard.pu, Payload(1): front_end.find_su(heard, 1.0)}
    cascade.take(cascade.lanes[0], 0, heard.samples, layers)
    Diagnostics().observe(heard.samples, decoded=False)
