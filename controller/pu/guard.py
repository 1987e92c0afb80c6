"""Decides what may be spent of the PU's budget, whoever proposes to spend it.

The visible loss is a doubly robust estimate. A transmission is charged the ACK that the harm model
predicts for an idle SU, less what came. An idle slot shows the model's error, and corrects as many
transmissions as the odds of its coin. So a wrong model costs precision, but brings no bias.
Feedback that was not heard counts as no ACK on both sides, which covers a PU without NACKs.
"""

from math import hypot, log, sqrt

from msgspec import Struct, field

from controller.chain.observation import Bid, Notice, Outlook, Period, Try
from controller.config import UNGUARDED, LinkConfig
from controller.mean import LONG, MEDIUM, RECENT, SHORT, Mean
from controller.pu.harm import HarmModel
from controller.pu.ledger import Ledger
from controller.pu.reaction import Reactions
from controller.pu.timetable import CYCLE, QUIET, is_our_turn, period_of, quiet_of_lone_link
from controller.units import OCTAVES, octave

MAX_UNHEARD_SLOTS = 8  # in a row; then the SU stays idle until feedback returns
LEAST_HARM = 0.1  # ACKs: a collision that spoils nothing may still lower the PU's rate
# The share of slots left idle at any price, to keep ρ0 in view; and more, where fades last.
FEWEST_IDLE, MORE_IDLE = 0.008, 0.025
OTHERS = 0.6  # the visible loss assumed of each other link, against one's own
# Contexts of the PU's activity, besides the length of its pause.
GRANTED, FREE = 2 * OCTAVES, 2 * OCTAVES + 1


class Guard(Struct, gc=False):
    model: HarmModel = field(default_factory=HarmModel)
    reactions: Reactions = field(default_factory=Reactions)
    ledger: Ledger = field(default_factory=Ledger)
    activity: dict[int, Mean] = field(default_factory=dict)  # how often it sends, by context
    share: Mean = field(default_factory=Mean)  # of its tries that the SU covers
    pu_rate: float = 0.0  # the last that was reported
    usual_rate: Mean = field(default_factory=Mean)
    size: float = 1.0  # of its packets now, against the usual
    pause: int = 0  # slots since it last sent
    unheard: int = 0  # slots since the last feedback
    su_sent: bool = False  # in the last slot
    period: Period = "open"  # of that slot
    quiet: int = QUIET  # slots, in this cycle
    sending: Mean = field(default_factory=lambda: Mean(1.0, count=MEDIUM))  # its share of all slots
    is_watched: bool = False  # it pauses or changes its rate, so it may be reacting

    @property
    def is_resting(self) -> bool:
        return self.is_watched and self.period != "open"

    @property
    def usual_bits(self) -> float:
        """Of a usual packet. If no rate is reported, each counts as 1."""
        return self.usual_rate.value or 1.0

    def look(self, slot: int, notice: Notice, is_repeat: bool, config: LinkConfig) -> Outlook:
        """What a transmission in this coming slot would cost, and how likely it may be at most."""
        outlook, ledger = self.model.predict(notice, is_repeat), self.ledger
        outlook.cost = outlook.collision
        outlook.listening = FEWEST_IDLE + MORE_IDLE * self.model.weight + outlook.unsure
        if self.is_watched:
            self._add_reactions(outlook, slot, config)
        if config.turn is not None:
            outlook.is_our_turn = is_our_turn(slot, config)
        # `adaptive` repays a debt by itself. A user's policy would live on it.
        overdraft = 0.0 if config.learner == "custom" else 0.5
        if (left := ledger.credit / ledger.depth + overdraft) < 0.0:
            is_cheap = self._pays_its_way(outlook, config)
            outlook.affordable = 1.0 if is_cheap else max(1.0 + 2.0 * left, 0.0)
        if not outlook.is_our_turn:
            outlook.hold = "not_our_turn"
        elif notice == "missed":
            outlook.hold = "no_grant"
        elif self.unheard >= MAX_UNHEARD_SLOTS:
            outlook.hold = "no_feedback"
        elif outlook.period != "open":
            is_harmless = notice == "free" and not self.reactions.to_free_slots.is_shown
            if not (is_harmless and self._pays_its_way(outlook, config)):
                outlook.hold = "resting"
        return outlook

    def allow(self, bid: Bid, outlook: Outlook, config: LinkConfig) -> tuple[float, str]:
        """The chance of sending, and the reason to give if the coin then says to stay idle."""
        if isinstance(bid.wish, str):
            return 0.0, bid.wish
        wish = bid.chance if bid.wish is None else 1.0
        most = (1.0 - outlook.listening) * outlook.affordable
        if wish <= most or config.learner in UNGUARDED:
            return wish, "policy"
        return most, "budget" if outlook.affordable < 1.0 else "listening"

    def on_slot(self, tried: Try, config: LinkConfig) -> None:
        """Take a slot as it passes: whether the PU sent, and at which rate."""
        outlook, is_busy, step = tried.outlook, tried.feedback != "idle", 0.0
        if is_busy and not self.is_watched and tried.pu_rate in (None, self.pu_rate):
            return
        if is_busy and tried.pu_rate:
            rate = max(tried.pu_rate, 1e-3)
            step = log(rate / self.pu_rate) if self.pu_rate else 0.0
            self.usual_rate.update(rate, RECENT)
            self.pu_rate, self.size = rate, rate / self.usual_rate.value
        if config.learner in UNGUARDED:
            return
        reactions, was_pause = self.reactions, self.pause > 0 and self.ledger.alone > 0.0
        if self.period == "measured" and outlook.period != "measured":
            ack_rate, weight = self.model.idle.pooled.value, self.model.weight
            reactions.end_cycle(
                links=config.links, ack_rate=ack_rate, usual_rate=self.usual_bits, weight=weight
            )
        self.sending.update(tried.sent, RECENT)
        if self.period == "open" and outlook.period != "open":
            self.quiet = self._next_quiet(config)
        if is_busy:
            reactions.on_rate(tried, step)
        if not is_busy or self.activity:  # it has paused
            reactions.on_activity(
                tried,
                size=self.size if is_busy else 0.0,
                was_pause=was_pause,
                su_sent_before=self.su_sent,
            )
            if outlook.is_our_turn:
                if outlook.pause not in self.activity:
                    self.activity[outlook.pause] = Mean(_first_activity(outlook.pause), count=1.0)
                self.activity[outlook.pause].update(is_busy, LONG)
        self.pause, self.su_sent = 0 if is_busy else self.pause + 1, tried.sent
        self.period = outlook.period
        self.is_watched = (
            not is_busy or reactions.rate.calm < RECENT or reactions.pauses.calm < RECENT
        )

    def on_try(self, tried: Try, config: LinkConfig) -> bool:
        """Book a slot whose fate has come out. Say whether collisions have suddenly got worse."""
        model, outlook, sent = self.model, tried.outlook, tried.sent
        model.clock += 1
        self.unheard = self.unheard + 1 if tried.feedback == "unknown" else 0
        if self.unheard > MAX_UNHEARD_SLOTS and not sent:
            return False
        got, visible, size = self._visible(tried)
        if self.is_watched and tried.sight == "seen" and tried.feedback != "idle":
            bits = self._bits_despite_collisions(got, visible, config.links)
            self.reactions.on_try(tried, rate=tried.pu_rate or self.pu_rate, bits=bits)
        if not outlook.is_our_turn and not sent:
            return False
        hidden, charge = 0.0, 0.0
        if sent and self.is_watched:
            to_rate, to_pauses = size * outlook.rate_exposure, outlook.pause_exposure
            hidden, error = self.reactions.hidden_loss(rate=to_rate, pauses=to_pauses)
            charge = self.reactions.charge(rate=to_rate, pauses=to_pauses)
            self.ledger.expose(rate=to_rate, pauses=to_pauses)
            self.ledger.total.hidden_error += error
        self.ledger.book(
            got=got, visible=visible, hidden=hidden, charge=charge, budget=config.max_pu_loss
        )
        if not (sent and model.has_jumped()):
            return False
        model.forget_collisions()
        self.tighten(1.0)
        return True

    def tighten(self, ratio: float) -> None:
        """The SU must send less from now on. The budget has fallen by this ratio."""
        self.share.count = min(self.share.count, SHORT)
        self.ledger.tighten(ratio)

    def loss(self) -> tuple[float, float] | None:
        """The recent loss and its standard error, once there are idle slots to judge by."""
        sums = self.ledger.recent()
        # The SU sent most while it underrated the hidden cost, so that is valued anew.
        hidden, error = self.reactions.hidden_loss(
            rate=sums.rate_exposure, pauses=sums.pause_exposure
        )
        lost, alone = sums.lost - sums.hidden + hidden, sums.alone - sums.hidden + hidden
        if self.model.idle.pooled.count <= SHORT or sums.slots <= SHORT or alone <= 0.0:
            return None
        return lost / alone, hypot(sqrt(sums.variance), error) / alone

    def _next_quiet(self, config: LinkConfig) -> int:
        if config.links > 1:
            return QUIET
        rate, pauses = self.reactions.rate, self.reactions.pauses
        return quiet_of_lone_link(
            CYCLE * self.sending.value,
            only_pauses=pauses.is_convicted and not rate.is_suspected,
            fades_last=self.model.fades_last,
        )

    def _bits_despite_collisions(self, got: float, visible: float, links: int) -> float:
        """Not in usual packets, which shrink as the SU presses the PU's rate down.

        What the PU lacks beyond this is shared evenly. So by assuming too little of the others'
        collisions, a link pays more for its own, and none drifts into taking the others' part.
        """
        of_all_links = visible * (1.0 + OTHERS * (links - 1))
        return (got + of_all_links) * self.usual_bits

    def _pays_its_way(self, outlook: Outlook, config: LinkConfig) -> bool:
        """Whether the SU could send in every such slot on half the budget."""
        return 2.0 * outlook.cost <= config.max_pu_loss * self.ledger.alone

    def _add_reactions(self, outlook: Outlook, slot: int, config: LinkConfig) -> None:
        """A PU may not send at all in the slot, and may lose more than the try if it does."""
        rate, pauses, collision = self.reactions.rate, self.reactions.pauses, outlook.collision
        outlook.reacts = rate.is_suspected or pauses.is_suspected
        outlook.period = period_of(slot, config, every_cycle=outlook.reacts, quiet=self.quiet)
        if outlook.notice == "untold":
            outlook.pause = octave(self.pause + 1) + (OCTAVES if self.su_sent else 0)
        else:
            outlook.pause = FREE if outlook.notice == "free" else GRANTED
        seen = self.activity.get(outlook.pause)
        activity = _first_activity(outlook.pause) if seen is None else seen.value
        outlook.activity, cost = activity, activity * collision
        if activity < 1.0:
            # The trial needs idle slots anywhere. Once it is decided, only those with a try teach.
            more = MORE_IDLE * (activity if pauses.shortfall.is_proven else 1.0)
            outlook.listening = FEWEST_IDLE + more + activity * outlook.unsure
        # An outer loop heeds only first tries. A PU that defers loses the slot itself.
        outlook.rate_exposure = activity * (LEAST_HARM + (0.0 if outlook.is_repeat else collision))
        outlook.pause_exposure = cost
        if self.reactions.may_defer(outlook):
            outlook.pause_exposure += self.reactions.usual_tries() * self.model.idle.pooled.value
        if rate.is_suspected:
            cost += rate.shortfall.charge * outlook.rate_exposure
            outlook.markup += rate.shortfall.charge
        if pauses.is_suspected:
            cost += pauses.shortfall.charge * outlook.pause_exposure
            outlook.markup += pauses.shortfall.charge
        # A small packet loses fewer bits, but it may be small because of the SU.
        outlook.cost = cost * (1.0 + self.size) / 2.0

    def _visible(self, tried: Try) -> tuple[float, float, float]:
        """What the PU got in the slot, what it visibly lost, and the size of its packet."""
        model, outlook = self.model, tried.outlook
        if tried.feedback == "idle":
            return 0.0, 0.0, 1.0
        size = (
            tried.pu_rate / self.usual_rate.value if tried.pu_rate and self.pu_rate else self.size
        )
        alone, acked = outlook.alone, tried.feedback == "ack"
        if tried.sight != "seen":  # all that can be booked is what the model expects
            lost = size * outlook.collision if tried.sent else 0.0
            return (size * alone if tried.sight == "blind" else 0.0) - lost, lost, size
        got = size if acked else 0.0
        if not outlook.is_our_turn:  # another link may have sent
            return got, 0.0, size
        model.learn(outlook, sent=tried.sent, acked=acked)
        pooled = 0.0
        if outlook.period == "open":
            self.share.update(tried.sent, LONG)
            pooled = self.share.value
        if tried.sent:
            return got, size * alone - got, size
        # Where the past predicts nothing, any idle slot may stand for any transmission.
        chance = pooled + model.weight * (outlook.chance - pooled)
        odds = chance / (1.0 - chance if chance < 1.0 - MORE_IDLE else MORE_IDLE)
        return got, odds * (got - size * alone), size


def _first_activity(context: int) -> float:
    return 0.0 if context == FREE else 1.0
