"""An audit for a program: as JSON, and as a table with a row for each second."""

import csv
from datetime import datetime, timezone
from typing import Any, TextIO

from controller.core.guard.account import Estimate
from controller.trace.limits import LimitRecord
from controller.trace.notes import Notes
from controller.trace.phones import PhoneRecord
from controller.trace.tally import Tally
from controller.trace.timeline import Stretch
from controller.trace.verdict import Judgement

_COLUMNS = (
    "link",
    "time",
    "second",
    "slots",
    "sent",
    "unordered",
    "pu_tries",
    "pu_acks",
    "pu_packets",
    "pu_drops",
    "pu_bits",
    "max_pu_loss",
    "pu_loss",
    "pu_loss_error",
)


def as_dict(judged: Judgement) -> dict[str, Any]:
    audit = judged.audit
    ledger = audit.ledger
    whole = judged.whole
    return {
        "link": audit.link,
        **_numbers(whole, judged.loss),
        "verdict": judged.verdict,
        "reasons": judged.reasons,
        "stretches": [_stretch(judged, stretch) for stretch in judged.stretches],
        "assumptions": judged.assumptions,
        "max_pu_loss": judged.budget if judged.periods else None,
        "hidden_pu_loss": judged.lasting_share,
        "sent": whole.sent,
        "on_air": whole.sent / whole.slots if whole.slots else None,
        **counts(whole),
        "longest_failures": None if whole.old_slots else ledger.longest_failures,
        "phones": [_phone(judged, phone) for phone in judged.phones],
        "unseen": whole.unseen,
        "unordered": judged.unordered,
        "refused": audit.refused,
        "limits": [_limit(judged, record) for record in ledger.limits.records.values()],
        "periods": [
            {
                "max_pu_loss": period.budget,
                **_numbers(period.tally, period.loss),
                "verdict": judged.of_period(period),
            }
            for period in judged.periods
        ],
        **{
            f"worst_{seconds}s": worst and _numbers(worst, judged.loss_of(worst))
            for seconds, worst in judged.worst.items()
        },
        "idle_reasons": {reason: count for reason, count in ledger.idle.most_common() if reason},
        "events": _listed(audit.events),
        "gaps": _listed(audit.gaps),
        "torn_lines": audit.torn_lines,
        "lost_lines": audit.lost_lines,
    }


def counts(tally: Tally) -> dict[str, int | None]:
    """None for what was not counted all through."""
    found: dict[str, int | None] = {
        "pu_tries": tally.tries,
        "pu_acks": tally.acks,
        "pu_packets": None if tally.without_deadline else tally.acks + tally.drops,
        "pu_drops": None if tally.without_deadline else tally.drops,
    }
    return dict.fromkeys(found) if tally.old_slots else found


class Table:
    def __init__(self, file: TextIO) -> None:
        self._writer = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
        self._writer.writeheader()

    def add(self, judged: Judgement) -> None:
        name = judged.audit.link
        if not name[:1].isalnum():  # a spreadsheet would take it for a formula
            name = f"'{name}"
        has_rate = all(each.period.signs.has_rate for each in judged.periods)
        first = None
        for row in judged.audit.ledger.seconds:
            second = int(row.end)
            first = second if first is None else first
            time = datetime.fromtimestamp(second, timezone.utc)
            self._writer.writerow(
                {
                    "link": name,
                    "time": time.isoformat(timespec="milliseconds"),
                    "second": second - first,
                    "sent": row.sent,
                    "unordered": row.unordered,
                    "pu_bits": round(row.bits, 6) if has_rate and not row.old_slots else None,
                    "max_pu_loss": round(row.books.budget, 9) if row.books.got else None,
                    **counts(row),
                    **_numbers(row, judged.loss_of(row)),
                }
            )


def _numbers(tally: Tally, loss: Estimate | None) -> dict[str, Any]:
    return {
        "start": tally.start if tally.slots else None,
        "end": tally.end if tally.slots else None,
        "slots": tally.slots,
        "pu_loss": loss and loss.value,
        "pu_loss_error": loss and loss.error,
    }


def _stretch(judged: Judgement, stretch: Stretch) -> dict[str, Any]:
    verdict, reasons = judged.of_stretch(stretch)
    return {
        "start": stretch.start,
        "end": stretch.end,
        "slots": stretch.tally.slots,
        "sent": stretch.tally.sent,
        "verdict": verdict,
        "reasons": reasons,
    }


def _limit(judged: Judgement, record: LimitRecord) -> dict[str, Any]:
    return {
        "name": record.terms.name,
        "limit": record.terms.limit,
        "window_s": record.terms.window_s,
        "worst": record.worst,
        "worst_at": record.worst_at,
        "pu_id": record.pu_id,
        "verdict": judged.of_limit(record),
    }


def _phone(judged: Judgement, phone: PhoneRecord) -> dict[str, Any]:
    loss = judged.loss_of_phone(phone)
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
