"""What only the air can know: the PU's true loss, and where the SU's bursts fell."""

import numpy as np

from controller.modem import SLOT_SAMPLES
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.slot import PREFIX
from controller.radio import primary
from controller.radio.frame import AMPLITUDE, FRAME, GUARD, PILOT_SYMBOL, SLOT_START, Samples
from controller.radio.sync import Synchroniser

_FIRST_SAMPLE = AMPLITUDE * PILOT_SYMBOL[-PREFIX]  # of every frame, after a guard of zeros


class _Listener:
    """A copy of pu-rx."""

    def __init__(self) -> None:
        self._sync = Synchroniser()
        self._front_end = FrontEnd()
        self._time = 0
        self.acks = 0

    def hear(self, samples: Samples) -> None:
        for slot in self._sync.feed(self._time, samples):
            if primary.decode(self._front_end, slot.samples) is not None:
                self.acks += 1
        self._time += len(samples)


class Referee:
    """It counts from when both ends of the SU are there, so waiting for them dilutes nothing."""

    def __init__(self) -> None:
        self._real = _Listener()
        self._twin = _Listener()
        self.slots = 0
        self.stray_bursts = 0
        self.most_slots_without_pu = 0
        self._slots_without_pu = 0
        self._pu_start: float | None = None  # of some frame, by the PU's own clock

    def hear(self, real: Samples, twin: Samples) -> None:
        self._real.hear(real)
        self._twin.hear(twin)

    def watch(self, pu: Samples, pu_time: float, su: Samples, counts: bool) -> None:
        """Take what both sent in a stretch that began at `pu_time`, by the PU's clock."""
        self.slots += counts
        pu_on = np.flatnonzero(pu)
        su_on = np.flatnonzero(su)
        starts = np.flatnonzero((pu[:-1] == 0) & np.isclose(pu[1:], _FIRST_SAMPLE, atol=1e-5)) + 1
        if len(starts):
            self._pu_start = pu_time + starts[0]
        elif not len(pu_on):
            self._pu_start = None
        self._slots_without_pu = 0 if len(pu_on) else self._slots_without_pu + 1
        if len(su_on):
            self.most_slots_without_pu = max(self.most_slots_without_pu, self._slots_without_pu)
        if len(su_on) and self._pu_start is not None:
            place = (pu_time + su_on - self._pu_start) % FRAME
            outside = (place < SLOT_START - GUARD) | (place >= SLOT_START + SLOT_SAMPLES + GUARD)
            if outside.any():
                self.stray_bursts += 1

    def facts(self) -> dict[str, float]:
        return {
            "slots": self.slots,
            "pu_loss": 1 - self._real.acks / self._twin.acks if self._twin.acks else 0.0,
            "stray_bursts": self.stray_bursts,
            "most_slots_without_pu": self.most_slots_without_pu,
        }
