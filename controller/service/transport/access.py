"""Who may use HTTP: holders of the token, and never a foreign page in the operator's browser."""

import ipaddress
from collections.abc import Iterable
from functools import lru_cache
from secrets import compare_digest

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

# These hold nothing about any link, and the two pages must load before they can ask for a token.
_PUBLIC_PATHS = ("/healthz", "/", "/docs")
_PUBLIC_PREFIXES = ("/static/", "/swagger/")


class Access:
    def __init__(self, app: ASGIApp, token: str | None, allowed_hosts: Iterable[str]) -> None:
        self._app = app
        self._token = None if token is None else token.encode()
        self._names = frozenset({"localhost", *(name.lower() for name in allowed_hosts)})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        if scope["path"] in _PUBLIC_PATHS or scope["path"].startswith(_PUBLIC_PREFIXES):
            return None
        headers: dict[bytes, bytes] = dict(scope["headers"])
        host = headers.get(b"host", b"localhost")
        origin = headers.get(b"origin")
        if self._token is not None:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer" or not compare_digest(token.strip(), self._token):
                return JSONResponse(
                    {"detail": "send the token as 'Authorization: Bearer …'"},
                    401,
                    {"WWW-Authenticate": "Bearer"},
                )
        elif not _is_own_host(host, self._names):
            # Otherwise a foreign site could point its own name at this machine (DNS rebinding).
            detail = "this Host name is not allowed; list it with --allow-host, or set a token"
            return JSONResponse({"detail": detail}, 403)
        if origin is not None and origin.partition(b"://")[2] != host:
            return JSONResponse({"detail": "requests from another site's page are refused"}, 403)
        return None


@lru_cache(maxsize=16)
def _is_own_host(header: bytes, names: frozenset[str]) -> bool:
    host = header.decode("latin-1").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in names
    return True
