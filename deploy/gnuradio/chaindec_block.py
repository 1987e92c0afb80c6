"""A GNU Radio 3.10 block: a report in on one message port, a decision out on the other."""

import logging
from dataclasses import asdict
from functools import partial
from typing import Any

import pmt
from gnuradio import gr

from controller.client import Client

_REPORT_FIELDS = frozenset(
    ("y_p", "received", "pu_received", "y_s", "snr_db", "snr", "pu_snr_db", "pu_snr", "pu_rate")
) | {"grant", "has_data", "may_send", "pu_id", "a_s", "slot"}
_MAX_NOTICES = 100


class _ToGnuRadio(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        gr.logger("chaindec").warn(record.getMessage())


log = logging.getLogger("chaindec")
log.addHandler(_ToGnuRadio())


class Controller(gr.basic_block):  # type: ignore[misc]
    """Messages are PMT dictionaries with the API's fields, or PDUs with them as metadata."""

    def __init__(
        self,
        address: str = "http://127.0.0.1:8000",
        link: str = "default",
        deadline: float = 0.01,
        lanes: int = 1,
        slot_modulus: int = 0,
        token: str = "",
    ) -> None:
        super().__init__(name="chaindec", in_sig=None, out_sig=None)
        self._connect = partial(
            Client,
            address,
            link,
            deadline=deadline,
            lanes=lanes,
            slot_modulus=slot_modulus or None,
            token=token or None,
        )
        self._client: Client | None = None
        self._lanes = lanes
        self._said = set[str]()
        self.refused_messages = 0
        self._in = pmt.intern("report")
        self._out = pmt.intern("decision")
        self.message_port_register_in(self._in)
        self.message_port_register_out(self._out)
        self.set_msg_handler(self._in, self.handle_report)

    def start(self) -> bool:
        self._client = self._connect()
        return True

    def stop(self) -> bool:
        if self._client is not None:
            self._client.close()
        return True

    def handle_report(self, message: Any) -> None:
        client = self._client
        assert client is not None  # messages flow only after start()
        try:
            report = self._read(message)
            # With so many reports queued, this one's slot has begun: waiting only adds to them.
            if not client.health.served and self.nmsgs(self._in) >= self._lanes:
                decision = client.decision(client.submit(report))
            else:
                decision = client.step(report)
        except Exception as error:  # it would end the block's thread; without a decision, idle
            self.refused_messages += 1
            self._say_once(f"report refused: {error}")
            return
        # Labels go out as integers: PMT never frees a symbol.
        fields = asdict(decision) | {"fallback": decision.fallback}
        self.message_port_pub(self._out, pmt.to_pmt(fields))

    def _read(self, message: Any) -> dict[str, Any]:
        # A PDU is a pair of a dictionary and anything; a dictionary is a list of pairs.
        if pmt.is_pair(message) and pmt.is_dict(pmt.car(message)):
            message = pmt.car(message)
        if not pmt.is_dict(message):
            raise TypeError("a report is a PMT dictionary, or a PDU with one")
        report: dict[str, Any] = {}
        while pmt.is_pair(message):
            item = pmt.car(message)
            message = pmt.cdr(message)
            name = str(pmt.car(item))
            value = pmt.cdr(item)
            if name in _REPORT_FIELDS:
                report[name] = _labels(value) if name == "received" else pmt.to_python(value)
            else:
                self._say_once(f"ignoring the key {name!r} in reports")
        return report

    def _say_once(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MAX_NOTICES:
            self._said.add(text)
            log.warning(text)


def _labels(vector: Any) -> list[Any]:
    for kind in ("u64", "s64"):  # which pmt.to_python does not know
        if getattr(pmt, f"is_{kind}vector")(vector):
            return list(getattr(pmt, f"{kind}vector_elements")(vector))
    return [] if pmt.is_null(vector) else [int(label) for label in pmt.to_python(vector)]
