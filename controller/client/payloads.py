"""A stream of bytes over labelled packets: `PayloadQueue` sends it, `Reassembler` receives it.

Bytes are numbered, not packets, because a dropped payload may return in a smaller packet. A
packet is a run of chunks, padded with zeros:

    offset (4 bytes, wraps) | last? (1 bit), length (15 bits) | that many bytes

Each stream's offsets start at a random number, its identity. A packet of 64 bytes or more names it
in a closing header of length 0. A smaller one has no room for that: it sets the length's top bit
in the stream's first chunk, and is otherwise known by its offsets alone.
"""

import secrets
import struct
from contextlib import suppress
from random import Random
from typing import NamedTuple

from controller.core.decision import Decision

_HEADER = struct.Struct(">IH")
_LAST = 0x8000
_FIRST = 0x4000
_WRAP = 1 << 32
IDENTITIES = range(_WRAP // 16, _WRAP - _WRAP // 16)  # the first recordings began at 0
_NAMED_BYTES = 64
_WAITING = b"\0"
_ON_AIR = b"\1"
_DELIVERED = b"\2"
WINDOW = 1 << 16
MIN_PACKET_BYTES = _HEADER.size + 1


class PayloadQueue:
    """The transmitter's end. It holds at most `window` bytes, as does the receiver's.

    >>> queue, far_end = PayloadQueue(), Reassembler()
    >>> queue.write(b"chain decoding")
    14
    >>> order = Decision(0, 1, 1, False, 2.0, [], [], "unknown", 0, 1.0, 2.0, [])
    >>> far_end.feed(queue.packet(order, size=11))
    b'chain'
    """

    def __init__(self, window: int = WINDOW, *, seed: int | None = None) -> None:
        """Give a `seed` only in a simulation: streams with the same one cannot be told apart."""
        self._window = window
        self._stream = (secrets.SystemRandom() if seed is None else Random(seed)).choice(IDENTITIES)
        self._start = 0  # the position of the first byte that is not known to be delivered
        self._bytes = bytearray()
        self._marks = bytearray()  # one for each byte, and after `close` one for the end
        self._closed = False
        self._packets: dict[int, tuple[bytes, list[range]]] = {}  # by open label

    @property
    def has_data(self) -> bool:
        """For the report's field of that name."""
        return _WAITING in self._marks

    @property
    def finished(self) -> bool:
        """Whether the stream was closed, and all of it was delivered."""
        return self._closed and not self._marks

    def write(self, data: bytes) -> int:
        """Queue as much as there is room for, and say how much that was."""
        if self._closed:
            raise ValueError("the queue is closed")
        taken = data[: self._window - len(self._bytes)]
        self._bytes += taken
        self._marks += _WAITING * len(taken)
        return len(taken)

    def close(self) -> None:
        """End the stream. The receiver will be told."""
        if not self._closed:
            self._closed = True
            self._marks += _WAITING

    def settle(self, decision: Decision) -> None:
        """Call this with every decision, idle ones and fallbacks too."""
        for labels, mark in ((decision.decoded, _DELIVERED), (decision.dropped, _WAITING)):
            for label in labels:
                for span in self._packets.pop(label, (b"", []))[1]:
                    self._mark(span, mark)
        if decision.decoded:
            done = len(self._marks) - len(self._marks.lstrip(_DELIVERED))
            del self._bytes[:done], self._marks[:done]
            self._start += done

    def packet(self, decision: Decision, size: int) -> bytes | None:
        """The `size` bytes to send for this decision. With None, stay idle and report a_s = 0."""
        if not decision.a_s:
            return None
        if decision.label in self._packets:
            return self._packets[decision.label][0]
        if size < MIN_PACKET_BYTES:
            raise ValueError(f"a packet needs at least {MIN_PACKET_BYTES} bytes")
        name = _HEADER.pack(self._stream, 0) if size >= _NAMED_BYTES else b""
        packet = b""
        spans = []
        usable = size - len(name)
        while (
            usable - len(packet) >= MIN_PACKET_BYTES and (first := self._marks.find(_WAITING)) >= 0
        ):
            room = min(usable - len(packet) - _HEADER.size, _LAST - 1)
            marks = self._marks[first : first + room]
            end = first + len(marks) - len(marks.lstrip(_WAITING))
            chunk = self._bytes[first:end]
            flag = _LAST if end > len(self._bytes) else 0
            if not name and self._start + first == 0:
                flag |= _FIRST
            offset = (self._stream + self._start + first) % _WRAP
            packet += _HEADER.pack(offset, flag | len(chunk)) + chunk
            spans.append(range(self._start + first, self._start + end))
            self._mark(spans[-1], _ON_AIR)
        if not spans:
            return None
        self._packets[decision.label] = (packet + name).ljust(size, b"\0"), spans
        return self._packets[decision.label][0]

    def _mark(self, span: range, mark: bytes) -> None:
        self._marks[span.start - self._start : span.stop - self._start] = mark * len(span)


class _Chunk(NamedTuple):
    offset: int
    data: bytes
    is_last: bool


def _parsed(packet: bytes) -> tuple[int | None, list[_Chunk]]:
    """The stream's identity, if the packet tells it, and the chunks."""
    chunks = []
    position = 0
    is_small = len(packet) < _NAMED_BYTES
    stream = None
    while position + _HEADER.size <= len(packet):
        offset, word = _HEADER.unpack_from(packet, position)
        if not word:
            stream = offset or stream
            break
        length = word & ~_LAST
        if is_small and word & _FIRST:
            stream = offset
            length = length & ~_FIRST
        position += _HEADER.size + length
        if position > len(packet):
            raise ValueError("this packet is not from a PayloadQueue")
        chunks.append(_Chunk(offset, packet[position - length : position], bool(word & _LAST)))
    return stream, chunks


class Reassembler:
    """The receiver's end. Feed it each packet whose CRC passed, in any order, however often.

    It belongs to the first stream whose beginning it gets.
    """

    def __init__(self, window: int = WINDOW) -> None:
        self._window = window
        self.stream: int | None = None  # its identity
        self._early: dict[bytes, None] = {}  # packets that came before any beginning
        self._early_bytes = 0
        self._start = 0  # the position of the first byte that has not been returned
        self._bytes = bytearray()
        self._marks = bytearray()
        self._end: int | None = None

    @property
    def finished(self) -> bool:
        """Whether the sender closed the stream, and all of it has been returned."""
        return self._start == self._end

    def feed(self, packet: bytes) -> bytes:
        """The bytes that are now in order. A foreign packet is ignored or raises ValueError."""
        stream, chunks = _parsed(packet)
        if self.stream is not None:
            self._take(self._placed(stream, chunks, self.stream))
        elif stream is not None and chunks and chunks[0].offset == stream:
            self._take(self._placed(stream, chunks, stream))
            self.stream = stream
            early = self._early
            self._early = {}
            for each in early:
                with suppress(ValueError):  # a late packet of an earlier stream
                    self._take(self._placed(*_parsed(each), stream))
        else:
            self._hold(bytes(packet), stream, chunks)
        done = len(self._marks) - len(self._marks.lstrip(_DELIVERED))
        ready = bytes(self._bytes[:done])
        del self._bytes[:done], self._marks[:done]
        self._start += done
        return ready

    def _hold(self, packet: bytes, stream: int | None, chunks: list[_Chunk]) -> None:
        if stream is not None:
            self._placed(stream, chunks, stream)  # raises if its beginning is long gone
        elif len(packet) >= _NAMED_BYTES:
            raise ValueError("this packet names no stream; upgrade its sender")
        if packet not in self._early:
            self._early[packet] = None
            self._early_bytes += sum(len(chunk.data) for chunk in chunks) or 1
        while self._early_bytes > 4 * self._window:  # no one stream has so much open
            oldest = next(iter(self._early))
            self._early_bytes -= sum(len(chunk.data) for chunk in _parsed(oldest)[1]) or 1
            del self._early[oldest]

    def _placed(self, stream: int | None, chunks: list[_Chunk], own: int) -> list[_Chunk]:
        """With offsets that count from the first byte not yet returned."""
        if stream not in (None, own):
            raise ValueError("this packet is from another stream; did the sender restart?")
        origin = own + self._start - _WRAP // 2
        placed = [c._replace(offset=(c.offset - origin) % _WRAP - _WRAP // 2) for c in chunks]
        if any(chunk.offset + len(chunk.data) > self._window for chunk in placed):
            raise ValueError(
                "this packet lies beyond the window: it is from another stream, from one whose "
                "beginning was missed, or from a PayloadQueue with a larger window"
            )
        return [chunk for chunk in placed if chunk.offset + len(chunk.data) >= 0]

    def _take(self, chunks: list[_Chunk]) -> None:
        for first, chunk, is_last in chunks:
            end = first + len(chunk)
            if is_last:
                self._end = self._start + end
            chunk = chunk[max(-first, 0) :]
            first = max(first, 0)
            self._bytes += bytes(max(end - len(self._bytes), 0))
            self._marks += _WAITING * (end - len(self._marks))
            self._bytes[first:end] = chunk
            self._marks[first:end] = _DELIVERED * len(chunk)
