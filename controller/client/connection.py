"""The client's wire: requests in a pipeline, and no call that blocks but `wait`.

HTTP is framed by hand, because no HTTP library can give up on a reply and pick it up later.
"""

import errno
import json
import os
import re
import select
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

Reply = tuple[int, dict[str, Any]]  # a status and a body

_GIVE_UP_AFTER_S = 2.0  # a peer that is silent for this long may be gone without a word
_RESOLVE_EVERY_S = 1.0
_MAX_REPLY_BYTES = 1 << 20
_NO_SIGPIPE = getattr(socket, "MSG_NOSIGNAL", 0)
_HTTP_HEAD = re.compile(rb"HTTP/1\.\d (\d{3}).*?\r\ncontent-length: *(\d+)", re.I | re.S)
_decode = json.JSONDecoder().decode

_Endpoint = tuple[socket.AddressFamily, Any]


class Connection(ABC):
    """After an OSError or a ValueError, close it. The next `send` connects again."""

    def __init__(self, endpoints: list[_Endpoint]) -> None:
        self._endpoints = deque(endpoints)
        self._socket: socket.socket | None = None
        self._unsent = b""
        self._received = b""
        self._awaited = 0
        self._heard_at = 0.0

    @abstractmethod
    def _frame(self, fields: str, is_resync: bool) -> bytes: ...

    @abstractmethod
    def _unframe(self) -> Reply | None:
        """Take the first reply out of what was received, if it is whole."""

    def send(self, fields: str, is_resync: bool = False) -> None:
        """`fields` is a JSON object without its braces."""
        if self._socket is None:
            self._connect()
        if not self._awaited:
            self._heard_at = time.monotonic()
        self._awaited += 1
        self._unsent += self._frame(fields, is_resync)
        self._push()

    def receive(self) -> list[Reply]:
        """The replies that have come, in the order of their requests."""
        if self._socket is None:
            return []
        if self._unsent:
            self._push()
        try:
            data = self._socket.recv(65_536)
        except BlockingIOError:
            if time.monotonic() - self._heard_at > _GIVE_UP_AFTER_S:
                raise TimeoutError(f"no reply for {_GIVE_UP_AFTER_S:g} s") from None
            return []
        if not data:
            raise ConnectionError("the controller closed the connection")
        self._received += data
        replies = []
        while self._received and (reply := self._unframe()):
            replies.append(reply)
        self._awaited -= len(replies)
        self._heard_at = time.monotonic()
        if self._awaited < 0 or len(self._received) > _MAX_REPLY_BYTES:
            raise ValueError("the peer is no chaindec controller")
        return replies

    def wait(self, seconds: float) -> None:
        """Sleep until there may be something to receive."""
        peers = [] if self._socket is None else [self._socket]
        try:  # select, because poll and socket timeouts are rounded up to whole milliseconds
            select.select(peers, peers if self._unsent else [], [], min(seconds, _GIVE_UP_AFTER_S))
        except (ValueError, OSError):  # it takes no descriptor above 1023
            time.sleep(min(seconds, 5e-5))

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._endpoints.rotate()
        self._socket = None
        self._awaited = 0
        self._unsent = b""
        self._received = b""

    def _connect(self) -> None:
        family, address = self._endpoints[0]
        self._socket = socket.socket(family)
        self._socket.setblocking(False)
        if family != socket.AF_UNIX:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := self._socket.connect_ex(address)) not in (0, errno.EINPROGRESS):
            raise OSError(code, os.strerror(code))

    def _push(self) -> None:
        assert self._socket is not None
        try:
            self._unsent = self._unsent[self._socket.send(self._unsent, _NO_SIGPIPE) :]
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENOTCONN):  # full, or still connecting
                raise


class _Lines(Connection):
    def __init__(self, path: str, link: str) -> None:
        super().__init__([(socket.AF_UNIX, path)])
        self._link = json.dumps(link)

    def _frame(self, fields: str, is_resync: bool) -> bytes:
        resync = ',"resync":true' if is_resync else ""
        return f'{{{fields},"link":{self._link}{resync}}}\n'.encode()

    def _unframe(self) -> Reply | None:
        line, complete, rest = self._received.partition(b"\n")
        if not complete:
            return None
        self._received = rest
        body = _decode(line.decode())
        if not isinstance(body, dict):
            raise ValueError("the peer is no chaindec controller")
        return body.get("status", 200), body


class _Http(Connection):
    def __init__(self, address: str, link: str, token: str | None) -> None:
        url = urlsplit(address)
        self._url = url
        super().__init__(self._resolve())
        self._resolved_at = time.monotonic()
        self._resolver = threading.Thread()
        if token is not None and not token.isprintable():
            raise ValueError("the token holds a line break or another control character")
        self._path = f"{url.path.rstrip('/')}/v1/links/{quote(link, safe='')}"
        self._headers = f"Host: {url.netloc}\r\nContent-Type: application/json\r\n"
        self._headers += f"Authorization: Bearer {token}\r\n" if token else ""

    def _resolve(self) -> list[_Endpoint]:
        url = self._url
        found = socket.getaddrinfo(url.hostname, url.port or 80, type=socket.SOCK_STREAM)
        return sorted((family, where) for family, _, _, _, where in found)

    def _follow_name(self) -> None:
        with suppress(OSError):  # the old addresses stay, and their failure is what gets logged
            if (found := self._resolve()) != sorted(self._endpoints.copy()):
                self._endpoints = deque(found)

    def _connect(self) -> None:
        now = time.monotonic()
        if now - self._resolved_at > _RESOLVE_EVERY_S and not self._resolver.is_alive():
            self._resolved_at = now
            self._resolver = threading.Thread(target=self._follow_name, daemon=True)
            self._resolver.start()
        super()._connect()

    def _frame(self, fields: str, is_resync: bool) -> bytes:
        head = f"POST {self._path}/{'resync' if is_resync else 'slots'} HTTP/1.1\r\n"
        return (
            f"{head}{self._headers}Content-Length: {len(fields) + 2}\r\n\r\n{{{fields}}}".encode()
        )

    def _unframe(self) -> Reply | None:
        head, complete, rest = self._received.partition(b"\r\n\r\n")
        if not complete:
            return None
        if (match := _HTTP_HEAD.match(head)) is None:
            raise ValueError("the peer is no chaindec controller")
        status = int(match[1])
        length = int(match[2])
        if len(rest) < length:
            return None
        self._received = rest[length:]
        if not rest.startswith(b"{"):  # a proxy's error page, perhaps
            raise ValueError(f"the peer answered {status}, but not in JSON")
        return status, _decode(rest[:length].decode())


def connection_to(address: str, link: str, token: str | None) -> Connection:
    if address.startswith("unix://"):
        return _Lines(address.removeprefix("unix://"), link)
    if address.startswith("http://"):
        return _Http(address, link, token)
    raise ValueError(f"the address must start with http:// or unix://, unlike {address!r}")
