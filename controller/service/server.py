"""Starts the service: one process, one event loop, HTTP and the socket on the same links."""

import asyncio
import gc
import ipaddress
import signal
import socket
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

import uvicorn
import uvloop

from controller.core.errors import ControllerError
from controller.loading import load_factory
from controller.release import release
from controller.service.links_file import read_links_file
from controller.service.registry import Registry, log
from controller.service.transport import unix_socket
from controller.service.transport.http import create_app
from controller.service.transport.http_limits import LimitedHttp
from controller.service.watch.metrics import Metrics
from controller.service.watch.status_log import StatusLog
from controller.storage.store import open_store
from controller.trace.folder import TraceFolder
from controller.trace.tracer import Tracer

# uvicorn's default of 5 s would close the connection under a radio that paused.
_KEEP_ALIVE_S = 24 * 3600
_LONGEST_REQUEST_S = 10  # such as a scrape of thousands of links


@dataclass(frozen=True)
class ServerOptions:
    host: str
    port: int
    state: str
    socket_path: Path | None
    token: str | None
    allow_anonymous: bool
    allowed_hosts: list[str]
    links_file: Path | None
    trace: Path | None
    trace_limit_mb: float
    policy: str | None


def serve(options: ServerOptions) -> None:
    """Run until SIGTERM or Ctrl-C. A ControllerError says why it could not start."""
    family, address = _resolve(options)
    configured = read_links_file(options.links_file) if options.links_file else {}
    make_policy = load_factory(options.policy) if options.policy else None
    log.info("%s, with its state in %s", release(), options.state)
    with ExitStack() as resources:
        store = resources.enter_context(closing(open_store(options.state)))
        tracer = None
        if options.trace:
            folder = TraceFolder(options.trace, options.trace_limit_mb)
            tracer = Tracer(resources.enter_context(closing(folder)))
        registry = Registry(store, configured, tracer, make_policy)
        try:
            where = f"{options.host}:{options.port}"
            tcp = resources.enter_context(_listen(family, address))
            unix = None
            if options.socket_path is not None:
                where = str(options.socket_path)
                unix = resources.enter_context(unix_socket.bind(options.socket_path))
                resources.callback(options.socket_path.unlink, missing_ok=True)
        except OSError as error:
            raise ControllerError(f"cannot listen on {where}: {error.strerror or error}") from None
        store.begin()  # only now, so that a start that fails has changed nothing
        if tracer:
            tracer.folder.begin()
        uvloop.run(_run(options, registry, tcp, unix))
        registry.take_snapshots()
    log.info("stopped")


def _resolve(options: ServerOptions) -> tuple[socket.AddressFamily, tuple[str, int]]:
    try:
        found = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise ControllerError(f"cannot resolve --host {options.host!r}: {error}") from None
    family, _, _, _, (ip, *_) = min(found, key=lambda entry: entry[0])  # IPv4 first
    is_private = ipaddress.ip_address(ip).is_loopback or options.token is not None
    if not is_private and not options.allow_anonymous:
        raise ControllerError(
            f"{options.host} is reachable from other machines: set CHAINDEC_TOKEN, "
            "or pass --allow-anonymous to let anyone there control the radio"
        )
    return family, (str(ip), options.port)


def _listen(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    both = address[0] == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, dualstack_ipv6=both)


async def _run(
    options: ServerOptions, registry: Registry, tcp: socket.socket, unix: socket.socket | None
) -> None:
    metrics = Metrics(registry)
    server = uvicorn.Server(
        uvicorn.Config(
            create_app(registry, metrics, options.token, options.allowed_hosts),
            workers=1,  # WEB_CONCURRENCY must not split the state
            http=cast(type[asyncio.Protocol], partial(LimitedHttp, metrics.http.peers)),
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
            log_level="error",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_LONGEST_REQUEST_S,
        )
    )
    # uvicorn raises a signal again once it has stopped; its own handler makes that harmless.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    with ExitStack() as listeners:
        listeners.callback(asyncio.create_task(registry.store.keep_saving()).cancel)
        listeners.callback(asyncio.create_task(StatusLog(registry).keep_looking()).cancel)
        if unix is not None:
            lines = await asyncio.get_running_loop().create_unix_server(
                lambda: unix_socket.LineProtocol(registry, metrics), sock=unix
            )
            listeners.callback(lines.close)
            log.info("listening on unix://%s", options.socket_path)
        host, port = tcp.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        log.info("serving %d link(s), listening on %s", len(registry.entries), url)
        gc.freeze()  # a full collection would otherwise walk every imported module, mid-slot
        await server.serve([tcp])
