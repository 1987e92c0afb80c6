"""The baselines: servers that only send back what they get, each in its own process."""

import multiprocessing
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

import uvicorn
import zmq
from fastapi import FastAPI

from controller.wire.report import Report


def serve_zmq(port_out: Connection) -> None:
    router = zmq.Context().socket(zmq.ROUTER)
    port_out.send(router.bind_to_random_port("tcp://127.0.0.1"))
    while True:
        router.send_multipart(router.recv_multipart())


def serve_fastapi(port_out: Connection) -> None:
    app = FastAPI()

    @app.post("/v1/links/echo/slots")
    async def echo(report: Report) -> Report:
        return report

    listener = socket.create_server(("127.0.0.1", 0))
    port_out.send(listener.getsockname()[1])
    config = uvicorn.Config(app, log_level="error", access_log=False, timeout_keep_alive=3600)
    uvicorn.Server(config).run([listener])


def stay_awake(port_out: Connection) -> None:
    """No server: it fills the core's idle time, as a radio's signal processing would."""
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    port_out.send(0)
    while True:
        pass


@contextmanager
def started(serve: Callable[[Connection], None]) -> Iterator[int]:
    """Yield the server's port. It inherits this process's core."""
    context = multiprocessing.get_context("spawn")
    port_in, port_out = context.Pipe(duplex=False)
    process = context.Process(target=serve, args=(port_out,), daemon=True)
    process.start()
    port_out.close()
    try:
        yield port_in.recv()
    finally:
        process.kill()
        process.join()


@contextmanager
def pinned(core: int) -> Iterator[None]:
    """Pin this thread, and with it the threads and processes that it starts meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
