"""Small arithmetic: decibels, linear SNRs, and rates in bit/s/Hz."""

from bisect import bisect_left
from math import exp, log2, log10, pow
from typing import Final

# Far beyond any radio, and far inside what a float holds.
_MAX_DB: Final = 300.0
MAX_SNR: Final = 1e30
OCTAVES: Final = 9


def clip(value: float, low: float, high: float) -> float:
    # Several times faster than min(max(…)), and each slot needs it a dozen times.
    return low if value < low else high if value > high else value


def nearest(rate: float, rates: list[float] | None) -> float:
    """The closest rate of a sorted table, if there is one."""
    if rates is None:
        return rate
    above = bisect_left(rates, rate, 0, len(rates) - 1)
    if above > 0 and rate - rates[above - 1] <= rates[above] - rate:
        return rates[above - 1]
    return rates[above]


def from_db(snr_db: float) -> float:
    is_sane = -_MAX_DB < snr_db < _MAX_DB
    return pow(10.0, (snr_db if is_sane else clip(snr_db, -_MAX_DB, _MAX_DB)) / 10.0)


def to_db(snr: float) -> float:
    return 10.0 * log10(snr) if snr > 0.0 else -_MAX_DB


def capacity(snr: float) -> float:
    """The highest rate that a Gaussian channel carries.

    >>> capacity(15.0)
    4.0
    """
    return log2(1.0 + snr)


def required_snr(rate: float) -> float:
    """The SNR above which a packet at this rate decodes.

    >>> required_snr(4.0)
    15.0
    """
    return pow(2.0, rate) - 1.0


def logistic(x: float) -> float:
    """Below a thousandth it is 0, which spares most slots a coin flip."""
    return 1.0 / (1.0 + exp(-x)) if x > -7.0 else 0.0


def octave(count: int) -> int:
    """The class of an age: 0 up to 1, 1 up to 3, 2 up to 7, and so on, below OCTAVES.

    >>> [octave(count) for count in (1, 2, 3, 4, 1000)]
    [0, 1, 1, 2, 8]
    """
    index = (count >> 1).bit_length()
    return index if index < OCTAVES else OCTAVES - 1
