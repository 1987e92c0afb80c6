"""The client's wire: one request at a time, never blocking past a deadline.

HTTP is framed by hand, because no HTTP library can give up on a reply and pick it up later.
"""

import errno
import json
import re
import select
import socket
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any
from urllib.parse import quote, urlsplit

RESYNC: dict[str, Any] = {"resync": True}

_NO_REPLY: tuple[int, dict[str, Any]] = (504, {})
_RECONNECT_EVERY_S = 0.02
_GIVE_UP_AFTER_S = 2.0  # a peer that is silent for this long may be gone without a word
_HTTP_HEAD = re.compile(rb"HTTP/1\.\d (\d{3}).*?\r\ncontent-length: *(\d+)", re.I | re.S)

_Endpoint = tuple[socket.AddressFamily, Any]


def _plain_number(value: Any) -> Any:
    if not hasattr(value, "item"):  # as numpy's scalars have
        raise TypeError(f"a report cannot hold a {type(value).__name__}")
    return value.item()


_to_json = json.JSONEncoder(separators=(",", ":"), default=_plain_number).encode


class Connection(ABC):
    def __init__(self, endpoints: list[_Endpoint]) -> None:
        self._endpoints = deque(endpoints)
        self._socket: socket.socket | None = None
        self._unsent = self._received = b""
        self._asked_at: float | None = None
        self._retry_at = 0.0

    @abstractmethod
    def frame(self, message: dict[str, Any]) -> bytes:
        """The bytes that carry a report, or RESYNC."""

    @abstractmethod
    def _unframe(self, received: bytes) -> tuple[int, dict[str, Any]] | None:
        """The status and the body, if `received` is a whole reply."""

    def exchange(self, request: bytes, until: float) -> tuple[int, dict[str, Any]]:
        """The reply's status and body, or 504 if there is none by `until`.

        After a 504, call again with the same request: it is resent only on a new connection.
        """
        now = time.monotonic()
        try:
            if self._asked_at is None:
                if self._socket is None:
                    if now < self._retry_at:
                        return _NO_REPLY
                    self._connect()
                self._unsent, self._asked_at = request, now
            reply = self._await_reply(until)
            if reply is None and now - self._asked_at > _GIVE_UP_AFTER_S:
                raise TimeoutError
        except (OSError, ValueError):
            self.close()
            self._endpoints.rotate()
            self._retry_at = now + _RECONNECT_EVERY_S
            return _NO_REPLY
        return reply or _NO_REPLY

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket, self._asked_at, self._received = None, None, b""

    def _connect(self) -> None:
        family, address = self._endpoints[0]
        self._socket = socket.socket(family)
        self._socket.setblocking(False)
        if family != socket.AF_UNIX:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._socket.connect_ex(address) not in (0, errno.EINPROGRESS):
            raise ConnectionError

    def _await_reply(self, until: float) -> tuple[int, dict[str, Any]] | None:
        peer = self._socket
        assert peer is not None
        while True:
            # select, because socket timeouts are rounded up to whole milliseconds.
            wait = max(until - time.monotonic(), 0.0)
            if self._unsent:
                if not select.select([], [peer], [], wait)[1]:
                    return None
                self._unsent = self._unsent[peer.send(self._unsent) :]
                continue
            if not select.select([peer], [], [], wait)[0]:
                return None
            if not (data := peer.recv(65_536)):
                raise ConnectionError
            self._received += data
            if (reply := self._unframe(self._received)) is not None:
                self._asked_at, self._received = None, b""
                return reply


class _Lines(Connection):
    def __init__(self, path: str, link: str) -> None:
        super().__init__([(socket.AF_UNIX, path)])
        self._link = link

    def frame(self, message: dict[str, Any]) -> bytes:
        return _to_json({**message, "link": self._link}).encode() + b"\n"

    def _unframe(self, received: bytes) -> tuple[int, dict[str, Any]] | None:
        if not received.endswith(b"\n"):
            return None
        reply = json.loads(received)
        return reply.get("status", 200), reply


class _Http(Connection):
    def __init__(self, address: str, link: str, token: str | None) -> None:
        url = urlsplit(address)
        found = socket.getaddrinfo(url.hostname, url.port or 80, type=socket.SOCK_STREAM)
        super().__init__(sorted((family, where) for family, _, _, _, where in found))
        if token is not None and not token.isprintable():
            raise ValueError("the token holds a line break or another control character")
        self._path = f"{url.path.rstrip('/')}/v1/links/{quote(link, safe='')}"
        self._headers = f"Host: {url.netloc}\r\nContent-Type: application/json\r\n"
        self._headers += f"Authorization: Bearer {token}\r\n" if token else ""

    def frame(self, message: dict[str, Any]) -> bytes:
        route, body = ("resync", "") if message is RESYNC else ("slots", _to_json(message))
        head = f"POST {self._path}/{route} HTTP/1.1\r\n{self._headers}Content-Length: {len(body)}"
        return f"{head}\r\n\r\n{body}".encode()

    def _unframe(self, received: bytes) -> tuple[int, dict[str, Any]] | None:
        head, complete, body = received.partition(b"\r\n\r\n")
        if not complete:
            return None
        if (match := _HTTP_HEAD.match(head)) is None:
            raise ValueError("not a reply of the controller's")
        return (int(match[1]), json.loads(body)) if len(body) >= int(match[2]) else None


def connection_to(address: str, link: str, token: str | None) -> Connection:
    if address.startswith("unix://"):
        return _Lines(address.removeprefix("unix://"), link)
    if address.startswith("http://"):
        return _Http(address, link, token)
    raise ValueError(f"the address must start with http:// or unix://, unlike {address!r}")
