"""The uplink as a real stack sends it: in a carrier, at its frequency, and beside other phones."""

from hashlib import sha256
from random import Random

import numpy as np
import pytest

from controller.modem.nr import Dci, Pusch, Receiver, Secondary
from controller.modem.nr.mcs import SMALL_BLOCKS, TABLE

CARRIER = {"first_prb": 10, "carrier_prbs": 25, "carrier_hz": 1747.5e6, "sample_rate": 5.76e6}
CARRIERS = [
    CARRIER,  # its centre lies within the allocation
    {"first_prb": 46, "carrier_prbs": 52, "carrier_hz": 2535.005e6, "sample_rate": 11.52e6},
    {"first_prb": 3, "carrier_prbs": 51, "carrier_hz": 3489.42e6, "spacing_khz": 30},
]


def sent(pusch, slot, mcs, snr_db, rv=0, seed=0):
    block = Random(seed).randbytes(pusch.block_bytes(mcs))
    return block, 10 ** (snr_db / 20) * pusch.modulate(pusch.grid(block, slot, mcs, rv), slot)


def on_air(pusch, samples, slot):
    """With an echo after 0.5 µs, an offset of 300 Hz, and noise."""
    times = (slot * len(samples) + np.arange(len(samples))) / pusch.sample_rate
    echoed = samples + 0.3j * np.roll(samples, round(0.5e-6 * pusch.sample_rate))
    noise = np.random.default_rng(slot).normal(0, 0.5**0.5, 2 * len(samples)).view(complex)
    return echoed * np.exp(2j * np.pi * 300 * times) + noise


def test_the_tables_equal_srsrans():
    """Digests of Tables 5.1.3.2-1 and 5.1.3.1-1 of TS 38.214, as srsRAN 4G's ra_nr.c has them."""
    sizes, mcs = list(SMALL_BLOCKS), [(each.width, round(each.code_rate * 1024)) for each in TABLE]
    assert sha256(repr((sizes, mcs)).encode()).hexdigest()[:16] == "fca613f179b1c485"


@pytest.mark.parametrize("carrier", CARRIERS)
def test_the_samples_follow_the_standards_formula(carrier):
    """TS 38.211, clauses 5.3.1 and 5.4, written out as a sum over the subcarriers."""
    pusch, slot = Pusch(**carrier), 3
    grid = pusch.grid(bytes(range(pusch.block_bytes(9))), slot)
    mu, spacing, unit = pusch.spacing_khz // 30, pusch.spacing_khz * 1e3, 1 / 30.72e6
    hz = (np.arange(72) + 12 * pusch.first_prb - 6 * pusch.carrier_prbs) * spacing
    start, parts = 0.0, []
    for symbol in range(14 << mu):
        prefix = (144 / 2**mu + (16 if symbol in (0, 7 << mu) else 0)) * unit
        times = np.arange(round((prefix + 1 / spacing) * pusch.sample_rate)) / pusch.sample_rate
        wave = np.exp(2j * np.pi * np.outer(times - prefix, hz)) @ grid[symbol % 14]
        if symbol // 14 == slot % 2**mu:
            parts.append(wave * np.exp(-2j * np.pi * pusch.carrier_hz * (start + prefix)))
        start += prefix + 1 / spacing
    expected = np.concatenate(parts) / (pusch.sample_rate / spacing) ** 0.5
    assert np.allclose(pusch.modulate(grid, slot=slot), expected, atol=1e-4)


def test_the_dmrs_counts_from_the_carriers_edge():
    assert np.array_equal(Pusch(6, first_prb=4).dmrs(7), Pusch(10).dmrs(7)[:, 24:])


@pytest.mark.parametrize("carrier", CARRIERS)
def test_both_layers_decode_beside_a_louder_phone_and_a_dc_offset(carrier):
    pusch = Pusch(**carrier)
    neighbour = Pusch(3, rnti=2, **carrier | {"first_prb": pusch.first_prb - 3})
    ours, receiver, rate, both = Secondary(pusch), Receiver(pusch, lanes=1), TABLE[9].rate, 0
    for slot in range(30):
        block, phone = sent(pusch, slot, 13, 30, seed=slot)
        packet = Random(-slot).randbytes(ours.packet_bytes(rate))
        mixed = (
            phone
            + 5 * ours.modulate(packet, rate, slot)
            + sent(neighbour, slot, 9, 40, seed=slot)[1]
        )
        samples = on_air(pusch, mixed, slot) + 20
        heard = receiver.receive(samples, np.int64(slot), Dci(0, True, 13), slot + 1, rate)
        both += [step.packet for step in heard.steps] == [block, packet]
    assert both >= 28


def test_no_grant_of_a_sniffers_makes_it_raise():
    rng = np.random.default_rng(0)
    for prbs in (1, 6, 31):
        receiver = Receiver(pusch := Pusch(prbs), harq_processes=2)
        for slot in range(300):
            dci = Dci(rng.integers(2), rng.random() < 0.4, rng.integers(32), rng.integers(4))
            samples = sent(pusch, slot, 9, 30)[1] * (np.nan if slot % 50 == 7 else 1)
            report = receiver.receive(samples, slot, None if slot % 9 == 0 else dci).report
            if report.grant and dci.mcs > 28:
                assert report.grant["rate"] is None and report.grant["new"] == dci.new
        assert receiver.bad_samples == 6 * pusch.slot_samples
