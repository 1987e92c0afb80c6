"""Prometheus metrics. A link's series are read from it at each scrape, so they go with it."""

import asyncio
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import cast

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from controller.chain.totals import Totals
from controller.pu.limits import LIMITS, standings
from controller.service.registry import Entry, Registry
from controller.service.transport.peers import Peers
from controller.service.watch.protection import quiet_seconds_left
from controller.service.watch.status import status_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LATENCY_BUCKETS = (1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1)
# Rendered between two turns of the event loop: well under a 5G slot's worth.
_SAMPLES_PER_TURN = 16

_Value = float | Mapping[str, float] | None


@dataclass(frozen=True)
class _Family:
    name: str
    help: str
    read: Callable[[Entry], _Value]
    label: str | None = None  # what the keys are, if `read` gives a mapping

    def empty(self) -> CounterMetricFamily | GaugeMetricFamily:
        kind = CounterMetricFamily if self.name.endswith("_total") else GaugeMetricFamily
        labels = ["link", self.label] if self.label else ["link"]
        return kind(f"chaindec_{self.name}", self.help, labels=labels)


def _counted(read: Callable[[Totals], _Value]) -> Callable[[Entry], _Value]:
    """Since the server started."""

    def difference(entry: Entry) -> _Value:
        now = read(entry.link.state.totals)
        first = read(entry.first_totals)
        if isinstance(now, Mapping) and isinstance(first, Mapping):
            return {key: count - first[key] for key, count in now.items()}
        return cast(float, now) - cast(float, first)

    return difference


def _by_action(totals: Totals) -> dict[str, int]:
    return {"send": totals.sent, "idle": totals.slots - totals.sent}


def _by_outcome(totals: Totals) -> dict[str, int]:
    return {str(y_s): n for y_s, n in enumerate(totals.y_s, 1)} | {"lost": totals.y_s_lost}


def _by_route(totals: Totals) -> dict[str, int]:
    return {"direct": totals.decoded - totals.decoded_by_chain, "chain": totals.decoded_by_chain}


def _is_resting(entry: Entry) -> int:
    return int(quiet_seconds_left(entry.link) is not None)


def _stored_signals(entry: Entry) -> int:
    return sum(len(lane.graph.stored_slots()) for lane in entry.link.state.lanes)


def _pu_packets(entry: Entry) -> _Value:
    now = entry.link.state.guard.meter.total
    first = entry.first_pu_counts
    return {"acked": now.acks - first.acks, "dropped": now.drops - first.drops}


def _limits(entry: Entry) -> _Value:
    bounds = {limit.setting: getattr(entry.link.config, limit.setting) for limit in LIMITS}
    return {name: bound for name, bound in bounds.items() if bound is not None}


def _limited_values(entry: Entry) -> _Value:
    link = entry.link
    return {each.name: each.value for each in standings(link.state.guard.meter, link.config)}


def _grants(entry: Entry) -> _Value:
    return entry.link.state.schedule.grant_counts()


_TOTALS: tuple[tuple[str, str, Callable[[Totals], _Value], str | None], ...] = (
    ("su_decoded_total", "Bit/s/Hz summed over decoded packets.", lambda t: t.bits, None),
    ("slots_total", "Reported slots, by the SU's action.", _by_action, "action"),
    ("pu_feedback_total", "Slots by PU feedback.", lambda t: t.y_p, "y_p"),
    ("outcomes_total", "Slots by the SU receiver's outcome.", _by_outcome, "y_s"),
    ("cd_states_total", "Slots by CD state.", lambda t: t.states, "state"),
    ("packets_decoded_total", "Packets decoded, at once or later.", _by_route, "via"),
    ("packets_dropped_total", "Labels given up.", lambda t: t.dropped, None),
    ("gaps_total", "Runs of unreported slots.", lambda t: t.gaps, None),
    ("late_decisions_total", "Sends not carried out.", lambda t: t.late, None),
    ("voided_sends_total", "Sends whose order had lapsed.", lambda t: t.voided, None),
    ("unordered_sends_total", "Sends that never had an order.", lambda t: t.unordered, None),
    ("mispredictions_total", "Predictions disproved.", lambda t: t.mispredictions, "kind"),
)
_FAMILIES = (
    _Family("nu", "Access level, from 0 to 2.", lambda e: e.link.nu),
    _Family("r_s", "Mean rate of new packets, in bit/s/Hz.", lambda e: e.link.r_s),
    _Family("pu_loss_ratio", "The PU's estimated recent loss.", lambda e: e.link.pu_loss),
    _Family("pu_loss_error_ratio", "Its standard error.", lambda e: e.link.pu_loss_error),
    _Family("pu_loss_budget_ratio", "The PU's loss budget.", lambda e: e.link.config.max_pu_loss),
    _Family(
        "pu_loss_allowed_ratio",
        "The mean budget over the span of that estimate.",
        lambda e: e.link.state.guard.account.recent().budget,
    ),
    _Family("pu_packets_total", "The PU's packets, by their fate.", _pu_packets, "fate"),
    _Family(
        "pu_longest_failures",
        "The PU's longest run of failed tries.",
        lambda e: e.link.state.guard.meter.runs.longest,
    ),
    _Family("limit", "The owner's limits that are set.", _limits, "setting"),
    _Family("limited_value", "What each of them is a limit on.", _limited_values, "setting"),
    _Family("resting", "1 while the SU leaves the PU alone to measure it.", _is_resting),
    _Family("silenced", "1 until an operator lifts it.", lambda e: int(e.link.state.silenced)),
    _Family("stored_signals", "Signals that the receiver must hold.", _stored_signals),
    *(_Family(name, text, _counted(read), label) for name, text, read, label in _TOTALS),
    _Family("grants_total", "Grants, and what they told of the tries.", _grants, "kind"),
    _Family("idle_decisions_total", "Decisions not to send.", lambda e: e.vitals.idle, "reason"),
    _Family(
        "policy_failures_total",
        "Slots in which the policy raised or returned nonsense.",
        lambda e: e.adviser.failures if e.adviser else None,
    ),
    _Family("resyncs_total", "Resyncs of the link.", lambda e: e.vitals.resyncs),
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
        self.name = name
        self.peers = Peers(name)
        self._counts = [0] * (len(_LATENCY_BUCKETS) + 1)
        self._sum = 0.0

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
        self.http = Transport("http")
        self.socket = Transport("socket")

    async def render(self) -> bytes:
        """The whole page, in small pieces: a hundred links at one go would stall the radios."""
        parts = [generate_latest(self._process)]
        parts += [generate_latest(_OneFamily(family)) for family in self._server_families()]
        entries = list(self._registry.entries.items())
        status = cache(lambda entry: status_of(entry, self._registry))
        states = _Family(
            "status", "1 for the present state.", lambda e: {status(e).state: 1}, "state"
        )
        is_ok = _Family("status_ok", "0 where someone should act.", lambda e: int(status(e).ok))
        for family in (*_FAMILIES, states, is_ok):
            done = 0
            while done < len(entries):
                await asyncio.sleep(0)
                piece = family.empty()
                is_first = done == 0
                while done < len(entries) and len(piece.samples) < _SAMPLES_PER_TURN:
                    name, entry = entries[done]
                    _add(piece, name, family.read(entry))
                    done += 1
                    if family is states and done % 4 == 0:  # each takes as long as four others
                        break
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
            "From a report's arrival to its stored and encoded reply.",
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
        tracer = self._registry.tracer
        lost = CounterMetricFamily(
            "chaindec_trace_lost_lines",
            "Dropped for a slow or full disk.",
            tracer.folder.lost_lines if tracer else 0,
        )
        return [failing, errors, lost, strays, latency, connections, closed]


def _add(
    family: CounterMetricFamily | GaugeMetricFamily,
    link: str,
    value: _Value,
) -> None:
    if isinstance(value, Mapping):
        for key, count in value.items():
            family.add_metric([link, key], count)
    elif value is not None:
        family.add_metric([link], value)
