"""Notices distortion that cannot be subtracted, from what a decoded packet leaves behind."""

import numpy as np

from controller.core.maths.mean import SHORT, Mean
from controller.core.maths.units import to_db
from controller.modem.cascade import Step
from controller.modem.ofdm.layers import OfdmLayer
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX

_EVERY = 16  # packets
_TOO_MUCH = 2.0  # times the noise
_EMPTY = np.setdiff1d(np.arange(1, FFT_SIZE), CARRIERS % FFT_SIZE)


class DistortionMeter:
    def __init__(self) -> None:
        self._packets = 0
        self._excess = Mean()

    def observe(self, step: Step[OfdmLayer]) -> None:
        """Take a packet that had its slot to itself."""
        self._packets += 1
        if self._packets % _EVERY == 0:
            left = step.layer.cancel(step.after, step.packet)
            powers = (abs(np.fft.fft(left[:, PREFIX:], norm="ortho")) ** 2).mean(axis=0)
            noise = min(powers[_EMPTY].mean(), 1.0)  # the front end's own estimate is 1
            self._excess.update(to_db(powers[CARRIERS].mean() / (noise + 1e-30)), SHORT)

    def fault(self) -> str | None:
        if self._excess.count < SHORT / 3 or self._excess.value < to_db(_TOO_MUCH):
            return None
        return (
            f"subtracting the PU leaves {self._excess.value:.0f} dB more than the noise: "
            "likely phase noise, an amplifier without back-off, or an echo beyond the prefix"
        )
