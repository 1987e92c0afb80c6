"""One slot, top to bottom: place it, settle it, book it, and decide the next."""

from dataclasses import replace
from hashlib import blake2b

from msgspec import Struct
from typing_extensions import Self

from controller.chain.graph import Packet, Settlement, labels
from controller.chain.lane import Lane
from controller.chain.observation import Bid, Observation, Wish
from controller.chain.settling import confirm, settle
from controller.config import LinkConfig, lane_capacity
from controller.decision import CdState, Decision
from controller.errors import ConflictError, MalformedError, UnorderedError
from controller.harq.slot_clock import SlotClock
from controller.learners.custom import Adviser, Policy, View
from controller.maths.units import clip, nearest
from controller.pu.account import Estimate
from controller.pu.records import Permit, Quote, Try
from controller.report import Report, copy_of
from controller.state import LinkState

_FEWEST_TRIES_ALONE = 30  # to judge the loss by
_NOTHING_SETTLED = Settlement()


class Opening(Struct, gc=False):
    """A slot that is about to be decided, and what the report before it brought."""

    report: Report
    seen: Observation
    settled: Settlement
    slot: int
    lane: Lane
    cd_state: CdState
    waiting: int
    quote: Quote
    bid: Bid


class Link:
    """The controller of one SU pair beside one PU. It does no I/O and reads no clock.

    >>> link = Link(LinkConfig(learner="fixed", nu=1, rate=2))
    >>> decision = link.step(Report(y_p="nack", y_s=3))  # the PU's packet decoded, and will repeat
    >>> decision.a_s, decision.label, decision.state
    (1, 1, 'known')
    >>> link.step(Report(y_p="ack", y_s=4)).decoded
    [1]
    """

    def __init__(self, config: LinkConfig | None = None, policy: Policy | None = None) -> None:
        self._config = config or LinkConfig()
        if policy is not None and self._config.learner != "custom":
            raise MalformedError('a policy needs LinkConfig(learner="custom")')
        # These are for the service to store and show, and are no promise to users.
        self.state = LinkState.new(self._config)
        self.last_slot = (0, 0, 0, Quote())  # its number, the label on air, its lane and quote
        self.last_ordered = self.state.lanes[0]  # the lane of the last decision
        self.adviser = Adviser(policy)

    @classmethod
    def resume(cls, config: LinkConfig, state: LinkState) -> Self:
        link = cls(config)
        link.state = state
        return link

    @property
    def config(self) -> LinkConfig:
        return self._config

    @property
    def nu(self) -> float:
        return self.state.learner.nu

    @property
    def r_s(self) -> float:
        """The learner's usual rate for new packets, or the nearest that the radio can send."""
        return nearest(self.state.learner.r_s, self._config.rates)

    @property
    def pu_loss(self) -> float | None:
        """The share of its bits that the PU has lately lost, or None while that is unknown."""
        loss = self._loss()
        return None if loss is None else clip(loss.value, 0.0, 1.0)

    @property
    def pu_loss_error(self) -> float | None:
        """The standard error of `pu_loss`."""
        loss = self._loss()
        return None if loss is None else min(loss.error, 1.0)

    def step(self, report: Report) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. A refused report is not applied."""
        if decision := self.earlier_answer(report):
            return decision
        opening = self.take(report)
        if self._config.learner == "custom":
            return self.decide(opening, self.adviser.ask(self.view(opening)))
        return self.decide(opening, None)

    def earlier_answer(self, report: Report) -> Decision | None:
        """The decision to repeat, if the report is a retry. One that cannot be taken raises."""
        state = self.state
        if report.grant is not None:
            state.schedule.check(report.grant)
        if report.pu_rate is None and self._config.pu_floor is not None:
            self._check_rate_is_known(report)
        if report.session is not None and report.session != state.session:
            raise ConflictError("the link was resynced or replaced since this session began")
        decision = state.last_decision
        if decision is None or not state.clock.is_retry(report, self._config.slot_modulus):
            return None
        return _silenced(decision) if state.silenced else decision

    def take(self, report: Report) -> Opening:
        """The first half of a step: settle the reported slot, and get a quote and a bid."""
        state = self.state
        config = self._config
        slot = state.clock.place(report, config.slot_modulus)
        sent = self._was_sent(report, slot, state.lanes[state.schedule.lane_of(slot)])
        settled = Settlement()
        if slot != state.clock.next_slot:
            self._skip(range(state.clock.next_slot, slot), settled)
        seen, concluded = self._settle(report, slot, sent, settled)
        coming = slot + config.lanes
        if config.harq_processes:
            concluded += state.schedule.on_grant(coming, report, state.lanes, settled)
        state.guard.on_slot(seen.tried, config)
        self._book(concluded)
        state.learner.on_slot(seen, state.decoders, config)
        state.clock.advance(slot, report, config.lanes)

        index, notice, attempt = state.schedule.foresee(coming)
        lane = state.lanes[index]
        if notice == "free":
            lane.expect_no_pu()
        quote = state.guard.quote(coming, notice, attempt, state.silenced, config)
        if quote.veto is None:
            bid = state.learner.bid(lane.graph, quote, config)
            state.learner.on_bid(bid, quote, config)
        elif config.learner == "custom":  # a policy sees every slot
            bid = state.learner.bid(lane.graph, quote, config)
        else:
            bid = Bid()
        cd_state, waiting = lane.graph.state()
        return Opening(report, seen, settled, coming, lane, cd_state, waiting, quote, bid)

    def view(self, opening: Opening) -> View:
        """For a policy. It is asked also where it may not send, so that it misses no report."""
        quote = opening.quote
        rate, _ = self.state.learner.offer(opening.lane.graph, opening.bid, self._config.rates)
        return View(
            report=copy_of(opening.report),
            delivered=sum((packet.rate for packet in opening.settled.decoded), 0.0),
            state=opening.cd_state,
            waiting=opening.waiting,
            is_repeat=quote.attempt > 1,
            attempt=min(quote.attempt, self._config.arq_deadline or quote.attempt),
            rate=rate,
            gain=opening.bid.gain,
            harm=quote.cost,
            chance=0.0 if quote.veto else opening.bid.chance,
            credit=quote.credit,
        )

    def decide(self, opening: Opening, wish: Wish | None) -> Decision:
        """The second half: the learner or a policy wishes, the guard permits, a coin decides."""
        chance = opening.bid.chance
        if wish is not None:
            opening.bid.wish = wish
            chance = 0.0 if isinstance(wish, str) else 1.0
        permit = self.state.guard.permit(opening.quote, chance)
        if opening.quote.veto is None:
            if isinstance(wish, str):
                permit = Permit(chance=0.0, reason=wish)
            elif opening.report.has_data is False and not self._has_root(opening, permit):
                permit = Permit(chance=0.0, reason="no_data")
        packet = self._packet(opening) if self._flip(permit.chance) else None
        return self.order(opening, packet, permit)

    def order(self, opening: Opening, packet: Packet | None, permit: Permit) -> Decision:
        """End a step with this packet, or with none."""
        state = self.state
        lane = opening.lane
        settled = opening.settled
        lane.order(packet, opening.quote, opening.bid, permit.chance)
        self.last_ordered = lane
        # The fields go by position here alone, since thirteen keywords cost a microsecond.
        decision = Decision(
            self._wrap(opening.slot),
            0,  # a_s
            0,  # label
            False,  # retransmission
            0.0,  # rate
            labels(settled.decoded),
            labels(settled.dropped),
            opening.cd_state,
            opening.waiting,
            state.learner.nu,
            self.r_s,
            None,  # keep
            permit.reason,
        )
        if packet is not None:
            state.guard.on_order()
            state.last_label = max(packet.label, state.last_label)
            _turn_to_send(decision, packet, lane)
        state.totals.count_slot(opening.report.y_p, opening.seen, state.decoders.surprised)
        if settled != _NOTHING_SETTLED:
            state.totals.count_packets(settled, opening.seen.packet)
        state.last_decision = decision
        return decision

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        state = self.state
        settled = Settlement()
        for lane in state.lanes:
            lane.reset(settled)
        self._book(state.schedule.on_resync())
        state.clock = SlotClock(voided_until=None)
        state.last_decision = None
        state.session = session
        state.last_label = max(state.last_label, last_label)
        state.totals.count_packets(settled, None)
        return labels(settled.dropped)

    def reconfigure(self, config: LinkConfig) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        self.state.reconfigure(self._config, config)
        self._config = config

    def count_unordered(self) -> None:
        """The radio transmitted without an order. That takes from its duty cycle too."""
        self.state.totals.unordered += 1
        self.state.guard.on_order()

    def _loss(self) -> Estimate | None:
        guard = self.state.guard
        if guard.model.alone.pooled.count <= _FEWEST_TRIES_ALONE:
            return None
        return guard.account.recent().loss()

    def _check_rate_is_known(self, report: Report) -> None:
        is_known = self._config.pu_rate or self.state.guard.switchback.last_rate
        if report.y_p == "ack" and not is_known and not self._config.harq_processes:
            raise MalformedError("pu_floor needs the PU's rate: report pu_rate, or set it")

    def _was_sent(self, report: Report, slot: int, lane: Lane) -> bool:
        clock = self.state.clock
        is_ordered = lane.is_ordered and slot - clock.next_slot < self._config.lanes
        if report.a_s == 1 and not (is_ordered or clock.follows_resync(slot)):
            self.count_unordered()
            raise UnorderedError(
                f"a_s is 1, but there was no decision to send in slot {self._wrap(slot)}"
            )
        return is_ordered if report.a_s is None else report.a_s == 1

    def _skip(self, missed: range, settled: Settlement) -> None:
        """Pass over slots that were never reported. The SU may have sent in the first of them."""
        state = self.state
        config = self._config
        if state.clock.started:
            state.totals.gaps += 1
        for slot in missed[: config.lanes]:
            lane = state.lanes[state.schedule.lane_of(slot)]
            if lane.is_ordered:
                number = state.guard.meter.runs.made
                tried = Try(
                    feedback="unknown", sent=True, quote=lane.quote, number=number, sight="missed"
                )
                self._book([tried])
                state.learner.on_slot(Observation(tried, lane.bid), state.decoders, config)
            lane.skip(settled)
        possible_drops = state.schedule.on_gap(missed, config.arq_deadline)
        if state.clock.started:
            state.guard.meter.on_gap(slots=len(missed), possible_drops=possible_drops)

    def _settle(
        self, report: Report, slot: int, sent: bool, settled: Settlement
    ) -> tuple[Observation, list[Try]]:
        """How the SU fared in the slot, and the PU's try if its fate is known already."""
        state = self.state
        config = self._config
        index, notice, attempt = state.schedule.foresee(slot)
        lane = state.lanes[index]
        was_ordered = lane.is_ordered
        if lane.planned is None:
            if sent:
                state.totals.voided += 1
        elif not sent:
            state.totals.late += 1
            lane.cancel_plan(settled)
        number = self._wrap(slot)
        label = 0 if lane.planned is None else lane.planned.label
        self.last_slot = number, label, index, lane.quote
        feedback, pu_rate = state.schedule.believe(slot, report)
        tried = Try(
            feedback=feedback,
            sent=sent,
            quote=lane.quote,
            notice=notice,
            attempt=attempt,
            chance=lane.chance,
            was_ordered=was_ordered,
            number=state.guard.meter.runs.made,
            pu_rate=pu_rate or config.pu_rate,
        )
        capacity = lane_capacity(config, index) if sent else 0
        seen = settle(
            report, tried, lane, state.decoders, slot=number, capacity=capacity, settled=settled
        )
        concluded = state.schedule.on_slot(slot, tried, lane, config.arq_deadline, settled)
        if report.received is not None and (report.received or settled.decoded):
            confirm(report.received, state.lanes, settled)
        return seen, concluded

    def _book(self, concluded: list[Try]) -> None:
        state = self.state
        for tried in concluded:
            state.guard.on_try(tried, self._config)
            state.learner.on_try(tried, self._config)

    def _has_root(self, opening: Opening, permit: Permit) -> bool:
        """Whether there is a packet to resend. That must be known before the coin is flipped."""
        return permit.chance > 0.0 and self._packet(opening) is opening.lane.graph.root

    def _packet(self, opening: Opening) -> Packet:
        """The root if it is worth a resend, or else a new packet."""
        rates = self._config.rates
        rate, is_worth_it = self.state.learner.offer(opening.lane.graph, opening.bid, rates)
        root = opening.lane.root_to_resend(is_worth_it, rates, opening.settled)
        return root or Packet(label=self.state.last_label + 1, rate=rate)

    def _flip(self, chance: float) -> bool:
        """A coin hashed from the seed and the slot count: there is no generator to store."""
        if not 0.0 < chance < 1.0:
            return chance >= 1.0
        digest = blake2b(b"%d:%d" % (self.state.seed, self.state.totals.slots), digest_size=8)
        return int.from_bytes(digest.digest(), "big") < chance * 2.0**64

    def _wrap(self, slot: int) -> int:
        modulus = self._config.slot_modulus
        return slot if modulus is None else slot % modulus


def _turn_to_send(decision: Decision, packet: Packet, lane: Lane) -> None:
    decision.a_s = 1
    decision.label = packet.label
    decision.rate = packet.rate
    decision.retransmission = packet is lane.graph.root
    decision.keep = lane.graph.stored_slots()
    decision.idle_reason = None
    if not decision.retransmission:
        decision.r_s = packet.rate


def _silenced(decision: Decision) -> Decision:
    return replace(
        decision, a_s=0, label=0, retransmission=False, rate=0.0, keep=None, idle_reason="silenced"
    )
