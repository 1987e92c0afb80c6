"""What a transmitter's DMRS says of its channel, its frequency and the noise."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from controller.modem.channel import TINY, DelayProfile, Modes, power, project, smooth
from controller.modem.code.min_sum import Indices
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.nr.pusch import Pusch

_OFFSET_SLOTS = 32  # over which a frequency offset is averaged
_NOTICEABLE = 0.2  # radians between the first DMRS symbol and the last
_CLEANEST = 1e-6  # of the pilots' power: even a perfect signal is given so much noise


class Pilots(NamedTuple):
    gains: Complex  # [DMRS symbols, carriers], as far as echoes can explain them
    variance: float  # of one pilot, from what they cannot

    @property
    def error(self) -> float:
        """Of a mode's mean weight. Every other carrier has a pilot."""
        return 2 * self.variance / len(self.gains)


@kernel
def _explain(
    heard: Complex, rows: Indices, comb: int, dmrs: Complex, fit: Complex, shapes: Complex
) -> tuple[Complex, float]:
    """Least squares on the comb, which also gives the carriers between its teeth."""
    gains = np.zeros((len(rows), heard.shape[1]), np.complex128)
    left = 0.0
    total = 0.0
    for index in range(len(rows)):
        raw = heard[rows[index], comb::2] * dmrs[index].conjugate() * (1 / power(dmrs[0, 0]))
        weights = project(raw, fit)
        for mode in range(len(shapes)):
            for carrier in range(shapes.shape[1]):
                gains[index, carrier] += weights[mode] * shapes[mode, carrier]
        for tooth in range(len(raw)):
            left += power(raw[tooth] - gains[index, comb + 2 * tooth])
            total += power(raw[tooth])
    variance = left / (dmrs.size - len(rows) * len(shapes))
    return gains, max(variance, _CLEANEST * total / dmrs.size, TINY)


@kernel
def _line(
    raw: Complex, error: float, times: Real, shapes: Complex, powers: Real
) -> tuple[Complex, Complex, Real]:
    mean = raw[0] * 0
    slopes = raw[0] * 0
    spread = np.sum(times * times) + TINY
    for index in range(len(times)):
        mean += raw[index] * (1 / len(times))
        slopes += raw[index] * (times[index] / spread)
    gains = smooth(mean, error, shapes, powers)
    # No slope is expected, and among so many modes noise would often pass for one.
    slopes = smooth(slopes, 2 * error * len(times) / spread, shapes, np.zeros(len(powers)))
    return gains, slopes, gains.real**2 + gains.imag**2


class ChannelEstimator:
    """It follows one transmitter from slot to slot."""

    def __init__(self, pusch: Pusch) -> None:
        self.pusch = pusch
        self._shapes = pusch.numerology.shapes
        self.delay_profile = DelayProfile(self._shapes)
        self.phase_step = 0.0
        self._drift = 0j
        self._fit = np.linalg.pinv(self._shapes[:, pusch.comb :: 2]).T.conj().astype(complex, "C")
        rows = np.array(pusch.dmrs_symbols)
        self._rows = rows
        self.centre = float(rows.mean())
        self._times = rows - self.centre
        self._apart = float(np.ptp(pusch.numerology.starts[rows]))

    def pilots(self, heard: Complex, slot: int) -> Pilots:
        comb = self.pusch.comb
        dmrs = self.pusch.dmrs(slot)
        return Pilots(*_explain(heard, self._rows, comb, dmrs, self._fit, self._shapes))

    def tune(self, windows: Complex, slot: int) -> tuple[Complex, float, Pilots]:
        """The grid at the transmitter's frequency, that as a phase step, and the pilots."""
        phase_step = self.phase_step
        heard = self.pusch.numerology.to_grid(windows, phase_step)
        pilots = self.pilots(heard, slot)
        gains, variance = pilots
        if self._apart:
            moved = complex(np.vdot(gains[0], gains[-1])) * cmath.rect(1, phase_step * self._apart)
            self._drift += moved / variance - self._drift / _OFFSET_SLOTS
            # Until the evidence outweighs that of noise, there is taken to be no offset.
            self.phase_step = (
                cmath.phase(self._drift + 8 * math.sqrt(len(self._shapes))) / self._apart
            )
            if abs(self.phase_step - phase_step) * self._apart > _NOTICEABLE:
                phase_step = self.phase_step
                heard = self.pusch.numerology.to_grid(windows, self.phase_step)
                pilots = self.pilots(heard, slot)
        return heard, phase_step, pilots

    def strength(self, pilots: Pilots) -> float:
        """The power that fits the DMRS, as a multiple of what noise alone would give."""
        fitted = pilots.gains[:, self.pusch.comb :: 2]
        return float(
            np.vdot(fitted, fitted).real / len(fitted) / self._fit.shape[0] / pilots.variance
        )

    def learn(self, pilots: Pilots) -> None:
        self.delay_profile.learn(
            sum(pilots.gains[1:], pilots.gains[0]) / len(self._rows), pilots.error
        )

    def estimate(self, pilots: Pilots, modes: Modes) -> tuple[Complex, Complex, Real]:
        """Each carrier's gain at the symbol `centre`, its change a symbol, and its power."""
        return _line(pilots.gains, pilots.error, self._times, *modes)
