"""Prometheus metrics. A link's series are read from it at each scrape, so they go with it."""

import asyncio
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from controller.service.registry import Entry, Registry
from controller.service.transport.peers import Peers
from controller.totals import Totals

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LATENCY_BUCKETS = (1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1)
# Rendered between two turns of the event loop: well under a 5G slot's worth.
_SAMPLES_PER_TURN = 16


@dataclass(frozen=True)
class _Family:
    name: str
    help: str
    read: Callable[[Entry], float | Mapping[str, int] | None]
    label: str | None = None  # what the keys are, if `read` gives a mapping

    def empty(self) -> CounterMetricFamily | GaugeMetricFamily:
        kind = CounterMetricFamily if self.name.endswith("_total") else GaugeMetricFamily
        labels = ["link", self.label] if self.label else ["link"]
        return kind(f"chaindec_{self.name}", self.help, labels=labels)


def _totals(entry: Entry) -> Totals:
    return entry.link.state.totals


def _by_action(entry: Entry) -> dict[str, int]:
    totals = _totals(entry)
    return {"send": totals.sent, "idle": totals.slots - totals.sent}


def _by_outcome(entry: Entry) -> dict[str, int]:
    totals = _totals(entry)
    return {str(y_s): n for y_s, n in enumerate(totals.y_s, 1)} | {"lost": totals.y_s_lost}


def _by_route(entry: Entry) -> dict[str, int]:
    totals = _totals(entry)
    return {"direct": totals.decoded - totals.decoded_by_chain, "chain": totals.decoded_by_chain}


def _is_resting(entry: Entry) -> int:
    return int(entry.link.state.learner.is_resting())


def _stored_signals(entry: Entry) -> int:
    return sum(len(lane.graph.stored_slots()) for lane in entry.link.state.lanes)


_FAMILIES = (
    _Family("nu", "Access level, from 0 to 2.", lambda e: e.link.nu),
    _Family("r_s", "Mean rate of new packets, in bit/s/Hz.", lambda e: e.link.r_s),
    _Family("pu_loss_ratio", "The PU's estimated recent loss.", lambda e: e.link.pu_loss),
    _Family("pu_loss_error_ratio", "Its standard error.", lambda e: e.link.pu_loss_error),
    _Family("pu_loss_budget_ratio", "The PU's loss budget.", lambda e: e.link.config.max_pu_loss),
    _Family("resting", "1 while the SU leaves the PU alone to measure it.", _is_resting),
    _Family("stored_signals", "Signals that the receiver must hold.", _stored_signals),
    _Family("su_decoded_total", "Bit/s/Hz summed over decoded packets.", lambda e: _totals(e).bits),
    _Family("slots_total", "Reported slots, by the SU's action.", _by_action, "action"),
    _Family("pu_feedback_total", "Slots by PU feedback.", lambda e: _totals(e).y_p, "y_p"),
    _Family("outcomes_total", "Slots by the SU receiver's outcome.", _by_outcome, "y_s"),
    _Family("cd_states_total", "Slots by CD state.", lambda e: _totals(e).states, "state"),
    _Family("packets_decoded_total", "Packets decoded, at once or later.", _by_route, "via"),
    _Family("packets_dropped_total", "Labels given up.", lambda e: _totals(e).dropped),
    _Family("gaps_total", "Runs of unreported slots.", lambda e: _totals(e).gaps),
    _Family("late_decisions_total", "Sends not carried out.", lambda e: _totals(e).late),
    _Family("voided_sends_total", "Sends whose order had lapsed.", lambda e: _totals(e).voided),
    _Family(
        "mispredictions_total",
        "Predictions that the receiver's verdicts disproved.",
        lambda e: _totals(e).mispredictions,
        "kind",
    ),
    _Family("retries_total", "Repeated reports.", lambda e: e.retries),
    _Family("refused_reports_total", "Reports that the link refused.", lambda e: e.refusals.count),
)


@dataclass
class _OneFamily:
    family: Metric

    def collect(self) -> Iterable[Metric]:
        return [self.family]


class Transport:
    """HTTP or the socket. Its buckets do without the library's locks, which cost time."""

    def __init__(self, name: str) -> None:
        self.name, self.peers = name, Peers(name)
        self._counts, self._sum = [0] * (len(_LATENCY_BUCKETS) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_LATENCY_BUCKETS, seconds)] += 1
        self._sum += seconds

    def add_to(self, family: HistogramMetricFamily) -> None:
        bounds = [*map(str, _LATENCY_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, accumulate(self._counts), strict=True))
        family.add_metric([self.name], buckets, self._sum)


class Metrics:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)
        self.http, self.socket = Transport("http"), Transport("socket")

    async def render(self) -> bytes:
        """The whole page, in small pieces: a hundred links at one go would stall the radios."""
        parts = [generate_latest(self._process)]
        parts += [generate_latest(_OneFamily(family)) for family in self._server_families()]
        entries = list(self._registry.entries.items())
        for family in _FAMILIES:
            done = 0
            while done < len(entries):
                await asyncio.sleep(0)
                piece, is_first = family.empty(), done == 0
                while done < len(entries) and len(piece.samples) < _SAMPLES_PER_TURN:
                    name, entry = entries[done]
                    _add(piece, name, family.read(entry))
                    done += 1
                text = generate_latest(_OneFamily(piece))
                parts.append(text if is_first else text.split(b"\n", 2)[2])  # HELP and TYPE once
        return b"".join(parts)

    def _server_families(self) -> list[Metric]:
        store = self._registry.store
        failing = GaugeMetricFamily(
            "chaindec_storage_failing", "1 while the disk fails.", store.failure is not None
        )
        errors = CounterMetricFamily("chaindec_storage_errors", "Failed writes.", store.errors)
        strays = CounterMetricFamily(
            "chaindec_stray_reports", "Refused, and naming no link.", self._registry.strays.count
        )
        latency = HistogramMetricFamily(
            "chaindec_decision_duration_seconds",
            "From a report's arrival to its stored decision.",
            labels=["transport"],
        )
        connections = GaugeMetricFamily("chaindec_connections", "Open now.", labels=["transport"])
        closed = CounterMetricFamily(
            "chaindec_connections_closed", "Closed for a limit.", labels=["transport", "reason"]
        )
        for transport in (self.http, self.socket):
            transport.add_to(latency)
            connections.add_metric([transport.name], len(transport.peers))
            for reason, count in transport.peers.closed.items():
                closed.add_metric([transport.name, reason], count)
        return [failing, errors, strays, latency, connections, closed]


def _add(
    family: CounterMetricFamily | GaugeMetricFamily,
    link: str,
    value: float | Mapping[str, int] | None,
) -> None:
    if isinstance(value, Mapping):
        for key, count in value.items():
            family.add_metric([link, key], count)
    elif value is not None:
        family.add_metric([link], value)
