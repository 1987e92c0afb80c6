"""One PUSCH in one slot's samples: how to sound it, decode it and take it out."""

from dataclasses import dataclass, field

import numpy as np

from controller.modem import channel
from controller.modem.code.ldpc import Llrs
from controller.modem.code.qam import Complex, Real
from controller.modem.nr.numerology import SYMBOLS
from controller.modem.nr.sounding import Pilots, Sounder
from controller.modem.nr.transport_block import TransportFormat

_ROWS = np.arange(SYMBOLS)
_MOST_TRIES = 8
_LEAST_SHARE = 1.05  # the code works no nearer to capacity


@dataclass(eq=False)
class SoftBuffer:
    """What each try of one block has told. A try that is uncovered later replaces its entry."""

    tries: dict[object, tuple[float, Llrs]] = field(default_factory=dict)

    def combine(self, key: object, share: float, soft_bits: Llrs) -> Llrs | None:
        """The sum, unless the tries' shares of the capacity needed fall short even together."""
        self.tries[key] = share, soft_bits
        if len(self.tries) > _MOST_TRIES:
            del self.tries[min(self.tries, key=lambda each: self.tries[each][0])]
        shares, each = zip(*self.tries.values(), strict=True)
        return sum(each[1:], each[0]) if sum(shares) > _LEAST_SHARE else None


class PuschLayer:
    """Samples are [14, FFT size], scaled so that the noise on a carrier is 1."""

    def __init__(
        self, sounder: Sounder, slot: int, block: TransportFormat, rv: int, buffer: SoftBuffer,
        iterations: int,
    ) -> None:  # fmt: skip
        self._sounder, self._pusch, self._slot = sounder, sounder.pusch, slot
        self._block, self._rv, self._buffer, self._iterations = block, rv, buffer, iterations
        self._noise, self._key = np.ones(12 * self._pusch.prbs), object()

    def find(self, samples: Complex, heard: Complex, turn: float, pilots: Pilots) -> None:
        """Sound the channel for the first time, and learn its echoes from that."""
        self._samples, self._heard, self._turn = samples, heard, turn
        self._sounder.learn(pilots)
        self._modes = self._sounder.echoes.modes
        self._estimate(pilots)

    def sound(self, samples: Complex) -> None:
        self._estimate(self._sounder.pilots(self._hear(samples), self._slot))

    def snr(self) -> float:
        """That of a flat channel with the same capacity."""
        return float(2 ** channel.capacity(self.power, self._noise) - 1)

    def decode(self, samples: Complex, interference: Real | None) -> bytes | None:
        noise = self._noise if interference is None else self._noise + interference
        heard, data = self._hear(samples), self._pusch.data
        symbols, sinr = channel.equalise(
            heard, _ROWS, self._sounder.centre, self._gains, self._slopes, noise
        )
        soft_bits = self._block.soft_bits(symbols.take(data), sinr.take(data), self._rv)
        share = channel.capacity(self.power, noise) / self._block.rate
        combined = self._buffer.combine(self._key, share, soft_bits)
        return None if combined is None else self._block.decode(combined, self._iterations)

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        sent = self._pusch.place(self._block.encode(packet, self._rv), self._slot)
        fitted = channel.refit(self._hear(samples), sent, self._gains, *self._modes)
        return samples - self._pusch.numerology.to_windows(fitted, self._turn)

    def _estimate(self, pilots: Pilots) -> None:
        self._gains, self._slopes, self.power = self._sounder.estimate(pilots, self._modes)

    def _hear(self, samples: Complex) -> Complex:
        if samples is not self._samples:
            self._samples = samples
            self._heard = self._pusch.numerology.to_grid(samples, self._turn)
        return self._heard
