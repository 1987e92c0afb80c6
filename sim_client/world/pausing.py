"""Legacy users that leave slots unused."""

from typing import ClassVar

from sim_client.world.legacy_user import LegacyUser
from sim_client.world.packet import PuPacket


class Backoff(LegacyUser):
    """Waits a random while after each try, and up to twice as long after each NACK."""

    recovery_slots = 600
    first_window: ClassVar = 4
    last_window: ClassVar = 256

    def start(self) -> None:
        self._window = self.first_window
        self._wait = 0
        self._draw = 0.0

    def sends(self, su_was_on_air: bool) -> bool:
        # One draw in every slot lets a PU and its twin fall back into step.
        self._draw = self.rng.random()
        if self._wait:
            self._wait -= 1
            return False
        return True

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        self._window = self.first_window if acked else min(2 * self._window, self.last_window)
        self._wait = int(self._draw * self._window)


class Sensing(Backoff):
    """Its wait stands still after a slot in which it heard the SU."""

    hearing: ClassVar = 1.0  # the chance that it does

    def sends(self, su_was_on_air: bool) -> bool:
        hears = self.hearing == 1 or self.rng.random() < self.hearing
        if hears and su_was_on_air:
            self.rng.random()  # as its twin draws in this slot
            return False
        return super().sends(su_was_on_air)


class HalfSensing(Sensing):
    hearing = 0.4


class Yielding(LegacyUser):
    """Gives up its slot if it heard the SU in the one before."""

    recovery_slots = 100
    hearing: ClassVar = 1.0

    def sends(self, su_was_on_air: bool) -> bool:
        hears = self.rng.random() < self.hearing
        return not (hears and su_was_on_air)


class HalfYielding(Yielding):
    hearing = 0.4


class Tcp(LegacyUser):
    """Carries TCP Reno, whose window is halved by a packet that the link gives up."""

    lanes = 8
    arq_deadline = 4
    recovery_slots = 1500
    round_trip: ClassVar = 40  # slots
    largest_window: ClassVar = 2 * round_trip  # packets: the path, and a buffer as large

    def start(self) -> None:
        self._window: float = self.largest_window
        self._released = 0.0  # packets that TCP has handed down, and that are still to be sent
        self._since_halving = self.round_trip

    def sends(self, su_was_on_air: bool) -> bool:
        self._since_halving += 1
        self._released = min(self._released + self._window / self.round_trip, 2.0)
        return self._released >= 1.0

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        if acked or packet.is_last_try:
            self._released -= 1.0
        if acked:
            self._window = min(self._window + 1 / self._window, self.largest_window)
        elif packet.is_last_try and self._since_halving >= self.round_trip:
            self._window = max(self._window / 2, 2.0)
            self._since_halving = 0


class LetGo(LegacyUser):
    """Its cell lets it go after a run of failed tries, as srsRAN does. It returns much later."""

    arq_deadline = 4
    recovery_slots = 5000
    most_failures: ClassVar = 100
    slots_away: ClassVar = 4000

    def start(self) -> None:
        self._failures = 0
        self._away = 0

    def sends(self, su_was_on_air: bool) -> bool:
        if self._away:
            self._away -= 1
            return False
        return True

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        self._failures = 0 if acked else self._failures + 1
        if self._failures >= self.most_failures:
            self._failures = 0
            self._away = self.slots_away


class Voice(LegacyUser):
    """Talk spurts and pauses of random lengths, whatever the SU does."""

    arq_deadline = 4
    recovery_slots = 0
    mean_slots: ClassVar = 60

    def start(self) -> None:
        self._is_talking = True

    def sends(self, su_was_on_air: bool) -> bool:
        if self.rng.random() < 1 / self.mean_slots:
            self._is_talking = not self._is_talking
        return self._is_talking


class VoiceFrames(LegacyUser):
    """One frame in every fourth slot."""

    arq_deadline = 4
    recovery_slots = 0

    def start(self) -> None:
        self._slots = -1

    def sends(self, su_was_on_air: bool) -> bool:
        self._slots += 1
        return self._slots % 4 == 0
