"""uvicorn's HTTP protocol, with the limits that it lacks."""

import asyncio
import time
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from controller.service.transport.peers import Peers

ARRIVED = "chaindec.arrived"  # in a request's scope: when its first byte was read
MAX_HEADER_BYTES = 32_768
FIRST_REQUEST_S = 10
_LAST_WORDS_S = 1  # for a request that is under way when the server stops
_MAX_PIPELINE = 512  # above what a client keeps in flight
_PIECE_BYTES = 4096  # the limits are checked after each
_DETAIL = b'{"detail":"the headers are larger than %d bytes"}' % MAX_HEADER_BYTES
_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nconnection: close\r\n"
    b"content-type: application/json\r\ncontent-length: %d\r\n\r\n%s" % (len(_DETAIL), _DETAIL)
)


class _Parser(httptools.HttpRequestParser):
    """After an Upgrade header, httptools skips the body. So such a request is parsed again."""

    head_again = b""

    def feed_data(self, data: Any) -> None:
        while True:
            try:
                return super().feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                data = self.head_again + data[upgrade.args[0] :]
                self.head_again = b""


class LimitedHttp(HttpToolsProtocol):
    def __init__(self, peers: Peers, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.parser: _Parser = _Parser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        self._peers = peers
        self._header_bytes = 0  # all of the present request but its body

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._peers.admit(transport)
        self._patience = self.loop.call_later(FIRST_REQUEST_S, self._peers.expel, transport, "slow")

    def connection_lost(self, exc: Exception | None) -> None:
        self._patience.cancel()
        self._peers.forget(self.transport)
        super().connection_lost(exc)

    def shutdown(self) -> None:
        """uvicorn would wait for a half-sent body, and then cancel its task with a traceback."""
        super().shutdown()
        self.loop.call_later(_LAST_WORDS_S, self.transport.abort)

    def data_received(self, data: bytes) -> None:
        for start in range(0, len(data), _PIECE_BYTES):
            if self.transport.is_closing():
                return
            piece = data[start : start + _PIECE_BYTES]
            super().data_received(piece)
            self._header_bytes += len(piece)
            if self._header_bytes > MAX_HEADER_BYTES:
                self.transport.write(_TOO_LARGE)
                self._peers.expel(self.transport, "too_large")
            elif len(self.pipeline) > _MAX_PIPELINE:
                self._peers.expel(self.transport, "too_large")

    def on_message_begin(self) -> None:
        self._header_bytes = 0
        super().on_message_begin()
        self.scope[ARRIVED] = time.perf_counter()  # type: ignore[literal-required]

    def on_headers_complete(self) -> None:
        method = self.parser.get_method()
        if method == b"CONNECT" or not self.parser.should_upgrade():
            super().on_headers_complete()
            return
        headers = b"".join(b"%s: %s\r\n" % pair for pair in self.headers if pair[0] != b"upgrade")
        version = self.parser.get_http_version().encode()
        self.parser.head_again = b"%s %s HTTP/%s\r\n%s\r\n" % (method, self.url, version, headers)

    def on_body(self, body: bytes) -> None:
        self._header_bytes -= len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self.parser.head_again:
            return
        self._patience.cancel()
        self._peers.hear(self.transport)
        super().on_message_complete()
