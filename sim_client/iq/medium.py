"""What happens to samples between the antennas: fading, echoes, delays, offsets and noise."""

from collections import deque
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sim_client.iq.waveforms import OFDM, Waveform
from sim_client.world.channel import World

Samples = NDArray[np.complex64]

_ECHO_POWERS = np.array([0.55, 0.25, 0.13, 0.07])
_TAPS = 17
_PULSE_HALF_WIDTH = 4.5


class Heard(NamedTuple):
    at_su: Samples
    at_pu: Samples
    at_twin: Samples  # what the PU's twin hears: the same fades and noise, but no SU


class Medium(Protocol):
    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        """One slot of each transmitter's samples; zeros if it is silent."""


class _Path:
    """From one transmitter to one receiver."""

    def __init__(self, rng: np.random.Generator, echoes: int, waveform: Waveform) -> None:
        delays = rng.uniform(*waveform.first_delays) + np.array(waveform.echo_delays[:echoes])
        taps = max(_TAPS, int(delays.max() + _PULSE_HALF_WIDTH) + 1)
        lags = np.arange(taps) - delays[:, None]
        count = waveform.slot_samples
        window = np.cos(np.pi / 2 * np.clip(lags / _PULSE_HALF_WIDTH, -1, 1))
        shares = _ECHO_POWERS[:echoes, None] / _ECHO_POWERS[:echoes].sum()
        self._pulses = np.sinc(lags) * window * np.sqrt(shares)
        offset = rng.uniform(-waveform.max_offset, waveform.max_offset)
        self._turn = 2 * np.pi * offset / waveform.fft_size  # a sample
        self._spin = np.exp(1j * self._turn * np.arange(count)).astype(np.complex64)
        self._slot = slice(waveform.advance, waveform.advance + count)
        t = np.linspace(-0.5, 0.5, count, dtype=np.float32)  # in slots, from its middle
        self._through_three = np.array([t * (t - 1) / 2, 1 - t**2, t * (t + 1) / 2])

    def carry(self, samples: Samples, gains: NDArray[np.complex128], slot: int) -> Samples:
        """`gains` [1 or 3, echoes] are for this slot alone, or with its two neighbours."""
        if not samples.any():
            return samples
        taps = gains @ self._pulses * np.exp(1j * self._turn * slot * len(samples))
        # The tail that is cut off would fall in the next slot's cyclic prefix.
        echoes = [np.convolve(samples, each)[self._slot] for each in taps.astype(np.complex64)]
        echoed = echoes[0] if len(echoes) == 1 else np.sum(self._through_three * echoes, axis=0)
        return np.asarray(echoed * self._spin, np.complex64)


class FadingMedium:
    """Each echo of each path fades by itself, within a slot only by Doppler. Noise has power 1."""

    def __init__(self, world: World, seed: int, multipath: bool, waveform: Waveform = OFDM) -> None:
        self._world = world
        self._slot = 0
        self._rng = np.random.default_rng([seed, 1])
        echoes = len(_ECHO_POWERS) if multipath else 1
        self._paths = [_Path(self._rng, echoes, waveform) for _ in range(4)]
        chunks = world.gains(np.random.default_rng(seed), 4 * echoes)
        self._fades = (gains.reshape(4, -1) for chunk in chunks for gains in chunk)
        span = 3 if world.doppler else 1
        self._recent = deque(islice(self._fades, span - 1), span)

    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        s = self._world.scenario_at(self._slot)
        slot = self._slot
        self._slot += 1
        means = np.sqrt([[s.su_snr], [s.pu_snr], [s.pu_to_su_snr], [s.su_to_pu_snr]])
        self._recent.append(next(self._fades))
        gains = np.array(self._recent) * means

        def through(path: int, samples: Samples) -> Samples:
            return self._paths[path].carry(samples, gains[:, path], slot)

        noise = self._rng.standard_normal((2, 2 * len(su)), np.float32) * np.float32(0.5**0.5)
        at_su, at_pu = noise.view(np.complex64)
        clear = at_pu + through(1, pu)
        return Heard(
            at_su + through(0, su) + through(2, pu),
            clear + through(3, su),
            clear if twin is pu else at_pu + through(1, twin),
        )
