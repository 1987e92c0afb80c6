"""Legacy users that adapt their rate."""

from collections import deque
from typing import ClassVar

from controller.core.maths.units import capacity, clip, from_db, to_db
from sim_client.world.legacy_user import LegacyUser
from sim_client.world.packet import PuPacket


class Adapting(LegacyUser):
    """`--pu-step-db` and `--pu-rate-step` replace its two steps."""

    arq_deadline = 4
    step_db = 0.05  # what an ACK adds to its outer loop
    rate_step = 0.0  # if set, its rates are multiples of this

    def rate_at(self, sinr_db: float) -> float:
        rate = capacity(from_db(sinr_db))
        if not self.rate_step:
            return rate
        return max(rate // self.rate_step, 1) * self.rate_step


class OuterLoop(Adapting):
    """Steers its rate by ACKs alone, so that one first try in ten fails."""

    recovery_slots = 600

    def start(self) -> None:
        self._level_db = self.mean_snr_db - 10

    def choose_rate(self) -> float:
        return self.rate_at(self._level_db)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        if packet.tries == 1:
            step_db = self.step_db if acked else -9 * self.step_db
            self._level_db = clip(self._level_db + step_db, -30.0, 100.0)


class Cellular(Adapting):
    """Follows its smoothed SINR, plus an offset that each try moves."""

    lanes = 8
    combines = True
    recovery_slots = 5000
    step_db = 0.001
    steps_down: ClassVar = 19
    smoothing: ClassVar = 0.05
    margin_db: ClassVar = 3.0
    max_offset_db: ClassVar = 5.0

    def start(self) -> None:
        self.sinr_db = self.mean_snr_db
        self.offset_db = 0.0

    def choose_rate(self) -> float:
        return self.rate_at(self.sinr_db - self.margin_db + self.offset_db)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        self.sinr_db += self.smoothing * (to_db(sinr + 1e-9) - self.sinr_db)
        self._step_offset(acked)

    def _step_offset(self, acked: bool) -> None:
        step_db = self.step_db if acked else -self.steps_down * self.step_db
        self.offset_db = clip(self.offset_db + step_db, -self.max_offset_db, self.max_offset_db)


class Cqi(Cellular):
    """Takes its rate from periodic channel reports, which come late."""

    recovery_slots = 600
    step_db = 0.01
    steps_down = 9
    smoothing = 0.4
    rate_step = 0.25
    period: ClassVar = 5
    delay: ClassVar = 4

    def start(self) -> None:
        super().start()
        self._tries = 0
        self._reports_db = deque([self.sinr_db] * self.delay, self.delay)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        report_db = self._reports_db[-1]
        if self._tries % self.period == 0:
            report_db += self.smoothing * (to_db(sinr + 1e-9) - report_db)
        self._reports_db.append(report_db)
        self._tries += 1
        self.sinr_db = self._reports_db[0]
        if packet.tries == 1:
            self._step_offset(acked)


class Srsenb(Cellular):
    """The uplink of srsenb at its defaults. A rate is chosen 8 slots before it is used.

    The margin stands for its MCS table. With it, at 15 dB and 5 Hz and with a decoder 2 dB from
    capacity, the offset settles near +2 dB as srsenb's does, well clear of its stops.
    """

    recovery_slots = 12_000
    margin_db = 9.5
    rate_step = 0.125

    def start(self) -> None:
        super().start()
        self._granted = deque([super().choose_rate()] * self.lanes, self.lanes)

    def choose_rate(self) -> float:
        return self._granted[0]

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        super().react(packet, sinr, acked)
        self._granted.append(super().choose_rate())


class SrsenbPair(Adapting):
    """Two such phones that take turns, each with a loop of its own. The second is weaker."""

    lanes = Srsenb.lanes
    combines = True
    recovery_slots = Srsenb.recovery_slots
    step_db = Srsenb.step_db
    rate_step = Srsenb.rate_step
    gains_db: ClassVar = (0.0, -8.0)

    def start(self) -> None:
        self._phones = [
            Srsenb(self.usual_rate, self.mean_snr_db + gain_db, self.rng)
            for gain_db in self.gains_db
        ]
        self._packets = 0

    def choose_rate(self) -> float:
        phone = self._phones[self._packets % 2]
        self._packets += 1
        return phone.choose_rate()

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        return super().decodes(packet, sinr * from_db(self.gains_db[packet.number % 2]))

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        index = packet.number % 2
        phone = self._phones[index]
        phone.step_db = self.step_db
        phone.rate_step = self.rate_step
        phone.react(packet, sinr * from_db(self.gains_db[index]), acked)


class Oai(LegacyUser):
    """Steps its rate every 100 slots by its smoothed share of failures, like OpenAirInterface."""

    lanes = 8
    arq_deadline = 4
    combines = True
    recovery_slots = 5000
    period: ClassVar = 100
    smoothing: ClassVar = 0.1
    fewest_failures: ClassVar = 0.05
    most_failures: ClassVar = 0.15
    mcs_step: ClassVar = 0.2  # bit/s/Hz
    highest_mcs: ClassVar = 28

    def start(self) -> None:
        self._mcs = 9
        self._share = (self.fewest_failures + self.most_failures) / 2
        self._tries = 0
        self._first_tries: list[bool] = []

    def choose_rate(self) -> float:
        return (self._mcs + 1) * self.mcs_step

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        if packet.tries == 1:
            self._first_tries.append(acked)
        self._tries += 1
        if self._tries % self.period or not self._first_tries:
            return
        latest = self._first_tries.count(False) / len(self._first_tries)
        self._first_tries.clear()
        self._share += self.smoothing * (latest - self._share)
        if self._share < self.fewest_failures:
            self._mcs = min(self._mcs + 1, self.highest_mcs)
        elif self._share > self.most_failures:
            self._mcs = max(self._mcs - 1, 0)
