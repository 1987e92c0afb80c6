"""Everything that a simulation holds fixed, and the fading SNRs that follow from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from controller.theory.scenario import Scenario, cross_gain, rayleigh_rate
from controller.units import from_db
from sim_client.world.flaws import IDEAL, Flaws

_CHUNK = 4096  # slots drawn at once

# The paper's moving SU: from distance 10 in to 0.5 and back out, in 10,000 slots.
TRIP_SLOTS = 10_000
_FAR, _NEAR = 10.0, 0.5


@dataclass(frozen=True)
class World:
    scenario: Scenario
    rician_k: float = 0.0  # power of the fixed path over the scattered ones; 0 is Rayleigh
    correlation: float = 0.0  # of a link's complex gain, from one slot to the next
    moving: bool = False
    su_snr_log: Sequence[float] = ()  # means in dB that replace the scenario's, in turn
    slots_per_sample: int = 1
    pu: str = "arq"  # one of primary.KINDS
    pu_traffic: tuple[float, ...] = ()  # a recording: the rate in each slot, or 0 if idle
    pu_activity: float = 1.0  # below 1, the PU pauses between bursts
    arq_deadline: int | None = None
    buffer_size: int | None = None
    lanes: int = 1
    slot_modulus: int | None = None
    flaws: Flaws = IDEAL
    verdicts: bool = False  # the radio reports what it received, instead of y_S

    def replaying(self, snrs_db: Sequence[float], slots_per_sample: int) -> "World":
        """This world with the SU link's mean SNR following a log."""
        typical = from_db(fmean(snrs_db))
        return replace(
            self,
            scenario=replace(self.scenario, su_snr=typical, su_rate=rayleigh_rate(typical)),
            su_snr_log=snrs_db,
            slots_per_sample=slots_per_sample,
        )

    def scenario_at(self, slot: int) -> Scenario:
        scenario = self.scenario
        if self.moving:
            distance = _NEAR + (_FAR - _NEAR) * abs(1 - 2 * (slot % TRIP_SLOTS) / TRIP_SLOTS)
            gain = cross_gain(distance)
            scenario = replace(
                scenario, pu_to_su_snr=scenario.pu_snr * gain, su_to_pu_snr=scenario.su_snr * gain
            )
        if self.su_snr_log:
            sample = slot // self.slots_per_sample % len(self.su_snr_log)
            scenario = replace(scenario, su_snr=from_db(self.su_snr_log[sample]))
        return scenario

    @property
    def fits_theory(self) -> bool:
        """Whether the closed forms describe this world at each moment."""
        ideal = self.arq_deadline is None and self.buffer_size is None
        ideal = ideal and self.pu == "arq" and not self.pu_traffic and self.flaws == IDEAL
        return ideal and (self.rician_k, self.correlation, self.pu_activity) == (0, 0, 1)

    def snrs(self, rng: np.random.Generator) -> Iterator[list[float]]:
        """[γs, γp, γps, γsp] for slot after slot, whatever the SU does."""
        for chunk, gains in enumerate(fading(rng, self.rician_k, self.correlation)):
            yield from (gains * self._means(chunk * _CHUNK)).tolist()

    def _means(self, first_slot: int) -> NDArray[np.float64]:
        if self.moving:
            starts, holds = range(first_slot, first_slot + _CHUNK), [1] * _CHUNK
        else:
            step = self.slots_per_sample if self.su_snr_log else _CHUNK
            starts = range(first_slot - first_slot % step, first_slot + _CHUNK, step)
            holds = np.diff([first_slot, *starts[1:], first_slot + _CHUNK]).tolist()
        means = [
            (s.su_snr, s.pu_snr, s.pu_to_su_snr, s.su_to_pu_snr)
            for s in map(self.scenario_at, starts)
        ]
        return np.repeat(means, holds, axis=0)


def fading(
    rng: np.random.Generator, rician_k: float, correlation: float
) -> Iterator[NDArray[np.float64]]:
    """Chunks of unit-mean power gains for four independent links."""
    return (np.abs(gains) ** 2 for gains in complex_fading(rng, rician_k, correlation, 4))


def complex_fading(
    rng: np.random.Generator, rician_k: float, correlation: float, paths: int
) -> Iterator[NDArray[np.complex128]]:
    """Chunks [slots, paths] of independent gains of unit mean power, Gauss–Markov in time."""

    def scatter(slots: int) -> NDArray[np.complex128]:
        return rng.standard_normal((slots, 2 * paths)).view(np.complex128) / math.sqrt(2)

    last = scatter(1)
    while True:
        scattered = scatter(_CHUNK)
        if correlation:
            from scipy.signal import lfilter  # a second to import, so only when needed

            innovation = math.sqrt(1 - correlation**2)
            filtered, _ = lfilter(
                [innovation], [1, -correlation], scattered, axis=0, zi=correlation * last
            )
            scattered = np.asarray(filtered, dtype=np.complex128)
            last = scattered[-1:]
        yield (math.sqrt(rician_k) + scattered) / math.sqrt(rician_k + 1)
