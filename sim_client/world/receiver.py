"""The SU's receiver: it stores collisions and cancels interference, from SNRs alone.

Nothing here comes from the controller's graph, which makes it an independent witness.
"""

from math import inf, log2
from random import Random
from typing import Literal

from mypy_extensions import mypyc_attr

from controller.core.maths.units import from_db, required_snr
from sim_client.world.flaws import IDEAL, Flaws

# What it knows of a PU packet beyond the slot at hand: what it decoded, nothing, or all.
Memory = Literal["decoded", "none", "genie"]


@mypyc_attr(serializable=True)
class Demodulator:
    """What a receiver with these flaws needs, and what it measures."""

    def __init__(self, flaws: Flaws, dice: Random | None = None) -> None:
        self._dice = dice
        self._gap_db = flaws.gap_db
        self._gap_slope_db = flaws.gap_slope_db
        self._softness_db = flaws.softness_db
        self._bias = from_db(flaws.snr_bias_db)
        self._stuck_at = None if flaws.stuck_snr_db is None else from_db(flaws.stuck_snr_db)
        self.residue = flaws.residue
        self.noise_db = flaws.snr_noise_db
        self.gives_snrs = not flaws.no_snr
        # Only an ideal decoder does. A real one takes one packet, then the other.
        self.decodes_jointly = not (
            flaws.gap_db or flaws.gap_slope_db or flaws.softness_db or flaws.residue
        )

    def needs(self, rate: float, luck_db: float = 0.0) -> float:
        """The SINR above which a packet decodes."""
        gap_db = self._gap_db + self._gap_slope_db * rate + luck_db
        return required_snr(rate) * (from_db(gap_db) if gap_db else 1.0)

    def needs_this_time(self, rate: float) -> float:
        return self.needs(rate, self._scatter(self._softness_db))

    def estimate(self, snr: float) -> float:
        return snr * from_db(self._scatter(self.noise_db)) if self.noise_db else snr

    def reported(self, estimate: float) -> float | None:
        """Of the SU's own SNR."""
        if not self.gives_snrs:
            return None
        return estimate * self._bias if self._stuck_at is None else self._stuck_at

    def _scatter(self, spread_db: float) -> float:
        return self._dice.gauss(0, spread_db) if spread_db and self._dice is not None else 0.0


@mypyc_attr(serializable=True)
class Signal:
    def __init__(
        self, slot: int, label: int, pu_packet: int, su_readable: bool, pu_readable: bool
    ) -> None:
        self.slot = slot
        self.label = label
        self.pu_packet = pu_packet
        self.su_readable = su_readable  # once the other packet is cancelled
        self.pu_readable = pu_readable


@mypyc_attr(serializable=True)
class Receiver:
    """One lane's receiver. Without a `capacity` it hoards all that might ever help."""

    def __init__(
        self,
        capacity: int | None,
        memory: Memory = "decoded",
        demodulator: Demodulator | None = None,
    ) -> None:
        self._demodulator = demodulator or Demodulator(IDEAL)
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
        demodulator = self._demodulator
        has_pu = pu_packet is not None
        su_needs = demodulator.needs_this_time(rate) if label else inf
        pu_needs = demodulator.needs_this_time(pu_rate) if has_pu else inf
        snr = snr if label else 0.0
        pu_snr = pu_snr if has_pu else 0.0
        if both is None or not (label and has_pu):
            both = snr + pu_snr
        su_readable = snr > su_needs * (1 + demodulator.residue * pu_snr)
        pu_readable = pu_snr > pu_needs * (1 + demodulator.residue * snr)
        got_su = both - pu_snr > su_needs * (1 + pu_snr)
        got_pu = both - snr > pu_needs * (1 + snr)
        if su_readable and pu_readable:
            jointly = demodulator.decodes_jointly and rate + pu_rate < log2(1 + both)
            got_su = got_su or got_pu or jointly
            got_pu = got_su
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

        pu_packets: set[int | None] = {pu_packet} if got_pu else set()
        decoded = [label] if got_su and not had_su else []
        self._cancel(decoded, pu_packets)
        if pu_packet in pu_packets:
            self._known_pu_packet = pu_packet
        return y_s, decoded

    def holds(self, pu_packet: int) -> bool:
        return pu_packet == self._known_pu_packet

    def forget(self, settled: list[int]) -> None:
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
