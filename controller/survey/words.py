"""A survey in plain words, and for a program."""

import json
from typing import Any

from controller.survey.tally import PhoneCounts, Tally

FEWEST_TRIES = 200  # for the figures to be trusted
MOST_NAMED = 12  # phones
MOST_FAILURES = 0.3  # of a phone's tries. A scheduler aims at a tenth.
MOST_BUSY = 0.9
LEAST_ALLOWED = 0.5  # of the uplink's slots
MOST_MOVED = 0.1  # of the tries
SHORTEST_NOTICE_MS = 1.0


def as_dict(tally: Tally) -> dict[str, Any]:
    source = tally.source
    return {
        "source": source.name,
        "slots": tally.slots,
        "busy": tally.busy,
        "allowed": tally.allowed,
        "frame": _frame(tally),
        "pu_tries": tally.tries,
        "pu_failures": tally.failures if source.has_crcs else None,
        "pu_repeated": None if source.has_crcs else tally.failures,
        "pu_drops": tally.drops if _counts_drops(tally) else None,
        "most_tries": max(tally.attempts, default=0),
        "processes": len(tally.processes),
        "k2": {str(lead): count for lead, count in sorted(source.leads.items())},
        "phones": [
            {
                "pu_id": pu_id,
                "tries": phone.tries,
                "failures": phone.failures if source.has_crcs else None,
            }
            for pu_id, phone in _busiest_first(tally)
        ],
        "settings": tally.settings(),
        "warnings": warnings(tally),
    }


def report(tally: Tally) -> list[str]:
    """Its paragraphs."""
    source = tally.source
    seconds = tally.slots * source.slot_ms / 1000
    return [
        f"This is {source.name}. It covers {tally.slots:,} slots of {source.slot_ms:g} ms, which "
        f"is {seconds:,.2f} s. A try falls on your blocks in {tally.busy:.1%} of them, and the SU "
        f"would be allowed into {tally.allowed:.1%}. {_of_frame(tally)}",
        f"{_of_tries(tally)} {_of_grants(tally)}",
        *_of_phones(tally),
        f"Settings: {json.dumps(tally.settings())}",
        *(f"Warning: {warning}" for warning in warnings(tally)),
    ]


def warnings(tally: Tally) -> list[str]:
    return [*_on_evidence(tally), *_on_safety(tally), *_on_use(tally)]


def _busiest_first(tally: Tally) -> list[tuple[int, PhoneCounts]]:
    """The phones that have a name."""
    named = [(pu_id, phone) for pu_id, phone in tally.phones.items() if pu_id is not None]
    return sorted(named, key=lambda each: -each[1].tries)


def _frame(tally: Tally) -> str:
    """A U for each slot of the frame that carries data."""
    return "".join("U" if carries_data else "-" for carries_data in tally.carries_data())


def _counts_drops(tally: Tally) -> bool:
    return tally.source.has_crcs and tally.deadline is not None


def _of_frame(tally: Tally) -> str:
    if all(tally.carries_data()):
        return "Every slot of the frame carries uplink data."
    return f"Of the frame's slots, those with a U carry uplink data: {_frame(tally)}."


def _of_tries(tally: Tally) -> str:
    fate = "failed" if tally.source.has_crcs else "had to be repeated"
    text = f"Of {tally.tries:,} tries, {tally.failures:,} {fate}"
    if _counts_drops(tally):
        text += f", and {tally.drops:,} packet(s) were dropped"
    return f"{text}. No packet had more than {max(tally.attempts, default=0)} tries."


def _of_grants(tally: Tally) -> str:
    leads = tally.source.leads
    text = f"They used {len(tally.processes)} process number(s)."
    if tally.gaps:
        text += f" A repeat most often came after {tally.gaps.most_common(1)[0][0]} slots."
    if leads:
        shares = (f"{k2} in {count / leads.total():.0%}" for k2, count in sorted(leads.items()))
        text += f" K2, the slots from a grant to its try, is {' and '.join(shares)} of the grants."
    return text


def _of_phones(tally: Tally) -> list[str]:
    fate = "failed" if tally.source.has_crcs else "repeated"
    lines = [
        f"  {pu_id:>6} ({pu_id:#06x}): {phone.tries:,} tries, {phone.failures:,} {fate}"
        for pu_id, phone in _busiest_first(tally)
    ]
    if not lines:
        return []
    more = [f"  and {len(lines) - MOST_NAMED:,} more"] if len(lines) > MOST_NAMED else []
    return ["\n".join([f"{len(lines):,} phone(s), by pu_id:", *lines[:MOST_NAMED], *more])]


def _on_evidence(tally: Tally) -> list[str]:
    source = tally.source
    found = []
    if tally.tries < FEWEST_TRIES:
        found.append(f"Only {tally.tries} tries fall on your blocks, so these figures are rough.")
    if source.breaks:
        found.append(
            f"Nothing was heard for a while, {source.breaks:,} time(s). That time is left out, "
            "and is not taken for an empty cell."
        )
    if source.torn_lines:
        found.append(f"{source.torn_lines:,} line(s) could not be read, and were left out.")
    if len(source.cells) > 1:
        found.append(f"The log mixes {len(source.cells)} cells. Make one of your own cell alone.")
    if not source.leads and source.settings is None:
        found.append(
            f"No line gives K2, so lanes is the default, {tally.lead}. Set mac_level to info, or "
            "take lanes from the cell's min_k2."
        )
    return found


def _on_safety(tally: Tally) -> list[str]:
    source = tally.source
    found = []
    if tally.is_tdd:
        found.append(
            "The cell seems to use TDD. Report may_send false for each slot of the frame without "
            "a U, or the SU will send into the downlink."
        )
    if len(tally.phones) > 1:
        found.append("Report pu_id, or the budget will hold only for the sum of the phones.")
    if tally.barred and source.settings is None:
        found.append(
            f"In {tally.barred.total():,} slot(s), a control channel or two phones touch your "
            "blocks, or a try of yours is repeated elsewhere. Report may_send false for those."
        )
    if len(source.leads) > 1:
        found.append(f"K2 varies. Hold each grant until {tally.lead} slot(s) before its try.")
    if not source.has_crcs and source.settings is None:
        found.append(
            "A sniffer misses the phones that it did not see arrive, so report a grant as false "
            "only if you are sure. Nor does it see the control channel: keep off the carrier's "
            "outer blocks, however quiet they look."
        )
    if source.processes and tally.deadline is None:
        found.append("The cell's most tries for a packet did not show. Set arq_deadline yourself.")
    weak = [
        str(pu_id)
        for pu_id, phone in tally.phones.items()
        if pu_id is not None and phone.failures > max(MOST_FAILURES * phone.tries, 10)
    ]
    if weak:
        found.append(
            f"Phone {', '.join(weak[:MOST_NAMED])} fails in over {MOST_FAILURES:.0%} of its tries "
            "even alone. Set max_pu_drops, so that the SU spares a phone at the cell's edge."
        )
    return found


def _on_use(tally: Tally) -> list[str]:
    source = tally.source
    uplink = tally.uplink().count(True) / source.frame_slots
    found = []
    if source.settings is None and tally.allowed < LEAST_ALLOWED * uplink:
        found.append("Most uplink slots are closed to the SU. Pick other blocks, with --plot.")
    elif tally.busy > MOST_BUSY * uplink:
        found.append("Hardly a slot is empty, so the SU will get only what the budget buys.")
    if not source.has_crcs and not tally.failures:
        found.append(
            "No try was repeated, so grants alone cannot show a loss, and each collision will be "
            "charged in full."
        )
    if source.processes is None and tally.busy < 0.5:
        found.append("Most slots are empty. If the PU has grants, report them to make those free.")
    if tally.lead * source.slot_ms < SHORTEST_NOTICE_MS:
        found.append(
            f"A decision is due {tally.lead * source.slot_ms:g} ms after its grant. Use the socket."
        )
    if tally.moved > MOST_MOVED * tally.tries:
        found.append(
            "The phones' blocks move. The bundled 5G receiver cancels only a fixed allocation, so "
            "pin it in the cell, or expect goodput only from the empty slots."
        )
    return found
