"""Finds the PU's slots in a stream of samples, and follows their timing and frequency."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.modem.code.qam import Complex, Real
from controller.modem.ofdm.estimation import SHAPES
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, SLOT_SAMPLES
from controller.radio import frame
from controller.radio.frame import BEACON, FRAME, MARGIN, SLOT_START, Samples

MAX_OFFSET = 8  # carriers
FRESH_SLOTS = 4  # without a beacon, after which a transmitter must stop, and the search resumes
LOST_SLOTS = 64  # and after which the lock is given up
EARLY = 6  # samples by which the window leads the echoes' centre, to keep them all in the prefix

_SEARCH_EVERY = 4  # slots
_SEARCH_SIZE = 2048
_CANDIDATE = 0.2  # share of a window's energy that matches the pilots
_TAPS = slice(1, 12)  # where the echoes are, while locked
_PRESENT = 4.5  # times the noise, in those taps; noise alone gets there once in 10^8 slots
_TIMING_GAIN, _OFFSET_GAIN = 0.03, 0.05
_OFFSETS = np.arange(-MAX_OFFSET, MAX_OFFSET + 0.1, 0.5)
_TEMPLATES = np.fft.fft(
    [frame.PILOT_SYMBOL * frame.spin(offset, FFT_SIZE) for offset in _OFFSETS], _SEARCH_SIZE
).conj()
_WINDOWS = np.array([PREFIX, PREFIX + FFT_SIZE, BEACON - FFT_SIZE])[:, None] + np.arange(FFT_SIZE)
_TO_TAPS = np.exp(2j * np.pi * np.outer(np.arange(FFT_SIZE), CARRIERS) / FFT_SIZE) / len(CARRIERS)
_SMOOTHING = SHAPES.T @ SHAPES.conj()  # keeps what echoes within the prefix can explain


class Slot(NamedTuple):
    number: int
    start: float  # of its frame as the PU's signal arrives, in the device's samples
    samples: Samples  # the modem's part, aligned


class _Beacon(NamedTuple):
    snr: float
    is_present: bool
    lateness: float  # in samples
    offset: float  # what is left of it, in carriers
    number: Complex  # the symbols that tell it, equalised
    sinr: Real

    def read_number(self) -> int | None:
        told = frame.NUMBER.decode(frame.NUMBER.soft_bits(self.number, self.sinr))
        return None if told is None else int.from_bytes(told, "big")


def _measure(samples: Samples) -> _Beacon:
    heard: Complex = np.fft.fft(samples[_WINDOWS])[:, CARRIERS]
    first, second, third = heard[0], heard[1], heard[2]
    turn = complex(np.vdot(first, second))
    gains = (first + second) / 2 * frame.PILOTS.conj()
    profile = abs(_TO_TAPS @ gains) ** 2
    floor = float(profile[PREFIX + 4 : -4].mean()) + 1e-60  # taps that no echo reaches
    noise = 2 * floor * len(CARRIERS)
    slope = complex(np.vdot(gains[1:], gains[:-1]))
    gains = _SMOOTHING @ gains
    strength = abs(gains) ** 2 + 1e-60
    return _Beacon(
        snr=max(float(strength.mean()) / noise - 0.2, 1e-3),
        is_present=float(profile[_TAPS].mean()) > _PRESENT * floor,
        lateness=math.atan2(slope.imag, slope.real) * FFT_SIZE / (2 * math.pi) - EARLY,
        offset=math.atan2(turn.imag, turn.real) / (2 * math.pi),
        number=third * gains.conj() / strength,
        sinr=strength / (1.2 * noise),
    )


class Synchroniser:
    def __init__(self) -> None:
        self.offset = 0.0  # of the PU's carrier from ours, in carriers
        self.snr = 0.0  # of the last beacon
        self.dropped = 0  # samples that the device said it lost
        self.is_locked = False
        self._samples, self._first = np.zeros(0, np.complex64), 0  # and the time of the first
        self._start, self._number, self._missed, self._beacons = 0.0, 0, 0, 0
        self._next_search = 0
        self._candidate: tuple[float, int] | None = None  # a beacon's start and number

    @property
    def is_fresh(self) -> bool:
        return self.is_locked and self._missed < FRESH_SLOTS

    def feed(self, time: int, samples: Samples) -> Iterator[Slot]:
        """Take samples of any length, and the time of the first."""
        gap, self._samples = time - self._first - len(self._samples), self._samples[-3 * FRAME :]
        if gap and len(self._samples):  # with timestamps, a short loss costs only its own slots
            self.dropped += max(gap, 0)
            if not 0 < gap < LOST_SLOTS * FRAME:
                self.is_locked, self._samples, self._next_search, gap = False, samples[:0], 0, 0
        else:
            gap = 0
        kept = self._samples
        self._samples = np.concatenate((kept, np.zeros(gap, np.complex64), samples))
        self._first, end = time - gap - len(kept), time + len(samples)
        if not np.isfinite(samples.sum()):
            self._samples = np.nan_to_num(self._samples, nan=0, posinf=0, neginf=0)
        while True:
            searching = not self.is_fresh and max(self._next_search, self._first)
            if self.is_locked and self._start + FRAME + MARGIN + 1 <= end:
                yield self._follow()
            elif searching is not False and searching + _SEARCH_SIZE + BEACON <= end:
                self._search(searching)
            else:
                return

    def _cut(self, start: float, count: int, offset: float) -> Samples:
        """So many samples from a little before `start`, without DC or the frequency offset."""
        whole = round(start - EARLY)
        at = max(whole - MARGIN - self._first, 0)
        raw = self._samples[at : at + count + 2 * MARGIN]
        tuned = (raw - raw.mean()) * frame.spin(-offset, len(raw))
        return frame.delayed(tuned, whole - (start - EARLY))

    def _follow(self) -> Slot:
        samples = self._cut(self._start, FRAME, self.offset)
        slot = Slot(self._number, self._start, samples[SLOT_START:][:SLOT_SAMPLES])
        beacon = _measure(samples)
        self.snr, self._missed = beacon.snr, self._missed + 1
        # Now and then, and after any doubt, make sure that this is still the same count.
        is_checked = self._missed > 1 or self._number % 16 == 0
        if beacon.is_present and not (
            is_checked and beacon.read_number() not in (None, slot.number)
        ):
            self._missed, self._beacons = 0, self._beacons + 1
            trust = beacon.snr / (1 + beacon.snr)
            self._start += trust * max(_TIMING_GAIN, 1 / (self._beacons + 1)) * beacon.lateness
            self.offset += trust * max(_OFFSET_GAIN, 1 / (self._beacons + 1)) * beacon.offset
        elif beacon.is_present:
            self._missed = LOST_SLOTS
        self.is_locked = self._missed < LOST_SLOTS
        self._start, self._number = self._start + FRAME, (self._number + 1) % 2**32
        return slot

    def _search(self, time: int) -> None:
        """Lock once two beacons, found apart, agree on the count."""
        self._next_search = time + _SEARCH_EVERY * FRAME
        window = self._samples[time - self._first :][:_SEARCH_SIZE]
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
        start, offset = float(time + places[column] - PREFIX), float(_OFFSETS[row])
        rough = _measure(self._cut(start, BEACON, offset))
        start, offset = start + max(min(rough.lateness, 4), -4), offset + rough.offset
        if (number := _measure(self._cut(start, BEACON, offset)).read_number()) is None:
            return
        earlier, self._candidate = self._candidate, (start, number)
        if earlier and abs(start - earlier[0] - (number - earlier[1]) * FRAME) < PREFIX:
            end = self._first + len(self._samples)
            ahead = max(int((end - start) // FRAME), 1)  # go on with the slot that is under way
            self._start, self._number, self.offset = start + ahead * FRAME, number + ahead, offset
            self.is_locked, self._missed, self._beacons = True, 0, 0
