"""What one of the PU's beacons tells: its timing, its carrier, its SNR and the slot's number."""

import cmath
from typing import NamedTuple

import numpy as np

from controller.modem.channel import power, project
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.ofdm.estimation import SHAPES
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX
from controller.modem.ofdm.transform import to_carriers
from controller.radio.frame import BEACON, NUMBER, PILOTS, Samples

EARLY = 6  # samples by which the window leads the echoes' centre, to keep them all in the prefix

_ECHOES = 11  # taps from the first on, where they are while locked
_PRESENT = 4.5  # times the noise, in those taps; noise alone gets there once in 10^8 slots
_MATCH = 0.3  # the number's correlation; the faintest beacon that is present has about 0.45
_FAINT = 1e-60
_SYMBOL_STARTS = np.array([0, FFT_SIZE, BEACON - FFT_SIZE - PREFIX])  # with their prefixes
_TURNS = np.outer(np.arange(FFT_SIZE), CARRIERS) / FFT_SIZE
_TAPS = np.asarray(np.exp(-2j * np.pi * _TURNS) / len(CARRIERS), np.complex128)


class Beacon(NamedTuple):
    signal: float  # on a carrier
    noise: float
    is_present: bool
    lateness: float  # in samples
    offset: float  # what is left of it, in carriers
    number: Complex  # the symbols that tell it, equalised
    sinr: Real

    def read_number(self) -> int | None:
        told = NUMBER.decode(NUMBER.soft_bits(self.number, self.sinr))
        return None if told is None else int.from_bytes(told, "big")

    def matches(self, number: int) -> bool:
        """By normalised correlation, which works on a beacon that is too faint to be read."""
        expected = NUMBER.encode(number.to_bytes(4, "big"))
        weighted = self.number * self.sinr
        norms = np.linalg.norm(expected) * np.linalg.norm(weighted)
        return bool(np.vdot(expected, weighted).real > _MATCH * norms)


def measure(samples: Samples) -> Beacon:
    return Beacon(*_measure(samples))


@kernel
def _measure(samples: Samples) -> tuple[float, float, bool, float, float, Complex, Real]:
    symbols = np.empty((3, PREFIX + FFT_SIZE), np.complex128)
    count = len(CARRIERS)
    for row in range(3):
        for n in range(PREFIX + FFT_SIZE):
            symbols[row, n] = samples[_SYMBOL_STARTS[row] + n]
    heard = to_carriers(symbols, 0.0)
    raw = np.empty(count, np.complex128)
    turn = 0j
    slope = 0j
    energy = 0.0
    for carrier in range(count):
        first = heard[0, carrier]
        second = heard[1, carrier]
        turn += first.conjugate() * second
        energy += (power(first) + power(second)) / 2
        raw[carrier] = (first + second) / 2 * PILOTS[carrier].conjugate()
        if carrier:
            slope += raw[carrier].conjugate() * raw[carrier - 1]
    # The two pilot symbols differ by their turn, and otherwise only by noise.
    signal = abs(turn) / count
    noise = max(energy - abs(turn), 1e-9 * energy) / count + _FAINT

    echoes = 0.0
    floor = 0.0
    for tap, gain in enumerate(project(raw, _TAPS)):
        if 1 <= tap <= _ECHOES:
            echoes += power(gain) / _ECHOES
        elif PREFIX + 4 <= tap < FFT_SIZE - 4:  # no echo reaches these
            floor += power(gain) / (FFT_SIZE - PREFIX - 8)

    number = np.empty(count, np.complex128)
    sinr = np.empty(count)
    weights = project(raw, SHAPES)  # keeps what echoes within the prefix can explain
    for carrier in range(count):
        gain = 0j
        for mode in range(len(weights)):
            gain += weights[mode] * SHAPES[mode, carrier]
        number[carrier] = heard[2, carrier] * gain.conjugate() * (1 / (power(gain) + _FAINT))
        sinr[carrier] = power(gain) / (2.4 * floor * count + _FAINT)
    lateness = cmath.phase(slope) * FFT_SIZE / (2 * np.pi) - EARLY
    is_present = echoes > _PRESENT * floor
    return signal, noise, is_present, lateness, cmath.phase(turn) / (2 * np.pi), number, sinr
