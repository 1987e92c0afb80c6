"""An audit for a program: as JSON, and as a table with a row for each second."""

import csv
from collections.abc import Iterable
from datetime import datetime, timezone
from typing import Any, TextIO

from controller.trace.audit import Notes
from controller.trace.phones import PhoneRecord
from controller.trace.tally import Stretch
from controller.trace.verdict import Judgement

_COLUMNS = (
    *("link", "time", "second", "slots", "sent", "unordered"),
    *("pu_tries", "pu_acks", "pu_packets", "pu_drops", "pu_bits"),
    *("max_pu_loss", "pu_loss", "pu_loss_error"),
)


def as_dict(judged: Judgement) -> dict[str, Any]:
    audit = judged.audit
    whole = audit.whole
    counts = _counts(judged, whole)
    del counts["pu_bits"]
    windows = {f"worst_{seconds}s": worst for seconds, worst in judged.worst.items()}
    return {
        "link": audit.link,
        **_numbers(judged, whole),
        "verdict": judged.verdict,
        "reasons": judged.reasons,
        "max_pu_loss": judged.budget if audit.periods else None,
        "hidden_pu_loss": lasting_share(judged),
        "sent": whole.sent,
        "on_air": whole.sent / whole.slots if whole.slots else None,
        **counts,
        "longest_failures": None if audit.has_old_lines else audit.longest_failures,
        "phones": [_phone(judged, phone) for phone in judged.phones],
        "unordered": judged.unordered,
        "refused": audit.refused,
        "limits": [
            {"name": r.name, "limit": r.limit, "worst": r.shown, "verdict": judged.of_limit(r)}
            for r in audit.limits.values()
        ],
        "periods": [
            {
                "max_pu_loss": period.budget,
                **_numbers(judged, period.stretch),
                "verdict": judged.of_period(period),
            }
            for period in audit.periods
        ],
        **{name: worst and _numbers(judged, worst) for name, worst in windows.items()},
        "idle_reasons": {reason: count for reason, count in audit.idle.most_common() if reason},
        "events": _listed(audit.events),
        "gaps": _listed(audit.gaps),
        "torn_lines": audit.torn_lines,
        "lost_lines": audit.lost_lines,
    }


def write_csv(judgements: Iterable[Judgement], file: TextIO) -> None:
    writer = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
    writer.writeheader()
    for judged in judgements:
        name = judged.audit.link
        if not name[:1].isalnum():  # a spreadsheet would take it for a formula
            name = f"'{name}"
        second = 0.0
        for row in judged.audit.seconds:
            time = datetime.fromtimestamp(row.start, timezone.utc)
            writer.writerow(
                {
                    "link": name,
                    "time": time.isoformat(timespec="milliseconds"),
                    "second": round(second, 6),
                    "sent": row.sent,
                    "unordered": row.unordered,
                    "max_pu_loss": round(row.books.budget, 9) if row.books.got else None,
                    **_counts(judged, row),
                    **_numbers(judged, row),
                }
            )
            second += row.seconds


def lasting_share(judged: Judgement) -> float | None:
    """The part of the loss that is from the PU's reactions."""
    whole = judged.audit.whole
    lasting = judged.cost.value * whole.books.exposure
    alone = whole.books.got + whole.books.direct + max(lasting, 0.0)
    return (lasting + whole.old_lasting) / alone if alone > 0.0 else None


def _counts(judged: Judgement, stretch: Stretch) -> dict[str, Any]:
    counts = {
        "pu_tries": stretch.tries,
        "pu_acks": stretch.acks,
        "pu_packets": stretch.packets,
        "pu_drops": stretch.drops,
        "pu_bits": round(stretch.bits, 6),
    }
    return dict.fromkeys(counts) if judged.audit.has_old_lines else counts


def _numbers(judged: Judgement, stretch: Stretch) -> dict[str, Any]:
    loss = stretch.loss(judged.cost)
    return {
        "start": stretch.start if stretch.slots else None,
        "end": stretch.end if stretch.slots else None,
        "slots": stretch.slots,
        "pu_loss": loss and loss.value,
        "pu_loss_error": loss and loss.error,
    }


def _phone(judged: Judgement, phone: PhoneRecord) -> dict[str, Any]:
    loss = phone.loss(judged.cost)
    return {
        "pu_id": phone.pu_id,
        "tries": phone.tries,
        "acks": phone.acks,
        "drops": phone.drops,
        "longest_failures": phone.longest_failures,
        "pu_loss": loss and loss.value,
        "pu_loss_error": loss and loss.error,
    }


def _listed(notes: Notes) -> list[dict[str, Any]]:
    return [{"time": note.time, "kind": note.kind, "text": note.text} for note in notes.latest]
