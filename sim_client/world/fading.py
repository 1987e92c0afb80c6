"""Complex gains of unit mean power, as chunks [slots, paths] of independent paths.

These are iterators and not generators, so that a simulation can be copied and pickled.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Gains = NDArray[np.complex128]

CHUNK = 4096  # slots drawn at once
_RAYS = 64
_STRIDE = 64  # slots; a ray's turn is tabulated within a stride, and from stride to stride
_STRIDES_AT_ONCE = 8  # BLAS would spread a larger product over threads, which only wastes cores


class GaussMarkov(Iterator[Gains]):
    """Each gain is the last one times `correlation`, plus news. At 0 it is the paper's fading."""

    def __init__(self, rng: np.random.Generator, correlation: float, paths: int) -> None:
        self._rng = rng
        self._correlation = correlation
        self._paths = paths
        self._last = self._scatter(1)

    def __next__(self) -> Gains:
        gains = self._scatter(CHUNK)
        if correlation := self._correlation:
            from scipy.signal import lfilter  # a second to import, so only when needed

            innovation = math.sqrt(1 - correlation**2)
            filtered, _ = lfilter(
                [innovation], [1, -correlation], gains, axis=0, zi=correlation * self._last
            )
            gains = np.asarray(filtered, dtype=np.complex128)
            self._last = gains[-1:]
        return gains

    def _scatter(self, slots: int) -> Gains:
        parts = self._rng.standard_normal((slots, 2 * self._paths))
        return parts.view(np.complex128) / math.sqrt(2)


class Clarke(Iterator[Gains]):
    """Rays from all around a moving antenna, whose Doppler shift makes so many cycles in a slot.

    Their autocorrelation is J0(2π·cycles·slots).
    """

    def __init__(self, rng: np.random.Generator, cycles: float, paths: int) -> None:
        angles = np.pi * (np.arange(_RAYS) + rng.random((paths, _RAYS))) / _RAYS
        turns = 2j * np.pi * cycles * np.cos(angles)  # in a slot
        self._rays = np.exp(2j * np.pi * rng.random((paths, _RAYS))) / math.sqrt(_RAYS)
        self._within = np.exp(turns[:, :, None] * np.arange(_STRIDE))
        self._across = np.exp(turns[:, None, :] * np.arange(0, CHUNK, _STRIDE)[:, None])
        self._onward = np.exp(turns * CHUNK)

    def __next__(self) -> Gains:
        paths = len(self._rays)
        starts = (self._across * self._rays[:, None, :]).reshape(paths, -1, _STRIDES_AT_ONCE, _RAYS)
        gains: Gains = (starts @ self._within[:, None]).reshape(paths, CHUNK)
        self._rays = self._rays * self._onward
        return gains.T


class Rician(Iterator[Gains]):
    """Adds a fixed path, with `k` times the power of the scattered ones."""

    def __init__(self, scattered: Iterator[Gains], k: float) -> None:
        self._scattered = scattered
        self._k = k

    def __next__(self) -> Gains:
        return (math.sqrt(self._k) + next(self._scattered)) / math.sqrt(self._k + 1)
