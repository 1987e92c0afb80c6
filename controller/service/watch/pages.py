"""The two web pages, and the data behind the live one. None of it is public surface."""

import time
from pathlib import Path

import msgspec
from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from controller.service.registry import Registry
from controller.service.watch.status import FIRST_SLOTS, status_of

_STATIC = Path(__file__).parent / "static"
_PLOTTED = ("slots", "bits", "nu", "r_s", "pu_loss")
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
}


def add_pages(app: FastAPI, registry: Registry) -> None:
    @app.get("/", include_in_schema=False)
    async def live_page() -> Response:
        return FileResponse(_STATIC / "live.html", headers=_PAGE_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def api_docs() -> Response:
        return FileResponse(_STATIC / "docs.html", headers=_PAGE_HEADERS)

    @app.get("/live/links", include_in_schema=False)
    async def live_links() -> list[str]:
        """Those heard in the last minute first, since the page opens on the first."""
        now, entries = time.monotonic(), registry.entries
        return sorted(entries, key=lambda name: (entries[name].history.due < now - 60, name))

    @app.get("/live/links/{link}", include_in_schema=False)
    async def live_link(link: str) -> Response:
        entry = registry.get(link)
        totals, points = entry.link.state.totals, entry.history.points()
        content = {
            **status_of(entry, registry)._asdict(),
            "silenced": entry.link.state.silenced,
            **{name: [getattr(point, name) for point in points] for name in _PLOTTED},
            "total_slots": totals.slots,
            "is_new": totals.slots < FIRST_SLOTS,
            "strip": entry.history.strip(),
            "settings": entry.link.config.model_dump(exclude_defaults=True)
            | entry.link.config.model_dump(include={"learner", "max_pu_loss", "lanes"}),
            "faults": {
                "late decisions": totals.late,
                "refused reports": entry.refusals.count,
                "resyncs": entry.vitals.resyncs,
                "gaps in the reports": totals.gaps,
                "repeated reports": entry.retries,
                "feedback not heard": totals.y_p["unknown"],
                "voided orders sent": totals.voided,
                "mispredictions": sum(totals.mispredictions.values()),
                "failed disk writes": registry.store.errors,
            },
        }
        return Response(msgspec.json.encode(content), media_type="application/json")  # NaN is null

    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
