"""Whether the PU reacts to the SU, by lowering its rate or by pausing, and what that costs it.

Each reaction is suspected until a trial has cleared it. The SU's coin and the luck of a try are
random, so a PU whose next steps follow them does react, and one with wild traffic can be cleared.
"""

from math import exp, log, sqrt

from msgspec import Struct, field

from controller.chain.observation import Outlook, Try
from controller.mean import AGES, LONG, RECENT, SHORT, Mean
from controller.pu.shortfall import CAUTION, PROOF, Shortfall
from controller.pu.timetable import QUIET

TRIAL = 1500  # leaps of the rate, or tries among pauses
LEAP = 0.03  # nepers. A rate that only creeps is tracking its channel, so that clears nobody.
ECHO = 0.9  # how much of a cause is left after each step
# An outer loop learns only at its failures. With few in a quiet period, it cannot recover in it.
MOST_UNSEEN, RECOVERY_FAILURES = 8.0, 30.0
# It holds their share at a target, so a lower one in quiet periods shows that it has not.
LOSS_PER_NEPER, SLACK = 1.5, 0.025
NEVER = 0.001  # as a share of failures
RATE_CLASSES = 8  # to a bit/s/Hz


class Evidence(Struct, gc=False):
    """A one-sided test of whether effects follow causes, which have a mean of 0."""

    trace: float = 0.0  # of the latest causes
    total: float = 0.0
    batch: float = 0.0  # neighbouring products are not independent, so they are summed first
    variance: float = 0.0
    is_shown: bool = False

    def on_effect(self, effect: float) -> None:
        product = self.trace * effect
        self.trace *= ECHO
        self.total += product - self.total / AGES
        self.batch += product - self.batch / SHORT
        self.variance += 2 * (self.batch**2 / SHORT - self.variance / AGES)
        # What is shown makes the SU hold back, which starves the test. So less proof upholds it.
        self.is_shown = self.total > (PROOF / 2 if self.is_shown else PROOF) * sqrt(self.variance)


class Reaction(Struct, gc=False):
    evidence: Evidence = field(default_factory=Evidence)
    shortfall: Shortfall = field(default_factory=Shortfall)
    samples: int = 0  # of the trial
    calm: int = RECENT  # slots since the PU last changed its rate, or came back from a pause
    is_suspected: bool = False

    @property
    def is_convicted(self) -> bool:
        return self.is_suspected and (self.evidence.is_shown or self.shortfall.is_proven)

    def judge(self, *, has_stirred: bool, is_sample: bool) -> None:
        self.calm = 0 if has_stirred else self.calm + 1
        if is_sample:
            self.samples += 1
        is_cleared = self.samples >= TRIAL and not self.evidence.is_shown
        self.is_suspected = self.calm < RECENT and (self.shortfall.is_proven or not is_cleared)


class Reactions(Struct, gc=False):
    rate: Reaction = field(default_factory=Reaction)
    pauses: Reaction = field(default_factory=Reaction)
    to_free_slots: Evidence = field(default_factory=Evidence)  # in which it had no grant
    undeterred: int = 0  # tries in the slot after a transmission: a PU that defers makes none
    busy: Mean = field(default_factory=Mean)  # the share of slots in which the PU sends
    bits: Mean = field(default_factory=Mean)  # that it tries to send in a slot, as usual packets
    acks: dict[int, Mean] = field(default_factory=dict)  # by its rate and the SU's action
    failures: Mean = field(default_factory=Mean)  # the share of its first tries
    quiet_failures: Mean = field(default_factory=Mean)

    def on_rate(self, tried: Try, step: float) -> None:
        """Take a try, in the order of the air. `step` is the change in the log of its rate."""
        rate, shortfall, outlook = self.rate, self.rate.shortfall, tried.outlook
        rate.evidence.on_effect(-step)
        rate.evidence.trace += tried.sent - outlook.chance
        # A leap speaks for the PU only while the SU sends, and the quiet periods do not object.
        is_sending = outlook.is_our_turn and outlook.period == "open" and shortfall.new_exposure > 0
        is_sample = abs(step) > LEAP and is_sending and shortfall.cost < shortfall.error
        rate.judge(has_stirred=step != 0.0, is_sample=is_sample)

    def on_activity(
        self, tried: Try, *, size: float, was_pause: bool, su_sent_before: bool
    ) -> None:
        """Take a slot, in the order of the air. `size` is 0 if the PU did not send."""
        pauses, outlook, is_busy = self.pauses, tried.outlook, size > 0.0
        self.busy.update(is_busy, LONG)
        pauses.shortfall.count(is_busy, is_quiet=outlook.period == "measured")
        pauses.evidence.on_effect(self.busy.value - is_busy)
        if outlook.notice != "untold":
            self.bits.update(size, LONG)
            self.to_free_slots.on_effect(self.bits.value - size)
        tested = self.to_free_slots if outlook.notice == "free" else pauses.evidence
        tested.trace += tried.sent - outlook.chance
        if is_busy and su_sent_before:
            self.undeterred += 1
        if self.to_free_slots.is_shown:
            pauses.samples = 0  # so the trial goes on
        elif self.undeterred < SHORT:
            pauses.samples = min(pauses.samples, TRIAL - SHORT)
        pauses.judge(has_stirred=is_busy and was_pause, is_sample=is_busy and outlook.is_our_turn)

    def on_try(self, tried: Try, *, rate: float, bits: float) -> None:
        """Take a try whose fate was seen. `bits` are those that it got, or visibly lost."""
        outlook, acked = tried.outlook, tried.feedback == "ack"
        self.rate.shortfall.count(bits, is_quiet=outlook.period == "measured")
        if not outlook.is_repeat:
            self.failures.update(not acked, AGES)
            if outlook.period == "measured":
                self.quiet_failures.update(not acked, AGES)
        if outlook.is_our_turn:
            kind = int(rate * RATE_CLASSES) << 1 | tried.sent
            usual = self.acks.get(kind) or self.acks.setdefault(kind, Mean())
            usual.update(acked, LONG)
            self.rate.evidence.trace += usual.value - acked
            if self.busy.count:
                self.pauses.evidence.trace += usual.value - acked

    def end_cycle(self, *, links: int, ack_rate: float, usual_rate: float, weight: float) -> None:
        rate, pauses = self.rate, self.pauses
        unseen, unrecovered = self._beyond_quiet_periods(weight)
        # Where fades last, the first few cycles say little even of the error.
        caution = CAUTION + weight * PROOF / (rate.shortfall.noise.count + PROOF)
        is_strange = rate.shortfall.end_cycle(
            unit=1 / (links * usual_rate), caution=caution, unseen=unseen, unrecovered=unrecovered
        )
        if is_strange:
            rate.samples = 0
        caution = 2 * CAUTION + weight / 3  # pauses are erratic, and a long fade sways a cycle's
        is_strange = pauses.shortfall.end_cycle(unit=ack_rate / links, caution=caution)
        if is_strange:
            pauses.samples = self.undeterred = 0

    def _beyond_quiet_periods(self, weight: float) -> tuple[float, float]:
        """What an outer loop still lacks in them: see `Shortfall.end_cycle`."""
        failures, quiet_failures = self.failures.value, self.quiet_failures.value
        if quiet_failures < NEVER and self.quiet_failures.count > LONG:
            return 0.0, 0.0  # its own link does not fade, so its failures show no loop's target
        unseen = weight * MOST_UNSEEN * exp(-failures * QUIET / RECOVERY_FAILURES)
        below_target = log((failures + NEVER) / (quiet_failures + NEVER))
        return unseen, weight * LOSS_PER_NEPER * max(below_target - SLACK, 0.0)

    def may_defer(self, outlook: Outlook) -> bool:
        """Whether a transmission may cost the PU a later slot, even if no try is spoilt."""
        if outlook.notice == "free":
            return self.to_free_slots.is_shown
        return outlook.notice == "granted" or outlook.activity < 1.0

    def usual_tries(self) -> float:
        """In a slot, of a PU that is left alone."""
        quiet = self.pauses.shortfall.last_quiet
        return max(quiet.amount / quiet.base if quiet.base else 0.0, self.busy.value)

    def hidden_loss(self, *, rate: float, pauses: float) -> tuple[float, float]:
        """What these exposures cost the PU unseen, and the standard error of that."""
        cost = variance = 0.0
        for reaction, exposure in (self.rate, rate), (self.pauses, pauses):
            if reaction.is_suspected:
                cost += reaction.shortfall.cost * exposure
                variance += (reaction.shortfall.error * exposure) ** 2
        return cost, sqrt(variance)

    def charge(self, *, rate: float, pauses: float) -> float:
        """Book the exposures of a transmission, and return what it is charged for them."""
        total = 0.0
        for reaction, exposure in (self.rate, rate), (self.pauses, pauses):
            charge = reaction.shortfall.charge * exposure if reaction.is_suspected else 0.0
            reaction.shortfall.new_exposure += exposure
            reaction.shortfall.new_charges += charge
            total += charge
        return total
