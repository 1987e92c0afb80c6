"""Plays a recording as the PU, over and over, and reports it as a live adapter would.

Each try has its recorded fate, unless the SU spoils it. The packet is then repeated in an empty
slot, or else in place of the next packet of its process. The twin is the recording itself.
"""

from collections import deque
from typing import Literal

from mypy_extensions import mypyc_attr

from controller.core.maths.units import from_db
from controller.core.report import Feedback, Grant, SlotReport
from controller.core.settings import MAX_LANES
from sim_client.world.cell import Granting
from sim_client.world.channel import World
from sim_client.world.packet import PuPacket
from sim_client.world.primary import Truth
from sim_client.world.recording import NO_MARGIN, RecordedTry, Recording


@mypyc_attr(serializable=True)
class _Packet:
    def __init__(self, number: int, rate: float) -> None:
        self.on_air = PuPacket(number, rate)
        self.was_told = False  # a report has had one of its tries
        self.was_spoilt = False


@mypyc_attr(serializable=True)
class _Turn:
    """A try that is planned."""

    def __init__(self, recorded: RecordedTry, packet: _Packet, is_extra: bool) -> None:
        self.recorded = recorded  # an extra repeat has that of the try that was spoilt
        self.packet = packet
        self.is_extra = is_extra
        self.key = _key(recorded)


def _key(tried: RecordedTry) -> int:
    """Of its phone's process."""
    return tried.process if tried.pu_id is None else (tried.pu_id + 1) * MAX_LANES + tried.process


@mypyc_attr(serializable=True)
class Playback(Granting):
    def __init__(self, recording: Recording, world: World) -> None:
        self._recording = recording
        self._processes = world.harq_processes
        self._deadline = world.arq_deadline
        self._usual_rate = world.scenario.pu_rate
        self._slot = 0  # of the recording, that is planned next. It goes on air `lanes` later.
        self._next = 0  # of its tries
        self._coming: deque[list[_Turn]] = deque([] for _ in range(world.lanes))
        self._open: dict[int, _Packet] = {}  # by process
        self._owed: dict[int, tuple[int, _Turn]] = {}  # spoilt tries, with when a repeat is due
        self._extras: set[int] = set()  # processes whose extra repeat is planned
        self._packets_made = 0
        self._lanes = world.lanes
        self._told: _Turn | None = None  # of the slot that was played last
        self._grant: Grant | Literal[False] = False
        self._may_send = True
        self._real = Truth()
        self._twin = Truth()

    @property
    def current_try(self) -> tuple[int, PuPacket] | None:
        turns = self._coming[0]
        return (turns[0].key, turns[0].packet.on_air) if turns else None

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        turns = self._coming.popleft()
        acks = [self._conclude(turn, snr, sinr) for turn in turns]
        self._plan()
        self._told = turns[0] if turns else None
        if not turns:
            return None, "idle"
        if self._processes and not self._recording.has_crcs:
            return turns[0].packet.on_air, "unknown"
        return turns[0].packet.on_air, "ack" if acks[0] else "nack"

    def end_slot(self) -> Grant | Literal[False]:
        return self._grant

    def complete(self, report: SlotReport) -> None:
        if not self._may_send:
            report.may_send = False
        if self._told is not None:
            report.pu_id = self._told.recorded.pu_id

    def truths(self) -> tuple[Truth, Truth]:
        return self._real, self._twin

    def _plan(self) -> None:
        """The first turn of a slot is the one to report: a repeat, since that tells of a NACK."""
        recording = self._recording
        position = self._slot % len(recording.allowed)
        if position == 0:
            self._next = 0
        self._may_send = recording.allowed[position] == 1
        turns: list[_Turn] = []
        while self._next < len(recording) and recording.slot_of(self._next) == position:
            if turn := self._turn_for(recording.try_at(self._next)):
                turns.insert(0 if turn.packet.was_told else len(turns), turn)
            self._next += 1
        if self._may_send and self._owed and not turns:
            due, spoilt = next(iter(self._owed.values()))
            if due <= self._slot:
                del self._owed[spoilt.key]
                self._extras.add(spoilt.key)
                turns.append(_Turn(spoilt.recorded, spoilt.packet, is_extra=True))
        self._grant = self._announce(turns[0]) if turns else False
        self._coming.append(turns)
        self._slot += 1

    def _turn_for(self, recorded: RecordedTry) -> _Turn | None:
        key = _key(recorded)
        rate = recorded.rate or self._usual_rate
        if key in self._extras:  # its process is taken
            self._count_alone(recorded, rate)
            return None
        if key in self._owed:
            self._open[key] = self._owed.pop(key)[1].packet
        elif recorded.is_first or key not in self._open:
            self._open[key] = _Packet(self._packets_made, rate)
            self._packets_made += 1
        return _Turn(recorded, self._open[key], is_extra=False)

    def _announce(self, turn: _Turn) -> Grant | Literal[False]:
        recorded = turn.recorded
        is_new = not turn.packet.was_told
        turn.packet.was_told = True
        grant: Grant = {"process": recorded.process, "new": is_new, "rate": turn.packet.on_air.rate}
        if recorded.pu_id is not None:
            grant["pu_id"] = recorded.pu_id
        return grant

    def _conclude(self, turn: _Turn, snr: float, sinr: float | None) -> bool:
        recorded = turn.recorded
        packet = turn.packet
        on_air = packet.on_air
        on_air.tries += 1
        if turn.is_extra:
            self._extras.remove(turn.key)
        elif packet.was_spoilt:  # it has taken another packet's place
            self._count_alone(recorded, recorded.rate or self._usual_rate)
        else:
            self._count_alone(recorded, on_air.rate)
        is_spoilt = False
        if sinr is not None and not recorded.has_failed:
            is_spoilt = _margin(recorded, on_air.rate, snr) * sinr < snr
        packet.was_spoilt = packet.was_spoilt or is_spoilt
        acked = not (recorded.has_failed or is_spoilt)
        is_overdue = self._deadline is not None and on_air.tries >= self._deadline
        on_air.is_last_try = recorded.is_dropped or (packet.was_spoilt and is_overdue)
        if recorded.touches:
            self._real.count(on_air, acked)
        if acked or on_air.is_last_try:
            if self._open.get(turn.key) is packet:
                del self._open[turn.key]
        elif is_spoilt:
            self._owed[turn.key] = self._slot - self._lanes + self._recording.repeat_gap, turn
        return acked

    def _count_alone(self, recorded: RecordedTry, rate: float) -> None:
        if recorded.touches:
            packet = PuPacket(rate=rate, is_last_try=recorded.is_dropped)
            self._twin.count(packet, not recorded.has_failed)


def _margin(recorded: RecordedTry, rate: float, snr: float) -> float:
    """Of a try that arrived. A Rayleigh fade's power has no memory, so its excess is a new fade."""
    if recorded.margin_db != NO_MARGIN:
        return from_db(float(recorded.margin_db))
    needs: float = 2.0**rate - 1.0
    return 1.0 + snr / needs
