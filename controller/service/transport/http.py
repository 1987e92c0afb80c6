"""The HTTP routes."""

import asyncio
import json
import re
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import msgspec
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from pydantic import BaseModel, JsonValue, RootModel
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from controller.core.decision import Decision
from controller.core.errors import ControllerError, MalformedError, TooLargeError
from controller.release import VERSION
from controller.service.registry import DEFAULT_LINK, Registry, log
from controller.service.transport.access import Access
from controller.service.transport.http_limits import ARRIVED
from controller.service.transport.views import Health, LinkView, Problem, Resynced
from controller.service.watch.metrics import CONTENT_TYPE, Metrics
from controller.service.watch.pages import add_pages
from controller.wire.parsing import MAX_MESSAGE_BYTES, parse
from controller.wire.report import Report, Resync
from controller.wire.settings import NAME_PATTERN, LinkConfig, patched
from controller.wire.text import decoded

_TOO_LARGE = f"the body is larger than {MAX_MESSAGE_BYTES} bytes"
_GROUPS = [
    {"name": "Radio", "description": "What a radio calls: once a slot, and after a restart."},
    {"name": "Links", "description": "Settings and totals. A link is one SU pair beside one PU."},
    {"name": "Monitoring", "description": "For probes and for Prometheus."},
]

_Handler = Callable[[Request], Awaitable[Response]]
_Changes = RootModel[dict[str, JsonValue]]


class _SlotShortcut:
    """Takes a slot's report straight to its handler. Routing would add a third to its time."""

    _PATH = re.compile(r"/v1/links/([^/]+)/slots")

    def __init__(self, app: ASGIApp, handler: _Handler) -> None:
        self._app = app
        self._handler = handler

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope.get("method") == "POST" and (match := self._PATH.fullmatch(scope["path"])):
            scope["path_params"] = {"link": match[1]}
            app = await self._handler(Request(scope, receive))
        await app(scope, receive, send)


def create_app(
    registry: Registry, metrics: Metrics, token: str | None, allowed_hosts: Iterable[str]
) -> ASGIApp:
    """Every handler is `async`, which keeps it on the event loop's one thread."""
    app = FastAPI(
        title="chaindec",
        version=VERSION,
        summary="Report each slot, and get the decision for the next.",
        openapi_tags=_GROUPS,
        docs_url=None,
        redoc_url=None,
    )
    report_slot = _add_slot_route(app, registry, metrics)
    _add_link_routes(app.router, registry)

    @app.exception_handler(ControllerError)
    async def refuse(request: Request, error: ControllerError) -> Response:
        return _refusal(error)

    @app.get(
        "/healthz", summary="Check health", tags=["Monitoring"], response_model_exclude_none=True
    )
    async def health() -> Health:
        failure = registry.store.failure
        return Health(status="storage failing" if failure else "ok", detail=failure)

    @app.get(
        "/metrics", summary="Scrape metrics", tags=["Monitoring"], response_class=PlainTextResponse
    )
    async def prometheus_metrics() -> Response:
        return Response(await metrics.render(), media_type=CONTENT_TYPE)

    add_pages(app, registry)
    return Access(_SlotShortcut(app, report_slot), token, allowed_hosts)


def _add_slot_route(app: FastAPI, registry: Registry, metrics: Metrics) -> _Handler:
    docs = _docs("Report a slot", "Radio", Report, 404, 409, 413, 503)

    @app.post("/v1/links/{link}/slots", response_model=Decision, **docs)
    async def report_slot(request: Request) -> Response:
        """Report slot t, and get the decision for slot t + lanes."""
        try:
            decision = registry.step(_name(request), parse(Report, await _body(request)))
        except ControllerError as error:
            registry.note_refusal(_name(request), error)
            return _refusal(error)
        reply = Response(msgspec.json.encode(decision), media_type="application/json")
        metrics.http.observe(time.perf_counter() - request.scope[ARRIVED])
        return reply

    return report_slot


def _add_link_routes(router: APIRouter, registry: Registry) -> None:
    one = "/v1/links/{link}"

    @router.get("/v1/links", summary="List the links", tags=["Links"])
    async def list_links() -> list[LinkView]:
        views = []
        for name in sorted(registry.entries):
            await asyncio.sleep(0)  # thousands at one go would stall the radios
            if name in registry.entries:
                views.append(LinkView.of(name, registry))
        return views

    @router.get(one, **_docs("Show a link", "Links", None, 404))
    async def get_link(request: Request) -> LinkView:
        return LinkView.of(_name(request), registry)

    put_docs = _docs("Create a link, or replace its settings", "Links", LinkConfig, 409, 413, 503)
    put_docs["responses"][201] = {"model": LinkView}

    @router.put(one, **put_docs)
    async def put_link(request: Request, response: Response) -> LinkView:
        """A setting left out returns to its default. What the link has learned stays."""
        config = parse(LinkConfig, await _body(request))
        if await registry.put(_name(request), lambda: config):
            response.status_code = 201
        return await get_link(request)

    patch_docs = _docs("Change some settings", "Links", LinkConfig, 404, 409, 413, 503)
    patch_body = patch_docs["openapi_extra"]["requestBody"]["content"]["application/json"]
    patch_body["example"] = {"max_pu_loss": 0.05}

    @router.patch(one, **patch_docs)
    async def patch_link(request: Request) -> LinkView:
        """Change only the settings given. A null returns one to its default."""
        changes = parse(_Changes, await _body(request))

        def settings() -> LinkConfig:
            merged = patched(registry.get(_name(request)).link.config, dict(changes.root))
            return parse(LinkConfig, json.dumps(merged).encode())

        await registry.put(_name(request), settings)
        return await get_link(request)

    @router.delete(
        one,
        status_code=204,
        response_class=Response,
        **_docs("Delete a link", "Links", None, 404, 503),
    )
    async def delete_link(request: Request) -> None:
        await registry.delete(_name(request))

    async def told_of_any_body(request: Request) -> LinkView:
        """No fault in a request may delay a silence, so a body is ignored and not refused."""
        view = await get_link(request)
        if (
            int(request.headers.get("content-length", 0)) > 2
            or "transfer-encoding" in request.headers
        ):
            view.warning = "The body was ignored. A silence lasts until DELETE lifts it."
            log.warning("link %s: %s", view.name, view.warning)
        return view

    @router.put(one + "/silence", **_docs("Silence a link", "Links", None, 404, 503))
    async def silence_link(request: Request) -> LinkView:
        """It stays idle until the silence is lifted. That holds even if the answer is a 503."""
        await registry.silence(_name(request))
        return await told_of_any_body(request)

    @router.delete(one + "/silence", **_docs("Lift a silence", "Links", None, 404, 409, 503))
    async def lift_silence(request: Request) -> LinkView:
        await registry.lift_silence(_name(request))
        return await told_of_any_body(request)

    resync_docs = _docs("Resync after a restart", "Radio", Resync, 404, 413, 503)
    resync_docs["openapi_extra"]["requestBody"]["required"] = False

    @router.post(one + "/resync", **resync_docs)
    async def resync_link(request: Request) -> Resynced:
        """Clear the chains and the slot number after a radio's restart. Learning is kept."""
        body = (await _text(request)).strip() or b"{}"
        return Resynced(dropped=registry.resync(_name(request), parse(Resync, body)))


def _docs(title: str, group: str, body: type[BaseModel] | None, *statuses: int) -> dict[str, Any]:
    """Describes the inputs that handlers read for themselves.

    They bypass FastAPI's parsing so that HTTP and the socket share one parser and one size
    limit, which FastAPI on Python 3.10 lacks.
    """
    name = {"type": "string", "pattern": NAME_PATTERN}
    link = {"name": "link", "in": "path", "required": True, "schema": name, "example": DEFAULT_LINK}
    extra: dict[str, Any] = {"parameters": [link]}
    if body is not None:
        content = {"application/json": {"schema": body.model_json_schema()}}
        extra["requestBody"] = {"required": True, "content": content}
    responses = {status: {"model": Problem} for status in sorted((401, 403, 422, *statuses))}
    return {"summary": title, "tags": [group], "openapi_extra": extra, "responses": responses}


def _name(request: Request) -> str:
    return str(request.path_params["link"])


def _refusal(error: ControllerError) -> Response:
    return JSONResponse({"detail": str(error)}, error.status)


def _is_json(request: Request) -> bool:
    media_type = request.headers.get("content-type", "").partition(";")[0]
    return media_type.strip().lower() == "application/json"


async def _body(request: Request) -> bytes:
    text = await _text(request)
    if not _is_json(request):
        raise MalformedError("send the body with 'content-type: application/json'")
    return text


async def _text(request: Request) -> bytes:
    if int(request.headers.get("content-length", 0)) > MAX_MESSAGE_BYTES:
        raise TooLargeError(_TOO_LARGE)
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_MESSAGE_BYTES:
                raise TooLargeError(_TOO_LARGE)
        return decoded(body, "strict").encode()
    except ClientDisconnect:
        raise MalformedError("the body was cut short") from None
    except UnicodeDecodeError:
        raise MalformedError("the body is not valid UTF-8") from None
