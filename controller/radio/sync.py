"""Finds the PU's slots in a stream of samples, and follows their timing and frequency."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.core.maths.mean import SHORT, Mean
from controller.modem.compiled import kernel
from controller.modem.ofdm import receiver
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, SLOT_SAMPLES
from controller.radio import frame
from controller.radio.beacon import EARLY, measure
from controller.radio.frame import BEACON, FRAME, MARGIN, SLOT_START, Samples

MAX_OFFSET = 8  # carriers
FRESH_SLOTS = 4  # without a beacon, after which a transmitter must stop, and the search resumes
LOST_SLOTS = 64  # and after which the lock is given up

_SEARCH_EVERY = 4  # slots
_SEARCH_SIZE = 2048
_CANDIDATE = 0.2  # share of a window's energy that matches the pilots
_TIMING_GAIN = 0.03
_OFFSET_GAIN = 0.05
_OFFSETS = np.arange(-MAX_OFFSET, MAX_OFFSET + 0.1, 0.5)
_TEMPLATES = np.fft.fft(
    [frame.PILOT_SYMBOL * frame.spin(offset, FFT_SIZE) for offset in _OFFSETS], _SEARCH_SIZE
).conj()


class Slot(NamedTuple):
    number: int
    start: float  # of its frame as the PU's signal arrives, in the device's samples
    samples: Samples  # the modem's part, aligned; empty unless it is needed


@kernel
def _is_finite(sample: complex) -> bool:
    return abs(sample.real) + abs(sample.imag) < 1e30


@kernel
def _mean(raw: Samples) -> complex:
    total = 0j
    for sample in raw:
        if _is_finite(sample):
            total += sample
    return total / len(raw)


@kernel
def _aligned(raw: Samples, dc: complex, offset: float, fraction: float) -> Samples:
    """Without that DC and frequency offset, and delayed. A sample that is not finite becomes 0."""
    tuned = frame.spin(-offset, len(raw))
    for n in range(len(raw)):
        tuned[n] = tuned[n] * (raw[n] - np.complex64(dc)) if _is_finite(raw[n]) else 0
    return frame.delayed(tuned, fraction)


class Synchroniser:
    def __init__(self, *, needs_samples: bool = True) -> None:
        self._needs_samples = needs_samples
        self._signal = Mean()
        self._noise = Mean()
        self.offset = 0.0  # of the PU's carrier from ours, in carriers
        self.dropped = 0  # samples that the device said it lost
        self.is_locked = False
        self._samples = np.zeros(0, np.complex64)
        self._first = 0  # the time of the first of them
        self._start = 0.0
        self._number = 0
        self._missed = 0
        self._beacons = 0
        self._next_search = 0
        self._dc = 0j
        self._candidate: tuple[float, int] | None = None  # a beacon's start and number

    @property
    def snr(self) -> float:
        """Of the latest beacons, on a carrier."""
        return self._signal.value / self._noise.value if self._noise.value else 0.0

    @property
    def is_fresh(self) -> bool:
        return self.is_locked and self._missed < FRESH_SLOTS

    def feed(self, time: int, samples: Samples) -> Iterator[Slot]:
        """Take samples of any length, and the time of the first."""
        gap = time - self._first - len(self._samples)
        self._samples = self._samples[-3 * FRAME :]
        if gap and len(self._samples):  # with timestamps, a short loss costs only its own slots
            self.dropped += max(gap, 0)
            if not 0 < gap < LOST_SLOTS * FRAME:
                self.is_locked = False
                self._samples = samples[:0]
                self._next_search = 0
                gap = 0
        else:
            gap = 0
        kept = self._samples
        self._samples = np.concatenate((kept, np.zeros(gap, np.complex64), samples))
        self._first = time - gap - len(kept)
        end = time + len(samples)
        while True:
            searching = not self.is_fresh and max(self._next_search, self._first)
            if self.is_locked and self._start + FRAME + MARGIN + 1 <= end:
                yield self._follow()
            elif searching is not False and searching + _SEARCH_SIZE + BEACON <= end:
                self._search(searching)
            else:
                return

    def _raw(self, start: float, count: int) -> Samples:
        """So many samples from a little before `start`, and a margin at each end."""
        at = max(round(start - EARLY) - MARGIN - self._first, 0)
        return self._samples[at : at + count + 2 * MARGIN]

    def _cut(self, start: float, count: int, offset: float, dc: complex | None = None) -> Samples:
        raw = self._raw(start, count)
        fraction = round(start - EARLY) - (start - EARLY)
        return _aligned(raw, _mean(raw) if dc is None else dc, offset, fraction)

    def _follow(self) -> Slot:
        # su-tx's own burst drowns the rest of the frame, so the beacons have a DC of their own.
        step = _mean(self._raw(self._start, BEACON)) - self._dc
        self._dc += step / (1 if self._missed else min(self._beacons + 1, SHORT))
        beacon = measure(self._cut(self._start, BEACON, self.offset, self._dc))
        samples = self._samples[:0]
        if self._needs_samples:
            samples = self._cut(self._start + SLOT_START, SLOT_SAMPLES, self.offset)
        slot = Slot(self._number, self._start, samples)
        self._missed += 1
        # Now and then, and after any doubt, make sure that this is still the same count.
        is_checked = self._missed > 1 or self._number % 16 == 0
        if beacon.is_present and is_checked and beacon.read_number() not in (None, slot.number):
            self._missed = LOST_SLOTS
        # The two pilot symbols are alike, so they seem present also to a lock that is a symbol off.
        elif beacon.is_present and beacon.matches(slot.number):
            self._missed = 0
            self._beacons += 1
            self._signal.update(beacon.signal, SHORT)
            self._noise.update(beacon.noise, SHORT)
            trust = beacon.signal / (beacon.signal + beacon.noise)
            self._start += trust * max(_TIMING_GAIN, 1 / (self._beacons + 1)) * beacon.lateness
            self.offset += trust * max(_OFFSET_GAIN, 1 / (self._beacons + 1)) * beacon.offset
        self.is_locked = self._missed < LOST_SLOTS
        self._start += FRAME
        self._number = (self._number + 1) % 2**32
        return slot

    def _search(self, time: int) -> None:
        """Lock once two beacons, found apart, agree on the count."""
        self._next_search = time + _SEARCH_EVERY * FRAME
        window = self._samples[time - self._first :][:_SEARCH_SIZE]
        window = np.nan_to_num(window, nan=0, posinf=0, neginf=0)
        window = window - window.mean()
        matches = abs(np.fft.ifft(np.fft.fft(window) * _TEMPLATES)) ** 2
        energy = np.cumsum(abs(window.astype(np.complex128)) ** 2)
        places = np.arange(2 * PREFIX, 2 * PREFIX + FRAME)
        heard = energy[places + 2 * FFT_SIZE - 1] - energy[places - 1] + 1e-60
        both = matches[:, places] + matches[:, places + FFT_SIZE]
        shares = both / (heard * len(CARRIERS))
        row, column = np.unravel_index(np.argmax(shares), shares.shape)
        if shares[row, column] < _CANDIDATE:
            return
        self._next_search = time + FRAME  # something is there, so look again at once
        start = float(time + places[column] - PREFIX)
        offset = float(_OFFSETS[row])
        rough = measure(self._cut(start, BEACON, offset))
        start += max(min(rough.lateness, 4), -4)
        offset += rough.offset
        if (number := measure(self._cut(start, BEACON, offset)).read_number()) is None:
            return
        earlier = self._candidate
        self._candidate = (start, number)
        if earlier and abs(start - earlier[0] - (number - earlier[1]) * FRAME) < PREFIX:
            end = self._first + len(self._samples)
            ahead = max(int((end - start) // FRAME), 1)  # go on with the slot that is under way
            self._start = start + ahead * FRAME
            self._number = number + ahead
            self.offset = offset
            self.is_locked = True
            self._missed = 0
            self._beacons = 0


@cache
def compile_all() -> None:
    """Run every kernel of the radio programs once, so that no slot has to wait for that."""
    receiver.compile_all()
    burst = frame.as_burst(np.ones(SLOT_SAMPLES, np.complex64), 0.0, 0.0)
    measure(_aligned(frame.with_beacon(0, burst), _mean(burst), 0.0, 0.0)).read_number()
