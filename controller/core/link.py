"""One slot, top to bottom: place it, settle it, book it, and decide the next."""

from collections.abc import Callable
from dataclasses import replace
from hashlib import blake2b
from typing import Final

from controller.core import snapshot
from controller.core.chain.chain import Chain
from controller.core.chain.observation import Bid, Observation, Wish
from controller.core.chain.packets import Packet, Settlement, bits, labels
from controller.core.chain.settling import confirm, settle
from controller.core.decision import Decision
from controller.core.errors import ConflictError, UnorderedError
from controller.core.guard.records import Permit, Try
from controller.core.guard.terms import permit_for, quote_for
from controller.core.harq.slot_clock import SlotClock
from controller.core.opening import Opening
from controller.core.readings import Overview, PhoneSums, Receipt, Sums, overview_of, shown_loss
from controller.core.report import SlotReport
from controller.core.settings import Settings
from controller.core.state import new_state
from controller.core.view import View

_DEFAULTS: Final = Settings()
_NO_OPENING: Final = Opening()
_BLANK_HASH: Final = blake2b(digest_size=8)  # a copy takes half the time of a new one


class CoreLink:
    """One SU pair beside one PU. Its methods are all that anyone outside the core may ask.

    >>> link = CoreLink(Settings(learner="fixed", nu=1.0, rate=2.0))
    >>> link.take(SlotReport(y_p="nack", y_s=3))  # the PU's packet decoded, and will repeat
    >>> decision = link.decide(None)
    >>> decision.a_s, decision.label, link.overview().totals.slots
    (1, 1, 1)
    """

    def __init__(self, settings: Settings = _DEFAULTS, stored: snapshot.Tree | None = None) -> None:
        """A new link, or one that goes on from a `dump`."""
        self._settings = settings
        self._state = new_state(settings) if stored is None else snapshot.load(stored)
        self._opening = _NO_OPENING

    def step(self, report: SlotReport, ask: Callable[[View], Wish] | None = None) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. `ask` stands for a policy."""
        if (decision := self.earlier_answer(report)) is not None:
            return decision
        self.take(report)
        if self._settings.learner != "custom":
            return self.decide(None)
        view = self.view()
        view.report = report.copy()  # so that the policy cannot change what is stored
        return self.decide("no_policy" if ask is None else ask(view))

    def earlier_answer(self, report: SlotReport) -> Decision | None:
        """The decision to repeat, if the report is a retry. One that cannot be taken raises."""
        state = self._state
        if report.grant is not None:
            state.schedule.check(report.grant)
        if report.session is not None and report.session != state.session:
            raise ConflictError("the link was resynced or replaced since this session began")
        decision = state.last_decision
        if decision is None or not state.clock.is_retry(report, self._settings.slot_modulus):
            return None
        return _silenced(decision) if state.silenced else decision

    def take(self, report: SlotReport) -> None:
        """The first half of a step: settle the reported slot, and get a quote and a bid."""
        state = self._state
        settings = self._settings
        slot = state.clock.place(report, settings.slot_modulus)
        sent = self._was_sent(report, slot, state.chains[state.schedule.chain_of(slot)])
        settled = Settlement()
        if slot != state.clock.next_slot:
            self._skip(range(state.clock.next_slot, slot), settled)
        reported_chain = state.schedule.chain_of(slot)
        seen, concluded = self._settle(report, slot, sent, settled)
        coming = slot + settings.lanes
        if settings.harq_processes:
            concluded += state.schedule.on_grant(coming, report, state.chains, settled)
        state.guard.on_slot(slot, seen.tried, settings)
        self._book(concluded)
        state.learner.on_slot(seen, state.decoders, settings)
        state.clock.advance(slot, report, settings.lanes)

        index, notice, attempt = state.schedule.foresee(coming)
        chain = state.chains[index]
        quote = quote_for(
            state.guard,
            coming,
            notice=notice,
            attempt=attempt,
            granted=state.schedule.granted_phone(coming),
            hold=state.hold(report.may_send),
            settings=settings,
        )
        if quote.expects_no_pu:
            chain.expect_no_pu(settled)
        if quote.veto is None:
            bid = state.learner.bid(chain.graph, quote, settings)
            state.learner.on_bid(bid, quote, settings)
        elif settings.learner == "custom":  # a policy sees every slot
            bid = state.learner.bid(chain.graph, quote, settings)
        else:
            bid = Bid()
        self._opening = Opening(
            report, reported_chain, seen, settled, concluded, coming, chain, quote, bid
        )

    def view(self) -> View:
        """For a policy. It is asked also where it may not send, so that it misses no report."""
        opening = self._opening
        quote = opening.quote
        rate, _ = self._state.learner.offer(opening.chain.graph, opening.bid, self._settings.rates)
        return View(
            opening.report,
            bits(opening.settled.decoded),  # delivered
            opening.cd_state,
            opening.waiting,
            quote.attempt > 1,  # is_repeat
            rate,
            opening.bid.gain,
            quote.cost,  # harm
            0.0 if quote.veto else opening.bid.chance,
            quote.credit,
            min(quote.attempt, self._settings.arq_deadline or quote.attempt),
        )

    def decide(self, wish: Wish | None) -> Decision:
        """The second half: the learner or a policy wishes, the guard permits, a coin decides."""
        opening = self._opening
        chance = opening.bid.chance
        if wish is not None:
            opening.bid.wish = wish
            chance = 0.0 if isinstance(wish, str) else 1.0
        permit = permit_for(opening.quote, chance)
        if opening.quote.veto is None:
            if isinstance(wish, str):
                permit = Permit(chance=0.0, reason=wish)
            elif opening.report.has_data is False and not self._has_root(opening, permit):
                permit = Permit(chance=0.0, reason="no_data")
        packet = self._packet(opening) if self._flip(permit.chance) else None
        return self._order(packet, permit)

    def replay(
        self,
        report: SlotReport,
        *,
        label: int,
        rate: float,
        dropped: list[int],
        wish: Wish | None,
        chance: float,
        idle_reason: str | None,
    ) -> None:
        """Take a stored report as usual, and end with the order that was really given."""
        self.take(report)
        opening = self._opening
        opening.bid.wish = wish
        packet = Packet(label, rate) if label else None
        root = opening.chain.graph.root
        if packet or (root and root.label in dropped):
            is_resend = root is not None and root.matches(packet)
            packet = opening.chain.root_to_resend(is_resend, None, opening.settled) or packet
        self._order(packet, Permit(chance=chance, reason=idle_reason or "policy"))

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        state = self._state
        settled = Settlement()
        for chain in state.chains:
            chain.reset(settled)
        self._book(state.schedule.on_resync())
        state.guard.vacancy.frame.forget()
        state.clock = SlotClock(voided_until=None)
        state.last_decision = None
        state.session = session
        state.last_label = max(state.last_label, last_label)
        state.totals.count_packets(settled, None)
        return labels(settled.dropped)

    def reconfigure(self, settings: Settings) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        self._state.reconfigure(self._settings, settings)
        self._settings = settings

    def count_unordered(self) -> None:
        """The radio transmitted without an order. That takes from its duty cycle too."""
        self._state.totals.unordered += 1
        self._state.guard.on_order()

    def assume_the_worst(self) -> None:
        """Its latest slots were lost, so nobody knows what the limits' window holds."""
        self._state.guard.on_unknown_past(self._settings)

    def share_pu(self, is_shared: bool) -> None:
        """It stays idle while another link of its server sends beside the same PU."""
        self._state.shares_pu = is_shared

    def silence(self, cause: str | None = None) -> None:
        """Only a server that silences the link itself gives a cause."""
        self._state.silenced = True
        self._state.silence_cause = cause or self._state.silence_cause

    def lift_silence(self) -> None:
        self._state.silenced = False
        self._state.silence_cause = None

    def shares_pu(self) -> bool:
        return self._state.shares_pu

    def is_silenced(self) -> bool:
        """By an operator, or by a budget of 0."""
        return self._state.silenced or self._settings.max_pu_loss == 0.0

    def settings(self) -> Settings:
        return self._settings

    def slots(self) -> int:
        """How many it has taken. A retry is none."""
        return self._state.totals.slots

    def bits(self) -> float:
        """The rates of the packets that have arrived, summed."""
        return self._state.totals.bits

    def nu(self) -> float:
        return self._state.learner.nu

    def r_s(self) -> float:
        return self._state.learner.usual_rate(self._settings)

    def pu_loss(self) -> tuple[float | None, float | None]:
        """With its standard error."""
        return shown_loss(self._state, self._state.guard.account.recent(), self._settings)

    def receipt(self) -> Receipt:
        """Just after a step."""
        return Receipt(self._opening, self._state, self._settings)

    def sums(self) -> Sums:
        return Sums(self._state, self._settings)

    def phone_sums(self, *, only_changed: bool) -> list[PhoneSums]:
        """Of all phones, or of those with a try whose fate the last step brought out."""
        heard = self._state.guard.named()
        if not (only_changed and heard):
            return [PhoneSums(phone) for phone in heard.values()]
        changed = {tried.pu_id for tried in self._opening.concluded if tried.pu_id is not None}
        return [PhoneSums(heard[pu_id]) for pu_id in sorted(changed) if pu_id in heard]

    def overview(self) -> Overview:
        return overview_of(self._state, self._settings)

    def dump(self) -> snapshot.Tree:
        """All that it remembers, between two steps."""
        tree: snapshot.Tree = snapshot.dump(self._state)
        return tree

    def _order(self, packet: Packet | None, permit: Permit) -> Decision:
        """End a step with this packet, or with none."""
        state = self._state
        opening = self._opening
        opening.chain.order(packet, opening.quote, opening.bid, permit.chance)
        state.guard.on_decision(opening.quote, packet is not None, self._settings)
        if packet is not None:
            state.last_label = max(packet.label, state.last_label)
        state.totals.count_slot(opening.report.y_p, opening.seen, state.decoders.surprised)
        state.totals.count_packets(opening.settled, opening.seen.packet)
        decision = self._decision(packet, permit.reason)
        state.last_decision = decision
        return decision

    def _decision(self, packet: Packet | None, reason: str) -> Decision:
        opening = self._opening
        graph = opening.chain.graph
        learner = self._state.learner
        is_new = packet is not None and packet is not graph.root
        # Here and in `view` the fields go by position, since keywords would slow each slot.
        return Decision(
            self._settings.wrapped(opening.slot),
            1 if packet else 0,  # a_s
            packet.label if packet else 0,
            packet is not None and not is_new,  # retransmission
            packet.rate if packet else 0.0,
            labels(opening.settled.decoded),
            labels(opening.settled.dropped),
            opening.cd_state,
            opening.waiting,
            learner.nu,
            packet.rate if packet and is_new else learner.usual_rate(self._settings),  # r_s
            graph.stored_slots() if packet else None,  # keep
            None if packet else reason,
        )

    def _was_sent(self, report: SlotReport, slot: int, chain: Chain) -> bool:
        clock = self._state.clock
        is_ordered = chain.is_ordered and slot - clock.next_slot < self._settings.lanes
        if report.a_s == 1 and not (is_ordered or clock.follows_resync(slot)):
            self.count_unordered()
            number = self._settings.wrapped(slot)
            raise UnorderedError(f"a_s is 1, but there was no decision to send in slot {number}")
        return is_ordered if report.a_s is None else report.a_s == 1

    def _skip(self, missed: range, settled: Settlement) -> None:
        """Pass over slots that were never reported. The SU may have sent in the first of them."""
        state = self._state
        settings = self._settings
        if state.clock.started:
            state.totals.gaps += 1
        for slot in missed[: settings.lanes]:
            chain = state.chains[state.schedule.chain_of(slot)]
            if chain.is_ordered:
                pu_id = state.schedule.granted_phone(slot)
                tried = Try(
                    feedback="unknown",
                    sent=True,
                    quote=chain.quote,
                    number=state.guard.meter.runs.made,
                    sight="missed",
                    pu_id=pu_id,
                    own_number=state.guard.tries_of(pu_id),
                )
                self._book([tried])
                state.learner.on_slot(
                    Observation(tried=tried, bid=chain.bid), state.decoders, settings
                )
            chain.skip(settled)
        possible_drops = state.schedule.on_gap(missed, settings.arq_deadline)
        if state.clock.started:
            state.guard.meter.on_gap(slots=len(missed), possible_drops=possible_drops)

    def _settle(
        self, report: SlotReport, slot: int, sent: bool, settled: Settlement
    ) -> tuple[Observation, list[Try]]:
        """How the SU fared in the slot, and the PU's try if its fate is known already."""
        state = self._state
        settings = self._settings
        pu_id = state.schedule.identify(slot, report, state.chains, settled)
        index, notice, attempt = state.schedule.foresee(slot)
        chain = state.chains[index]
        was_ordered = chain.is_ordered
        if chain.planned is None:
            if sent:
                state.totals.voided += 1
        elif not sent:
            state.totals.late += 1
            chain.cancel_plan(settled)
        number = settings.wrapped(slot)
        feedback, pu_rate = state.schedule.believe(slot, report)
        tried = Try(
            feedback=feedback,
            sent=sent,
            quote=chain.quote,
            notice=notice,
            attempt=attempt,
            chance=chain.chance,
            was_ordered=was_ordered,
            number=state.guard.meter.runs.made,
            pu_rate=pu_rate or settings.pu_rate,
            pu_id=pu_id,
            own_number=state.guard.tries_of(pu_id),
        )
        capacity = state.capacity(index, settings) if sent else 0
        seen = settle(
            report, tried, chain, state.decoders, slot=number, capacity=capacity, settled=settled
        )
        concluded = state.schedule.on_slot(slot, tried, chain, settings.arq_deadline, settled)
        if report.received is not None and (report.received or settled.decoded):
            confirm(report.received, state.chains, settled)
        return seen, concluded

    def _book(self, concluded: list[Try]) -> None:
        state = self._state
        for tried in concluded:
            state.guard.on_try(tried, self._settings)
            state.learner.on_try(tried, self._settings)

    def _has_root(self, opening: Opening, permit: Permit) -> bool:
        """Whether there is a packet to resend. That must be known before the coin is flipped."""
        return permit.chance > 0.0 and self._packet(opening) is opening.chain.graph.root

    def _packet(self, opening: Opening) -> Packet:
        """The root if it is worth a resend, or else a new packet."""
        rates = self._settings.rates
        rate, is_worth_it = self._state.learner.offer(opening.chain.graph, opening.bid, rates)
        root = opening.chain.root_to_resend(is_worth_it, rates, opening.settled)
        return root or Packet(label=self._state.last_label + 1, rate=rate)

    def _flip(self, chance: float) -> bool:
        """A coin hashed from the seed and the slot count: there is no generator to store."""
        if not 0.0 < chance < 1.0:
            return chance >= 1.0
        digest = _BLANK_HASH.copy()
        digest.update(b"%d:%d" % (self._state.seed, self._state.totals.slots))
        return int.from_bytes(digest.digest(), "big") < chance * 2.0**64


def _silenced(decision: Decision) -> Decision:
    return replace(
        decision, a_s=0, label=0, retransmission=False, rate=0.0, keep=None, idle_reason="silenced"
    )
