"""What can be read off a link. Each reading is a copy, which later slots do not change."""

from typing import Final, NamedTuple

from controller.core.chain.observation import Wish
from controller.core.chain.totals import Totals
from controller.core.guard.account import Books, Estimate
from controller.core.guard.limits import LIMITS, Standing, standings
from controller.core.guard.meter import PuCounts
from controller.core.guard.party import Party
from controller.core.guard.phones import Phone
from controller.core.guard.records import Reaction
from controller.core.guard.timetable import is_wrap_too_short
from controller.core.maths.units import clip
from controller.core.opening import Opening
from controller.core.settings import Settings
from controller.core.state import LinkState

_FEWEST_TRIES_ALONE: Final = 30  # to judge the loss by


class Receipt:
    """What the last step did, beyond its decision. It is quick enough for every slot."""

    def __init__(self, opening: Opening, state: LinkState, settings: Settings) -> None:
        # The slot that was reported.
        seen = opening.seen
        self.unwrapped_slot = opening.slot - settings.lanes
        self.slot = settings.wrapped(self.unwrapped_slot)
        self.label = 0 if seen.packet is None else seen.packet.label  # that was on air
        self.was_granted = seen.tried.quote.notice == "granted"
        self.attempt = seen.tried.quote.attempt
        self.chain = opening.reported_chain
        self.stored = state.chains[opening.reported_chain].graph.stored_slots()
        # The slot that was decided.
        self.wish: Wish | None = opening.bid.wish
        self.gain = opening.bid.gain
        self.harm = opening.quote.cost
        self.chance = opening.chain.chance  # of the coin
        self.log_price = state.learner.log_price()


class Sums:
    """The running sums that a trace keeps for each slot, and from which an audit is made."""

    def __init__(self, state: LinkState, settings: Settings) -> None:
        meter = state.guard.meter
        self.slots = state.totals.slots
        self.sent = state.totals.sent
        self.gaps = state.totals.gaps
        self.unordered = state.totals.unordered
        self.books = state.guard.account.total.values()
        self.tries = meter.total.tries
        self.acks = meter.total.acks
        self.drops = meter.total.drops
        self.doubts = meter.total.doubts
        self.bits = meter.total.bits
        self.failures = meter.runs.present
        self.longest_failures = meter.runs.longest
        self.limits = {  # what each that is set is a limit on
            limit.setting: limit.value(meter)
            for limit in LIMITS
            if limit.bound(settings) is not None
        }
        self.is_window_full = meter.span == meter.window


class PhoneSums:
    """The same for one phone, since the link first heard it, or heard it anew."""

    def __init__(self, phone: Phone) -> None:
        books = phone.account.total
        self.pu_id = phone.pu_id
        self.first_heard = phone.first_heard
        self.tries = phone.meter.total.tries
        self.acks = phone.meter.total.acks
        self.drops = phone.meter.total.drops
        self.under_su = phone.meter.runs.latest_under_su
        self.drop_share = phone.meter.drop_share
        self.failures = phone.meter.runs.present
        self.longest_failures = phone.meter.runs.longest
        self.got = books.got
        self.direct = books.direct
        self.direct_variance = books.direct_variance
        self.exposure = books.exposure


class PhoneStanding(NamedTuple):
    """Since the link first heard it."""

    pu_id: int
    tries: int
    acks: int
    drops: int | None  # None without `arq_deadline`
    longest_failures: int
    pu_loss: float | None  # None while that is unknown
    pu_loss_error: float | None
    budget: float  # the mean of those that were in force


class Overview(NamedTuple):
    """The whole link at one moment: for the API, the status, the live page and the metrics."""

    settings: Settings
    seed: int
    silenced: bool
    silence_cause: str | None  # if the server silenced it, and not an operator
    shares_pu: bool  # and so gives way to another link
    last_label: int
    totals: Totals
    nu: float
    r_s: float  # the nearest that the radio can send
    learned_rate: float
    stored_signals: int
    # The PU, as its owner can count it too.
    pu: PuCounts
    failures: int  # in a row, up to now
    longest_failures: int
    unheard: int  # slots since the last feedback
    grants: dict[str, int] | None  # what became of them, if there are any
    hides_failures: bool  # no grant tells a failed try from one that arrived
    limits: list[Standing]
    is_window_full: bool
    orders_in_window: int
    phones: list[PhoneStanding]
    unnamed: int  # tries under the SU that had neither an ACK nor a name, though others have one
    # The budget.
    pu_loss: float | None  # None while that is unknown
    pu_loss_error: float | None
    recent: Books
    marks: int  # that divide the recent span
    credit: float  # in usual packets of the PU's; negative in debt
    earning: float  # such packets, in a slot
    lacks_rate: bool  # so the lasting loss is charged at its first guess
    is_pu_gone: bool
    reaction: Reaction | None  # for which quiet periods are kept
    quiet_slots_left: int | None  # if the coming slot lies in a quiet period
    is_wrap_too_short: bool  # for the quiet periods that are being kept


def overview_of(state: LinkState, settings: Settings) -> Overview:
    guard = state.guard
    meter = guard.meter
    recent = guard.account.recent()
    pu_loss, pu_loss_error = shown_loss(state, recent, settings)
    grants = state.schedule.grant_counts()
    is_measuring = guard.keeps_quiet_periods(settings)
    return Overview(
        settings=settings,
        seed=state.seed,
        silenced=state.silenced,
        silence_cause=state.silence_cause,
        shares_pu=state.shares_pu,
        last_label=state.last_label,
        totals=state.totals.copy(),
        nu=state.learner.nu,
        r_s=state.learner.usual_rate(settings),
        learned_rate=state.learner.r_s,
        stored_signals=sum(chain.graph.stored_count() for chain in state.chains),
        pu=meter.total.copy(),
        failures=meter.runs.present,
        longest_failures=meter.runs.longest,
        unheard=guard.unheard,
        grants=None if grants is None else grants.copy(),
        hides_failures=state.schedule.hides_failures(),
        limits=standings(
            meter,
            settings,
            open_orders=len(guard.open_orders),
            knows_rate=guard.switchback.knows_rate,
        ),
        is_window_full=meter.span == meter.window,
        orders_in_window=meter.orders,
        phones=_phones(state, recent.lasting_cost(), settings),
        unnamed=guard.phones.unnamed if guard.phones else 0,
        pu_loss=pu_loss,
        pu_loss_error=pu_loss_error,
        recent=recent,
        marks=len(guard.account.marks),
        credit=guard.budget.average.level / guard.usual_rate.value,
        earning=settings.max_pu_loss * guard.budget.bits_per_slot / guard.usual_rate.value,
        lacks_rate=guard.lacks_rate(settings),
        is_pu_gone=guard.vacancy.absence.is_gone,
        reaction=guard.reaction() if is_measuring else None,
        quiet_slots_left=_quiet_slots_left(state, settings) if is_measuring else None,
        is_wrap_too_short=is_measuring and is_wrap_too_short(settings),
    )


def _phones(state: LinkState, cost: Estimate, settings: Settings) -> list[PhoneStanding]:
    found = []
    phones = state.guard.named()
    for pu_id in sorted(phones):
        phone = phones[pu_id]
        counts = phone.meter.total
        pu_loss, pu_loss_error = _shown(phone, phone.account.total.loss(cost), settings)
        standing = PhoneStanding(
            pu_id=pu_id,
            tries=counts.tries,
            acks=counts.acks,
            drops=counts.drops if settings.arq_deadline else None,
            longest_failures=phone.meter.runs.longest,
            pu_loss=pu_loss,
            pu_loss_error=pu_loss_error,
            budget=phone.account.reviewed.budget,
        )
        found.append(standing)
    return found


def _quiet_slots_left(state: LinkState, settings: Settings) -> int | None:
    place = state.guard.place(state.clock.next_slot - 1 + settings.lanes, settings)
    return None if place.block == "open" else place.slots_left


def shown_loss(
    state: LinkState, recent: Books, settings: Settings
) -> tuple[float | None, float | None]:
    """The PU's loss and its standard error, once they can be known."""
    return _shown(state.guard, recent.loss(), settings)


def _shown(
    party: Party, loss: Estimate | None, settings: Settings
) -> tuple[float | None, float | None]:
    if settings.max_pu_loss >= 1.0:  # no slot is held back to measure it
        return None, None
    if loss is None or party.model.alone.pooled.count <= _FEWEST_TRIES_ALONE:
        return None, None
    return clip(loss.value, 0.0, 1.0), min(loss.error, 1.0)
