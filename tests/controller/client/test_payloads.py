import struct
from contextlib import suppress
from itertools import count
from random import Random

import pytest

from controller import Decision, Link, LinkConfig
from controller.client import PayloadQueue, Reassembler
from sim_client.world.flaws import ORDINARY
from tests.helpers import Transfer, world_at


def order(label=0, decoded=(), dropped=()):
    return Decision(
        0, int(label > 0), label, False, 1, [*decoded], [*dropped], "known", 0, 0, 0, []
    )


@pytest.mark.parametrize("size", [0, 1, 30_000])
@pytest.mark.parametrize("lanes", [1, 8])
def test_bytes_cross_whole_and_in_order(size, lanes):
    data, world = Random(0).randbytes(size), world_at(2, lanes=lanes, verdicts=True, flaws=ORDINARY)
    transfer = Transfer(data, world, window=2000)
    transfer.run(Link(LinkConfig(max_pu_loss=0.5, lanes=lanes, seed=0)).step)
    assert transfer.arrived == data


def test_a_dropped_payload_returns_in_smaller_packets_and_duplicates_do_no_harm():
    queue, far_end = PayloadQueue(), Reassembler()
    queue.write(b"0123456789")
    queue.close()
    first = queue.packet(order(1), 40)
    assert queue.packet(order(1), 40) == first and not queue.has_data
    assert queue.packet(order(2), 40) is None
    queue.settle(order(dropped=[1, 2]))
    pieces = [queue.packet(order(label), 10) for label in (3, 4, 5)]
    arrivals = [pieces[2], pieces[0], pieces[0], first, pieces[1]]
    assert [far_end.feed(packet) for packet in arrivals] == [b"", b"0123", b"", b"456789", b""]
    queue.settle(order(decoded=[3, 4, 5]))
    assert queue.finished and far_end.finished


def test_both_ends_are_bounded():
    queue = PayloadQueue(window=100)
    assert [queue.write(bytes(70)) for _ in range(3)] == [70, 30, 0]
    with pytest.raises(ValueError, match="window"):
        Reassembler(window=50).feed(queue.packet(order(1), 200))


def test_offsets_wrap():
    queue, far_end = PayloadQueue(), Reassembler()
    queue._stream = 2**32 - 3
    queue.write(b"abcdefgh")
    assert [far_end.feed(queue.packet(order(label), 10)) for label in (1, 2)] == [b"abcd", b"efgh"]


def packets_of(data, size):
    queue = PayloadQueue(seed=len(data))
    queue.write(data)
    queue.close()
    labels = count(1)
    return list(iter(lambda: queue.packet(order(next(labels)), size), None))


@pytest.mark.parametrize("size", [7, 20, 63, 64, 300, 20_000])
def test_late_packets_of_another_stream_never_get_in(size):
    rng = Random(size)
    data = rng.randbytes(min(12 * size, 60_000))
    foreign = packets_of(rng.randbytes(len(data) // 2), size)
    mixed = packets_of(data, size) * 2 + foreign[1:]
    rng.shuffle(mixed)
    far_end, arrived = Reassembler(), b""
    for packet in [*mixed, foreign[0]]:
        with suppress(ValueError):
            arrived += far_end.feed(packet)
        assert data.startswith(arrived) and (arrived == data or not far_end.finished)
    assert far_end.finished


def test_a_stream_that_was_joined_midway_is_named():
    with pytest.raises(ValueError, match="beginning was missed"):
        Reassembler(window=500).feed(packets_of(bytes(2000), 100)[-1])


def test_a_sender_that_names_no_stream_is_told_to_upgrade():
    with pytest.raises(ValueError, match="upgrade its sender"):
        Reassembler().feed(struct.pack(">IH", 0, 94) + bytes(94))
