"""An audit for someone who has read no manual."""

from datetime import datetime, timezone
from typing import NamedTuple

from controller.core.guard.account import Estimate
from controller.trace.findings import counts
from controller.trace.limits import TITLES, LimitRecord
from controller.trace.notes import Notes, counted
from controller.trace.timeline import Fault, Stretch, Verdict
from controller.trace.verdict import (
    ERRORS,
    GREEN,
    LEEWAY,
    WORST_FIRST,
    JudgedPeriod,
    Judgement,
    Ruling,
)

IDLE_REASONS = {
    "policy": "the slot was not worth it",
    "listening": "to see how the owner fares alone",
    "budget": "the budget was spent",
    "resting": "a quiet period, in which the owner recovers",
    "not_our_turn": "another radio's turn",
    "shared_pu": "another radio was sending beside the same owner",
    "silenced": "silenced, or a budget of 0",
    "not_allowed": "the slot was closed to the radio, as a downlink slot is",
    "no_data": "nothing to send",
    "no_feedback": "the owner's acknowledgements were not heard",
    "no_grant": "the owner's schedule was not heard",
    "policy_failed": "the operator's own program failed",
    "no_policy": "the operator's own program was absent",
    "pu_failures": "the owner was close to its limit on failed tries",
    "pu_drops": "the owner was close to its limit on drops",
    "pu_floor": "the owner was close to its guaranteed rate",
    "duty": "the duty cycle was used up",
}
TERMS = (
    "The owner is the channel's licensed user. A link is a radio that borrows the channel, and its "
    "operator runs it. Time is cut into slots, and the radio sends in one only on its controller's "
    "order. The owner tries each packet until it is acknowledged, and drops it if the last try "
    "fails. The budget is the share of its data that it may lose."
)
METHOD = (
    "A verdict is about what this one link cost. All counts are as the radio reported them, so the "
    "owner can lay them beside its own. Nobody can count what the owner would have delivered "
    "alone, so the loss is estimated from slots in which the radio was held back at random. The "
    "range beside it holds the true loss 19 times in 20. The budget holds on average, and the "
    f"radio spends all of it, so the owner counts as protected if that range ends below {LEEWAY} "
    "budgets and every limit was kept. An order whose slot was not seen counts as a lost packet."
)
VERDICTS = {"within": "protected", "at": "protected", "over": "NOT protected", "unknown": "unknown"}
NOT_COUNTED = "not counted"
_LIMIT_VERDICTS = {"within": "Kept", "over": "EXCEEDED", "unknown": "Not confirmed"}
_LIMIT_STYLES = {
    "max_pu_failures": "{:,.0f}",
    "max_pu_drops": "{:.2%}",
    "pu_floor": "{:.4g} bit/s/Hz",
    "max_duty": "{:.2%}",
}
_MOST_REASONS = 3

Row = tuple[str, str]


class Section(NamedTuple):
    title: str
    rows: list[Row]


def worst_first(judgements: list[Judgement]) -> list[Judgement]:
    """The links that were in use."""
    used = (each for each in judgements if each.is_in_use)
    return sorted(used, key=lambda each: (WORST_FIRST.index(each.verdict), each.audit.link))


def summary(judged: Judgement) -> str:
    """Protected or not, why, and for how much of the time."""
    if judged.verdict in GREEN:
        sentences = ["This link kept the owner protected."]
    else:
        opening = "The owner was NOT protected"
        if judged.verdict == "unknown":
            opening = "It is unknown whether the owner was protected"
        reasons = _gravest(judged.faults, judged.verdict)
        sentences = [f"{opening}, since {', and '.join(reasons[:_MOST_REASONS])}."]
    sending = [each for each in judged.periods if each.has_sent]
    if sending:
        worst = min(sending, key=lambda each: WORST_FIRST.index(judged.of_period(each)))
        sentences.append(_loss_against_budget(worst, is_one_of_many=len(judged.periods) > 1))
    elif judged.whole.slots:
        sentences.append("The link ordered no transmission.")
    green = sum(
        each.tally.slots for each in judged.stretches if judged.of_stretch(each).verdict in GREEN
    )
    if green and judged.verdict not in GREEN:
        sentences.append(f"The owner was protected in {green:,} of {judged.whole.slots:,} slots.")
    return " ".join(sentences)


def sections(judged: Judgement, most: int) -> list[Section]:
    """Each list is cut short at so many rows."""
    audit = judged.audit
    ledger = audit.ledger
    idle = [
        (f"{count / ledger.idle.total():.1%} of the slots", IDLE_REASONS.get(reason, reason))
        for reason, count in ledger.idle.most_common()
        if reason
    ]
    records = sorted(ledger.limits.records.values(), key=lambda record: not record.is_exceeded)
    limits = [_limit_row(judged, record) for record in records[:most]]
    phones = [Section("The owner's phones", _phones(judged, most))] if judged.phones else []
    return [
        Section("Stretch by stretch", _stretches(judged, most)),
        Section("The owner's limits", limits or [("none was set", "")]),
        Section("Taken on the operator's word", [("", each) for each in judged.assumptions[:most]]),
        Section("Counted", _counted(judged)),
        Section("Estimated", _estimated(judged, most)),
        *phones,
        Section("Why the radio was idle", idle or [("it never was", "")]),
        Section("Changes, silences and faults", _listed(audit.events, most)),
        Section("Gaps in the record", _listed(audit.gaps, most)),
    ]


def when(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%d %H:%M:%S UTC")


def _gravest(faults: list[Fault], verdict: Verdict) -> list[str]:
    return Ruling.of([fault for fault in faults if fault.verdict == verdict]).reasons


def _loss_against_budget(judged: JudgedPeriod, *, is_one_of_many: bool) -> str:
    opening = f"From {when(judged.tally.start)} there" if is_one_of_many else "There"
    if judged.budget >= 1.0:
        return f"{opening} was no budget, so only the limits were checked, and no loss measured."
    text = f"{opening} was a budget of {_percent(judged.budget)}"
    if judged.loss is None:
        return f"{text}."
    text += f", and the loss that was measured is {_loss(judged.loss)}."
    if any(fault.verdict == "at" for fault in judged.faults):
        text += f" A budget holds on average, so up to {_percent(LEEWAY * judged.budget)} passes."
    return text


def _stretches(judged: Judgement, most: int) -> list[Row]:
    """If there are too many, the worst."""
    rulings = {stretch: judged.of_stretch(stretch) for stretch in judged.stretches}
    shown = set(sorted(rulings, key=lambda each: WORST_FIRST.index(rulings[each].verdict))[:most])
    rows = []
    for stretch, (verdict, _) in rulings.items():
        if stretch in shown:
            why = "; ".join(_gravest(judged.faults_of(stretch), verdict)) or _why_green(stretch)
            text = f"{VERDICTS[verdict]} for {stretch.end - stretch.start:,.1f} s: {why}"
            rows.append((when(stretch.start), text))
    if rest := len(rulings) - len(rows):
        rows.append((f"{rest:,} more", "audit --json lists them all"))
    return rows or [("none", "")]


def _why_green(stretch: Stretch) -> str:
    tally = stretch.tally
    if stretch.period is None:
        return "no slot was reported, so the radio got no order"
    if stretch.is_silenced:
        return "the radio was silenced"
    return f"the radio sent in {tally.sent:,} of {counted(tally.slots, 'slot')}"


def _counted(judged: Judgement) -> list[Row]:
    whole = judged.whole
    if not whole.slots:
        return [("slots", "none in this span")]
    known = counts(whole)
    tries = NOT_COUNTED
    longest = NOT_COUNTED
    drops = NOT_COUNTED
    if known["pu_tries"] is not None:
        tries = f"{whole.tries:,}, of which {whole.acks:,} were acknowledged"
        longest = f"{judged.audit.ledger.longest_failures:,}, with the radio on air or not"
    if (packets := known["pu_packets"]) is not None:
        drops = f"{whole.drops:,} of {packets:,}, or {whole.drops / max(packets, 1):.2%}"
    return [
        ("span", f"{when(whole.start)} to {when(whole.end)}"),
        ("slots", f"{whole.slots:,}, in {whole.seconds:,.1f} s by the controller's clock"),
        ("the radio's transmissions", f"{whole.sent:,}, or {whole.sent / whole.slots:.1%}"),
        ("orders whose slot was not seen", f"{whole.unseen:,}"),
        ("transmissions without an order", f"{judged.unordered:,}"),
        ("the owner's tries", tries),
        ("its dropped packets", drops),
        ("its longest run of failed tries", longest),
    ]


def _estimated(judged: Judgement, most: int) -> list[Row]:
    rows = [("the owner's loss", _loss(judged.loss))]
    if lasting := judged.lasting_share:
        rows.append(("of that, while it recovered", f"{lasting:.1%}"))
    for period in judged.periods[-most:] if len(judged.periods) > 1 else []:
        under = "with no budget" if period.budget >= 1.0 else f"under {_percent(period.budget)}"
        rows.append((f"from {when(period.tally.start)}", f"{_loss(period.loss)}, {under}"))
    for seconds, worst in judged.worst.items():
        if worst is not None:
            text = f"{_loss(judged.loss_of(worst))}, up to {when(worst.end)}, partly by chance"
            rows.append((f"in its worst {seconds} s", text))
    return rows


def _limit_row(judged: Judgement, record: LimitRecord) -> Row:
    name, limit, window_s, window_slots = record.terms
    style = _LIMIT_STYLES[name]
    verdict = _LIMIT_VERDICTS[judged.of_limit(record)]
    if name == "pu_floor" and record.is_exceeded:
        verdict = "MISSED"
    scope = "while the radio sends"
    if window_s is not None:
        scope = f"in any {window_s:g} s, or {counted(window_slots, 'slot')}"
    worst = NOT_COUNTED
    if record.worst is not None and record.worst_at is not None:
        whose = "" if record.pu_id is None else f" for phone {record.pu_id}"
        worst = f"{style.format(record.worst)}{whose}, at {when(record.worst_at)}"
    return TITLES[name], f"{verdict}. It is {style.format(limit)} {scope}. The worst was {worst}."


def _phones(judged: Judgement, most: int) -> list[Row]:
    busiest = sorted(judged.phones, key=lambda phone: -phone.tries)
    rows = []
    for phone in busiest[:most]:
        drops = NOT_COUNTED if phone.drops is None else f"{phone.drops:,}"
        text = (
            f"loss {_loss(judged.loss_of_phone(phone))}; tries {phone.tries:,}, acknowledged "
            f"{phone.acks:,}, drops {drops}, failures in a row {phone.longest_failures:,}"
        )
        rows.append((f"phone {phone.pu_id}", text))
    if rest := len(busiest) - len(rows):
        rows.append((f"{rest:,} with fewer tries", "audit --json lists them all"))
    return rows


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _loss(loss: Estimate | None) -> str:
    if loss is None:
        return NOT_COUNTED
    least = max(loss.value - ERRORS * loss.error, 0.0)
    most = min(max(loss.value + ERRORS * loss.error, 0.0), 1.0)
    return f"{max(loss.value, 0.0):.1%} (from {least:.1%} to {most:.1%})"


def _listed(notes: Notes, most: int) -> list[Row]:
    latest = list(notes.latest)[-most:]
    rows = [(when(note.time), f"{note.plain[:1].upper()}{note.plain[1:]}.") for note in latest]
    earlier = [("earlier", f"{notes.count - len(rows):,} more")] if notes.count > len(rows) else []
    return earlier + rows or [("none", "")]
