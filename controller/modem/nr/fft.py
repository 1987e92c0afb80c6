"""A slot's 14 FFTs at once. At these sizes NumPy's spends most of its time on being called."""

import cmath

import numpy as np
from numpy.typing import NDArray

from controller.modem.compiled import kernel

Parts = NDArray[np.float32]  # [size, the symbols' real parts and then their imaginary ones]
LANES = 16  # symbols, padded for whole vectors


@kernel
def transform(parts: Parts, sign: int) -> Parts:
    """Stockham's radix-2 FFT along the first axis, unscaled. It overwrites its input."""
    size, other = len(parts), np.empty_like(parts)
    half, stride = size // 2, 1
    while half:
        twiddle, step = 1 + 0j, cmath.exp(sign * 1j * np.pi / half)
        for group in range(half):
            real, imaginary = np.float32(twiddle.real), np.float32(twiddle.imag)
            for row in range(group * stride, (group + 1) * stride):
                a, b = parts[row], parts[row + size // 2]
                total, turned = other[row + group * stride], other[row + (group + 1) * stride]
                for n in range(LANES):
                    x, y = a[n] - b[n], a[LANES + n] - b[LANES + n]
                    total[n], total[LANES + n] = a[n] + b[n], a[LANES + n] + b[LANES + n]
                    turned[n], turned[LANES + n] = (
                        x * real - y * imaginary,
                        x * imaginary + y * real,
                    )
            twiddle *= step
        parts, other, half, stride = other, parts, half // 2, stride * 2
    return parts
