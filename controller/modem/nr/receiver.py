"""The SU's receiver beside a PUSCH: grants and DMRS find the layers for the cascade."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core.report import Grant
from controller.core.settings import MAX_LANES
from controller.modem.cascade import Cascade, LaneBuffer, Reception
from controller.modem.code.qam import Complex
from controller.modem.nr.dc import DcFilter
from controller.modem.nr.estimation import ChannelEstimator, Pilots
from controller.modem.nr.layer import PuschLayer, SoftBuffer
from controller.modem.nr.mcs import TABLE
from controller.modem.nr.pusch import Pusch, checked, checked_slot
from controller.modem.nr.secondary import Secondary
from controller.wire.report import Report
from controller.wire.tdd import checked_tdd, is_uplink

_FRAMES = 1024  # after which the system frame number returns to 0
_PRESENT = 4.0  # times the power that noise puts into the DMRS's modes


class Dci(NamedTuple):
    """An uplink grant, as a sniffer or the base station gives it."""

    process: int
    new: bool
    """Whether the new-data indicator has toggled."""
    mcs: int
    rv: int = 0

    def grant(self) -> Grant:
        rate = TABLE[self.mcs].rate if self.new and self.mcs < len(TABLE) else None
        return {"process": int(self.process), "new": bool(self.new), "rate": rate}


Heard = Dci | Literal[False] | None  # false if there is no grant, and None if it was missed


@dataclass
class Process:
    first_mcs: int
    buffer: SoftBuffer = field(default_factory=SoftBuffer)
    is_sure: bool = True  # no grant has been missed since its last


class Receiver:
    """Give it every slot in turn. The three settings after `pusch` must match the link's.

    `tdd` is the cell's slots from slot 0, over and over, such as "DDDSU". The SU may use each U.
    """

    def __init__(
        self,
        pusch: Pusch,
        harq_processes: int = 16,
        lanes: int = 2,
        buffer_size: int | None = None,
        iterations: int = 30,
        tdd: str = "U",
    ) -> None:
        for name, value in (("harq_processes", harq_processes), ("lanes", lanes)):
            checked(name, value, range(1, MAX_LANES + 1))
        size = 64 * harq_processes if buffer_size is None else buffer_size
        if size < 0 or iterations < 1:
            raise ValueError("buffer_size is at least 0, and iterations at least 1")
        self._tdd = checked_tdd(tdd)
        compile_all()
        self._secondary = Secondary(pusch)
        self._iterations = iterations
        self._pu = ChannelEstimator(pusch)
        self._su = ChannelEstimator(self._secondary.pusch)
        for mcs in range(len(TABLE)):
            pusch.format(mcs, mcs), self._secondary.pusch.format(mcs, mcs)
        self.cascade = Cascade[PuschLayer](size, harq_processes)
        self._dc = DcFilter(pusch.numerology.dc)
        self._ungranted = LaneBuffer(0)
        self._processes = dict[int, Process]()
        self._coming = deque[Heard]([None] * lanes, lanes)
        self._slot = -1
        self.bad_samples = 0
        """How many were NaN or infinite, and so were taken for 0."""

    @property
    def recordings(self) -> int:
        return self.cascade.recordings

    def receive(
        self,
        samples: NDArray[np.complexfloating],
        slot: int,
        dci: Heard,
        label: int = 0,
        rate: float = 0.0,
        keep: Collection[int] | None = None,
    ) -> Reception:
        """Take [slot_samples], the grant for slot + lanes, and the decision if the SU transmitted.

        A ValueError changes nothing.
        """
        slot = checked_slot(slot)
        label = int(label)
        self._check(samples, dci)
        su_mcs = self._secondary.mcs(rate) if label else 0
        may_send = is_uplink(self._tdd, slot + len(self._coming))
        if dci is None and not may_send:  # there was none to miss
            dci = False
        granted = self._advance(slot, dci)
        process = self._process_of(granted)
        lane = self.cascade.lanes[granted.process] if granted else self._ungranted
        if keep is not None:
            lane.keep_only(keep)

        windows, heard, phase_step, pilots = self._listen(samples, slot, bool(granted))
        layers = {}
        pu = None
        su = None
        if granted and process:
            block = self._pu.pusch.format(granted.mcs, process.first_mcs)
            pu = PuschLayer(self._pu, slot, block, granted.rv, process.buffer, self._iterations)
            pu.find(windows, heard, phase_step, pilots)
            layers[lane.pu_packet_of(process.buffer)] = pu
        if label:
            block = self._su.pusch.format(su_mcs, su_mcs)
            su = PuschLayer(self._su, slot, block, 0, SoftBuffer(), self._iterations)
            su.find(windows, *self._su.tune(windows, slot))
            layers[self.cascade.su_packet(lane, label, rate)] = su
        steps = self.cascade.take(lane, slot, windows, layers)

        packets = {step.label: step.packet for step in steps if step.label}
        is_idle = granted is False and self._pu.strength(pilots) < _PRESENT
        is_idle = is_idle or not (granted or is_uplink(self._tdd, slot))
        report = Report(
            slot=slot,
            a_s=int(bool(label)),
            y_p="idle" if is_idle else "unknown",
            grant=dci and dci.grant(),
            may_send=None if may_send else False,
            received=list(packets),
            pu_received=None if is_idle else bool(pu and lane.pu_packet.data is not None),
            snr=su.snr() if su else None,
            pu_snr=pu.snr() if pu else None,
        )
        return Reception(report, packets, steps)

    def _check(self, samples: NDArray[np.complexfloating], dci: Heard) -> None:
        count = self._pu.pusch.slot_samples
        if np.shape(samples) != (count,) or not np.iscomplexobj(samples):
            raise ValueError(f"a slot is {count} complex samples, not {np.shape(samples)}")
        if isinstance(dci, Dci):
            checked("process", dci.process, range(len(self.cascade.lanes)))
            checked("mcs", dci.mcs, range(32))
            checked("rv", dci.rv, range(4))
        elif dci is not None and dci is not False:
            raise ValueError("dci is a Dci, False if there is no grant, or None if it was missed")

    def _advance(self, slot: int, dci: Heard) -> Heard:
        """Queue the grant that was heard, and return that of this slot."""
        if (slot - self._slot) % (_FRAMES * self._pu.pusch.slots_per_frame) != 1:
            self._coming.extend([None] * len(self._coming))
        granted = self._coming[0]
        self._slot = slot
        self._coming.append(dci)
        return granted

    def _process_of(self, granted: Heard) -> Process | None:
        """What is known of the slot's block, if its size is."""
        if granted is None:
            for each in self._processes.values():
                each.is_sure = False
        if not granted:
            return None
        known = self._processes.get(granted.process)
        if granted.new or not (known and known.is_sure):
            if granted.mcs < len(TABLE):
                self._processes[granted.process] = Process(granted.mcs)
            elif granted.new:  # a repeat whose first try was missed, so its size is not known
                self._processes.pop(granted.process, None)
            elif known:
                self._processes[granted.process] = Process(known.first_mcs)
        return self._processes.get(granted.process)

    def _listen(
        self, samples: NDArray[np.complexfloating], slot: int, has_pu: bool
    ) -> tuple[Complex, Complex, float, Pilots]:
        """Measure the noise on the PU's DMRS, which the SU leaves clear, and scale all to it."""
        pusch = self._pu.pusch
        if not math.isfinite(np.vdot(samples, samples).real):
            is_bad = ~np.isfinite(samples)
            self.bad_samples += int(is_bad.sum())
            samples = np.where(is_bad, 0, samples)
        windows = pusch.numerology.cut(samples)
        self._dc.remove(windows)
        if has_pu:
            heard, phase_step, pilots = self._pu.tune(windows, slot)
        else:
            heard = pusch.numerology.to_grid(windows, self._pu.phase_step)
            phase_step = self._pu.phase_step
            pilots = self._pu.pilots(heard, slot)
        floor = 1e-6 * np.vdot(heard, heard).real / heard.size
        scale = 1 / math.sqrt(max(pilots.variance * pusch.cdm_groups, floor))
        pilots = Pilots(pilots.gains * scale, 1 / pusch.cdm_groups)
        return windows * scale, heard * scale, phase_step, pilots


@cache
def compile_all() -> None:
    """Run every kernel once, so that no slot has to wait for that."""
    pusch = Pusch(prbs=1)
    estimator = ChannelEstimator(pusch)
    block = pusch.format(0, 0)
    windows = 100 * pusch.numerology.cut(pusch.modulate(pusch.grid(bytes(block.size), mcs=0)))
    DcFilter(pusch.numerology.dc).remove(windows)
    layer = PuschLayer(estimator, 0, block, 0, SoftBuffer(), 1)
    layer.find(windows, *estimator.tune(windows, 0))
    layer.cancel(windows, layer.decode(windows, None) or bytes(block.size))
