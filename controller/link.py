"""A link turns each report into a decision, by way of its clock, lanes and learner."""

import secrets
from hashlib import blake2b

from msgspec import Struct, field

from controller.chain.graph import Packet, Settlement, labels
from controller.chain.lane import Lane
from controller.chain.observation import Observation
from controller.chain.outcome import PU_DECODES, Outcome
from controller.chain.slot_clock import SlotClock
from controller.chain.verdicts import Judge
from controller.config import LinkConfig, lane_capacity
from controller.decision import Decision
from controller.errors import ConflictError
from controller.learners import LEARNERS, AnyLearner
from controller.pu.monitor import MAX_UNHEARD_SLOTS, PuMonitor
from controller.report import Report, linear_snrs
from controller.totals import Totals
from controller.units import nearest


class LinkState(Struct):
    """All that a link remembers. The state file stores this tree under these field names."""

    seed: int
    learner: AnyLearner
    lanes: list[Lane]
    clock: SlotClock = field(default_factory=SlotClock)
    pu: PuMonitor = field(default_factory=PuMonitor)
    judge: Judge = field(default_factory=Judge)
    totals: Totals = field(default_factory=Totals)
    last_label: int = 0
    last_decision: Decision | None = None
    session: int | None = None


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
            lanes=[Lane() for _ in range(config.lanes)],
        )
        self.state.learner.configure(config)
        self.last_slot = (0, 0, self.state.lanes[0])  # its number, the label on air, and its lane

    @classmethod
    def resume(cls, config: LinkConfig, state: LinkState) -> "Link":
        link = cls(config)
        link.state = state
        return link

    @property
    def pu_loss(self) -> float | None:
        return self.state.learner.pu_loss(self.state.pu)

    @property
    def config(self) -> LinkConfig:
        return self._config

    @property
    def nu(self) -> float:
        return self.state.learner.nu

    @property
    def r_s(self) -> float:
        """The rate for a new packet: the learner's, or the nearest that the radio can send."""
        return nearest(self.state.learner.r_s, self._config.rates)

    def step(self, report: Report) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. An error changes nothing."""
        state, config = self.state, self._config
        clock, lanes, a_s = state.clock, len(state.lanes), report.a_s
        if report.session is not None and report.session != state.session:
            raise ConflictError("the link was resynced or replaced since this session began")
        if state.last_decision is not None and clock.is_retry(report, config.slot_modulus):
            return state.last_decision
        slot = clock.place(report, config.slot_modulus)
        lane, missed = state.lanes[slot % lanes], slot - clock.next_slot
        is_ordered = missed < lanes and (lane.planned is not None or lane.voided)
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
        pu_rate = report.pu_rate or config.pu_rate
        seen = self._apply(report, slot, lane, sent, pu_rate, settled)
        state.pu.observe(report.y_p, pu_rate, sent, lane.send_probability)
        state.learner.learn(seen, state.pu, state.judge, config)
        state.last_decision = self._decide(slot + lanes, lane, report.has_data, settled)

        clock.advance(slot, report, lanes)
        self.last_slot = self._wrap(slot), 0 if on_air is None else on_air.label, lane
        state.totals.count_slot(seen, state.judge.surprised)
        state.totals.count_packets(settled, on_air)
        return state.last_decision

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        state, settled = self.state, Settlement()
        for lane in state.lanes:
            lane.reset(settled)
        state.clock, state.last_decision = SlotClock(voided_until=None), None
        state.session, state.last_label = session, max(state.last_label, last_label)
        state.totals.count_packets(settled, None)
        return labels(settled.dropped)

    def reconfigure(self, config: LinkConfig) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        state, old = self.state, self._config
        if state.clock.started:
            self._check_live_change(config)
        if config.lanes != old.lanes:
            state.lanes = [Lane() for _ in range(config.lanes)]
        recount = config.lanes != old.lanes or config.arq_deadline != old.arq_deadline
        if recount and state.totals.slots:
            for lane in state.lanes:
                lane.window.skip()
        if config.learner != old.learner:
            state.learner = LEARNERS[config.learner]()
        if config.seed is not None:
            state.seed = config.seed
        state.learner.configure(config)
        self._config = config

    def _check_live_change(self, config: LinkConfig) -> None:
        for name in ("lanes", "slot_modulus"):
            if getattr(config, name) != getattr(self._config, name):
                raise ConflictError(f"{name} cannot change on a live link; resync it first")
        for index, lane in enumerate(self.state.lanes):
            if len(lane.graph.stored_slots()) > lane_capacity(config, index):
                raise ConflictError("buffer_size is below what is stored now; resync first")

    def _skip_to(self, slot: int, settled: Settlement) -> None:
        state, lanes = self.state, self._config.lanes
        state.totals.gaps += state.clock.started
        for missed in range(state.clock.next_slot, slot)[:lanes]:
            lane = state.lanes[missed % lanes]
            if lane.planned is not None or lane.voided:
                state.pu.miss_transmission()
                state.learner.learn(
                    Observation("unknown", sent=True), state.pu, state.judge, self._config
                )
            lane.skip(len(range(missed, slot, lanes)), settled)

    def _apply(
        self,
        report: Report,
        slot: int,
        lane: Lane,
        sent: bool,
        pu_rate: float | None,
        settled: Settlement,
    ) -> Observation:
        """Bring the chain up to date with the slot."""
        config, judge, packet = self._config, self.state.judge, lane.planned
        cd_state, _ = lane.graph.state()
        snr, pu_snr = linear_snrs(report)
        received = None if report.received is None else frozenset(report.received)
        outcome: Outcome | None
        if received is None and report.pu_received is None:
            outcome = judge.from_model(report, packet, snr, pu_snr, pu_rate)
        else:
            if report.y_p != "idle":
                lane.correct(received, report.pu_received, settled)
            outcome = judge.from_verdicts(report, packet, snr, pu_snr, pu_rate, lane.graph.pu_known)
        if sent and packet is None and outcome not in PU_DECODES:
            outcome = Outcome.NOTHING  # a voided packet is in no chain, but it did cover P
        lane.apply(
            report.y_p,
            outcome or Outcome.NOTHING,
            self._wrap(slot),
            0 if packet is None else lane_capacity(config, slot % config.lanes),
            config.arq_deadline,
            settled,
        )
        if received is not None:
            if not received.issubset(labels(settled.decoded)):
                for each in self.state.lanes:
                    each.release(received, settled)
            settled.believe(received)
        rate = 0.0 if packet is None else packet.rate
        return Observation(
            report.y_p, sent, rate, cd_state, lane.withheld, outcome, snr, pu_snr,
            settled.stranded, settled.decoded,
        )  # fmt: skip

    def _decide(
        self, slot: int, lane: Lane, has_data: bool | None, settled: Settlement
    ) -> Decision:
        state, config, r_s = self.state, self._config, self.r_s
        cd_state, waiting = lane.graph.state()
        lane.send_probability, lane.voided, root = 0.0, False, None
        if config.max_pu_loss > 0 and state.pu.unheard < MAX_UNHEARD_SLOTS:
            lane.send_probability = state.learner.send_probability(cd_state, waiting, state.pu)
        wanted, resting = self._draw(lane.send_probability), state.learner.is_resting()
        if wanted and not resting:
            tolerance = state.learner.rate_tolerance
            lane.planned = root = lane.root_to_resend(r_s, config.rates, tolerance, settled)
            if root is None and has_data is not False:
                state.last_label += 1
                lane.planned = Packet(state.last_label, r_s)
        lane.withheld = wanted and lane.planned is None
        if resting or has_data is False:  # no coin decided the slot
            lane.send_probability = 0.0
        packet = lane.planned
        return Decision(
            slot=self._wrap(slot),
            a_s=0 if packet is None else 1,
            label=0 if packet is None else packet.label,
            retransmission=root is not None,
            rate=0.0 if packet is None else packet.rate,
            decoded=labels(settled.decoded),
            dropped=labels(settled.dropped),
            state=cd_state,
            waiting=waiting,
            nu=state.learner.nu,
            r_s=r_s,
            keep=None if packet is None else lane.graph.stored_slots(),
        )

    def _draw(self, probability: float) -> bool:
        """A coin flip hashed from the seed and the slot count: no generator state to store."""
        if not 0.0 < probability < 1.0:
            return probability >= 1.0
        digest = blake2b(b"%d:%d" % (self.state.seed, self.state.totals.slots), digest_size=8)
        return int.from_bytes(digest.digest(), "big") < probability * 2**64

    def _wrap(self, slot: int) -> int:
        modulus = self._config.slot_modulus
        return slot if modulus is None else slot % modulus
