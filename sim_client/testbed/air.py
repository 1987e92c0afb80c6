"""The virtual air: fading, echoes, noise, and an oscillator and a start time for each radio."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
import zmq

from controller.modem.ofdm.slot import FFT_SIZE
from controller.radio.frame import AMPLITUDE, FRAME, Samples, spin
from controller.radio.settings import ROLES, Role, Settings
from controller.theory.scenario import PAPER_SNR, cross_gain
from sim_client.testbed.ports import Port
from sim_client.testbed.referee import Referee
from sim_client.world.fading import Clarke, Gains, GaussMarkov

_ECHO_DELAYS = np.array([0, 1.3, 2.9, 5.0])
_ECHO_POWERS = np.array([0.55, 0.25, 0.13, 0.07])
_REACH = 16  # samples on either side that a filter needs
_NOISE = 0.002  # its amplitude, at a converter of ±1
_PATHS: tuple[tuple[Role, Role], ...] = (
    ("pu-tx", "pu-rx"),
    ("pu-tx", "su-rx"),
    ("pu-tx", "su-tx"),
    ("su-tx", "su-rx"),
    ("su-tx", "pu-rx"),
)


class VirtualAir:
    def __init__(self, settings: Settings, context: "zmq.Context[zmq.Socket[bytes]]") -> None:
        air = settings.air
        self._rng = np.random.default_rng(settings.air.seed)
        self._ports = {
            role: Port(
                context,
                settings.station(role),
                self._rng.uniform(-air.ppm, air.ppm),
                role.endswith("tx"),
            )
            for role in ROLES
        }
        self._carriers_per_speed = settings.frequency_hz / settings.sample_rate * FFT_SIZE
        snrs = [PAPER_SNR * (1 if a[:2] == b[:2] else cross_gain(air.distance)) for a, b in _PATHS]
        self._amplitudes = np.sqrt(np.outer(snrs, _ECHO_POWERS)) * _NOISE / AMPLITUDE
        pu_at_su_tx = math.sqrt(snrs[_PATHS.index(("pu-tx", "su-tx"))]) * _NOISE / AMPLITUDE
        self._leakage = np.float32(pu_at_su_tx * 10 ** (air.leakage_db / 20))
        self._fades = _fades(air.doppler_hz * FRAME / settings.sample_rate, air.seed)
        self._now = 0.0
        self.referee = Referee()
        self._is_counting = False

    def step(self) -> None:
        """Carry one frame's length of samples, once every radio that is on has asked for them."""
        ports = self._ports
        now = self._now
        for port in ports.values():
            port.await_request(now, delay=self._rng.uniform(16, 20) * FRAME)
        if sum(port.is_on for port in ports.values()) < len(ports):
            time.sleep(0.002)  # leave the cores to a program that is starting
        for port in ports.values():
            port.fetch(now + FRAME + 2 * _REACH)
        gains = dict(zip(_PATHS, next(self._fades) * self._amplitudes, strict=True))
        self._is_counting |= all(port.is_on and port.received for port in ports.values())
        heard = {}
        for role, port in ports.items():
            count = math.ceil(port.own_time(now + FRAME)) - port.received
            if port.is_on and count > 0:
                noise = self._rng.standard_normal(2 * count, np.float32).view(np.complex64)
                alone = noise * np.float32(_NOISE / 2**0.5) + self._carry(
                    "pu-tx", role, gains, count
                )
                heard[role] = alone + self._carry("su-tx", role, gains, count), alone
                if role == "su-tx":
                    heard[role][0][:] += self._leakage * port.sent(port.received, count)
                port.answer(heard[role][0])
        if self._is_counting and "pu-rx" in heard:
            self.referee.hear(*heard["pu-rx"])
        pu = ports["pu-tx"]
        su = ports["su-tx"]
        pu_time = round(pu.own_time(now))
        su_time = round(su.own_time(now))
        self.referee.watch(
            pu.sent(pu_time, FRAME), pu_time, su.sent(su_time, FRAME), self._is_counting
        )
        self._now += FRAME

    def _carry(
        self, source: Role, sink: Role, gains: dict[tuple[Role, Role], Gains], count: int
    ) -> Samples:
        sender = self._ports[source]
        hearer = self._ports[sink]
        when = sender.own_time(hearer.origin + hearer.received / hearer.speed)
        samples = sender.sent(math.floor(when) - _REACH, count + 2 * _REACH)
        if (source, sink) not in gains or not samples.any():
            return np.zeros(count, np.complex64)
        lags = np.arange(-_REACH, _REACH + 1) + when % 1 - _ECHO_DELAYS[:, None]
        taps = gains[source, sink] @ (np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / 11, -1, 1)))
        offset = (sender.speed - hearer.speed) * self._carriers_per_speed
        taps *= np.exp(2j * np.pi * offset * hearer.received / FFT_SIZE)
        return np.convolve(samples, taps.astype(np.complex64), "valid") * spin(offset, count)


def _fades(cycles: float, seed: int) -> Iterator[Gains]:
    """[paths, echoes] for each frame, in which the Doppler shift makes so many cycles."""
    rng = np.random.default_rng([seed, 1])
    paths = len(_PATHS) * len(_ECHO_DELAYS)
    chunks = Clarke(rng, cycles, paths) if cycles else GaussMarkov(rng, 1.0, paths)
    return (gains.reshape(len(_PATHS), -1) for chunk in chunks for gains in chunk)


def run_air(settings: Settings, until: Callable[[Referee], bool]) -> Referee:
    context = zmq.Context()
    context.linger = 0
    try:
        air = VirtualAir(settings, context)
        while not until(air.referee):
            air.step()
        return air.referee
    finally:
        context.destroy()
