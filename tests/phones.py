"""A cell with several phones. Only the SU's receiver is the simulator's."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from itertools import count
from math import log2
from random import Random

from controller import Link, LinkConfig
from controller.core.report import SlotReport
from sim_client.world.receiver import Receiver


@dataclass
class Phone:
    snr_db: float  # at the base station
    rate: float = 2.0
    twin_rate: float = 2.0
    free: deque = field(default_factory=lambda: deque(range(16)))  # processes
    due: deque = field(default_factory=deque)  # repeats: from when, and of which packet


@dataclass
class Packet:
    number: int
    pu_id: int
    process: int
    tries: int = 0


@dataclass
class Cell:
    """Each phone is backlogged, so its twin gets each try that would have arrived alone."""

    owner: object  # from a slot to its phone's pu_id, or None
    phone_of: object  # from a pu_id to a new Phone
    grants: bool
    su_at_base_db: float = 8.0
    deadline: int | None = None
    names: bool = True
    seed: int = 0

    def __post_init__(self):
        self.rng = Random(self.seed)
        self.lanes = 2 if self.grants else 1
        self.phones = {}
        self.numbers = count()
        self.coming = deque([None] * self.lanes)
        self.orders = deque([None] * self.lanes)
        self.receivers = defaultdict(lambda: Receiver(None))
        self.received = set()
        self.tries, self.acks, self.alone, self.drops, self.hits = (Counter() for _ in range(5))
        self.run, self.longest = Counter(), Counter()  # of failures under the SU
        self.bits = self.slot = self.false_claims = 0
        self.rates = {}

    def config(self, **settings):
        known = {"lanes": self.lanes, "arq_deadline": self.deadline, "pu_recovery_s": 0}
        known |= {"harq_processes": 16} if self.grants else {}
        return LinkConfig(**known | {"seed": self.seed} | settings)

    def beside(self, slots, **settings):
        self.link = Link(self.config(**settings))
        return self.play(self.link, slots)

    def play(self, link, slots):
        for _ in range(slots):
            decision = link.step(self._report())
            self.orders.append(decision if decision.a_s else None)
            self.rates[decision.label] = decision.rate
            self.false_claims += len(set(decision.decoded) - self.received)
            self.bits += sum(self.rates[label] for label in decision.decoded)
            self.slot += 1
        return self

    def loss(self, *pu_ids):
        return 1 - sum(self.acks[i] for i in pu_ids) / sum(self.alone[i] for i in pu_ids)

    @property
    def goodput(self):
        return self.bits / self.slot

    def _fade(self, db):
        return 10 ** (db / 10) * self.rng.expovariate(1)

    def _report(self):
        packet, order = self.coming.popleft(), self.orders.popleft()
        report = SlotReport(slot=self.slot, a_s=int(order is not None), y_p="idle")
        snr, pu_snr = self._fade(13), self._fade(6)
        label, rate = (order.label, order.rate) if order else (0, 0.0)
        pu_rate = self.phones[packet.pu_id].rate if packet else 0.0
        lane = (packet.pu_id, packet.process) if packet and self.grants else None
        report.y_s, decoded = self.receivers[lane].receive(
            self.slot, label, rate, snr, packet and packet.number, pu_rate, pu_snr
        )
        self.received.update(decoded)
        if self.slot % 200 == 0:
            self.receivers[lane].signals = self.receivers[lane].signals[-64:]
        report.snr = snr if order else None
        if packet:
            acked = self._conclude(packet, order is not None)
            report.pu_snr = pu_snr
            report.y_p = "unknown"
            if not self.grants:
                report.y_p, report.pu_rate = "ack" if acked else "nack", pu_rate
                report.pu_id = packet.pu_id if self.names else None
        packet = self._schedule(self.slot + self.lanes)
        self.coming.append(packet)
        if self.grants:
            report.grant = packet is not None and {
                "process": packet.process,
                "new": packet.tries == 1,
                "rate": self.phones[packet.pu_id].rate,
                "pu_id": packet.pu_id,
            }
        return report

    def _schedule(self, slot):
        if (pu_id := self.owner(slot)) is None:
            return None
        if pu_id not in self.phones:
            self.phones[pu_id] = self.phone_of(pu_id)
        phone = self.phones[pu_id]
        if phone.due and phone.due[0][0] <= slot:
            packet = phone.due.popleft()[1]
        else:
            packet = Packet(next(self.numbers), pu_id, phone.free.popleft())
        packet.tries += 1
        return packet

    def _conclude(self, packet, is_hit):
        pu_id, phone = packet.pu_id, self.phones[packet.pu_id]
        snr, interference = self._fade(phone.snr_db), self._fade(self.su_at_base_db)
        acked = snr / (1 + is_hit * interference) > 2**phone.rate - 1
        self.tries[pu_id] += 1
        self.hits[pu_id] += is_hit
        self.acks[pu_id] += acked
        self.alone[pu_id] += snr > 2**phone.rate - 1
        self.run[pu_id] = self.run[pu_id] + 1 if is_hit and not acked else 0
        self.longest[pu_id] = max(self.longest[pu_id], self.run[pu_id])
        if acked or packet.tries == self.deadline:
            self.drops[pu_id] += not acked
            phone.free.append(packet.process)
        else:
            phone.due.append((self.slot + (6 if self.grants else 1), packet))
        return acked


NEAR, FAR = 0x4601, 0x4602


def two_phones(every, near_db, far_db, far_rate=2.0, **more):
    """The far phone has one slot in `every`, and the near one the others."""
    return Cell(
        lambda slot: FAR if every and slot % every == 0 else NEAR,
        lambda pu_id: Phone(near_db) if pu_id == NEAR else Phone(far_db, far_rate),
        **more,
    )


class AdaptingCell(Cell):
    """The phones in `adapting` steer their rates by ACKs, and so do their twins. All count bits."""

    adapting = ()

    def _conclude(self, packet, is_hit):
        pu_id, phone = packet.pu_id, self.phones[packet.pu_id]
        snr, interference = self._fade(phone.snr_db), self._fade(self.su_at_base_db)
        acked = snr / (1 + is_hit * interference) > 2**phone.rate - 1
        acked_alone = snr > 2**phone.twin_rate - 1
        self.acks[pu_id] += acked * phone.rate
        self.alone[pu_id] += acked_alone * phone.twin_rate
        if pu_id in self.adapting:
            phone.rate = _stepped(phone.rate, acked)
            phone.twin_rate = _stepped(phone.twin_rate, acked_alone)
        phone.free.append(packet.process)
        return acked


def _stepped(rate, acked):
    return log2(1 + max((2**rate - 1) * 10 ** (0.005 if acked else -0.045), 0.001))
