"""One user's part in one slot's samples: how to estimate its channel, decode it and take it out."""

from typing import NamedTuple

import numpy as np

from controller.modem import channel
from controller.modem.channel import DelayProfile
from controller.modem.code.blocks import BlockFormat
from controller.modem.code.ldpc import ITERATIONS, Llrs
from controller.modem.code.qam import Complex, Real, to_symbols
from controller.modem.ofdm.estimation import compare, estimate_channel
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, Layout
from controller.modem.ofdm.tones import Tones, subtract
from controller.modem.ofdm.transform import to_carriers, without

NOISE = np.ones(len(CARRIERS))  # the front end scales each slot so
_NUDGE = 0.12  # of the noise's amplitude


class Effort(NamedTuple):
    iterations: int = ITERATIONS
    retries: int = 0


class OfdmLayer:
    """It keeps what was known in its slot, so that a recording decodes alike at any later time."""

    def __init__(
        self,
        layout: Layout,
        reference: Complex,
        block: BlockFormat,
        rv: int,
        phase_step: float,
        tones: Tones,
        effort: Effort,
    ) -> None:
        self.format = block
        self.rv = rv
        self._row = layout.references.start
        self._layout = layout
        self._reference = reference
        self._phase_step = phase_step
        self._tones = tones
        self._effort = effort

    def find(self, samples: Complex, profile: DelayProfile, heard: Complex | None = None) -> None:
        """Estimate the channel for the first time, and learn its echoes from that."""
        self._samples = samples
        self._heard = to_carriers(samples, self._phase_step) if heard is None else heard
        raw, _, variance = compare(self._heard, self._row, self._reference, *profile.modes)
        profile.learn(raw, variance)
        self._modes = profile.modes
        self.estimate_channel(samples)

    def estimate_channel(self, samples: Complex) -> None:
        estimate = estimate_channel(self._hear(samples), self._row, self._reference, *self._modes)
        self._gains, self._slopes, self.power = estimate

    def snr(self) -> float:
        """That of a flat channel with the same capacity."""
        return float(2 ** channel.capacity(self.power, NOISE) - 1)

    def interference(self, samples: Complex) -> float:
        """The power in its data symbols beyond its own and the noise, for each carrier."""
        data = samples[self._layout.data, PREFIX:]
        noise = FFT_SIZE / len(CARRIERS)  # that of the unused carriers is in there too
        heard = np.vdot(data, data).real / self._layout.data_symbols
        return max(float(heard - self.power.mean() - noise), 0.0)

    def equalise(self, samples: Complex, noise: Real = NOISE) -> tuple[Complex, Real]:
        """The data symbols, and their SINRs."""
        layout = self._layout
        heard = self._hear(samples)
        return channel.equalise(heard, layout.data, layout.centre, self._gains, self._slopes, noise)

    def soft_bits(self, samples: Complex, noise: Real) -> Llrs:
        return self.format.soft_bits(*self.equalise(samples, noise), self.rv)

    def decode(self, samples: Complex, interference: Real | None) -> bytes | None:
        noise = NOISE if interference is None else NOISE + interference
        if len(self._tones.waves) > 1:
            noise = noise + self._tones.blur * (noise + self.power)
        if channel.capacity(self.power, noise) <= self.format.rate:  # no code could succeed
            return None
        iterations, retries = self._effort
        packet = self.format.decode(self.soft_bits(samples, noise), iterations)
        if packet is None and retries:
            return self._decode_nudged(*self.equalise(samples, noise))
        return packet

    def _decode_nudged(self, symbols: Complex, sinr: Real) -> bytes | None:
        """A block at the edge may pass with a better channel estimate, or just with other luck."""
        iterations, retries = self._effort
        rng = np.random.default_rng(0)
        choices = symbols, self._refined(symbols, sinr)
        for retry in range(1, retries + 1):
            luck = rng.standard_normal(2 * len(symbols)).view(np.complex128) / np.sqrt(sinr + 1)
            nudge = _NUDGE if retry > 1 else 0.0
            nudged = choices[retry % 2] + nudge * luck
            soft_bits = self.format.soft_bits(nudged, sinr * rng.uniform(0.7, 1.4), self.rv)
            if (packet := self.format.decode(soft_bits, iterations)) is not None:
                return packet
        return None

    def _refined(self, symbols: Complex, sinr: Real) -> Complex:
        """Equalised anew, with the data as further pilots: expectation maximisation."""
        width = self.format.width
        rows = len(self._layout.data)
        gains = self._gains
        bits = np.arange(2**width) >> np.arange(width)[:, None] & 1
        points = to_symbols(bits.astype(np.uint8).ravel(), width)
        heard = symbols * np.tile(gains, rows)
        variance = float(np.mean(np.tile(self.power, rows) / (sinr + channel.TINY))) / (rows + 2)
        times = self._layout.data - self._layout.centre
        for _ in range(4):
            distances = abs(symbols[:, None] - points) ** 2
            odds = np.exp((distances.min(axis=1, keepdims=True) - distances) * sinr[:, None])
            odds /= odds.sum(axis=1, keepdims=True)
            errors = (symbols * (odds @ points).conj() * sinr).reshape(rows, -1).sum(axis=1)
            phase_step = times @ errors.imag / (times**2 @ errors.real + channel.TINY)
            heard = heard * np.repeat(np.exp(-1j * phase_step * times), len(gains))
            matched = (heard * (odds @ points).conj()).reshape(rows, -1).sum(axis=0)
            energy = (odds @ abs(points) ** 2).reshape(rows, -1).sum(axis=0)
            raw = (matched + 2 * self._gains) / (energy + 2)
            gains = channel.smooth(raw, variance + channel.TINY, *self._modes)
            symbols = heard / (np.tile(gains, rows) + channel.TINY)
        return symbols

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        sent = self._layout.grid(self._reference, self.format.encode(packet, self.rv))
        fitted = channel.refit(self._hear(samples), sent, self._gains, *self._modes)
        left = without(samples, fitted, self._phase_step)
        if len(self._tones.waves) > 1:  # this packet had disturbed their fit
            subtract(left, self._tones.waves)
        return left

    def _hear(self, samples: Complex) -> Complex:
        if samples is not self._samples:
            self._samples = samples
            self._heard = to_carriers(samples, self._phase_step)
        return self._heard
