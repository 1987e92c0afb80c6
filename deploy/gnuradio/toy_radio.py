"""Stands in for a PHY in the example: a 15 dB link, and a PU that it does not hear."""

import random
from typing import Any

import pmt
from gnuradio import gr


class ToyRadio(gr.basic_block):  # type: ignore[misc]
    """Each tick ends a slot. Every 100 slots it prints what they brought."""

    def __init__(self) -> None:
        super().__init__(name="toy radio", in_sig=None, out_sig=None)
        self._slot = 0
        self._sent = 0
        self._decoded = 0
        self._decision: dict[str, Any] = {}
        self.message_port_register_out(pmt.intern("report"))
        for port, handler in (("tick", self.end_slot), ("decision", self.take_decision)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def take_decision(self, message: Any) -> None:
        self._decision = pmt.to_python(message)
        self._decoded += len(self._decision["decoded"] or ())

    def end_slot(self, tick: Any) -> None:
        # A decision can also be held up in the flowgraph's own queues, so check its slot.
        sent = self._decision.get("slot") == self._slot and self._decision["a_s"] == 1
        report = {
            "slot": self._slot,
            "a_s": int(sent),
            "y_p": "ack" if random.random() < (0.6 if sent else 0.7) else "nack",
            "received": [self._decision["label"]] if sent and self._decision["rate"] < 5 else [],
            "pu_received": False,
            "pu_rate": 2.0,
            "snr_db": 15.0,
        }
        self.message_port_pub(pmt.intern("report"), pmt.to_pmt(report))
        self._slot += 1
        self._sent += sent
        if self._slot % 100 == 0:
            print(f"slot {self._slot}: sent {self._sent}, decoded {self._decoded}", flush=True)
            self._sent = 0
            self._decoded = 0
