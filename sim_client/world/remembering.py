"""Legacy users whose later tries suffer from a failure, though they never pause or slow down."""

from typing import ClassVar

from sim_client.world.legacy_user import LegacyUser
from sim_client.world.packet import PuPacket


class Remembering(LegacyUser):
    recovery_slots = 600

    def start(self) -> None:
        self._doomed = 0  # tries to come

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        if self._doomed:
            self._doomed -= 1
            return False
        is_decoded = super().decodes(packet, sinr)
        if not is_decoded:
            self._doomed = self.tries_lost_after_failure()
        return is_decoded

    def tries_lost_after_failure(self) -> int:
        raise NotImplementedError


class GoBackN(Remembering):
    """Its receiver throws away the tries that were already in flight behind a failed one."""

    in_flight: ClassVar = 5

    def tries_lost_after_failure(self) -> int:
        return self.in_flight


class LosesSync(Remembering):
    """A collision that spoils a try now and then throws its receiver out of step."""

    chance: ClassVar = 0.05
    tries_to_resync: ClassVar = 60

    def tries_lost_after_failure(self) -> int:
        is_thrown = self.interference > 0 and self.rng.random() < self.chance
        return self.tries_to_resync if is_thrown else 0
