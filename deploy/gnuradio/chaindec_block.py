"""A GNU Radio 3.10 block: a report in on one message port, a decision out on the other."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pmt
from gnuradio import gr

from controller.client import Client
from controller.errors import ControllerError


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
        self._log, self._last_error = gr.logger("chaindec"), ""
        self._out = pmt.intern("decision")
        self.message_port_register_in(pmt.intern("report"))
        self.message_port_register_out(self._out)
        self.set_msg_handler(pmt.intern("report"), self.handle_report)

    def start(self) -> bool:
        self._client = self._connect()
        return True

    def stop(self) -> bool:
        if self._client is not None:
            self._client.close()
        return True

    def handle_report(self, message: Any) -> None:
        assert self._client is not None  # messages flow only after start()
        try:
            report = pmt.to_python(pmt.car(message) if pmt.is_pdu(message) else message)
            decision = self._client.step(report)
        except (ControllerError, TypeError, ValueError) as error:
            # An exception would end the block's thread. Without a decision the radio is idle.
            if str(error) != self._last_error:
                self._log.error(f"report refused: {error}")
            self._last_error = str(error)
            return
        # Labels go out as integers: PMT never frees a symbol.
        self.message_port_pub(self._out, pmt.to_pmt(asdict(decision)))
