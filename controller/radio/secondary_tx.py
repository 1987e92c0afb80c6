"""su-tx: reads a stream of bytes, asks the controller, and sends in the PU's slots."""

import math
import os
import secrets
import select

from controller.client import Client, PayloadQueue
from controller.core.decision import Decision
from controller.core.errors import ControllerError
from controller.modem import RATES, modulate, packet_bytes
from controller.radio import frame
from controller.radio.control import Ack, Alive, BySlot, CrcResult, Order
from controller.radio.frame import FRAME, MARGIN, SLOT_START
from controller.radio.link_keeper import LinkKeeper
from controller.radio.liveness import Pulse
from controller.radio.station import AHEAD, Station
from controller.radio.sync import Slot

_ABSENT_SLOTS = 16  # without a CRC result, after which sending would be in vain
_RESULT_FIELDS = ("received", "pu_received", "snr", "pu_snr", "pu_rate")


class Source:
    """Standard input, read only as far as the queue has room."""

    def __init__(self, descriptor: int) -> None:
        self.queue = PayloadQueue()
        self._descriptor = descriptor
        self._unqueued = b""
        self._is_read = False

    def top_up(self) -> None:
        if (
            not (self._unqueued or self._is_read)
            and select.select([self._descriptor], [], [], 0)[0]
        ):
            self._unqueued = os.read(self._descriptor, 4096)
            self._is_read = not self._unqueued
        if self._unqueued:
            self._unqueued = self._unqueued[self.queue.write(self._unqueued) :]
        if self._is_read:
            self.queue.close()


class Sender:
    def __init__(
        self, station: Station, client: Client, keeper: LinkKeeper, source: Source
    ) -> None:
        self._station = station
        self._client = client
        self._keeper = keeper
        self._source = source
        self._run = secrets.randbits(48)
        self._acks = BySlot()
        self._results = BySlot()
        self._on_air: dict[int, int] = {}  # by slot: the times of bursts that await their report
        self._sizes: dict[int, int] = {}  # by open label, in bits
        self._far_end = Alive(run=0)
        self._has_delivered = False
        self._unanswered = _ABSENT_SLOTS
        self._pu_rx = station.watch("pu-rx is NOT HEARD, so harm to the PU cannot be seen")
        self._su_rx = station.watch("su-rx is NOT HEARD")
        self._controller = station.watch("the controller gives NO DECISIONS")
        self._controller.note()  # it has just taken the settings

    def run(self) -> None:
        station = self._station
        pulse = Pulse(0.1)
        for slot in station.slots():
            self._read_messages()
            self._forget_dropped_bursts()
            if slot is not None:
                self._source.top_up()
                self._play(slot)
            else:
                self._controller.note()  # it is not being asked
            if self._source.queue.finished or self._far_end.finished == self._run:
                station.control.send(Alive(self._run, finished=self._run), "su-rx")
                return
            if pulse.is_due():
                station.control.send(Alive(self._run), "su-rx")

    def _read_messages(self) -> None:
        for message in self._station.control.receive():
            if isinstance(message, Ack):
                self._acks.add(message)
                self._pu_rx.note()
            elif isinstance(message, CrcResult | Alive):
                if self._has_delivered and message.run != self._far_end.run:
                    raise ControllerError("su-rx was restarted in mid-stream; start both ends anew")
                self._su_rx.note()
                if isinstance(message, Alive):
                    self._far_end = message
                else:
                    self._results.add(message)
                    self._far_end.run = message.run

    def _forget_dropped_bursts(self) -> None:
        for dropped in self._station.device.dropped_bursts():
            self._station.late += 1
            self._on_air = {slot: time for slot, time in self._on_air.items() if time != dropped}

    def _play(self, heard: Slot) -> None:
        """Report the slot whose messages have had time to come. That decides one still ahead."""
        station = self._station
        queue = self._source.queue
        report = self._report(heard.number + AHEAD - station.settings.lanes)
        obstacle = self._obstacle()
        has_data = queue.has_data and obstacle is None and not self._far_end.is_full
        is_pausing = station.device.needs_a_pause and heard.number + AHEAD - 1 in self._on_air
        decision = self._ask(report | {"has_data": has_data, "may_send": not is_pausing})
        if decision is None:
            return
        queue.settle(decision)
        self._has_delivered |= bool(decision.decoded)
        station.bits += sum(self._sizes.pop(label, 0) for label in decision.decoded)
        for label in decision.dropped:
            self._sizes.pop(label, 0)
        stalled = "su-rx's reader is stalled" if self._far_end.is_full else None
        station.note = self._client.health.cause or obstacle or stalled or _describe(decision)
        if decision.a_s and decision.rate not in RATES:
            self._keeper.check_soon()
        elif decision.a_s and obstacle is None:
            self._send(decision, heard.start + AHEAD * FRAME + SLOT_START)
        elif decision.a_s and self._unanswered >= _ABSENT_SLOTS:
            self._client.close()  # that gives up the roots, which would be ordered again and again

    def _report(self, number: int) -> dict[str, object]:
        ack = self._acks.pop(number, None)
        result = self._results.pop(number, None)
        was_sent = self._on_air.pop(number, None) is not None
        report = {"slot": number, "y_p": "unknown", "received": [], "a_s": int(was_sent)}
        if isinstance(ack, Ack):
            report["y_p"] = "ack" if ack.acked else "nack"
        self._unanswered += 1
        if isinstance(result, CrcResult):
            self._unanswered = 0
            report |= {name: getattr(result, name) for name in _RESULT_FIELDS}
        return report

    def _obstacle(self) -> str | None:
        if not self._station.sync.is_fresh:
            return "the PU's beacon is missed"
        if self._unanswered >= _ABSENT_SLOTS:
            return "su-rx's CRC results are late, or it has no lock"
        return None

    def _ask(self, report: dict[str, object]) -> Decision | None:
        if self._keeper.no_reports.locked():
            return None
        try:
            decision = self._client.step(report)
        except ControllerError as error:  # most likely, the link's settings have changed
            self._station.note = str(error)
            self._keeper.check_soon()
            return None
        if decision.fallback:
            self._keeper.check_soon()
        else:
            self._controller.note()
        return decision

    def _send(self, decision: Decision, start: float) -> None:
        """On the PU's timing and the PU's carrier, as both arrive here."""
        station = self._station
        if (packet := self._source.queue.packet(decision, packet_bytes(decision.rate))) is None:
            return
        start -= station.settings.su_tx.tx_advance
        whole = math.floor(start + 0.5)
        burst = frame.as_burst(modulate(packet, decision.rate), start - whole, station.sync.offset)
        if not station.device.write(whole - MARGIN, burst):
            station.late += 1
            return
        if len(self._on_air) > 2 * station.settings.lanes:  # a lost lock left these unreported
            del self._on_air[next(iter(self._on_air))]
        self._on_air[decision.slot] = whole - MARGIN
        self._sizes[decision.label] = 8 * len(packet)
        order = Order(decision.slot, self._run, decision.label, decision.rate, decision.keep)
        station.control.send(order, "su-rx")


def _describe(decision: Decision) -> str:
    is_held = decision.idle_reason not in (None, "policy", "listening", "not_allowed")
    learned = f"ν {decision.nu:.2f}, R_s {decision.r_s:.2f}"
    return f"{learned}, idle for: {decision.idle_reason}" if is_held else learned


def transmit(station: Station, keeper: LinkKeeper, token: str | None, source: int) -> None:
    settings = station.settings
    deadline = FRAME / settings.sample_rate if station.device.is_real_time else 1.0
    with Client(
        settings.controller, settings.link, deadline=deadline, lanes=settings.lanes, token=token
    ) as client:
        Sender(station, client, keeper, Source(source)).run()
    station.show_status(is_last=True)
