"""Names the faults of a radio that no receiver of aligned slots can make up for."""

import logging

import numpy as np

from controller.modem.channel import TINY, power
from controller.modem.code.qam import Complex
from controller.modem.compiled import kernel
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.slot import FFT_SIZE, PREFIX, SLOT_SAMPLES, SYMBOLS

_PATIENCE = 48  # slots in a row in which nothing decoded
_SYMBOL = PREFIX + FFT_SIZE
_CLEAR = 0.25  # a prefix's correlation with its original; noise gives about 0.02
_MAX_OFFSET = 0.095  # of the carrier spacing
_SWAPPED = "I and Q are swapped: conjugate the samples, or swap the two wires"

log = logging.getLogger("chaindec.modem")


class Diagnostics:
    _loudest: tuple[float, Complex]  # of the slots since it last forgot, with its energy

    def __init__(self) -> None:
        self.fault: str | None = None
        self._forget()

    def observe(self, samples: Complex, decoded: bool) -> None:
        """Take a slot as the front end left it, and whether any packet came of it."""
        if decoded:
            if self.fault:
                log.warning("packets decode again")
            self.fault = None
            if self._slots:
                self._forget()
            return
        self._slots += 1
        energy = _add_prefixes(samples.ravel(), self._prefixes)
        if energy >= self._loudest[0]:
            self._loudest = energy, samples.ravel()
        if self._slots == _PATIENCE:
            fault = self._diagnose() or self.fault
            if fault and not self.fault:
                log.warning("nothing decodes: %s", fault)
            self.fault = fault
            self._forget()

    def _forget(self) -> None:
        self._slots = 0
        self._prefixes = np.zeros(_SYMBOL, np.complex128)
        self._loudest = 0.0, self._prefixes

    def _diagnose(self) -> str | None:
        windows = np.convolve(np.tile(self._prefixes, 2), np.ones(PREFIX), "valid")[:_SYMBOL]
        start = int(np.argmax(abs(windows)))
        if abs(windows[start]) < _CLEAR * PREFIX * _PATIENCE:
            return None  # nothing is on air
        offset = float(np.angle(windows[start])) / (2 * np.pi)
        loudest = self._loudest[1]
        if PREFIX < start < _SYMBOL - 1:
            return _slipped(start if start < _SYMBOL / 2 else start - _SYMBOL)
        if abs(offset) > _MAX_OFFSET:
            return _detuned(f"{offset:+.2f}")
        if _has_header(loudest):
            return None
        if _has_header(loudest.conj()):
            return _SWAPPED
        for symbols in range(1, SYMBOLS):
            if _has_header(np.roll(loudest, -symbols * _SYMBOL)):
                return _slipped(start + symbols * _SYMBOL)
        spin = np.exp(-2j * np.pi * np.arange(SLOT_SAMPLES) / FFT_SIZE)
        for carriers in (*range(-6, 0), *range(1, 7)):
            if _has_header(loudest * spin**carriers):
                return _detuned(f"{carriers + offset:+.2f}")
        return None


def _slipped(samples: int) -> str:
    return (
        f"the slot boundary is lost: symbols begin {samples:+d} samples off, where 0 to {PREFIX} "
        "is allowed. Were samples dropped, or do the clocks drift?"
    )


def _detuned(carriers: str) -> str:
    return f"the frequency offset is {carriers} carriers, and at most 0.08 is allowed: tune closer"


def _has_header(samples: Complex) -> bool:
    front_end = FrontEnd()
    return any(front_end.listen(samples).is_sure for _ in range(2))


@kernel
def _add_prefixes(samples: Complex, prefixes: Complex) -> float:
    """Add each sample's correlation with the one FFT_SIZE later, by its place in a symbol."""
    energy = TINY
    for sample in samples:
        energy += power(sample)
    for start in range(0, SLOT_SAMPLES - _SYMBOL, _SYMBOL):
        for n in range(_SYMBOL):
            product = samples[start + n].conjugate() * samples[start + n + FFT_SIZE]
            prefixes[n] += product * (_SYMBOL / energy)
    return energy
