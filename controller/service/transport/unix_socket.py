"""The Unix socket, on which each JSON line gets one in reply."""

import asyncio
import os
import socket
import time
from pathlib import Path
from typing import Final, cast

import msgspec

from controller.core.errors import ControllerError, TooLargeError
from controller.service.registry import Registry
from controller.service.transport.lines import ResyncLine, link_in, parse_line
from controller.service.watch.metrics import Metrics
from controller.wire.parsing import MAX_MESSAGE_BYTES

_LINES_PER_TURN: Final = 8  # so that one peer's pipeline cannot starve the others
_encode: Final = msgspec.json.Encoder().encode


class LineProtocol(asyncio.Protocol):
    """Reads no further while lines or replies are waiting, which bounds its memory."""

    def __init__(self, registry: Registry, metrics: Metrics) -> None:
        self._registry = registry
        self._metrics = metrics
        self._unread = b""
        self._overlong = False  # the present line's start was refused and thrown away
        self._peer_is_slow = False
        self._paused = False
        self._arrived = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._metrics.socket.peers.admit(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._metrics.socket.peers.forget(self._transport)

    def data_received(self, data: bytes) -> None:
        self._arrived = time.perf_counter()  # no more is read while whole lines wait
        if self._unread or self._overlong or self._peer_is_slow or data.find(b"\n") + 1 < len(data):
            self._unread += data
            self._answer_lines()
        else:  # just one whole line, as nearly always
            self._transport.write(self._answer(data[:-1]) + b"\n")
            self._metrics.socket.peers.hear(self._transport)

    def eof_received(self) -> None:
        if self._unread.strip():  # the last line came without its newline
            self.data_received(b"\n")

    def pause_writing(self) -> None:
        self._peer_is_slow = True

    def resume_writing(self) -> None:
        self._peer_is_slow = False
        asyncio.get_running_loop().call_soon(self._answer_lines)

    def _answer_lines(self) -> None:
        transport = self._transport
        if transport.is_closing():
            return
        *lines, self._unread = self._unread.split(b"\n", _LINES_PER_TURN)
        for line in lines:
            if self._overlong:
                self._overlong = False
            elif not transport.is_closing():
                transport.write(self._answer(line) + b"\n")
        if lines:
            self._metrics.socket.peers.hear(transport)

        more_lines = b"\n" in self._unread
        if not more_lines and len(self._unread) > MAX_MESSAGE_BYTES:
            if not self._overlong:
                transport.write(self._answer(self._unread) + b"\n")
            self._overlong = True
            self._unread = b""
        if more_lines and not self._peer_is_slow:
            asyncio.get_running_loop().call_soon(self._answer_lines)
        if self._paused != (more_lines or self._peer_is_slow) and not transport.is_closing():
            self._paused = not self._paused
            (transport.pause_reading if self._paused else transport.resume_reading)()

    def _answer(self, line: bytes) -> bytes:
        try:
            if len(line) > MAX_MESSAGE_BYTES:
                raise TooLargeError(f"the line is longer than {MAX_MESSAGE_BYTES} bytes")
            message = parse_line(line)
            if type(message) is ResyncLine:  # pydantic makes isinstance() slow
                return _encode({"dropped": self._registry.resync(message.link, message)})
            decision = self._registry.step(message.link, message)
        except ControllerError as error:
            self._registry.note_refusal(link_in(line), error)
            return _encode({"status": error.status, "detail": str(error)})
        reply = _encode(decision)
        self._metrics.socket.observe(time.perf_counter() - self._arrived)
        return reply


def bind(path: Path) -> socket.socket:
    """Listen at `path`, for this user and group. Only a dead socket is ever replaced."""
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:
                path.unlink()
            else:
                raise OSError("another server is listening there")
    elif path.exists():
        raise OSError("a file that is not a socket is there")
    listener = socket.socket(socket.AF_UNIX)
    previous_umask = os.umask(0o117)
    try:
        listener.bind(str(path))
        listener.listen()
    except OSError:
        listener.close()
        raise
    finally:
        os.umask(previous_umask)
    return listener
