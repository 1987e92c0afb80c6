"""What the Gymnasium environments run. An agent acts between the two halves of a link's step."""

from collections.abc import Callable
from typing import Final

from mypy_extensions import mypyc_attr

from controller.core.link import CoreLink
from controller.core.settings import MAX_RATE, Settings
from controller.core.view import View
from sim_client.world.air import SnrAir
from sim_client.world.channel import World
from sim_client.world.flaws import Faults
from sim_client.world.radio import Radio

# The parts of an observation: how each is read, and its bounds.
FEATURES: Final[dict[str, tuple[Callable[[View], float], float, float]]] = {
    "known": (lambda view: view.state == "known", 0, 1),
    "mutual": (lambda view: view.state == "mutual", 0, 1),
    "waiting": (lambda view: view.waiting, 0, 8),
    "ack": (lambda view: view.report.y_p == "ack", 0, 1),
    "nack": (lambda view: view.report.y_p == "nack", 0, 1),
    "idle": (lambda view: view.report.y_p == "idle", 0, 1),
    "sent": (lambda view: view.report.a_s == 1, 0, 1),
    "is_repeat": (lambda view: view.is_repeat, 0, 1),
    "rate": (lambda view: view.rate, 0, 16),
    "gain": (lambda view: view.gain, 0, 8),
    "harm": (lambda view: view.harm, 0, 8),
    "chance": (lambda view: view.chance, 0, 1),
    "credit": (lambda view: view.credit / 100, -4, 4),
}
_READERS: Final[list[Callable[[View], object]]] = [read for read, _, _ in FEATURES.values()]


def features(view: View) -> list[object]:
    """Not yet clipped to their bounds."""
    return [read(view) for read in _READERS]


@mypyc_attr(serializable=True)
class Episode:
    def __init__(self, world: World, faults: Faults, settings: Settings, seed: int) -> None:
        self._link = CoreLink(settings)
        self._air = SnrAir(world, seed)
        self._radio = Radio(world, self._link, self._air, seed, faults)
        self._slot = -1
        self._pu_bits = 0.0
        self._twin_bits = 0.0
        self.steps = 0
        self.view = self._await_report()

    def act(self, rate_factor: float) -> None:
        """Ask to send at that multiple of the advised rate, or with 0 stay idle."""
        rate = min(rate_factor * self.view.rate, MAX_RATE)
        self._radio.obey(self._slot, self._link.decide(rate if rate else "policy"))
        self.view = self._await_report()
        self.steps += 1

    def truth(self) -> tuple[float, float, float]:
        """The PU's loss so far; and since the last call, its bits and those of its twin."""
        pu, twin = self._air.truths()
        loss = 1 - pu.bits / twin.bits if twin.bits else 0.0
        truth = loss, pu.bits - self._pu_bits, twin.bits - self._twin_bits
        self._pu_bits = pu.bits
        self._twin_bits = twin.bits
        return truth

    def _await_report(self) -> View:
        while True:
            self._slot += 1
            report = self._radio.transmit(self._slot)
            if report is not None:
                self._link.take(report)
                return self._link.view()


class Batch:
    """The present step of several episodes, in lists that NumPy takes quickly."""

    def __init__(self, episodes: list[Episode]) -> None:
        self.features: list[object] = []  # of one episode after the other
        self.rewards: list[float] = []
        self.steps: list[int] = []
        self.truths: list[float] = []  # three each
        for episode in episodes:
            self.features.extend(features(episode.view))
            self.rewards.append(episode.view.delivered if episode.steps else 0.0)
            self.steps.append(episode.steps)
            self.truths.extend(episode.truth())
