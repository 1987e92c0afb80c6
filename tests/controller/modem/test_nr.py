from hashlib import sha256
from random import Random

import numpy as np
import pytest

from controller.modem.nr import Dci, Pusch, Receiver, Secondary
from controller.modem.nr.mcs import TABLE
from controller.theory.scenario import Scenario
from sim_client.iq.medium import FadingMedium
from sim_client.iq.waveforms import NR
from sim_client.world.channel import World

PUSCH = Pusch()
SU = Secondary(PUSCH)
QPSK = TABLE[5].rate


def block_for(mcs, seed=0):
    return Random(seed).randbytes(PUSCH.block_bytes(mcs))


def phone(slot, mcs, snr_db, rv=0, first_mcs=None, block=None):
    block = block or block_for(mcs if first_mcs is None else first_mcs)
    return 10 ** (snr_db / 20) * PUSCH.modulate(PUSCH.grid(block, slot, mcs, rv, first_mcs))


def su(slot, label, snr_db):
    packet = bytes([label]) * SU.packet_bytes(QPSK)
    return 10 ** (snr_db / 20) * 1j * SU.modulate(packet, QPSK, slot)


def noise(slot):
    return np.random.default_rng(slot).normal(0, 0.5**0.5, 2 * PUSCH.slot_samples).view(complex)


def hear(*slots, receiver=None):
    """Each slot, from number 1 on, is its grant, its signal and the SU's label."""
    receiver = receiver or Receiver(PUSCH, lanes=1)
    grants = [grant for grant, *_ in slots] + [False]
    receiver.receive(noise(0), 0, grants[0])
    return [
        receiver.receive(signal + noise(slot), slot, grants[slot], label, QPSK)
        for slot, (_, signal, label) in enumerate(slots, 1)
    ]


# Sizes and digests of what the PUSCHTransmitter of Sionna 2.2 made of the same blocks.
@pytest.mark.parametrize(
    ("settings", "slot", "mcs", "size", "digest"),
    [
        ((6, 1, 1, [2, 11], 1), 0, 13, 225, "03312a2e12f58777"),
        ((1, 1007, 65535, [2], 2), 9, 3, 9, "8c742eb44058d613"),
        ((25, 77, 4711, [3, 7, 11], 2), 4, 9, 544, "8474f287d1779a19"),
        ((52, 500, 17, [2, 5, 8, 11], 1), 7, 28, 5252, "6a2ef3fbe31a8c82"),
        ((52, 0, 0, [0, 10], 1), 1, 3, 497, "fc805747dfa801dd"),
        ((13, 3, 9, [2, 3, 10, 11], 2), 5, 17, 496, "e460b7796fa16ae0"),
    ],
)
def test_grids_equal_sionnas_and_decode(settings, slot, mcs, size, digest):
    pusch, block = Pusch(*settings), Random(0).randbytes(size)
    assert pusch.block_bytes(mcs) == size
    grid = pusch.grid(block, slot, mcs)
    assert sha256(np.rint(grid.view(float) * 50).astype(np.int8)).hexdigest()[:16] == digest
    receiver, samples = Receiver(pusch, lanes=1), pusch.modulate(grid)
    receiver.receive(0 * samples, slot + 9, Dci(0, True, mcs))
    assert [s.packet for s in receiver.receive(samples, slot + 10, False).steps] == [block]


@pytest.mark.parametrize("lanes", [1, 8])
def test_the_receiver_allows_only_uplink_slots_and_takes_no_downlink_for_the_phone(lanes):
    pusch = Pusch(prbs=1)
    receiver, rng = Receiver(pusch, lanes=lanes, tdd="dddsu"), np.random.default_rng(0)
    loud = 100 * pusch.modulate(pusch.grid(bytes(pusch.block_bytes(0)), 0, 0))
    for slot in range(20):
        samples = loud + rng.standard_normal(len(loud))
        report = receiver.receive(samples, slot, None).report
        is_allowed = (slot + lanes) % 5 == 4
        assert (report.may_send, report.grant) == ((None, None) if is_allowed else (False, False))
        assert report.y_p == ("unknown" if slot % 5 == 4 else "idle")
    with pytest.raises(ValueError, match="D, S and U"):
        Receiver(pusch, tdd="DDD")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Pusch(prbs=0), "prbs"),
        (lambda: Pusch(prbs=2.5), "prbs"),
        (lambda: Pusch(cell_id=2000), "cell_id"),
        (lambda: Pusch(rnti=-1), "rnti"),
        (lambda: Pusch(cdm_groups=3), "cdm_groups is 1 or 2"),
        (lambda: Pusch(dmrs_symbols=[2, 12]), "dmrs_symbols"),
        (lambda: Pusch(dmrs_symbols=2), "dmrs_symbols"),
        (lambda: Pusch(first_prb=20, carrier_prbs=25), "first_prb is 0 to 19"),
        (lambda: Pusch(carrier_prbs=5), "carrier_prbs"),
        (lambda: Pusch(carrier_prbs=25, sample_rate=3.84e6), "such as 7680000"),
        (lambda: Pusch(sample_rate=2e6), "sample_rate"),
        (lambda: Pusch(spacing_khz=60), "spacing_khz is 15 or 30"),
        (lambda: Pusch(carrier_hz=float("nan")), "carrier_hz"),
        (lambda: PUSCH.block_bytes(29), "mcs"),
        (lambda: PUSCH.grid(block_for(9), rv=4), "rv"),
        (lambda: PUSCH.grid(block_for(9), slot=-1), "slot"),
        (lambda: PUSCH.grid(b"short"), "157 bytes"),
        (lambda: SU.modulate(b"", 1.0, 0), "rate"),
        (lambda: Receiver(PUSCH, harq_processes=0), "harq_processes"),
        (lambda: Receiver(PUSCH).receive(noise(0)[1:], 0, False), "1920 complex samples"),
        (lambda: Receiver(PUSCH).receive(noise(0), 0, Dci(16, True, 9)), "process"),
        (lambda: Receiver(PUSCH).receive(noise(0), 0, Dci(0, True, 32)), "mcs"),
        (lambda: Receiver(PUSCH).receive(noise(0), 0, {"process": 1}), "dci"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(make, name):
    with pytest.raises(ValueError, match=name):
        make()


def test_the_su_leaves_the_phones_dmrs_clear():
    grid = PUSCH.numerology.to_grid(PUSCH.numerology.cut(su(3, 1, 0)), 0.0)
    assert abs(grid[[2, 11], ::2]).max() < 1e-5 < abs(grid[[2, 11], 1::2]).min()


@pytest.mark.parametrize(("mcs", "rv", "snr_db"), [(20, 2, 8), (29, 2, 11)])
def test_two_tries_that_each_fail_decode_together(mcs, rv, snr_db):
    first = Dci(3, True, 20), phone(1, 20, snr_db), 0
    for process, together in ((3, True), (4, False)):
        repeat = Dci(process, False, mcs, rv), phone(2, mcs, snr_db, rv, first_mcs=20), 0
        assert [each.report.pu_received for each in hear(first, repeat)] == [False, together]


def test_zeros_pass_only_if_they_were_sent():
    zeros = bytes(PUSCH.block_bytes(20))
    sent, hopeless = hear(
        (Dci(0, True, 20), phone(1, 20, 20, block=zeros), 0),
        (Dci(1, False, 20, 1), phone(2, 20, 30, rv=1), 0),  # parity bits alone
    )
    assert [step.packet for step in sent.steps] == [zeros] and not hopeless.steps


def chain(between):
    return hear(
        (Dci(5, True, 20), phone(1, 20, 15) + su(1, 1, 9), 1),
        (between, phone(2, 9, 15), 0),
        (Dci(5, False, 20, 3), phone(3, 20, 25, rv=3), 0),
    )


def test_a_repeat_in_another_version_frees_a_recording():
    collision, other, repeat = chain(Dci(6, True, 9))
    assert not collision.packets and other.report.pu_received and not other.packets
    assert repeat.packets == {1: b"\1" * SU.packet_bytes(QPSK)}
    assert other.report.grant == {"process": 5, "new": False, "rate": None}


def test_after_a_missed_grant_a_repeat_may_be_another_block():
    assert not chain(None)[2].packets


def test_a_phone_that_sends_without_a_grant_is_noticed():
    heard = hear((False, su(1, 1, 30), 1), (False, phone(2, 9, 0) + su(2, 2, 30), 2), (None, 0, 0))
    assert [each.report.y_p for each in heard] == ["idle", "unknown", "unknown"]
    assert heard[0].report.received == [1]


def test_bad_samples_are_counted_and_survived():
    receiver, signal = Receiver(PUSCH, lanes=1), phone(1, 9, 20)
    signal[500] = np.nan
    assert hear((Dci(0, True, 9), signal, 0), receiver=receiver)[0].report.pu_received
    assert receiver.bad_samples == 1


def test_a_strong_block_at_70_hz_with_a_frequency_offset_is_cancelled_by_28_db():
    world = World(Scenario(1, 1, 10**3.5, 1, 1, 1), doppler=70)
    medium, receiver, depths = FadingMedium(world, 0, True, NR), Receiver(PUSCH, lanes=1), []
    for slot in range(60):
        sent = phone(slot, 13, 0).astype(np.complex64)
        for step in receiver.receive(
            medium.carry(0 * sent, sent, sent).at_su, slot, Dci(0, True, 13)
        ).steps:
            left = step.layer.cancel(step.before, step.packet)
            before, after = (
                abs(PUSCH.numerology.to_grid(x, 0.0)) ** 2 for x in (step.before, left)
            )
            depths.append(10 * np.log10(before.mean() / after.mean()))  # noise and all
    assert len(depths) == 59 and np.median(depths) > 28
