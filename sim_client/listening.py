"""Fits a world to what a silenced link heard, so that a run in it is a forecast.

The PU's traffic and rates are replayed. Its fades are drawn anew, as Rayleigh fades with the means
and the pace that explain the trace.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from controller.core.errors import MalformedError
from controller.core.maths.units import from_db, to_db
from controller.core.report import slot_report
from controller.trace.reading import find_links, lines_of
from controller.wire.report import Report

FEWEST_TRIES = 200
MOST_SLOTS = 2_000_000
CANNOT_REACT = (
    "The PU is a recording, which cannot react. One that lowers its rate, backs off or carries TCP "
    "will lose more for each transmission, and leave you less than this."
)

_HALF_CORRELATED = 1.126  # the x at which J0(x)² is ½: a faded power's correlation
_KEPT_SETTINGS = ("lanes", "arq_deadline", "slot_ms", "pu_recovery_s")


class _Line(msgspec.Struct):
    event: str
    report: dict[str, Any] = {}
    decision: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    new: Any = None


class SilentSlots(NamedTuple):
    settings: dict[str, Any]
    reports: list[Report]


def listen(folder: Path, link: str | None) -> SilentSlots:
    """The slots in which the link was silenced. Of several links, `link` must name one."""
    links = find_links(folder, None)
    heard = {name: _silent_slots(files) for name, files in links.items() if link in (None, name)}
    heard = {name: each for name, each in heard.items() if each.reports}
    if not heard:
        raise MalformedError(f"{folder} has no slot of a silenced link; silence it, and listen")
    if len(heard) > 1:
        raise MalformedError(f"{folder} has several links: pick {' or '.join(heard)} with --link")
    return next(iter(heard.values()))


def traffic(heard: SilentSlots, told_rate: float | None) -> tuple[float, ...]:
    """The PU's rate in each slot, or 0."""
    rate = (
        told_rate
        or heard.settings.get("pu_rate")
        or next(filter(None, map(_rate, heard.reports)), None)
    )
    if not rate:
        raise MalformedError("the trace does not tell the PU's rate; give --pu-rate")
    rates = []
    for report in heard.reports:
        rate = told_rate or _rate(report) or rate
        is_busy = (
            bool(report.grant) if heard.settings.get("harq_processes") else report.y_p != "idle"
        )
        rates.append(rate if is_busy else 0.0)
    if (tries := np.count_nonzero(rates)) < FEWEST_TRIES:
        raise MalformedError(f"the trace has only {tries} tries of the PU; listen for longer")
    return tuple(rates)


def fitted_flags(heard: SilentSlots, rates: tuple[float, ...]) -> dict[str, Any]:
    """Those that the trace has something to say on."""
    flags = {name: heard.settings.get(name) for name in _KEPT_SETTINGS}
    sent_at = np.array([rate for rate in rates if rate])
    flags["pu_rate"] = float(sent_at.mean())
    if heard.settings.get("harq_processes"):
        flags["pu"] = "nr"
        successes = [report.grant["new"] for report in heard.reports if report.grant]
    else:
        successes = [report.y_p == "ack" for report in heard.reports if report.y_p != "idle"]
    flags["pu_snr_db"] = _mean_snr_db(sent_at, float(np.mean(successes)))
    powers = np.array([_pu_snr(report) for report in heard.reports])
    if np.count_nonzero(np.isfinite(powers)) >= FEWEST_TRIES:
        flags["pu_to_su_snr_db"] = to_db(float(np.nanmean(powers)))
        flags["doppler"] = _cycles_per_slot(powers) * 1000 / (flags["slot_ms"] or 1.0)
    return {name: value for name, value in flags.items() if value is not None}


def _silent_slots(files: list[Path]) -> SilentSlots:
    settings: dict[str, Any] = {}
    reports: list[Report] = []
    decoder = msgspec.json.Decoder(_Line)
    for path in files:
        for batch in lines_of(path, decoder, lambda _: None):
            for line in filter(None, batch):
                if line.event == "start":
                    settings = line.settings
                elif line.event == "settings" and isinstance(line.new, dict):
                    settings = line.new
                elif line.decision.get("idle_reason") == "silenced" and len(reports) < MOST_SLOTS:
                    reports.append(Report.model_validate(line.report))
    return SilentSlots(settings, reports)


def _rate(report: Report) -> float | None:
    return report.grant.get("rate") if report.grant else report.pu_rate


def _pu_snr(report: Report) -> float:
    snr = slot_report(report).linear_pu_snr()
    return math.nan if snr is None or report.y_p == "idle" else snr


def _mean_snr_db(rates: NDArray[np.float64], success: float) -> float | None:
    """At which a Rayleigh link gets that share of its tries through."""
    from scipy.optimize import brentq  # a second to import, so only when needed

    def excess(snr_db: float) -> float:
        return float(np.exp(-(2**rates - 1) / from_db(snr_db)).mean()) - success

    if excess(-50) * excess(100) >= 0:  # it never failed, or never got through
        return None
    return brentq(excess, -50, 100)


def _cycles_per_slot(powers: NDArray[np.float64]) -> float:
    """The Doppler shift, from the lag at which their correlation has fallen to a half."""
    is_heard = np.isfinite(powers)
    deviations = np.where(is_heard, powers - np.nanmean(powers), 0.0)
    variance = float(np.nanvar(powers))
    last_lag = 0
    last = 1.0
    for lag in sorted({round(1.2**step) for step in range(50)}):
        pairs = np.count_nonzero(is_heard[lag:] & is_heard[:-lag])
        if pairs < FEWEST_TRIES or not variance:
            continue
        correlation = float(deviations[lag:] @ deviations[:-lag]) / pairs / variance
        if correlation < 0.5:
            if not last_lag:  # fades that do not last to the PU's next try
                return 0.0
            half = last_lag + (lag - last_lag) * (last - 0.5) / (last - correlation)
            return _HALF_CORRELATED / (2 * math.pi * half)
        last_lag = lag
        last = correlation
    return _HALF_CORRELATED / (2 * math.pi * last_lag) if last_lag else 0.0
