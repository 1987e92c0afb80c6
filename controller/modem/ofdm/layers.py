"""One user's part in one slot's samples: how to sound it, decode it and take it out."""

import numpy as np

from controller.modem import channel
from controller.modem.channel import Echoes
from controller.modem.code.blocks import BlockFormat
from controller.modem.code.ldpc import Llrs
from controller.modem.code.qam import Complex, Real
from controller.modem.ofdm.estimation import compare, sound
from controller.modem.ofdm.slot import CARRIERS, Layout
from controller.modem.ofdm.tones import Tones, subtract
from controller.modem.ofdm.transform import to_carriers, without

NOISE = np.ones(len(CARRIERS))  # the front end scales each slot so


class OfdmLayer:
    """It keeps what was known in its slot, so that a recording decodes alike at any later time."""

    def __init__(
        self, layout: Layout, reference: Complex, block: BlockFormat, rv: int, turn: float,
        tones: Tones, iterations: int,
    ) -> None:  # fmt: skip
        self.format, self.rv, self._row = block, rv, layout.references.start
        self._layout, self._reference, self._turn = layout, reference, turn
        self._tones, self._iterations = tones, iterations

    def find(self, samples: Complex, echoes: Echoes, heard: Complex | None = None) -> None:
        """Sound the channel for the first time, and learn its echoes from that."""
        self._samples = samples
        self._heard = to_carriers(samples, self._turn) if heard is None else heard
        raw, _, variance = compare(self._heard, self._row, self._reference, *echoes.modes)
        echoes.learn(raw, variance)
        self._modes = echoes.modes
        self.sound(samples)

    def sound(self, samples: Complex) -> None:
        estimate = sound(self._hear(samples), self._row, self._reference, *self._modes)
        self._gains, self._slopes, self.power = estimate

    def snr(self) -> float:
        """That of a flat channel with the same capacity."""
        return float(2 ** channel.capacity(self.power, NOISE) - 1)

    def equalise(self, samples: Complex, noise: Real = NOISE) -> tuple[Complex, Real]:
        """The data symbols, and their SINRs."""
        layout, heard = self._layout, self._hear(samples)
        return channel.equalise(heard, layout.data, layout.centre, self._gains, self._slopes, noise)

    def soft_bits(self, samples: Complex, noise: Real) -> Llrs:
        return self.format.soft_bits(*self.equalise(samples, noise), self.rv)

    def decode(self, samples: Complex, interference: Real | None) -> bytes | None:
        noise = NOISE if interference is None else NOISE + interference
        if len(self._tones.waves) > 1:
            noise = noise + self._tones.blur * (noise + self.power)
        if channel.capacity(self.power, noise) <= self.format.rate:  # no code could succeed
            return None
        return self.format.decode(self.soft_bits(samples, noise), self._iterations)

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        sent = self._layout.grid(self._reference, self.format.encode(packet, self.rv))
        fitted = channel.refit(self._hear(samples), sent, self._gains, *self._modes)
        left = without(samples, fitted, self._turn)
        if len(self._tones.waves) > 1:  # this packet had disturbed their fit
            subtract(left, self._tones.waves)
        return left

    def _hear(self, samples: Complex) -> Complex:
        if samples is not self._samples:
            self._samples, self._heard = samples, to_carriers(samples, self._turn)
        return self._heard
