"""What happens to samples between the antennas: fading, echoes, delays, offsets and noise."""

from collections import deque
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from controller.modem.ofdm.slot import FFT_SIZE, PREFIX, SLOT_SAMPLES
from sim_client.world.channel import World

Samples = NDArray[np.complex64]

MAX_OFFSET = 0.05  # of the carrier spacing, for each transmitter at each receiver
_DELAYS = (4.0, 7.0)  # of the first path, in samples; not a whole number
_ECHO_DELAYS, _ECHO_POWERS = np.array([0, 1.3, 2.9, 5.0]), np.array([0.55, 0.25, 0.13, 0.07])
_PULSE_HALF_WIDTH = 4.5
_TIMES = np.linspace(-0.5, 0.5, SLOT_SAMPLES, dtype=np.float32)  # in slots, from its middle
_THROUGH_THREE = np.array([_TIMES * (_TIMES - 1) / 2, 1 - _TIMES**2, _TIMES * (_TIMES + 1) / 2])


class Heard(NamedTuple):
    at_su: Samples
    at_pu: Samples
    at_twin: Samples  # what the PU's twin hears: the same fades and noise, but no SU


class Medium(Protocol):
    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        """One slot of each transmitter's samples; zeros if it is silent."""


class _Path:
    """From one transmitter to one receiver."""

    def __init__(self, rng: np.random.Generator, echoes: int) -> None:
        lags = np.arange(PREFIX + 1) - (rng.uniform(*_DELAYS) + _ECHO_DELAYS[:echoes, None])
        window = np.cos(np.pi / 2 * np.clip(lags / _PULSE_HALF_WIDTH, -1, 1))
        shares = _ECHO_POWERS[:echoes, None] / _ECHO_POWERS[:echoes].sum()
        self._pulses = np.sinc(lags) * window * np.sqrt(shares)
        self._turn = 2 * np.pi * rng.uniform(-MAX_OFFSET, MAX_OFFSET) / FFT_SIZE  # a sample
        self._spin = np.exp(1j * self._turn * np.arange(SLOT_SAMPLES)).astype(np.complex64)

    def carry(self, samples: Samples, gains: NDArray[np.complex128], slot: int) -> Samples:
        """`gains` [1 or 3, echoes] are for this slot alone, or with its two neighbours."""
        if not samples.any():
            return samples
        taps = gains @ self._pulses * np.exp(1j * self._turn * slot * SLOT_SAMPLES)
        # The tail that is cut off would fall in the next slot's cyclic prefix.
        echoes = [np.convolve(samples, each)[:SLOT_SAMPLES] for each in taps.astype(np.complex64)]
        echoed = echoes[0] if len(echoes) == 1 else np.sum(_THROUGH_THREE * echoes, axis=0)
        return np.asarray(echoed * self._spin, np.complex64)


class FadingMedium:
    """Each echo of each path fades by itself, within a slot only by Doppler. Noise has power 1."""

    def __init__(self, world: World, seed: int, multipath: bool) -> None:
        self._world, self._slot = world, 0
        self._rng, echoes = np.random.default_rng([seed, 1]), len(_ECHO_DELAYS) if multipath else 1
        self._paths = [_Path(self._rng, echoes) for _ in range(4)]
        chunks = world.gains(np.random.default_rng(seed), 4 * echoes)
        self._fades = (gains.reshape(4, -1) for chunk in chunks for gains in chunk)
        span = 3 if world.doppler_hz else 1
        self._recent = deque(islice(self._fades, span - 1), span)

    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        s, slot = self._world.scenario_at(self._slot), self._slot
        self._slot += 1
        means = np.sqrt([[s.su_snr], [s.pu_snr], [s.pu_to_su_snr], [s.su_to_pu_snr]])
        self._recent.append(next(self._fades))
        gains = np.array(self._recent) * means

        def through(path: int, samples: Samples) -> Samples:
            return self._paths[path].carry(samples, gains[:, path], slot)

        noise = self._rng.standard_normal((2, 2 * SLOT_SAMPLES), np.float32) * np.float32(0.5**0.5)
        at_su, at_pu = noise.view(np.complex64)
        clear = at_pu + through(1, pu)
        return Heard(
            at_su + through(0, su) + through(2, pu),
            clear + through(3, su),
            clear if twin is pu else at_pu + through(1, twin),
        )
