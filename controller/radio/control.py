"""The messages between the programs, over UDP. Any may be lost, late, doubled or junk.

Each datagram repeats its sender's last few messages, so one loss costs nothing.
"""

import hmac
import ipaddress
import socket
from collections import deque
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from controller.core.errors import ControllerError
from controller.radio.settings import ROLES, Role, Settings

_REPEATS = 3
_TAG_BYTES = 16
_Count = Annotated[int, Meta(ge=0, le=2**53)]


class Ack(Struct, tag=1, array_like=True):
    """From pu-rx, for pu-tx. su-tx overhears it."""

    slot: _Count
    acked: bool


class Order(Struct, tag=2, array_like=True):
    """From su-tx to su-rx, ahead of each transmission."""

    slot: _Count
    run: _Count  # random, for each start of the sender
    label: _Count
    rate: float
    keep: list[_Count] | None


class CrcResult(Struct, tag=3, array_like=True):
    """From su-rx to su-tx, after each slot."""

    slot: _Count
    run: _Count
    received: Annotated[list[_Count], Meta(max_length=4096)]
    pu_received: bool | None
    snr: Annotated[float, Meta(ge=0)] | None
    pu_snr: Annotated[float, Meta(ge=0)] | None
    pu_rate: Annotated[float, Meta(ge=0, le=64)] | None


class Alive(Struct, tag=4, array_like=True):
    """Between su-tx and su-rx, ten times a second, also while there are no slots."""

    run: _Count
    finished: _Count | None = None  # the run of su-tx whose stream has arrived whole
    is_full: bool = False  # su-rx's reader does not keep up


Message = Ack | Order | CrcResult | Alive
_decode = msgspec.msgpack.Decoder(list[Message]).decode


class Control:
    def __init__(self, settings: Settings, role: Role, token: str | None) -> None:
        self._key = (token or "").encode()
        self._recent = deque[Message](maxlen=_REPEATS)
        self.junk = 0
        self.unsent = 0
        self._addresses = {each: _resolved(settings, each, token) for each in ROLES}
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind(self._addresses[role])
        except OSError as error:
            self.close()
            where = settings.station(role).control
            raise ControllerError(f"cannot listen on {where}: {error.strerror}") from None

    def send(self, message: Message, *to: Role) -> None:
        self._recent.append(message)
        body = msgspec.msgpack.encode(list(self._recent))
        datagram = self._tag(body) + body
        for role in to:
            try:
                self._socket.sendto(datagram, self._addresses[role])
            except OSError:
                self.unsent += 1

    def receive(self) -> list[Message]:
        messages = []
        for _ in range(256):  # a flood must not keep a program from its samples
            try:
                datagram = self._socket.recv(65_536)
            except BlockingIOError:
                break
            tag = datagram[:_TAG_BYTES]
            body = datagram[_TAG_BYTES:]
            try:
                if not hmac.compare_digest(tag, self._tag(body)):
                    raise msgspec.DecodeError
                messages += _decode(body)
            except msgspec.DecodeError:
                self.junk += 1
        return messages

    def close(self) -> None:
        self._socket.close()

    def _tag(self, body: bytes) -> bytes:
        return hmac.digest(self._key, body, "sha256")[:_TAG_BYTES]


def _resolved(settings: Settings, role: Role, token: str | None) -> tuple[str, int]:
    host, port = settings.station(role).control_address
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise ControllerError(f"cannot resolve {host}, the control of {role}: {error}") from None
    if not (token or ipaddress.ip_address(address).is_loopback):
        raise ControllerError(f"the control of {role} is beyond loopback: set CHAINDEC_TOKEN")
    return address, port


class BySlot(dict[int, Ack | Order | CrcResult]):
    """Messages that wait for their slot. The oldest make way, so memory stays flat."""

    def add(self, message: Ack | Order | CrcResult) -> None:
        self[message.slot] = message
        if len(self) > 256:
            del self[next(iter(self))]
