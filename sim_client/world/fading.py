"""Complex gains of unit mean power, as chunks [slots, paths] of independent paths."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Gains = NDArray[np.complex128]

CHUNK = 4096  # slots drawn at once
SLOT_S = 1e-3
_RAYS = 64
_STRIDE = 64  # slots; a ray's turn is tabulated within a stride, and from stride to stride


def gauss_markov(rng: np.random.Generator, correlation: float, paths: int) -> Iterator[Gains]:
    """Each gain is the last one times `correlation`, plus news. At 0 it is the paper's fading."""

    def scatter(slots: int) -> Gains:
        return rng.standard_normal((slots, 2 * paths)).view(np.complex128) / math.sqrt(2)

    last = scatter(1)
    while True:
        gains = scatter(CHUNK)
        if correlation:
            from scipy.signal import lfilter  # a second to import, so only when needed

            innovation = math.sqrt(1 - correlation**2)
            filtered, _ = lfilter(
                [innovation], [1, -correlation], gains, axis=0, zi=correlation * last
            )
            gains = np.asarray(filtered, dtype=np.complex128)
            last = gains[-1:]
        yield gains


def clarke(rng: np.random.Generator, doppler_hz: float, paths: int) -> Iterator[Gains]:
    """Rays from all around a moving antenna. Their autocorrelation is J0(2π·doppler·τ)."""
    angles = np.pi * (np.arange(_RAYS) + rng.random((paths, _RAYS))) / _RAYS
    turns = 2j * np.pi * doppler_hz * SLOT_S * np.cos(angles)  # in a slot
    rays = np.exp(2j * np.pi * rng.random((paths, _RAYS))) / math.sqrt(_RAYS)
    within = np.exp(turns[:, :, None] * np.arange(_STRIDE))
    across = np.exp(turns[:, None, :] * np.arange(0, CHUNK, _STRIDE)[:, None])
    while True:
        yield np.einsum("psr,prt->stp", across * rays[:, None, :], within).reshape(CHUNK, paths)
        rays = rays * np.exp(turns * CHUNK)
