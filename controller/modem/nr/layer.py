"""One PUSCH in one slot's samples: how to estimate its channel, decode it and take it out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from controller.modem import channel
from controller.modem.code.ldpc import Llrs
from controller.modem.code.qam import Complex, Real
from controller.modem.nr.estimation import ChannelEstimator, Pilots
from controller.modem.nr.numerology import SYMBOLS
from controller.modem.nr.transport_block import TransportFormat

_ROWS = np.arange(SYMBOLS)
_MOST_TRIES = 8
_LEAST_SHARE = 1.05  # the code works no nearer to capacity


@dataclass(eq=False)
class SoftBuffer:
    """What each try of one block has told. A try that is uncovered later replaces its entry."""

    tries: dict[object, tuple[float, Callable[[], Llrs]]] = field(default_factory=dict)

    def combine(self, key: object, share: float, soft_bits: Callable[[], Llrs]) -> Llrs | None:
        """The sum, unless the tries' shares of the capacity needed fall short even together.

        Most do, so soft bits are worked out only once they are needed.
        """
        self.tries[key] = share, soft_bits
        if len(self.tries) > _MOST_TRIES:
            del self.tries[min(self.tries, key=lambda each: self.tries[each][0])]
        if sum(share for share, _ in self.tries.values()) <= _LEAST_SHARE:
            return None
        first, *others = (soft_bits() for _, soft_bits in self.tries.values())
        return sum(others, first)


class PuschLayer:
    """Samples are [14, FFT size], scaled so that the noise on a carrier is 1."""

    def __init__(
        self,
        estimator: ChannelEstimator,
        slot: int,
        block: TransportFormat,
        rv: int,
        buffer: SoftBuffer,
        iterations: int,
    ) -> None:
        self._estimator = estimator
        self._pusch = estimator.pusch
        self._slot = slot
        self._block = block
        self._rv = rv
        self._buffer = buffer
        self._iterations = iterations
        self._noise = np.ones(12 * self._pusch.prbs)
        self._key = object()

    def find(self, samples: Complex, heard: Complex, phase_step: float, pilots: Pilots) -> None:
        """Estimate the channel for the first time, and learn its echoes from that."""
        self._samples = samples
        self._heard = heard
        self._phase_step = phase_step
        self._estimator.learn(pilots)
        self._modes = self._estimator.delay_profile.modes
        self._estimate(pilots)

    def estimate_channel(self, samples: Complex) -> None:
        self._estimate(self._estimator.pilots(self._hear(samples), self._slot))

    def snr(self) -> float:
        """That of a flat channel with the same capacity."""
        return float(2 ** channel.capacity(self.power, self._noise) - 1)

    def decode(self, samples: Complex, interference: Real | None) -> bytes | None:
        noise = self._noise if interference is None else self._noise + interference
        soft_bits = partial(self._soft_bits, self._hear(samples), self._gains, self._slopes, noise)
        share = channel.capacity(self.power, noise) / self._block.rate
        combined = self._buffer.combine(self._key, share, soft_bits)
        return None if combined is None else self._block.decode(combined, self._iterations)

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        sent = self._pusch.place(self._block.encode(packet, self._rv), self._slot)
        fitted = channel.refit(self._hear(samples), sent, self._gains, *self._modes)
        return samples - self._pusch.numerology.to_windows(fitted, self._phase_step)

    def _soft_bits(self, heard: Complex, gains: Complex, slopes: Complex, noise: Real) -> Llrs:
        data = self._pusch.data
        centre = self._estimator.centre
        symbols, sinr = channel.equalise(heard, _ROWS, centre, gains, slopes, noise)
        return self._block.soft_bits(symbols.take(data), sinr.take(data), self._rv)

    def _estimate(self, pilots: Pilots) -> None:
        self._gains, self._slopes, self.power = self._estimator.estimate(pilots, self._modes)

    def _hear(self, samples: Complex) -> Complex:
        if samples is not self._samples:
            self._samples = samples
            self._heard = self._pusch.numerology.to_grid(samples, self._phase_step)
        return self._heard
