"""The HTTP routes."""

import json
import time
from collections.abc import Callable, Coroutine, Iterable
from importlib.metadata import version
from typing import Any

import msgspec
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel, JsonValue, RootModel
from starlette.requests import ClientDisconnect

from controller.config import LinkConfig, patched
from controller.decision import Decision
from controller.errors import ControllerError, MalformedError, TooLargeError
from controller.report import Report, Resync
from controller.service.guard import Guard
from controller.service.metrics import CONTENT_TYPE, Metrics
from controller.service.pages import add_pages
from controller.service.parsing import MAX_MESSAGE_BYTES, Message, parse
from controller.service.registry import DEFAULT_LINK, NAME_PATTERN, Registry
from controller.service.views import Health, LinkView, Problem, Resynced

_GROUPS = [
    {"name": "Radio", "description": "What a radio calls: once a slot, and after a restart."},
    {"name": "Links", "description": "Settings and totals. A link is one SU pair beside one PU."},
    {"name": "Monitoring", "description": "For probes and for Prometheus."},
]

_Changes = RootModel[dict[str, JsonValue]]


class _DirectRoute(APIRoute):
    """Documented like any route, but called without the cost of dependency injection."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


def create_app(
    registry: Registry, metrics: Metrics, token: str | None, allowed_hosts: Iterable[str]
) -> FastAPI:
    """Every handler is `async`, which keeps it on the event loop's one thread."""
    app = FastAPI(
        title="chaindec",
        version=version("chain-decoding-controller"),
        summary="Report each slot, and get the decision for the next.",
        openapi_tags=_GROUPS,
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(Guard, token=token, allowed_hosts=allowed_hosts)
    _add_link_routes(app.router, registry, metrics)

    @app.exception_handler(ControllerError)
    async def refuse(request: Request, error: ControllerError) -> Response:
        return JSONResponse({"detail": str(error)}, error.status)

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
    return app


def _add_link_routes(router: APIRouter, registry: Registry, metrics: Metrics) -> None:
    one = "/v1/links/{link}"

    async def report_slot(request: Request) -> Response:
        """Report slot t, and get the decision for slot t + lanes."""
        started = time.perf_counter()
        try:
            decision = registry.step(_name(request), await _read(request, Report))
        except ControllerError as error:
            registry.note_refusal(_name(request), error)
            raise
        metrics.http.observe(time.perf_counter() - started)
        return _json(decision)

    router.add_api_route(
        one + "/slots",
        report_slot,
        methods=["POST"],
        response_model=Decision,
        route_class_override=_DirectRoute,
        **_docs("Report a slot", "Radio", Report, 404, 409, 413, 503),
    )

    @router.get("/v1/links", summary="List the links", tags=["Links"])
    async def list_links() -> list[LinkView]:
        return [LinkView.of(name, entry.link) for name, entry in sorted(registry.entries.items())]

    @router.get(one, **_docs("Show a link", "Links", None, 404))
    async def get_link(request: Request) -> LinkView:
        return LinkView.of(_name(request), registry.get(_name(request)).link)

    put_docs = _docs("Create a link, or replace its settings", "Links", LinkConfig, 409, 413, 503)
    put_docs["responses"][201] = {"model": LinkView}

    @router.put(one, **put_docs)
    async def put_link(request: Request, response: Response) -> LinkView:
        """A setting left out returns to its default. What the link has learned stays."""
        if registry.put(_name(request), await _read(request, LinkConfig)):
            response.status_code = 201
        return await get_link(request)

    @router.patch(one, **_docs("Change some settings", "Links", LinkConfig, 404, 409, 413, 503))
    async def patch_link(request: Request) -> LinkView:
        """Change only the settings given. A null returns one to its default."""
        changes = await _read(request, _Changes)
        settings = patched(registry.get(_name(request)).link.config, dict(changes.root))
        registry.put(_name(request), parse(LinkConfig, json.dumps(settings).encode()))
        return await get_link(request)

    @router.delete(
        one,
        status_code=204,
        response_class=Response,
        **_docs("Delete a link", "Links", None, 404, 503),
    )
    async def delete_link(request: Request) -> None:
        registry.delete(_name(request))

    resync_docs = _docs("Resync after a restart", "Radio", Resync, 404, 413, 503)
    resync_docs["openapi_extra"]["requestBody"]["required"] = False

    @router.post(one + "/resync", **resync_docs)
    async def resync_link(request: Request) -> Resynced:
        """Clear the chains and the slot number after a radio's restart. Learning is kept."""
        has_body = _is_json(request) and request.headers.get("content-length", "0") != "0"
        body = await _read(request, Resync) if has_body else None
        return Resynced(dropped=registry.resync(_name(request), body))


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


def _json(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


def _is_json(request: Request) -> bool:
    media_type = request.headers.get("content-type", "").partition(";")[0]
    return media_type.strip().lower() == "application/json"


async def _read(request: Request, model: type[Message]) -> Message:
    too_large = TooLargeError(f"the body is larger than {MAX_MESSAGE_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_MESSAGE_BYTES:
        raise too_large
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_MESSAGE_BYTES:
                raise too_large
        text = body.decode(json.detect_encoding(body)).encode()  # as Windows editors save it, too
    except ClientDisconnect:
        raise MalformedError("the body was cut short") from None
    except UnicodeDecodeError:
        raise MalformedError("the body is not valid UTF-8") from None
    if not _is_json(request):
        raise MalformedError("send the body with 'content-type: application/json'")
    return parse(model, text)
