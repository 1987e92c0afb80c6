"""The guard's terms for a coming slot: what forbids it, what it costs, and what may be spent."""

from typing import Final

from controller.core.guard.direct_loss import MOST_CHANCE
from controller.core.guard.exposure import of_empty_slot
from controller.core.guard.guard import Guard
from controller.core.guard.limits import LIMITS, forbidding_limit
from controller.core.guard.party import Party
from controller.core.guard.phones import Concern, Phones
from controller.core.guard.records import Notice, Permit, Quote
from controller.core.guard.timetable import Place, is_wrap_too_short
from controller.core.settings import Settings

MAX_UNHEARD_SLOTS: Final = 8  # in a row; then the SU stays idle until feedback returns
LEAST_ALLOWED: Final = 0.01  # of the slots, so that the allowance for each stays finite

_ALWAYS_OPEN: Final = Place()
_NO_CONCERN: Final = Concern()


def quote_for(
    guard: Guard,
    slot: int,
    *,
    notice: Notice,
    attempt: int,
    granted: int | None,
    hold: str | None,
    settings: Settings,
) -> Quote:
    """`granted` is the phone that the slot's grant named, and `hold` an outside reason to idle."""
    is_measuring = guard.keeps_quiet_periods(settings)
    is_charging = is_measuring or guard.lacks_rate(settings)
    place = guard.place(slot, settings) if is_measuring or settings.turn else _ALWAYS_OPEN
    vacancy = guard.vacancy
    is_free = notice == "free" and not guard.grants_owed
    if notice == "untold" and settings.keeps_budget and vacancy.is_vacant(slot):
        notice = "vacant"
        is_free = vacancy.is_free(slot, settings)
    lean = guard.echo.lean if settings.fears_reaction and not is_charging else 0.0
    # Quiet periods that are cut short would understate the loss, so then the SU rests throughout.
    is_resting = is_measuring and (place.block != "open" or is_wrap_too_short(settings))
    concern = _NO_CONCERN if is_free else _concern(guard, granted, settings)
    is_spent = settings.keeps_budget and (guard.budget.is_spent or concern.is_spent)

    veto = hold or _veto(guard, notice, place, concern, settings)
    if veto is None and not is_free:
        if is_resting:
            veto = "resting"
        elif is_spent:
            veto = "budget"
        elif lean > 0.0:
            veto = "listening"

    prediction = guard.model.predict(notice, attempt > 1, vacancy.absence.pause)
    phone = concern.payer
    party: Party = guard
    if phone is not None:
        party = phone
        prediction = phone.predict(prediction, attempt > 1)
    activity = prediction.activity
    packet = party.usual_rate.value
    harm = prediction.harm
    if notice == "free" or (notice == "granted" and attempt == settings.arq_deadline):
        harm = 1.0  # no grant will tell how such a try went: it costs in full
    exposure = 0.0
    idle_exposure = 0.0
    toll = 0.0
    if is_charging:
        exposure = guard.exposure(party, harm, attempt)
        deferral = vacancy.deferral.upper
        starts = vacancy.starts_after(slot)
        if not is_free:
            idle_exposure = of_empty_slot(
                deferral=deferral, starts=starts, slot_worth=guard.budget.bits_per_slot / packet
            )
        elif notice == "vacant":  # no quiet period measures what these slots cost
            toll = deferral * starts
    mean_exposure = activity * exposure + (1.0 - activity) * idle_exposure
    tests_deferral = bool(idle_exposure or toll) and activity < 0.5
    return Quote(
        notice=notice,
        attempt=attempt,
        prediction=prediction,
        block=place.block if is_measuring and settings.is_guarded else None,
        slots_left=place.slots_left,
        is_our_turn=place.is_our_turn,
        is_free=is_free,
        veto=veto if settings.is_guarded else hold,
        highest_chance=_highest_chance(guard, is_free, concern, tests_deferral, settings),
        lean=lean if settings.is_guarded else 0.0,
        exposure=exposure,
        idle_exposure=idle_exposure,
        toll=toll,
        cost=activity * harm + guard.charge() * mean_exposure,
        allowance=0.0 if is_resting or is_spent else _allowance(guard, party, granted, lean),
        credit=party.budget.average.level / packet,
        packet=packet,
        payer=None if phone is None else phone.pu_id,
        throughput_error=guard.meter.throughput_error,
        drop_share_error=guard.meter.drop_share_error,
    )


def permit_for(quote: Quote, wish: float) -> Permit:
    """For a wish to send with this chance."""
    if quote.veto is not None:
        return Permit(chance=0.0, reason=quote.veto)
    if wish > quote.highest_chance:
        return Permit(chance=quote.highest_chance, reason="listening")
    return Permit(chance=wish, reason="policy")


def _concern(guard: Guard, granted: int | None, settings: Settings) -> Concern:
    if granted is None and guard.phones is None:
        return _NO_CONCERN
    phones = guard.phones or Phones()
    return phones.concern(granted, guard.meter.total.slots, len(guard.open_orders), settings)


def _veto(
    guard: Guard, notice: Notice, place: Place, concern: Concern, settings: Settings
) -> str | None:
    """What forbids even a free slot."""
    if settings.max_pu_loss == 0.0:
        return "silenced"
    if not place.is_our_turn:
        return "not_our_turn"
    if notice == "missed":
        return "no_grant"
    if guard.unheard >= MAX_UNHEARD_SLOTS:
        return "no_feedback"
    limit = forbidding_limit(LIMITS, guard.meter, len(guard.open_orders), settings) or concern.limit
    if limit is not None:
        return limit.idle_reason
    if guard.vacancy.absence.is_gap and settings.fears_reaction and not settings.harq_processes:
        return "listening"
    return None


def _allowance(guard: Guard, party: Party, granted: int | None, lean: float) -> float:
    allowance = party.budget.allowance / party.usual_rate.value
    if granted is None:  # what all slots earn is spent in those that are allowed
        allowance /= max(guard.allowed.value, LEAST_ALLOWED)
        if party is not guard:  # each of the PU's tries is taken for this phone's
            allowance *= guard.budget.activity.value
    if lean < 0.0:  # what the gaps earn is spent between them
        allowance /= 1.0 + lean
    return allowance


def _highest_chance(
    guard: Guard, is_free: bool, concern: Concern, tests_deferral: bool, settings: Settings
) -> float:
    if not settings.keeps_budget or not settings.is_guarded:
        return 1.0
    highest = MOST_CHANCE if is_free else min(guard.budget.highest_chance, concern.highest_chance)
    return min(highest, guard.vacancy.deferral.highest_chance) if tests_deferral else highest
