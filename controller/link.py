"""A link turns each report into a decision, by way of its clock, lanes and learner."""

import secrets
from dataclasses import dataclass, field, replace
from hashlib import blake2b

from controller.chain.graph import Packet, Settlement, labels
from controller.chain.lane import Lane
from controller.chain.observation import GRANTED, Observation, Outlook
from controller.chain.outcome import NOTHING, Outcome
from controller.chain.schedule import Schedule
from controller.chain.slot_clock import SlotClock
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig, lane_capacity
from controller.decision import Decision
from controller.errors import ConflictError
from controller.learners import LEARNERS, AnyLearner
from controller.pu.monitor import PuMonitor
from controller.report import Report, linear_snrs
from controller.totals import Totals
from controller.units import clip, nearest


@dataclass(slots=True)
class LinkState:
    """All that a link remembers. The state file stores this tree under these field names."""

    seed: int
    learner: AnyLearner
    lanes: list[Lane]
    clock: SlotClock = field(default_factory=SlotClock)
    pu: PuMonitor = field(default_factory=PuMonitor)
    decoders: Decoders = field(default_factory=Decoders)
    totals: Totals = field(default_factory=Totals)
    last_label: int = 0
    last_decision: Decision | None = None
    session: int | None = None
    silenced: bool = False
    schedule: Schedule = field(default_factory=Schedule)


def _new_lanes(config: LinkConfig) -> list[Lane]:
    return [Lane() for _ in range((config.harq_processes or 0) + config.lanes)]


def _as_idle(decision: Decision) -> Decision:
    return replace(
        decision, a_s=0, label=0, retransmission=False, rate=0.0, keep=None, idle_reason="silenced"
    )


class Link:
    """The controller of one SU pair beside one PU. It does no I/O and reads no clock.

    >>> link = Link(LinkConfig(learner="fixed", nu=1, rate=2))
    >>> decision = link.step(Report(y_p="nack", y_s=3))  # the PU's packet decoded, and will repeat
    >>> decision.a_s, decision.label, decision.state
    (1, 1, 'known')
    >>> link.step(Report(y_p="ack", y_s=4)).decoded
    [1]
    """

    def __init__(self, config: LinkConfig | None = None) -> None:
        self._config = config = config or LinkConfig()
        # These two are for the service to store and show, and are no promise to users.
        self.state = LinkState(
            seed=secrets.randbits(64) if config.seed is None else config.seed,
            learner=LEARNERS[config.learner](),
            lanes=_new_lanes(config),
        )
        self.state.schedule.start_over(config.harq_processes or 0)
        self.state.learner.configure(config)
        self.last_slot = (0, 0, 0)  # its number, the label on air, and its lane

    @classmethod
    def resume(cls, config: LinkConfig, state: LinkState) -> "Link":
        link = cls(config)
        link.state = state
        return link

    @property
    def pu_loss(self) -> float | None:
        """The share of its bits that the PU has lately lost, or None while that is unknown."""
        loss = self.state.learner.pu_loss(self.state.pu)
        return None if loss is None else clip(loss[0], 0.0, 1.0)

    @property
    def pu_loss_error(self) -> float | None:
        """The standard error of `pu_loss`."""
        loss = self.state.learner.pu_loss(self.state.pu)
        return None if loss is None else min(loss[1], 1.0)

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

    def step(self, report: Report) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. An error changes nothing."""
        return self.replay(report, None)

    def replay(self, report: Report, given: Packet | None) -> Decision:
        """`step`, but bound by an order that was given: its packet, with label 0 if it was idle."""
        state, config = self.state, self._config
        clock, schedule, lanes, a_s = state.clock, state.schedule, config.lanes, report.a_s
        if report.grant is not None:
            schedule.check(report.grant)
        if report.session is not None and report.session != state.session:
            raise ConflictError("the link was resynced or replaced since this session began")
        if state.last_decision is not None and clock.is_retry(report, config.slot_modulus):
            return _as_idle(state.last_decision) if state.silenced else state.last_decision
        slot = clock.place(report, config.slot_modulus)
        index = schedule.lane_of(slot, lanes)
        lane, missed = state.lanes[index], slot - clock.next_slot
        is_ordered = missed < lanes and lane.is_ordered
        if a_s == 1 and not (is_ordered or clock.follows_resync(slot)):
            raise ConflictError(
                f"a_s is 1, but there was no decision to send in slot {self._wrap(slot)}"
            )

        settled = Settlement()
        if missed:
            self._skip_to(slot, settled)
        if a_s == 0 and lane.planned is not None:
            state.totals.late += 1
            lane.cancel_plan(settled)
        on_air, sent = lane.planned, is_ordered if a_s is None else a_s == 1
        state.totals.voided += sent and on_air is None
        may_be_last = report.y_p == "unknown" and lane.window.may_be_last(config.arq_deadline)
        seen = self._settle(report, slot, index, sent, settled)
        schedule.note_try(slot, seen, may_be_last)
        if schedule.processes:
            schedule.take_grant(report.grant, slot + lanes, state.lanes, settled)
        self._account()
        state.learner.learn(seen, state.pu, state.decoders, config)
        state.last_decision = self._decide(slot + lanes, report.has_data, given, settled)

        clock.advance(slot, report, lanes)
        self.last_slot = self._wrap(slot), 0 if on_air is None else on_air.label, index
        state.totals.count_slot(seen, state.decoders.surprised)
        state.totals.count_packets(settled, on_air)
        return state.last_decision

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        state, settled = self.state, Settlement()
        for lane in state.lanes:
            lane.reset(settled)
        state.schedule.start_over(self._config.harq_processes or 0)
        self._account()
        state.clock, state.last_decision = SlotClock(voided_until=None), None
        state.session, state.last_label = session, max(state.last_label, last_label)
        state.totals.count_packets(settled, None)
        return labels(settled.dropped)

    def reconfigure(self, config: LinkConfig) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        state, old = self.state, self._config
        if state.clock.started:
            self._check_live_change(config)
        relaid = (config.lanes, config.harq_processes) != (old.lanes, old.harq_processes)
        if relaid:
            state.lanes = _new_lanes(config)
            state.schedule.start_over(config.harq_processes or 0)
        if (relaid or config.arq_deadline != old.arq_deadline) and state.totals.slots:
            for lane in state.lanes:
                lane.window.skip()
        if config.learner != old.learner:
            state.learner = LEARNERS[config.learner]()
        if config.seed is not None:
            state.seed = config.seed
        state.learner.configure(config)
        self._config = config

    def _check_live_change(self, config: LinkConfig) -> None:
        for name in ("lanes", "harq_processes", "slot_modulus"):
            if getattr(config, name) != getattr(self._config, name):
                raise ConflictError(f"{name} cannot change on a live link; resync it first")
        for index, lane in enumerate(self.state.lanes):
            if len(lane.graph.stored_slots()) > lane_capacity(config, index):
                raise ConflictError("buffer_size is below what is stored now; resync first")

    def _skip_to(self, slot: int, settled: Settlement) -> None:
        state, lanes = self.state, self._config.lanes
        state.totals.gaps += state.clock.started
        for missed in range(state.clock.next_slot, slot)[:lanes]:
            lane = state.lanes[state.schedule.lane_of(missed, lanes)]
            if lane.is_ordered:
                state.pu.miss_transmission(lane.outlook)
                seen = Observation("unknown", True, lane.outlook)
                state.learner.account(seen, state.pu, self._config)
                state.learner.learn(seen, state.pu, state.decoders, self._config)
            lane.skip(len(range(missed, slot, lanes)), settled)
        state.schedule.skip(slot, last_granted=slot - 1 + lanes)

    def _account(self) -> None:
        """Book the PU's tries whose fate has come out."""
        state = self.state
        for tried in state.schedule.concluded:
            state.pu.observe(tried)
            state.learner.account(tried, state.pu, self._config)
        state.schedule.concluded.clear()

    def _settle(
        self, report: Report, slot: int, index: int, sent: bool, settled: Settlement
    ) -> Observation:
        """Bring the chain up to date with the slot."""
        config, decoders, lane = self._config, self.state.decoders, self.state.lanes[index]
        packet, (cd_state, _), feedback = lane.planned, lane.graph.state(), report.y_p
        snr, pu_snr = linear_snrs(report)
        process = self.state.schedule.process_of(slot) if config.harq_processes else None
        pu_rate = report.pu_rate or (process and process.rate) or config.pu_rate
        if is_ungranted := config.harq_processes and process is None:
            lane.graph.end_window(settled)  # the slot may not have been as free as it looked
        elif process and feedback == "unknown":
            feedback = "nack"  # the packet stays, until a grant says otherwise
        received = None if report.received is None else frozenset(report.received)
        outcome: Outcome | None
        if received is None and report.pu_received is None:
            outcome = decoders.from_model(report, packet, snr, pu_snr, pu_rate)
        else:
            if report.y_p != "idle":
                lane.correct(received, report.pu_received, settled)
            had_pu = lane.graph.pu_known
            outcome = decoders.from_verdicts(report, packet, snr, pu_snr, pu_rate, had_pu)
        lane.apply(
            feedback,
            outcome or NOTHING,
            sent,
            self._wrap(slot),
            0 if packet is None else lane_capacity(config, index),
            config.arq_deadline,
            settled,
        )
        if is_ungranted:  # another such slot may never come
            lane.reset(settled)
        if received is not None:
            if received and not received.issubset(labels(settled.decoded)):
                for each in self.state.lanes:
                    each.release(received, settled)
            settled.believe(received)
        return Observation(
            report.y_p, sent, lane.outlook, packet, cd_state, outcome, snr, pu_snr, pu_rate,
            settled.decoded,
        )  # fmt: skip

    def _decide(
        self, slot: int, has_data: bool | None, given: Packet | None, settled: Settlement
    ) -> Decision:
        state, config, learner = self.state, self._config, self.state.learner
        lane = state.lanes[state.schedule.lane_of(slot, config.lanes)]
        outlook, chance = state.pu.outlook(), 0.0
        if slot in state.schedule.turns:
            state.schedule.foretell(slot, lane, outlook)
        cd_state, waiting = lane.graph.state()
        if (reason := self._reason_to_hold(outlook)) is None:
            chance = learner.chance(lane.graph, outlook, state.pu, config.max_pu_loss)
            if has_data is False:
                reason = "no_data"
            else:
                outlook.chance, reason = chance, "listening" if outlook.is_capped else "policy"
        if given is None:
            packet = self._pick(lane, outlook, has_data, settled) if self._draw(chance) else None
        else:
            packet = self._follow(given, lane, has_data is False and self._draw(chance), settled)
        is_resend = packet is not None and packet is lane.graph.root
        lane.order(packet, outlook)
        decoded, dropped, slot = labels(settled.decoded), labels(settled.dropped), self._wrap(slot)
        if packet is None:
            return Decision(
                slot, 0, 0, False, 0.0, decoded, dropped, cd_state, waiting, learner.nu, self.r_s,
                None, reason,
            )  # fmt: skip
        return Decision(
            slot, 1, packet.label, is_resend, packet.rate, decoded, dropped, cd_state,
            waiting, learner.nu, self.r_s if is_resend else packet.rate, lane.graph.stored_slots(),
        )  # fmt: skip

    def _pick(
        self, lane: Lane, outlook: Outlook, has_data: bool | None, settled: Settlement
    ) -> Packet | None:
        """The root if it is worth a resend, or else a new packet."""
        state, rates = self.state, self._config.rates
        rate, is_worth_it = state.learner.offer(lane.graph, outlook, rates)
        if (root := lane.root_to_resend(is_worth_it, rates, settled)) or has_data is False:
            return root
        state.last_label += 1
        return Packet(state.last_label, rate)

    def _follow(
        self, given: Packet, lane: Lane, had_only_root: bool, settled: Settlement
    ) -> Packet | None:
        """What `_pick` did when it gave that order, which includes giving up a root."""
        if not (given.label or had_only_root):
            return None
        if root := lane.root_to_resend(given == lane.graph.root, None, settled):
            return root
        self.state.last_label = given.label or self.state.last_label
        return given if given.label else None

    def _reason_to_hold(self, outlook: Outlook) -> str | None:
        """What keeps the SU idle, whatever the coin says."""
        if self.state.silenced or self._config.max_pu_loss == 0:
            return "silenced"
        if self._config.harq_processes and outlook.pause < GRANTED:
            return "no_grant"
        if self.state.pu.is_lost:
            return "no_feedback"
        return "resting" if self.state.learner.is_resting() else None

    def _draw(self, probability: float) -> bool:
        """A coin flip hashed from the seed and the slot count: no generator state to store."""
        if not 0.0 < probability < 1.0:
            return probability >= 1.0
        digest = blake2b(b"%d:%d" % (self.state.seed, self.state.totals.slots), digest_size=8)
        return int.from_bytes(digest.digest(), "big") < probability * 2.0**64

    def _wrap(self, slot: int) -> int:
        modulus = self._config.slot_modulus
        return slot if modulus is None else slot % modulus
