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
    size = len(parts)
    other = np.empty_like(parts)
    half = size // 2
    stride = 1
    while half:
        twiddle = 1 + 0j
        step = cmath.exp(sign * 1j * np.pi / half)
        for group in range(half):
            real = np.float32(twiddle.real)
            imaginary = np.float32(twiddle.imag)
            for row in range(group * stride, (group + 1) * stride):
                a = parts[row]
                b = parts[row + size // 2]
                total = other[row + group * stride]
                turned = other[row + (group + 1) * stride]
                for n in range(LANES):
                    x = a[n] - b[n]
                    y = a[LANES + n] - b[LANES + n]
                    total[n] = a[n] + b[n]
                    total[LANES + n] = a[LANES + n] + b[LANES + n]
                    turned[n] = x * real - y * imaginary
                    turned[LANES + n] = x * imaginary + y * real
            twiddle *= step
        spent = parts
        parts = other
        other = spent
        half //= 2
        stride *= 2
    return parts
