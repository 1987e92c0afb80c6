"""An audit for someone who has read no manual."""

import re
from datetime import datetime, timezone
from typing import NamedTuple

from controller.trace.audit import Note, Notes
from controller.trace.findings import lasting_share
from controller.trace.phones import PhoneRecord
from controller.trace.tally import LimitRecord, Stretch
from controller.trace.verdict import WORST_FIRST, Judgement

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
    "no_grant": "the owner's grant was missed",
    "policy_failed": "the operator's policy failed",
    "no_policy": "the operator's policy was absent",
    "pu_failures": "the owner had failed too often in a row",
    "pu_drops": "the owner had dropped too many packets",
    "pu_floor": "the owner was below its guaranteed rate",
    "duty": "the duty cycle was used up",
}
TERMS = (
    "The owner is the channel's licensed user, or PU. A link is a radio that borrows the channel, "
    "or SU. Time on air is cut into slots. The owner tries each packet until it is acknowledged, "
    "and drops it if the last try fails. The budget is the share of its data that it may lose."
)
METHOD = (
    "A verdict is about what this one link cost: it cannot know of other radios on the channel. "
    "All counts are as the borrowing radio reported them, so the owner can lay them beside its "
    "own. The loss is an estimate, with ± one standard error: nobody can count what the owner "
    "would have delivered alone, so that is judged from slots in which the radio was held back at "
    "random. The budget holds on average. A short window can exceed it, and the worst of many "
    "windows is partly noise."
)
_LIMITS = {
    "max_pu_failures": ("failed tries in a row under the radio", ",.0f"),
    "max_pu_drops": ("packets dropped", ".2%"),
    "pu_floor": ("guaranteed rate, bit/s/Hz", ".3g"),
    "max_duty": ("duty cycle", ".2%"),
}
_LIMIT_VERDICTS = {
    "within": "kept",
    "at": "reached, and the radio then kept quiet",
    "over": "BROKEN",
    "unknown": "cannot be confirmed",
}
_BUDGET_CHANGE = re.compile(r"max_pu_loss from ([\d.e-]+) to ([\d.e-]+)")
_CREATION = re.compile(r"^created, with a budget of ([\d.e-]+)$")


class Section(NamedTuple):
    title: str
    rows: list[tuple[str, str]]


def worst_first(judgements: list[Judgement]) -> list[Judgement]:
    """The links that were in use."""
    used = (each for each in judgements if each.is_in_use)
    return sorted(used, key=lambda each: (WORST_FIRST.index(each.verdict), each.audit.link))


def sentence(judged: Judgement) -> str:
    """Protected or not, by how much, and when it was worst."""
    opening = {
        "within": "This link kept the owner protected",
        "at": "This link kept the owner protected, with no margin to spare",
        "over": "The owner was NOT protected, since ",
        "unknown": "It is unknown whether the owner was protected, since ",
    }[judged.verdict] + ", and ".join(judged.breaches or judged.doubts)
    whole = judged.audit.whole
    if whole.slots and not whole.sent:
        return f"{opening}: the link ordered no transmission."
    if judged.loss is None:
        return f"{opening}."
    stretch = whole
    budget = judged.budget
    under = f"a {'mean ' if len(judged.audit.periods) > 1 else ''}budget of {budget:.1%}"
    over = [period for period in judged.audit.periods if judged.of_period(period) == "over"]
    if over and len(judged.audit.periods) > 1:
        budget, stretch = over[0]
        under = f"a budget of {budget:.1%} from {when(stretch.start)}"
    text = f"{opening}: it lost {_loss(judged, stretch)} of its data, against {under}"
    for seconds, worst in reversed(judged.worst.items()):
        if worst:
            window = f"the {seconds} s from {when(worst.start)}"
            return f"{text}, and most in {window}: {_loss(judged, worst)}."
    return f"{text}."


def sections(judged: Judgement, most_notes: int) -> list[Section]:
    audit = judged.audit
    idle = [
        (f"{count / audit.idle.total():.1%} of the slots", IDLE_REASONS.get(reason, reason))
        for reason, count in audit.idle.most_common()
        if reason
    ]
    limits = [_limit_row(judged, record) for record in audit.limits.values()][-most_notes:]
    phones = [Section("The owner's phones", _phones(judged, most_notes))] if judged.phones else []
    return [
        Section("Counted", _counted(judged)),
        Section("The owner's limits", limits or [("none was set", "")]),
        Section("Estimated", _estimated(judged, most_notes)),
        *phones,
        Section("Why the radio was idle", idle or [("it never was", "")]),
        Section("Changes, silences and faults", _listed(audit.events, most_notes)),
        Section("Gaps in the evidence", _listed(audit.gaps, most_notes)),
    ]


def when(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%d %H:%M:%S UTC")


def printable(text: str) -> str:
    """A trace may have been edited, so its text must not steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _counted(judged: Judgement) -> list[tuple[str, str]]:
    audit = judged.audit
    whole = audit.whole
    if not whole.slots:
        return [("slots", "none in this span")]
    rows = [
        ("span", f"{when(whole.start)} to {when(whole.end)}"),
        ("slots", f"{whole.slots:,}, which is {whole.seconds:,.1f} s on air"),
        ("the radio's duty cycle", f"{whole.sent / whole.slots:.1%}, or {whole.sent:,} slots"),
        ("transmissions without an order", f"{judged.unordered:,}"),
    ]
    if audit.has_old_lines:
        return rows
    dropped = whole.drops / whole.packets if whole.packets else 0.0
    return [
        *rows,
        ("the owner's tries", f"{whole.tries:,}, of which {whole.acks:,} were acknowledged"),
        ("its packets", f"{whole.packets:,}, of which {whole.drops:,} were dropped, {dropped:.2%}"),
        ("its longest run of failed tries", f"{audit.longest_failures:,}"),
    ]


def _estimated(judged: Judgement, most: int) -> list[tuple[str, str]]:
    audit = judged.audit
    rows = [("the owner's loss", _loss(judged, audit.whole))]
    if lasting := lasting_share(judged):
        rows.append(("of that, after the collisions", f"{lasting:.1%}, while it recovered"))
    if audit.was_shared:
        rows.append(("several radios took turns", "this is the loss in this one's turns"))
    for budget, stretch in audit.periods[-most:]:
        text = f"{_loss(judged, stretch)}, from {when(stretch.start)}"
        rows.append((f"under a budget of {budget:.1%}", text))
    for seconds, worst in judged.worst.items():
        text = f"{_loss(judged, worst)}, from {when(worst.start)}" if worst else "none is whole"
        rows.append((f"worst {seconds} s", text))
    return rows


def _limit_row(judged: Judgement, record: LimitRecord) -> tuple[str, str]:
    title, style = _LIMITS.get(record.name, (record.name, "g"))
    verdict = _LIMIT_VERDICTS[judged.of_limit(record)]
    return (
        title,
        f"{verdict}. The limit was {record.limit:{style}}, and the worst {record.shown:{style}}.",
    )


def _phones(judged: Judgement, most: int) -> list[tuple[str, str]]:
    busiest = sorted(judged.phones, key=lambda phone: -phone.tries)
    rows = []
    for phone in busiest[:most]:
        drops = "drops not counted" if phone.drops is None else f"{phone.drops:,} packets dropped"
        text = (
            f"loss {_loss(judged, phone)}; {phone.tries:,} tries, {phone.acks:,} acknowledged, "
            f"{drops}, at most {phone.longest_failures:,} failures in a row"
        )
        rows.append((f"phone {phone.pu_id}", text))
    if rest := len(busiest) - len(rows):
        rows.append((f"{rest:,} with fewer tries", "audit --json lists them all"))
    return rows


def _loss(judged: Judgement, stretch: Stretch | PhoneRecord) -> str:
    loss = stretch.loss(judged.cost)
    return "unknown" if loss is None else f"{loss.value:.1%} ± {loss.error:.1%}"


def _listed(notes: Notes, most: int) -> list[tuple[str, str]]:
    rows = [(when(note.time), _told(note)) for note in notes.latest][-most:]
    earlier = [("earlier", f"{notes.count - len(rows):,} more")] if notes.count > len(rows) else []
    return earlier + rows or [("none", "")]


def _told(note: Note) -> str:
    text = note.text
    if note.kind == "status":
        text = f"the link's state went {text}"
    elif text == "silenced":
        text = "the operator silenced the radio"
    elif note.kind == "settings":
        if created := _CREATION.match(text):
            return f"The link was created, with a budget of {_percent(created[1])}."
        if budgets := _BUDGET_CHANGE.search(text):
            change = f"the budget from {_percent(budgets[1])} to {_percent(budgets[2])}"
            text = text.replace(budgets[0], change)
        text = f"the operator changed {text}"
    return f"{text[:1].upper()}{text[1:]}."


def _percent(number: str) -> str:
    try:
        return f"{100 * float(number):g}%"
    except ValueError:
        return number
