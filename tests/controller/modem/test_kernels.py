"""Each compiled kernel against the same sum in plain NumPy."""

import numpy as np
import pytest

from controller.modem import channel
from controller.modem.code import min_sum
from controller.modem.code.ldpc import LdpcCode
from controller.modem.code.qam import to_llrs, to_symbols
from controller.modem.ofdm import tones, transform
from controller.modem.ofdm.estimation import SHAPES
from controller.modem.ofdm.slot import CARRIERS


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def plain_min_sum(code, llrs, iterations):
    beliefs = np.rint(np.clip(llrs * min_sum.STEPS, -2000, 2000)).astype(int)
    edges = [range(start, end) for start, end in zip(code.starts, code.starts[1:], strict=False)]
    core = code.columns[edges[3][-1]] + 1
    rows = edges[:4] + [row for row in edges[4:] if beliefs[code.columns[row[-1]]].any()]
    messages = np.zeros((len(code.columns), llrs.shape[1]), int)

    def turned(row):
        return np.array([np.roll(beliefs[code.columns[e]], -code.shifts[e]) for e in row])

    for _ in range(iterations):
        for row in rows:
            inputs = turned(row) - messages[row]
            for index, edge in enumerate(row):
                others = np.delete(inputs, index, axis=0)
                least = np.minimum(abs(others).min(axis=0), min_sum.MAX_MESSAGE)
                sign = 1 - 2 * ((others < 0).sum(axis=0) % 2)
                messages[edge] = sign * np.maximum((29 * least + 16) // 32 - min_sum.OFFSET, 0)
                belief = inputs[index] + messages[edge]
                beliefs[code.columns[edge]] = np.roll(belief, code.shifts[edge])
        if not any(((turned(row) < 0).sum(axis=0) % 2).any() for row in edges[:4]):
            return (beliefs[:core] < 0).ravel()
    return np.empty(0)


@pytest.mark.parametrize(("k", "n"), [(40, 120), (496, 960), (1456, 2304), (8448, 9600)])
@pytest.mark.parametrize(("scale", "iterations"), [(1, 2), (1, 12), (500, 12)])
def test_min_sum(k, n, scale, iterations):
    code, rng = LdpcCode(k, n), np.random.default_rng(k)
    snr = 1.9 * (4 ** (k / n) - 1)
    heard = 1 - 2.0 * code.encode(rng.integers(0, 2, k, np.uint8)) + rng.normal(0, snr**-0.5, n)
    llrs = code.spread((2 * scale * snr * heard).astype(np.float32))
    llrs.ravel()[code._filler] = 1e6
    bits = min_sum.layered_min_sum(llrs, code.starts, code.columns, code.shifts, iterations)
    assert np.array_equal(bits, plain_min_sum(code, llrs, iterations))
    assert len(bits) or (scale, iterations) != (1, 12)


@pytest.mark.parametrize("width", [2, 4, 6])
def test_the_constellation_is_the_standards_and_soft_bits_point_to_the_nearest(width):
    bits = (np.arange(2**width) >> np.arange(width)[:, None] & 1).astype(np.uint8)
    s = 1 - 2.0 * np.vstack([bits, np.zeros((6 - width, 2**width))])
    expected = {  # TS 38.211, 5.1.3 to 5.1.5
        2: lambda i: s[i] / 2**0.5,
        4: lambda i: s[i] * (2 - s[i + 2]) / 10**0.5,
        6: lambda i: s[i] * (4 - s[i + 2] * (2 - s[i + 4])) / 42**0.5,
    }[width]
    points = to_symbols(bits.ravel(), width)
    assert points == pytest.approx(expected(0) + 1j * expected(1))
    heard = gaussian(200) / 2
    nearest = abs(heard[:, None] - points).argmin(axis=1)
    assert np.array_equal(to_llrs(heard, np.ones(200), width) < 0, bits[:, nearest].ravel())


def test_the_transform_both_ways():
    samples, turn = gaussian(14, 80), 0.3
    spin = np.exp(1j * turn * (np.arange(14)[:, None] + np.arange(64) / 80))
    spectrum = np.fft.fft(samples[:, 16:] / spin, norm="ortho")
    grid = transform.to_carriers(samples, turn)
    assert grid == pytest.approx(spectrum[:, CARRIERS], abs=1e-5)
    spectrum[:, CARRIERS] = 0
    left = transform.without(samples, grid, turn)[:, 16:]
    assert left == pytest.approx(np.fft.ifft(spectrum, norm="ortho") * spin, abs=1e-5)


def test_smoothing_equalising_and_capacity():
    raw, powers, heard, noise = (
        3 * gaussian(48),
        np.arange(18.0),
        gaussian(14, 48),
        np.arange(1.0, 49),
    )
    weights = SHAPES.conj() @ raw
    expected = np.maximum(powers, abs(weights) ** 2 - 4 * 0.5)
    gains = channel.smooth(raw, 0.5, SHAPES, powers)
    assert gains == pytest.approx(weights * expected / (expected + 0.5) @ SHAPES)
    rows, slopes = np.array([0, 3, 13]), gaussian(48, seed=1) / 9
    moving = gains + (rows[:, None] - 6.0) * slopes
    symbols, sinr = channel.equalise(heard, rows, 6.0, gains, slopes, noise)
    assert symbols == pytest.approx((heard[rows] / moving).ravel())
    assert sinr == pytest.approx((abs(moving) ** 2 / noise).ravel())
    assert channel.capacity(sinr[:48], noise) == pytest.approx(
        np.log2(1 + sinr[:48] / noise).mean()
    )


def test_a_refit_finds_a_channel_that_moves_along_a_line():
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random((14, 48)))
    gains, slopes = 300 * gaussian(18) @ SHAPES, 9 * gaussian(18, seed=1) @ SHAPES
    heard = (gains + np.arange(14)[:, None] * slopes) * sent
    fitted = channel.refit(heard, sent, gains, SHAPES, np.zeros(18))
    assert np.mean(abs(fitted - heard) ** 2) < 0.5


def test_a_tone_is_subtracted_by_least_squares():
    samples, wave = gaussian(14, 80), np.exp(0.7j * np.arange(1120)).reshape(14, 80)
    expected = samples - np.mean((samples / wave)[:, 16:]) * wave
    tones.subtract(samples, wave[None])
    assert samples == pytest.approx(expected)
