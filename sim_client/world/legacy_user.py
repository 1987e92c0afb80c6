"""The habits of a legacy user: when it sends, at what rate, and how it reacts."""

from random import Random
from typing import ClassVar

from sim_client.world.packet import PuPacket


class LegacyUser:
    """The paper's PU: always backlogged, at one rate, and deaf to the SU. Subclass it.

    The simulator makes two of them. One shares the channel with the SU, and its twin has the
    same fades to itself.
    """

    lanes: ClassVar[int] = 1
    arq_deadline: ClassVar[int | None] = None
    harq_processes: ClassVar[int | None] = None
    combines: ClassVar[bool] = False  # the tries of a packet add up: incremental redundancy
    sends_nacks: ClassVar[bool] = True
    # How long it needs to recover from interference. None leaves the link at its default.
    recovery_slots: ClassVar[int | None] = None

    def __init__(self, usual_rate: float, mean_snr_db: float, rng: Random) -> None:
        self.usual_rate = usual_rate
        self.mean_snr_db = mean_snr_db
        self.rng = rng  # the twin's has the same seed
        self.interference = 0.0  # in the present slot: the SU at its receiver, against the noise
        self.start()

    def start(self) -> None:
        """Set up what it remembers."""

    def sends(self, su_was_on_air: bool) -> bool:
        """Whether it uses this slot. It is told whether the SU used the one before."""
        return True

    def choose_rate(self) -> float:
        """Of a new packet, in bit/s/Hz."""
        return self.usual_rate

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        return packet.gather(sinr, bool(self.combines))

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        """Learn how a try went. The SINR is linear."""
