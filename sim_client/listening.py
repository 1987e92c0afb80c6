"""Fits a world to a cell's log, or to what a silenced link heard, so that a run is a forecast.

The PU's tries are played as they came. What the source cannot tell of its fades is drawn anew, as
Rayleigh fades with the means and the pace that explain it.
"""

import math
from array import array
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.cli.terminal import reading_bar
from controller.core.errors import MalformedError
from controller.core.maths.units import clip, from_db, to_db
from controller.survey.records import Event, Slot
from controller.survey.sources import blocks_of, open_source
from controller.survey.tally import Tally
from sim_client.world.recording import NO_MARGIN, RecordedTry, Recording

FEWEST_TRIES = 200
MOST_SLOTS = 100_000_000

_HALF_CORRELATED = 1.126  # the x at which J0(x)² is ½: a faded power's correlation
_POWER_SLOTS = 30_000  # the first, from which the pace of the fades is found
_DECODER_GAP_DB = 3.0  # from capacity, that a base station is taken to have
_USUAL_GAP = 8  # slots from a try to its repeat, in a cell that never showed one
_BARRED = 255  # stands where another slot has its index in the frame


class Heard:
    """A source, read once."""

    def __init__(
        self, path: Path, prbs: str | None, link: str | None, *, believes_sinr: bool
    ) -> None:
        self.recording = Recording()
        self.has_sinrs = False  # that are used
        self._believes_sinr = believes_sinr
        self._indices = bytearray()  # of each slot
        self._rates = Counter[float]()  # tries
        self._powers = array("f", [math.nan]) * _POWER_SLOTS
        with reading_bar() as on_progress:
            source, slots = open_source(path, blocks_of(prbs), link, on_progress)
            self.tally = Tally(source)
            for slot in slots:
                if slot.number >= MOST_SLOTS:
                    raise MalformedError(
                        f"{path} has over {MOST_SLOTS:,} slots, the limit; split it"
                    )
                self.tally.add(slot)
                self._add(slot)
        is_uplink = bytes(self.tally.uplink())[:_BARRED].ljust(256, b"\0")
        self.recording.allowed = self._indices.translate(is_uplink)
        self._indices.clear()
        self.recording.has_crcs = source.has_crcs
        gaps = self.tally.gaps.most_common(1)
        self.recording.repeat_gap = gaps[0][0] if gaps else _USUAL_GAP

    def flags(self, told_rate: float | None) -> dict[str, Any]:
        """Those that it has something to say on."""
        tally = self.tally
        flags: dict[str, Any] = dict(tally.settings())
        rates = {told_rate: 1} if told_rate else self._rates
        success = 1 - tally.failures / max(tally.tries, 1)
        if link := tally.source.settings:
            flags["pu_recovery_s"] = link.pu_recovery_s
            if tally.tries < FEWEST_TRIES:
                raise MalformedError(
                    f"the trace has only {tally.tries} tries of the PU; listen for longer"
                )
            if not rates:
                raise MalformedError("the trace does not tell the PU's rate; give --pu-rate")
        else:  # a short log may have no failure, so Laplace's rule of succession is taken
            success = (tally.tries - tally.failures + 1) / (tally.tries + 2)
        if rates:
            flags["pu_rate"] = float(np.average(list(rates), weights=list(rates.values())))
            flags["pu_snr_db"] = _mean_snr_db(rates, success)
        powers = np.array(self._powers, np.float64)
        if np.count_nonzero(np.isfinite(powers)) >= FEWEST_TRIES:
            flags["pu_to_su_snr_db"] = to_db(float(np.nanmean(powers)))
            flags["doppler"] = _cycles_per_slot(powers) * 1000 / tally.source.slot_ms
        return {name: value for name, value in flags.items() if value is not None}

    def _add(self, slot: Slot) -> None:
        source = self.tally.source
        period = 1 if source.settings else source.frame_slots  # a trace tells of each slot itself
        frame = bytes(range(period))
        empty = slot.number - len(self._indices)
        start = (slot.index - empty) % period
        self._indices += (frame * (empty // period + 2))[start : start + empty]
        self._indices.append(slot.index % period if slot.is_allowed else _BARRED)
        for event in slot.tries:
            if event.process == source.processes and source.settings:  # its grant was missed
                continue
            self.recording.add(slot.number, self._recorded(event))
            if event.rate:
                self._rates[round(event.rate, 2)] += 1
            if event.heard_snr is not None and slot.number < _POWER_SLOTS:
                self._powers[slot.number] = event.heard_snr

    def _recorded(self, event: Event) -> RecordedTry:
        margin_db = NO_MARGIN
        if self._believes_sinr and event.sinr_db is not None and event.rate:
            self.has_sinrs = True
            needs_db = to_db(2**event.rate - 1) + _DECODER_GAP_DB
            margin_db = round(clip(event.sinr_db - needs_db, 0.0, 100.0))
        return RecordedTry(
            pu_id=event.pu_id,
            process=event.process,
            rate=event.rate,
            margin_db=margin_db,
            is_first=event.attempt == 1,
            has_failed=event.has_failed,
            is_dropped=event.is_dropped,
            touches=event.touches,
        )


def _mean_snr_db(tries_by_rate: dict[float, int], success: float) -> float | None:
    """At which a Rayleigh link gets that share of its tries through."""
    from scipy.optimize import brentq  # a second to import, so only when needed

    needs = 2 ** np.array(list(tries_by_rate)) - 1
    weights = list(tries_by_rate.values())

    def excess(snr_db: float) -> float:
        return float(np.average(np.exp(-needs / from_db(snr_db)), weights=weights)) - success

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
