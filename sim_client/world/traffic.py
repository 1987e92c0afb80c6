"""When a legacy user has something to send. Its twin has the same traffic."""

from random import Random
from typing import Final

from mypy_extensions import mypyc_attr

from sim_client.world.channel import World

BURST_PACKETS: Final = 20  # on average, when the PU is bursty
HIGH_TIDE: Final = 0.75  # the share of a period in which the load is full


@mypyc_attr(serializable=True)
class Traffic:
    """Always, in bursts, or as a script says; and only within its frame, spurts and tide."""

    def __init__(self, world: World, rng: Random) -> None:
        self._rng = rng
        self._paused = False
        self._pause_slots = BURST_PACKETS * (1 - world.pu_activity) / world.pu_activity
        self._script = world.pu_traffic
        self._frame = world.pu_frame
        self._spurt_slots = 1000 * world.pu_spurt_s / world.slot_ms
        self._is_in_spurt = True
        self._period_slots = 1000 * world.pu_period_s / world.slot_ms
        self._low_load = world.pu_low_load
        self._slot = -1
        self.rate: float | None = None  # the script's, in this slot

    @property
    def is_in_frame(self) -> bool:
        """Whether this slot is the PU's. That is the last of each frame."""
        return (self._slot + 1) % self._frame == 0

    def has_data(self, is_repeating: bool) -> bool:
        """Ask once for each slot."""
        self._slot += 1
        if self._spurt_slots and self._rng.random() * self._spurt_slots < 1:
            self._is_in_spurt = not self._is_in_spurt
        if not self._is_in_spurt or not self.is_in_frame or self._is_ebbing():
            return False
        if self._script:
            self.rate = self._script[self._slot % len(self._script)]
            return self.rate > 0
        if is_repeating or not self._pause_slots:
            return True
        if self._paused:
            self._paused = self._rng.random() >= 1 / (1 + self._pause_slots)
        else:
            self._paused = self._rng.random() < 1 / BURST_PACKETS
        return not self._paused

    def _is_ebbing(self) -> bool:
        period = self._period_slots
        if not period or self._slot % period < HIGH_TIDE * period:
            return False
        return self._rng.random() >= self._low_load
