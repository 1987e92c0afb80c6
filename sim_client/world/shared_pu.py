"""One PU beside several links. Each link has fades of its own, and none disturbs another."""

from typing import Final, Literal

from mypy_extensions import mypyc_attr

from controller.core.report import Feedback, Grant, SlotReport
from sim_client.world.air import SnrAir, primary_of
from sim_client.world.cell import Granting
from sim_client.world.channel import World
from sim_client.world.packet import PuPacket
from sim_client.world.primary import Truth

SEEDS_APART: Final = 1000


@mypyc_attr(serializable=True)
class SharedPu(Granting):
    """It plays each slot once, and then answers every link's air as a PU or a cell of its own."""

    def __init__(self, world: World, seed: int, links: int) -> None:
        self._lanes = world.lanes
        self._pu = primary_of(world, seed)
        seeds = [seed + SEEDS_APART * index for index in range(links)]
        self.airs = [SnrAir(world, each, pu=self) for each in seeds]
        self._current_try: tuple[int, PuPacket] | None = None
        self._played: tuple[PuPacket | None, Feedback] = None, "idle"
        self._grant: Grant | Literal[False] = False

    def begin_slot(self, slot: int, sending: list[bool]) -> None:
        """The PU's own fade is that of the first link's world."""
        pairs = [air.coming_at_pu() for air in self.airs]
        interference = [
            snr / sinr - 1 for (snr, sinr), on in zip(pairs, sending, strict=True) if on
        ]
        snr = pairs[0][0]
        sinr = snr / (1 + sum(interference, 0.0)) if interference else None
        if isinstance(self._pu, Granting):
            self._current_try = self._pu.current_try
        self._played = self._pu.play(slot % self._lanes, snr, sinr)
        if isinstance(self._pu, Granting):
            self._grant = self._pu.end_slot()

    @property
    def current_try(self) -> tuple[int, PuPacket] | None:
        return self._current_try

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        return self._played

    def end_slot(self) -> Grant | Literal[False]:
        return self._grant

    def complete(self, report: SlotReport) -> None:
        self._pu.complete(report)

    def truths(self) -> tuple[Truth, Truth]:
        return self._pu.truths()
