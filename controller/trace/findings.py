"""An audit in numbers, and in words."""

from datetime import datetime, timezone
from typing import Any, NamedTuple

from controller.trace.audit import Audit, Notes
from controller.trace.tally import Stretch

_REASONS = {
    "policy": "the slot was not worth it",
    "listening": "to see how the PU fares alone",
    "budget": "the budget was spent",
    "resting": "a quiet period",
    "not_our_turn": "another link's turn",
    "silenced": "silenced, or a budget of 0",
    "no_data": "nothing to send",
    "no_feedback": "the PU's feedback was not heard",
    "no_grant": "the PU's grant was missed",
    "policy_failed": "the user's policy failed",
    "no_policy": "the user's policy was absent",
}
_HEADLINES = {
    "within": "The PU's loss was within the budget.",
    "at": "The PU's loss was at the budget, within the error of its estimate.",
    "over": "The PU's loss was over the budget.",
    "unknown": "This span holds too little of the PU to tell.",
}


class Section(NamedTuple):
    title: str
    rows: list[tuple[str, str]]


def verdict_of(stretch: Stretch) -> str:
    loss, error, budget = stretch.loss, stretch.error, stretch.share(stretch.allowed)
    if loss is None or error is None or budget is None:
        return "unknown"
    if loss + 2 * error <= budget or not stretch.sent:
        return "within"
    return "over" if loss - 2 * error > budget else "at"


def verdict(audit: Audit) -> str:
    """One period over its own budget is enough, whatever the others left unused."""
    is_over = any(verdict_of(period.stretch) == "over" for period in audit.periods)
    return "over" if is_over else verdict_of(audit.whole)


def headline(audit: Audit) -> str:
    caveat = " The evidence has gaps, listed below." if audit.gaps.count else ""
    return _HEADLINES[verdict(audit)] + caveat


def as_dict(audit: Audit) -> dict[str, Any]:
    whole, budgets = audit.whole, [period.budget for period in audit.periods]
    mean_budget = whole.share(whole.allowed) if len(set(budgets)) > 1 else None
    return {
        "link": audit.link,
        **_numbers(whole),
        "verdict": verdict(audit),
        "max_pu_loss": budgets[-1] if budgets and mean_budget is None else mean_budget,
        "hidden_pu_loss": whole.share(whole.hidden),
        "sent": whole.sent,
        "on_air": whole.sent / whole.slots if whole.slots else None,
        "periods": [
            {"max_pu_loss": budget, **_numbers(stretch), "verdict": verdict_of(stretch)}
            for budget, stretch in audit.periods
        ],
        **{f"worst_{s}s": w.worst and _numbers(w.worst) for s, w in audit.windows.items()},
        "idle_reasons": {reason: count for reason, count in audit.idle.most_common() if reason},
        "events": [note._asdict() for note in audit.events.latest],
        "gaps": [note._asdict() for note in audit.gaps.latest],
        "torn_lines": audit.torn_lines,
        "lost_lines": audit.lost_lines,
    }


def sections(audit: Audit, most_notes: int) -> list[Section]:
    whole, decisions = audit.whole, audit.idle.total()
    if not whole.slots:
        measured = [("slots", "none in this span")]
    else:
        measured = [
            ("span", f"{when(whole.start)} to {when(whole.end)}"),
            ("slots", f"{whole.slots:,}"),
            ("SU on air", f"{whole.sent:,} slots, {whole.sent / whole.slots:.1%}"),
        ]
    estimated = [("PU loss", _loss(whole))]
    if whole.hidden:
        estimated += [("of that, from its reactions", f"{whole.share(whole.hidden) or 0:.2%}")]
    estimated += [
        (f"under a budget of {budget:.2%}", f"{_loss(stretch)}, from {when(stretch.start)}")
        for budget, stretch in audit.periods[-most_notes:]
    ]
    for seconds, window in audit.windows.items():
        worst = window.worst
        text = f"{_loss(worst)}, from {when(worst.start)}" if worst else "the span holds none"
        estimated += [(f"worst {seconds} s", text)]
    idle = [
        (reason, f"{count / decisions:.1%} of the slots: {_REASONS.get(reason, 'another reason')}")
        for reason, count in audit.idle.most_common()
        if reason
    ]
    return [
        Section("Measured", measured),
        Section("Estimated, ± one standard error", estimated),
        Section("Why the SU was idle", idle or [("never", "")]),
        Section("Changes, silences and faults", _listed(audit.events, most_notes)),
        Section("Gaps in the evidence", _listed(audit.gaps, most_notes)),
    ]


def method(audit: Audit) -> str:
    text = (
        "The PU is the channel's owner, and the SU the radio that borrows it. Slots, transmissions "
        "and the PU's feedback are as the SU's radio reported them. Nobody can measure what the PU "
        "would have delivered alone, so its loss is estimated from the slots in which the SU was "
        "idle. The budget holds on average; a short window can exceed it, and the worst of many "
        "windows is partly noise."
    )
    if audit.was_unguarded:
        text += " A learner without a guard ran, so what the PU lost by reacting is left out."
    if audit.was_shared:
        text += " Several links took turns, and the loss is that in this link's turns."
    return text


def when(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%d %H:%M:%S UTC")


def _numbers(stretch: Stretch) -> dict[str, Any]:
    return {
        "start": stretch.start if stretch.slots else None,
        "end": stretch.end if stretch.slots else None,
        "slots": stretch.slots,
        "pu_loss": stretch.loss,
        "pu_loss_error": stretch.error,
    }


def _loss(stretch: Stretch) -> str:
    return "unknown" if stretch.loss is None else f"{stretch.loss:.2%} ± {stretch.error:.2%}"


def _listed(notes: Notes, most: int) -> list[tuple[str, str]]:
    rows = [(when(note.time), f"{note.kind}: {note.text}") for note in notes.latest][-most:]
    earlier = [("earlier", f"{notes.count - len(rows):,} more")] if notes.count > len(rows) else []
    return earlier + rows or [("none", "")]
