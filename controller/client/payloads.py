"""A stream of bytes over labelled packets: `PayloadQueue` sends it, `Reassembler` receives it.

Bytes are numbered, not packets, because a dropped payload may return in a smaller packet. A
packet is a run of chunks, padded with zeros:

    offset (4 bytes, wraps) | last? (1 bit), length (15 bits) | that many bytes
"""

import struct

from controller.decision import Decision

_HEADER = struct.Struct(">IH")
_LAST, _WRAP = 0x8000, 1 << 32
_WAITING, _ON_AIR, _DELIVERED = b"\0", b"\1", b"\2"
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

    def __init__(self, window: int = WINDOW) -> None:
        self._window = window
        self._start = 0  # the offset of the first byte that is not known to be delivered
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
        packet, spans = b"", []
        while size - len(packet) >= MIN_PACKET_BYTES and (first := self._marks.find(_WAITING)) >= 0:
            room = min(size - len(packet) - _HEADER.size, _LAST - 1)
            marks = self._marks[first : first + room]
            end = first + len(marks) - len(marks.lstrip(_WAITING))
            chunk, flag = self._bytes[first:end], _LAST * (end > len(self._bytes))
            packet += _HEADER.pack((self._start + first) % _WRAP, flag | len(chunk)) + chunk
            spans.append(range(self._start + first, self._start + end))
            self._mark(spans[-1], _ON_AIR)
        if not spans:
            return None
        self._packets[decision.label] = packet.ljust(size, b"\0"), spans
        return self._packets[decision.label][0]

    def _mark(self, span: range, mark: bytes) -> None:
        self._marks[span.start - self._start : span.stop - self._start] = mark * len(span)


class Reassembler:
    """The receiver's end. Feed it each packet whose CRC passed, in any order, however often."""

    def __init__(self, window: int = WINDOW) -> None:
        self._window = window
        self._start = 0  # the offset of the first byte that has not been returned
        self._bytes, self._marks = bytearray(), bytearray()
        self._end: int | None = None

    @property
    def finished(self) -> bool:
        """Whether the sender closed the stream, and all of it has been returned."""
        return self._start == self._end

    def feed(self, packet: bytes) -> bytes:
        """The bytes that are now in order. A foreign packet raises, and changes nothing."""
        for first, chunk, is_last in self._chunks(packet):
            end = first + len(chunk)
            if is_last:
                self._end = self._start + end
            if end > 0:
                chunk, first = chunk[max(-first, 0) :], max(first, 0)
                self._bytes += bytes(max(end - len(self._bytes), 0))
                self._marks += _WAITING * (end - len(self._marks))
                self._bytes[first:end], self._marks[first:end] = chunk, _DELIVERED * len(chunk)
        done = len(self._marks) - len(self._marks.lstrip(_DELIVERED))
        ready = bytes(self._bytes[:done])
        del self._bytes[:done], self._marks[:done]
        self._start += done
        return ready

    def _chunks(self, packet: bytes) -> list[tuple[int, bytes, bool]]:
        chunks, position = [], 0
        while position + _HEADER.size <= len(packet):
            offset, word = _HEADER.unpack_from(packet, position)
            if not word:
                break
            start, length = position + _HEADER.size, word & ~_LAST
            first = (offset - self._start + _WRAP // 2) % _WRAP - _WRAP // 2
            position = start + length
            if position > len(packet) or first + length > self._window:
                raise ValueError("this packet is not from a PayloadQueue with the same window")
            chunks.append((first, packet[start:position], bool(word & _LAST)))
        return chunks
