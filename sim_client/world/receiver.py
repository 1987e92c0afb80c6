"""The SU's receiver: it stores collisions and cancels interference, from SNRs alone.

Nothing here comes from the controller's graph, which makes it an independent witness.
"""

from collections.abc import Iterable
from math import inf, log2
from random import Random
from typing import Literal, NamedTuple

from sim_client.world.flaws import IDEAL, Flaws

# What it knows of a PU packet beyond the slot at hand: what it decoded, nothing, or all.
Memory = Literal["decoded", "none", "genie"]


class Signal(NamedTuple):
    slot: int
    label: int
    pu_packet: int
    su_readable: bool  # once the other packet is cancelled
    pu_readable: bool


class Receiver:
    """One lane's receiver. Without a `capacity` it hoards all that might ever help."""

    def __init__(
        self,
        capacity: int | None,
        memory: Memory = "decoded",
        flaws: Flaws = IDEAL,
        rng: Random | None = None,
    ) -> None:
        self._flaws = flaws
        self._rng = rng
        self._capacity = 0 if memory == "none" else capacity
        self._memory = memory
        self._known_pu_packet: int | None = None
        self.signals: list[Signal] = []
        self.labels: set[int] = set()  # decoded, and not yet settled by the controller

    def receive(
        self,
        slot: int,
        label: int,
        rate: float,
        snr: float,
        pu_packet: int | None,
        pu_rate: float,
        pu_snr: float,
        both: float | None = None,
    ) -> tuple[int, list[int]]:
        """Return y_S and the labels newly decoded. Label 0 means that the SU was idle.

        `both` is the SNR of the two signals together, which over several bands is not their sum.
        """
        flaws = self._flaws
        has_pu = pu_packet is not None
        su_needs = flaws.needs(rate, self._rng) if label else inf
        pu_needs = flaws.needs(pu_rate, self._rng) if has_pu else inf
        snr = snr if label else 0.0
        pu_snr = pu_snr if has_pu else 0.0
        if both is None or not (label and has_pu):
            both = snr + pu_snr
        su_readable = snr > su_needs * (1 + flaws.residue * pu_snr)
        pu_readable = pu_snr > pu_needs * (1 + flaws.residue * snr)
        got_su = both - pu_snr > su_needs * (1 + pu_snr)
        got_pu = both - snr > pu_needs * (1 + snr)
        if su_readable and pu_readable:
            jointly = flaws.decodes_jointly and rate + pu_rate < log2(1 + both)
            got_su = got_pu = got_su or got_pu or jointly
        if got_su or got_pu:
            y_s = 1 if got_su and got_pu else 2 if got_su else 3
        else:
            y_s = (
                6 if su_readable and pu_readable else 4 if su_readable else 5 if pu_readable else 7
            )

        had_su = label in self.labels
        had_pu = self._memory == "genie" or (
            self._memory == "decoded" and pu_packet == self._known_pu_packet
        )
        got_su = got_su or (had_pu and su_readable)
        got_pu = got_pu or (had_su and pu_readable)
        if not (got_su or got_pu):
            useful = (su_readable or pu_readable) and not (had_su or had_pu)
            has_room = self._capacity is None or len(self.signals) < self._capacity
            if useful and has_room and pu_packet is not None:
                self.signals.append(Signal(slot, label, pu_packet, su_readable, pu_readable))
            return y_s, []

        pu_packets = {pu_packet} if got_pu else set()
        decoded = [label] if got_su and not had_su else []
        self._cancel(decoded, pu_packets)
        if pu_packet in pu_packets:
            self._known_pu_packet = pu_packet
        return y_s, decoded

    def holds(self, pu_packet: int) -> bool:
        return pu_packet == self._known_pu_packet

    def forget(self, settled: Iterable[int]) -> None:
        """These labels will not come again."""
        for label in settled:
            self.labels.discard(label)
            self.signals = [signal for signal in self.signals if signal.label != label]

    def keep_only(self, slots: list[int]) -> None:
        """Make room as the controller says. Should a slot number repeat, the older stays."""
        if self._capacity is not None:
            oldest = {signal.slot: signal for signal in reversed(self.signals)}
            self.signals = [oldest[slot] for slot in slots if slot in oldest]

    def _cancel(self, decoded: list[int], pu_packets: set[int | None]) -> None:
        """Sweep the stored signals, adding to both arguments, until nothing more comes free."""
        self.labels.update(decoded)
        progress = True
        while progress:
            left = []
            for signal in self.signals:
                if signal.label in self.labels:
                    if signal.pu_readable:
                        pu_packets.add(signal.pu_packet)
                elif signal.pu_packet in pu_packets:
                    if signal.su_readable:
                        self.labels.add(signal.label)
                        decoded.append(signal.label)
                else:
                    left.append(signal)
            progress = len(left) < len(self.signals)
            self.signals = left
