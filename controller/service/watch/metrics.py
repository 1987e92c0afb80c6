"""Prometheus metrics. A link's series are read from it at each scrape, so they go with it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from controller.core.chain.totals import Totals
from controller.core.readings import Overview
from controller.service.registry import Entry, Registry
from controller.service.transport.latency import Transport
from controller.service.watch.status import Status, status_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Value = float | dict[str, Any] | None


class _Scraped(NamedTuple):
    """All of a link's series show the same moment."""

    name: str
    entry: Entry
    link: Overview
    status: Status


@dataclass(frozen=True)
class _Family:
    name: str
    help: str
    read: Callable[[_Scraped], _Value]
    label: str | None = None  # what the keys are, if `read` gives a mapping

    def header(self) -> str:
        kind = "counter" if self.name.endswith("_total") else "gauge"
        return f"# HELP chaindec_{self.name} {self.help}\n# TYPE chaindec_{self.name} {kind}\n"

    def lines(self, scraped: _Scraped) -> str:
        """The library is several times as slow with these. No name or key here needs escaping."""
        value = self.read(scraped)
        link = f'link="{scraped.name}"'
        if not isinstance(value, dict):
            return "" if value is None else f"chaindec_{self.name}{{{link}}} {float(value)}\n"
        labels = ",".join(sorted([link, f'{self.label}="%s"']))
        line = f"chaindec_{self.name}{{{labels}}} %s\n"
        return "".join([line % (key, float(count)) for key, count in value.items()])


def _counted(read: Callable[[Totals], _Value]) -> Callable[[_Scraped], _Value]:
    """Since the server started."""

    def difference(scraped: _Scraped) -> _Value:
        now = read(scraped.link.totals)
        first = read(scraped.entry.first_totals)
        if isinstance(now, dict) and isinstance(first, dict):
            return {key: count - first[key] for key, count in now.items()}
        return cast(float, now) - cast(float, first)

    return difference


def _by_action(totals: Totals) -> dict[str, int]:
    return {"send": totals.sent, "idle": totals.slots - totals.sent}


def _by_outcome(totals: Totals) -> dict[str, int]:
    return {str(y_s): n for y_s, n in enumerate(totals.y_s, 1)} | {"lost": totals.y_s_lost}


def _by_route(totals: Totals) -> dict[str, int]:
    return {"direct": totals.decoded - totals.decoded_by_chain, "chain": totals.decoded_by_chain}


def _is_resting(scraped: _Scraped) -> int:
    return int(scraped.link.quiet_slots_left is not None)


def _pu_packets(scraped: _Scraped) -> _Value:
    now = scraped.link.pu
    first = scraped.entry.first_pu_counts
    fates = {"acked": now.acks - first.acks}
    if scraped.link.settings.arq_deadline is not None:
        fates["dropped"] = now.drops - first.drops
    return fates


def _limits(scraped: _Scraped) -> _Value:
    return {each.name: each.limit for each in scraped.link.limits if each.limit is not None}


def _limited_values(scraped: _Scraped) -> _Value:
    return {each.name: each.value for each in scraped.link.limits if each.value is not None}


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
    _Family("nu", "Access level, from 0 to 2.", lambda s: s.link.nu),
    _Family("r_s", "Mean rate of new packets, in bit/s/Hz.", lambda s: s.link.r_s),
    _Family("pu_loss_ratio", "The PU's estimated recent loss.", lambda s: s.link.pu_loss),
    _Family("pu_loss_error_ratio", "Its standard error.", lambda s: s.link.pu_loss_error),
    _Family("pu_loss_budget_ratio", "The PU's loss budget.", lambda s: s.link.settings.max_pu_loss),
    _Family(
        "pu_loss_allowed_ratio",
        "The mean budget over the span of that estimate.",
        lambda s: s.link.recent.budget,
    ),
    _Family("pu_packets_total", "The PU's packets, by their fate.", _pu_packets, "fate"),
    _Family(
        "pu_longest_failures",
        "The PU's longest run of failed tries.",
        lambda s: s.link.longest_failures,
    ),
    _Family("limit", "The owner's limits that are set.", _limits, "setting"),
    _Family("limited_value", "What each of them is a limit on.", _limited_values, "setting"),
    _Family("resting", "1 while the SU leaves the PU alone to measure it.", _is_resting),
    _Family("silenced", "1 until an operator lifts it.", lambda s: int(s.link.silenced)),
    _Family(
        "stored_signals", "Signals that the receiver must hold.", lambda s: s.link.stored_signals
    ),
    *(_Family(name, text, _counted(read), label) for name, text, read, label in _TOTALS),
    _Family(
        "grants_total", "Grants, and what they told of the tries.", lambda s: s.link.grants, "kind"
    ),
    _Family(
        "idle_decisions_total", "Decisions not to send.", lambda s: s.entry.vitals.idle, "reason"
    ),
    _Family(
        "policy_failures_total",
        "Slots in which the policy raised or returned nonsense.",
        lambda s: s.entry.adviser.failures if s.entry.adviser else None,
    ),
    _Family("resyncs_total", "Resyncs of the link.", lambda s: s.entry.vitals.resyncs),
    _Family("retries_total", "Repeated reports.", lambda s: s.entry.retries),
    _Family(
        "refused_reports_total", "Reports that the link refused.", lambda s: s.entry.refusals.count
    ),
    _Family("status", "1 for the present state.", lambda s: {s.status.state: 1}, "state"),
    _Family("status_ok", "0 where someone should act.", lambda s: int(s.status.ok)),
)


class Metrics:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._collectors = CollectorRegistry()
        self._collectors.register(self)
        ProcessCollector(registry=self._collectors)
        self.http = Transport("http")
        self.socket = Transport("socket")

    async def render(self) -> bytes:
        """The whole page, a link at a time: a hundred at one go would stall the radios."""
        texts = [bytearray(family.header().encode()) for family in _FAMILIES]
        for name, entry in list(self._registry.entries.items()):
            await asyncio.sleep(0)
            overview = entry.link.core.overview()
            scraped = _Scraped(name, entry, overview, status_of(entry, self._registry, overview))
            for text, family in zip(texts, _FAMILIES, strict=True):
                text += family.lines(scraped).encode()
        return b"".join([generate_latest(self._collectors), *texts])

    def collect(self) -> list[Metric]:
        """Those of the server as a whole."""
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
            latency.add_metric([transport.name], transport.buckets(), transport.seconds)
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
