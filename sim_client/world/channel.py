"""Everything that a simulation holds fixed, and the fading SNRs that follow from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from controller.core.maths.units import from_db
from controller.core.rules import declare, redeclare
from controller.core.settings import Settings
from controller.theory.scenario import Scenario, cross_gain, rayleigh_rate
from sim_client.world.adapting import Adapting
from sim_client.world.fading import CHUNK, Clarke, Gains, GaussMarkov, Rician
from sim_client.world.flaws import IDEAL, Flaws
from sim_client.world.kinds import Nr, Plain
from sim_client.world.legacy_user import LegacyUser
from sim_client.world.recording import Recording
from sim_client.world.snrs import Snrs

SHADOWING_HZ = 0.1

# The paper's moving SU: from distance 10 in to 0.5 and back out, in 10,000 slots.
TRIP_SLOTS = 10_000
_FAR = 10.0
_NEAR = 0.5


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a world takes from a run just as it is given."""

    rician_k: float = declare(
        float, 0.0, "Rician K, linear; 0 is Rayleigh.", low=0, high=1000000.0, example="10"
    )
    correlation: float = declare(
        float, 0.0, "Of the fading, from slot to slot.", low=0, high=1, example="0.9"
    )
    doppler: float = declare(
        float, 0.0, "Fades last, by Clarke's model: in Hz.", low=0, high=500, example="5"
    )
    bands: int = declare(int, 1, "Sub-bands that fade apart.", low=1, high=64)
    shadowing_db: float = declare(
        float, 0.0, "Spread of slow, log-normal fading.", low=0, high=20, example="4"
    )
    moving: bool = declare(bool, False, "The paper's moving SU.")
    pu_gap_db: float = declare(
        float, 0.0, "The gap to capacity of the PU's decoder.", low=0, high=30, example="2"
    )
    pu_step_db: float | None = declare(
        float, None, "What an ACK adds to the PU's outer loop.", low=1e-06, high=3, example="0.002"
    )
    pu_rate_step: float = declare(
        float, 0.0, "An adapting PU's rates are its multiples.", low=0, high=4, example="0.25"
    )
    pu_activity: float = declare(
        float, 1.0, "Below 1, the PU sends in bursts.", low=0.01, high=1, example="0.5"
    )
    pu_frame: int = declare(
        int, 1, "The PU has only the last of every so many slots.", low=1, high=1000, example="5"
    )
    pu_spurt_s: float = declare(
        float, 0.0, "It comes and goes, for so long on average.", low=0, high=3600, example="2"
    )
    pu_period_s: float = declare(
        float, 0.0, "Its load is low in the last quarter of this.", low=0, high=3600, example="20"
    )
    pu_low_load: float = declare(
        float, 0.7, "The share of the slots that it has data for then.", low=0, high=1
    )
    tdd: str = declare(
        str, "U", "The cell's slots, over and over. Only a U is the uplink's.", example="DDDSU"
    )
    hide_pu_rate: bool = declare(bool, False, "No report or grant gives the PU's rate.")
    harq_off: bool = declare(bool, False, "The cell never repeats, and the link is not told.")
    round_trip: int = declare(int, 0, "Slots before the cell can act on a try.", low=0, high=100000)
    # The link is told these.
    slot_ms: float = redeclare(Settings, "slot_ms")
    buffer_size: int | None = redeclare(Settings, "buffer_size")
    arq_deadline: int | None = redeclare(Settings, "arq_deadline")
    lanes: int = redeclare(Settings, "lanes")
    slot_modulus: int | None = redeclare(Settings, "slot_modulus")
    # These come from recordings or scripts, and have no flags.
    su_snr_log: Sequence[float] = ()  # means in dB that replace the scenario's, in turn
    slots_per_sample: int = 1
    pu_traffic: tuple[float, ...] = ()  # a script: the rate in each slot, or 0 if idle
    recording: Recording | None = None  # of a real PU, which takes the place of `World.pu`


@dataclass(frozen=True)
class World(Conditions):
    scenario: Scenario
    pu: type[LegacyUser] = Plain
    harq_processes: int | None = None  # if set, the PU is granted its slots, `lanes` ahead
    flaws: Flaws = IDEAL
    verdicts: bool = False  # the radio reports what it received, instead of y_S

    @property
    def processes(self) -> int:
        return self.harq_processes or self.lanes

    @property
    def recovery_slots(self) -> int | None:
        """The PU's. With smaller steps, an outer loop takes longer."""
        slots = self.pu.recovery_slots
        if not slots or not issubclass(self.pu, Adapting):
            return slots
        slowness = max(self.pu.step_db / self.pu_step_db, 1.0) if self.pu_step_db else 1.0
        return round(slots * slowness)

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
        ideal = ideal and not self.harq_off and not self.round_trip
        ideal = ideal and self.pu in (Plain, Nr) and self.flaws == IDEAL
        plain = self.rician_k, self.correlation, self.doppler, self.shadowing_db, self.pu_gap_db
        return ideal and not any(plain) and self.bands == 1 and self.is_pu_backlogged

    @property
    def is_pu_backlogged(self) -> bool:
        """Whether it has data for every slot."""
        comes_and_goes = self.pu_spurt_s or self.pu_period_s or self.pu_traffic
        if self.recording is not None or set(self.tdd) != {"U"}:
            return False
        return self.pu_activity == self.pu_frame == 1 and not comes_and_goes

    def gains(self, rng: np.random.Generator, paths: int) -> Iterator[Gains]:
        """The fast fading of so many paths."""
        if self.doppler:
            return Rician(Clarke(rng, self.doppler * self.slot_ms / 1000, paths), self.rician_k)
        return Rician(GaussMarkov(rng, self.correlation, paths), self.rician_k)

    def snrs(self, seed: int) -> Snrs:
        return Snrs(_Blocks(self, np.random.default_rng(seed)).draw)

    def means(self, first_slot: int) -> NDArray[np.float64]:
        """Of the four links, in each slot of a chunk."""
        if self.moving:
            starts = range(first_slot, first_slot + CHUNK)
            holds = [1] * CHUNK
        else:
            step = self.slots_per_sample if self.su_snr_log else CHUNK
            starts = range(first_slot - first_slot % step, first_slot + CHUNK, step)
            holds = np.diff([first_slot, *starts[1:], first_slot + CHUNK]).tolist()
        means = [
            (s.su_snr, s.pu_snr, s.pu_to_su_snr, s.su_to_pu_snr)
            for s in map(self.scenario_at, starts)
        ]
        return np.repeat(means, holds, axis=0)


class _Blocks:
    """The SNRs of many slots at a time, in the order of `SlotSnrs`."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self._world = world
        self._shadows = Clarke(rng.spawn(1)[0], SHADOWING_HZ * world.slot_ms / 1000, 4)
        self._gains = world.gains(rng, 4 * world.bands)
        self._drawn = 0  # slots

    def draw(self) -> list[float]:
        world = self._world
        means = world.means(self._drawn)
        self._drawn += CHUNK
        if world.shadowing_db:
            means = means * 10 ** (
                world.shadowing_db * math.sqrt(2) * next(self._shadows).real / 10
            )
        faded = np.abs(next(self._gains).reshape(CHUNK, 4, world.bands)) ** 2 * means[:, :, None]
        su, pu, pu_to_su, su_to_pu = faded.swapaxes(0, 1)
        snrs = np.stack([su, pu_to_su, su + pu_to_su, pu, pu / (1 + su_to_pu)], axis=1)
        flat = snrs[:, :, 0] if world.bands == 1 else _effective(snrs)
        block: list[float] = flat.ravel().tolist()
        return block


def _effective(snrs: NDArray[np.float64]) -> NDArray[np.float64]:
    """The flat SNR whose capacity is the mean over the last axis, the bands."""
    return np.asarray(np.expm1(np.log1p(snrs).mean(axis=-1)))
