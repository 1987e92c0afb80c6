"""The two web pages, and the data behind the live one. None of it is public surface."""

import asyncio
from pathlib import Path
from typing import Literal

import msgspec
from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from controller.core.readings import Overview
from controller.service.registry import Entry, Registry
from controller.service.watch.history import Point
from controller.service.watch.status import FIRST_SLOTS, status_of
from controller.service.watch.vitals import SHARES_SPAN

_STATIC = Path(__file__).parent / "static"
_LINKS_PER_TURN = 4  # of the event loop, so that no radio waits for the overview
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
}


def _summary(name: str, entry: Entry, registry: Registry) -> dict[str, object]:
    link = entry.link.core.overview()
    status = status_of(entry, registry, link)
    recent = entry.vitals.recent(link, SHARES_SPAN)
    is_running = recent.slots and not entry.is_radio_silent
    return {
        "name": name,
        "state": status.state,
        "mood": status.mood,
        "throughput": recent.bits / recent.slots if is_running else None,
        "pu_loss": link.pu_loss,
        "budget": link.settings.max_pu_loss,
        "turn": link.settings.turn,
        "silenced": link.silenced,
    }


def _not_heard(link: Overview) -> dict[str, int]:
    if (grants := link.grants) is None:
        return {"feedback not heard": link.totals.y_p["unknown"]}
    return {
        "missed grants": grants["missed"] + grants["unannounced"],
        "contradictory grants": grants["contradictory"] + grants["disproved"],
        "granted slots reported idle": grants["unheard"],
    }


def add_pages(app: FastAPI, registry: Registry) -> None:
    @app.get("/", include_in_schema=False)
    async def live_page() -> Response:
        return FileResponse(_STATIC / "live.html", headers=_PAGE_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def api_docs() -> Response:
        return FileResponse(_STATIC / "docs.html", headers=_PAGE_HEADERS)

    @app.get("/live/links", include_in_schema=False)
    async def live_links() -> Response:
        rows = []
        for count, (name, entry) in enumerate(list(registry.entries.items()), 1):
            rows.append(msgspec.json.encode(_summary(name, entry, registry)))
            if count % _LINKS_PER_TURN == 0:
                await asyncio.sleep(0)
        return Response(b"[%b]" % b",".join(rows), media_type="application/json")

    @app.get("/live/links/{link}", include_in_schema=False)
    async def live_link(link: str, span: Literal["minutes", "hour"] = "minutes") -> Response:
        entry = registry.get(link)
        overview = entry.link.core.overview()
        totals = overview.totals
        points = entry.history.points(span)
        content = {
            **status_of(entry, registry, overview)._asdict(),
            "name": link,
            "is_alone": len(registry.entries) == 1,
            "silenced": overview.silenced,
            **{name: [getattr(point, name) for point in points] for name in Point._fields},
            "total_slots": totals.slots,
            "is_new": totals.slots < FIRST_SLOTS,
            "strip": entry.history.strip(),
            "settings": entry.link.config.model_dump(exclude_defaults=True, exclude_none=True)
            | entry.link.config.model_dump(include={"learner", "max_pu_loss", "lanes", "window_s"}),
            "limits": [each._asdict() for each in overview.limits],
            "mean_budget": overview.recent.budget,
            "pu": {
                "tries": overview.pu.tries,
                "packets acknowledged": overview.pu.acks,
                "packets dropped": overview.pu.drops if overview.settings.arq_deadline else None,
                "longest run of failed tries": overview.longest_failures,
            },
            "phones": [each._asdict() for each in overview.phones],
            "idle": {reason: count for reason, count in entry.vitals.idle.items() if count},
            "decisions": totals.slots - entry.first_totals.slots,
            "faults": {
                "late decisions": totals.late,
                "refused reports": entry.refusals.count,
                "resyncs": entry.vitals.resyncs,
                "gaps in the reports": totals.gaps,
                "repeated reports": entry.retries,
                **_not_heard(overview),
                "voided orders sent": totals.voided,
                "transmissions without an order": totals.unordered,
                "mispredictions": sum(totals.mispredictions.values()),
                **({"failures of the policy": entry.adviser.failures} if entry.adviser else {}),
                "failed disk writes": registry.store.errors,
            },
        }
        return Response(msgspec.json.encode(content), media_type="application/json")  # NaN is null

    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
