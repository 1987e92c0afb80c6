"""su-tx: reads a stream of bytes, asks the controller, and sends in the PU's slots."""

import json
import math
import os
import secrets
import select
import urllib.error
import urllib.request

import numpy as np

from controller.client import Client, PayloadQueue
from controller.decision import Decision
from controller.errors import ControllerError
from controller.modem import RATES, modulate, packet_bytes
from controller.radio import frame
from controller.radio.control import Ack, BySlot, Order, Verdict
from controller.radio.frame import FRAME, MARGIN, SLOT_START
from controller.radio.settings import PU_TRIES, Settings
from controller.radio.station import AHEAD, Station
from controller.radio.sync import Slot

_ABSENT_SLOTS = 16  # without word from su-rx, after which sending would be in vain
_GONE_SLOTS = 10_000  # and after which the stream is given up
_VERDICT_FIELDS = ("received", "pu_received", "snr", "pu_snr", "pu_rate")


def prepare_link(settings: Settings, token: str | None) -> None:
    """Tell the controller what this modem needs. What the link has learned, and a silence, stay."""
    url = f"{settings.controller.rstrip('/')}/v1/links/{settings.link}"
    needs: dict[str, object] = {"lanes": settings.lanes, "rates": RATES, "arq_deadline": PU_TRIES}
    needs |= {} if settings.max_pu_loss is None else {"max_pu_loss": settings.max_pu_loss}
    headers = {"content-type": "application/json", "authorization": f"Bearer {token}"}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def request(method: str, path: str, body: object) -> None:
        data = json.dumps(body).encode()
        opener.open(
            urllib.request.Request(url + path, data, headers, method=method), None, 10
        ).close()

    try:
        try:
            request("POST", "/resync", {})
            request("PATCH", "", needs | {"slot_modulus": None, "buffer_size": None})
        except urllib.error.HTTPError as error:
            if error.code != 404:
                raise
            request("PUT", "", needs)
    except urllib.error.HTTPError as error:
        raise ControllerError(f"{url} answered {error.code}: {error.read(300).decode()}") from None
    except OSError as error:
        raise ControllerError(
            f"no answer from {url} ({error}); is `chaindec serve` running?"
        ) from None


class Sender:
    def __init__(self, station: Station, client: Client, source: int) -> None:
        self._station, self._client, self._source = station, client, source
        self._queue, self._unqueued, self._is_read = PayloadQueue(), b"", False
        self._run, self._acks, self._verdicts = secrets.randbits(48), BySlot(), BySlot()
        self._sent: dict[int, int] = {}  # by slot: the bits of bursts that await their report
        self._sizes: dict[int, int] = {}  # by open label
        self._far_run: int | None = None
        self._has_delivered, self._unanswered = False, _ABSENT_SLOTS

    def run(self) -> None:
        for slot in self._station.slots():
            self._read_messages()
            if slot is not None:
                self._top_up()
                self._play(slot)
            if self._queue.finished:
                return

    def _read_messages(self) -> None:
        for message in self._station.control.receive():
            if isinstance(message, Ack):
                self._acks.add(message)
            elif isinstance(message, Verdict):
                self._verdicts.add(message)

    def _top_up(self) -> None:
        if not (self._unqueued or self._is_read) and select.select([self._source], [], [], 0)[0]:
            self._unqueued = os.read(self._source, 4096)
            self._is_read = not self._unqueued
        self._unqueued = (
            self._unqueued[self._queue.write(self._unqueued) :] if self._unqueued else b""
        )
        if self._is_read:
            self._queue.close()

    def _play(self, heard: Slot) -> None:
        """Report the slot whose messages have had time to come. That decides one still ahead."""
        station, number = self._station, heard.number + AHEAD - self._station.settings.lanes
        ack, verdict = self._acks.pop(number, None), self._verdicts.pop(number, None)
        report: dict[str, object] = {"slot": number, "y_p": "unknown", "received": []}
        if isinstance(ack, Ack):
            report["y_p"] = "ack" if ack.acked else "nack"
        self._unanswered += 1
        if isinstance(verdict, Verdict):
            self._check_far_end(verdict.run)
            report |= {name: getattr(verdict, name) for name in _VERDICT_FIELDS}
        elif self._has_delivered and self._unanswered > _GONE_SLOTS:
            raise ControllerError(f"su-rx has not been heard for {_GONE_SLOTS:,} slots")
        can_send = self._unanswered < _ABSENT_SLOTS and station.sync.is_fresh
        report |= {"a_s": int(self._sent.pop(number, 0) > 0)}
        decision = self._client.step(report | {"has_data": can_send and self._queue.has_data})
        self._queue.settle(decision)
        self._has_delivered |= bool(decision.decoded)
        station.bits += sum(self._sizes.pop(label, 0) for label in decision.decoded)
        for label in decision.dropped:
            self._sizes.pop(label, 0)
        station.note = self._client.health.cause or f"ν {decision.nu:.2f}, R_s {decision.r_s:.2f}"
        if self._unanswered >= _ABSENT_SLOTS:
            station.note = "su-rx is NOT HEARD"
        if decision.a_s and can_send:
            self._send(decision, heard.start + AHEAD * FRAME + SLOT_START)

    def _check_far_end(self, run: int) -> None:
        if self._has_delivered and run != self._far_run:
            raise ControllerError("su-rx was restarted in mid-stream; start both ends anew")
        self._far_run, self._unanswered = run, 0

    def _send(self, decision: Decision, start: float) -> None:
        """On the PU's timing and the PU's carrier, as both arrive here."""
        station = self._station
        if (packet := self._queue.packet(decision, packet_bytes(decision.rate))) is None:
            return
        start -= station.settings.su_tx.tx_advance
        padded = np.pad(modulate(packet, decision.rate), 2 * MARGIN)
        burst = frame.delayed(padded, start - math.floor(start + 0.5))
        burst *= frame.AMPLITUDE * frame.spin(station.sync.offset, len(burst))
        if not station.device.write(math.floor(start + 0.5) - MARGIN, burst):
            station.late += 1
            return
        if len(self._sent) > 2 * station.settings.lanes:  # slots that a lost lock left unreported
            del self._sent[next(iter(self._sent))]
        self._sent[decision.slot] = self._sizes[decision.label] = 8 * len(packet)
        order = Order(decision.slot, self._run, decision.label, decision.rate, decision.keep)
        station.control.send(order, "su-rx")


def transmit(station: Station, token: str | None, source: int) -> None:
    settings = station.settings
    deadline = FRAME / settings.sample_rate if station.device.is_real_time else 1.0
    with Client(
        settings.controller, settings.link, deadline=deadline, lanes=settings.lanes, token=token
    ) as client:
        Sender(station, client, source).run()
