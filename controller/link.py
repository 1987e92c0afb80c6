"""One slot, top to bottom: place it, settle it, book it, and decide the next."""

from dataclasses import replace
from hashlib import blake2b

from typing_extensions import Self

from controller.chain.graph import Packet, Settlement, labels
from controller.chain.lane import Lane
from controller.chain.observation import Bid, Observation, Outlook, Try
from controller.chain.settling import confirm, settle
from controller.config import LinkConfig, lane_capacity
from controller.decision import Decision
from controller.errors import ConflictError, MalformedError
from controller.harq.slot_clock import SlotClock
from controller.learners.custom import Adviser, Policy, View
from controller.report import Report
from controller.state import LinkState
from controller.units import clip, nearest

_COIN = blake2b(digest_size=8)
_NO_BID, _NOTHING_SETTLED = Bid(), Settlement()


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
        self.last_slot = (0, 0, 0, Outlook())  # its number, the label on air, its lane and outlook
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
        loss = self.state.guard.loss()
        return None if loss is None else clip(loss[0], 0.0, 1.0)

    @property
    def pu_loss_error(self) -> float | None:
        """The standard error of `pu_loss`."""
        loss = self.state.guard.loss()
        return None if loss is None else min(loss[1], 1.0)

    def step(self, report: Report) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. An error changes nothing."""
        state, config = self.state, self._config
        if report.grant is not None:
            state.schedule.check(report.grant)
        if report.session is not None and report.session != state.session:
            raise ConflictError("the link was resynced or replaced since this session began")
        if state.last_decision is not None and state.clock.is_retry(report, config.slot_modulus):
            return _silenced(state.last_decision) if state.silenced else state.last_decision

        slot = state.clock.place(report, config.slot_modulus)
        index = state.schedule.lane_of(slot)
        sent = self._was_sent(report, slot, state.lanes[index])
        settled = Settlement()
        if slot != state.clock.next_slot:
            self._skip(range(state.clock.next_slot, slot), settled)
        seen, concluded = self._settle(report, slot, index, sent, settled)
        if config.harq_processes:
            concluded += state.schedule.on_grant(slot + config.lanes, report, state.lanes, settled)
        state.guard.on_slot(seen.tried, config)
        self._book(concluded)
        state.learner.on_slot(seen, state.decoders, config)
        state.last_decision = self._decide(slot + config.lanes, report, settled)

        state.clock.advance(slot, report, config.lanes)
        state.totals.count_slot(report.y_p, seen, state.decoders.surprised)
        if settled != _NOTHING_SETTLED:
            state.totals.count_packets(settled, seen.packet)
        return state.last_decision

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        state, settled = self.state, Settlement()
        for lane in state.lanes:
            lane.reset(settled)
        self._book(state.schedule.on_resync())
        state.clock, state.last_decision = SlotClock(voided_until=None), None
        state.session, state.last_label = session, max(state.last_label, last_label)
        state.totals.count_packets(settled, None)
        return labels(settled.dropped)

    def reconfigure(self, config: LinkConfig) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        self.state.reconfigure(self._config, config)
        self._config = config

    def _was_sent(self, report: Report, slot: int, lane: Lane) -> bool:
        clock = self.state.clock
        is_ordered = lane.is_ordered and slot - clock.next_slot < self._config.lanes
        if report.a_s == 1 and not (is_ordered or clock.follows_resync(slot)):
            raise ConflictError(
                f"a_s is 1, but there was no decision to send in slot {self._wrap(slot)}"
            )
        return is_ordered if report.a_s is None else report.a_s == 1

    def _skip(self, missed: range, settled: Settlement) -> None:
        """Pass over slots that were never reported. The SU may have sent in the first of them."""
        state, config = self.state, self._config
        if state.clock.started:
            state.totals.gaps += 1
        for slot in missed[: config.lanes]:
            lane = state.lanes[state.schedule.lane_of(slot)]
            if lane.is_ordered:
                tried = Try(feedback="unknown", sent=True, outlook=lane.outlook, sight="missed")
                self._book([tried])
                state.learner.on_slot(Observation(tried, lane.bid), state.decoders, config)
            lane.skip(settled)
        state.schedule.on_gap(missed)

    def _settle(
        self, report: Report, slot: int, index: int, sent: bool, settled: Settlement
    ) -> tuple[Observation, list[Try]]:
        """How the SU fared in the slot, and the PU's try if its fate is known already."""
        state, config, lane = self.state, self._config, self.state.lanes[index]
        if lane.planned is None:
            if sent:
                state.totals.voided += 1
        elif not sent:
            state.totals.late += 1
            lane.cancel_plan(settled)
        number = self._wrap(slot)
        label = 0 if lane.planned is None else lane.planned.label
        self.last_slot = number, label, index, lane.outlook
        feedback, pu_rate = state.schedule.believe(slot, report)
        tried = Try(feedback, sent, lane.outlook, pu_rate or config.pu_rate)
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
            if state.guard.on_try(tried, self._config):
                state.learner.on_upset()
            state.learner.on_try(tried, self._config)

    def _decide(self, slot: int, report: Report, settled: Settlement) -> Decision:
        """The learner proposes, the guard allows, and a coin decides."""
        state, config, learner = self.state, self._config, self.state.learner
        index, notice, is_repeat = state.schedule.foresee(slot)
        lane, outlook = state.lanes[index], state.guard.look(slot, notice, is_repeat, config)
        if notice == "free":
            lane.expect_no_pu()
        cd_state, waiting = lane.graph.state()
        reason = "silenced" if state.silenced or config.max_pu_loss == 0 else outlook.hold
        bid, chance, has_data = _NO_BID, 0.0, report.has_data is not False
        if reason is None:
            bid = learner.bid(lane.graph, outlook, state.guard)
            learner.on_bid(bid, outlook, state.guard, config.max_pu_loss)
        if config.learner == "custom":
            bid = self._ask_policy(report, lane, outlook, bid, settled)
        if reason is None:
            chance, reason = state.guard.allow(bid, outlook, config)
            if has_data:
                outlook.chance = chance
            else:
                reason = "no_data"
        packet = self._choose(lane, bid, chance, has_data, settled)
        lane.order(packet, outlook, bid)
        self.last_ordered = lane
        if packet is None:
            return Decision.idle(
                slot=self._wrap(slot),
                reason=reason,
                decoded=labels(settled.decoded),
                dropped=labels(settled.dropped),
                state=cd_state,
                waiting=waiting,
                nu=learner.nu,
                r_s=self.r_s,
            )
        is_resend = packet is lane.graph.root
        return Decision(
            slot=self._wrap(slot),
            a_s=1,
            label=packet.label,
            retransmission=is_resend,
            rate=packet.rate,
            decoded=labels(settled.decoded),
            dropped=labels(settled.dropped),
            state=cd_state,
            waiting=waiting,
            nu=learner.nu,
            r_s=self.r_s if is_resend else packet.rate,
            keep=lane.graph.stored_slots(),
        )

    def _ask_policy(
        self, report: Report, lane: Lane, outlook: Outlook, bid: Bid, settled: Settlement
    ) -> Bid:
        """It is asked in every slot, also where it may not send, so that it misses no report."""
        learner, guard, chance = self.state.learner, self.state.guard, bid.chance
        if bid is _NO_BID:
            bid = learner.bid(lane.graph, outlook, guard)
        cd_state, waiting = lane.graph.state()
        view = View(
            report=report,
            delivered=sum((packet.rate for packet in settled.decoded), 0.0),
            state=cd_state,
            waiting=waiting,
            is_repeat=outlook.is_repeat,
            rate=learner.offer(lane.graph, bid, self._config.rates)[0],
            gain=bid.gain,
            harm=outlook.cost,
            chance=chance,
            credit=guard.ledger.credit,
        )
        bid.wish = self.adviser.ask(view)
        return bid

    def _choose(
        self,
        lane: Lane,
        bid: Bid,
        chance: float,
        has_data: bool,
        settled: Settlement,
    ) -> Packet | None:
        """If the coin says to send: the root if it is worth a resend, or else a new packet."""
        if not self._flip(chance):
            return None
        state, rates = self.state, self._config.rates
        rate, is_worth_it = state.learner.offer(lane.graph, bid, rates)
        root = lane.root_to_resend(is_worth_it, rates, settled)
        if root is not None or not has_data:
            return root
        state.last_label += 1
        return Packet(label=state.last_label, rate=rate)

    def _flip(self, chance: float) -> bool:
        """A coin hashed from the seed and the slot count: there is no generator to store."""
        if not 0.0 < chance < 1.0:
            return chance >= 1.0
        digest = _COIN.copy()
        digest.update(b"%d:%d" % (self.state.seed, self.state.totals.slots))
        return int.from_bytes(digest.digest(), "big") < chance * 2.0**64

    def _wrap(self, slot: int) -> int:
        modulus = self._config.slot_modulus
        return slot if modulus is None else slot % modulus


def _silenced(decision: Decision) -> Decision:
    return replace(
        decision, a_s=0, label=0, retransmission=False, rate=0.0, keep=None, idle_reason="silenced"
    )
