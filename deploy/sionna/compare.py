"""Holds controller.modem.nr against Sionna: grids, sensitivity, cancellation and speed."""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
import sionna.phy
import torch
from peer import Phone, Samples, Tdl, grid_of, transmitter

from controller.modem.code.ldpc import base_graph_for
from controller.modem.nr import Dci, Pusch, Receiver, Secondary
from controller.modem.nr.mcs import TABLE
from controller.modem.nr.pusch import DMRS_SYMBOLS

PUSCH = Pusch()
rng = np.random.default_rng(0)


def noise() -> Samples:
    parts = rng.normal(0, 0.5**0.5, 2 * PUSCH.slot_samples)
    return parts.view(np.complex128).astype(np.complex64)


def grids(count: int, spacing_khz: int) -> dict[str, int]:
    """Sionna refuses MCS 0 to 2, and picks the base graph by another code rate than the MCS's."""
    tally = {"equal": 0, "different": 0, "other base graph": 0, "refused by Sionna": 0}
    while tally["equal"] + tally["different"] < count:
        symbols = DMRS_SYMBOLS[rng.integers(len(DMRS_SYMBOLS))]
        prbs, cell, rnti, groups = map(int, rng.integers((1, 0, 0, 1), (53, 1008, 2**16, 3)))
        pusch = Pusch(prbs, cell, rnti, symbols, groups, spacing_khz=spacing_khz)
        slot = int(rng.integers(pusch.slots_per_frame))
        mcs = int(rng.integers(len(TABLE)))
        try:
            sender = transmitter(pusch, slot, mcs)
        except ValueError:
            tally["refused by Sionna"] += 1
            continue
        size = pusch.block_bytes(mcs)
        coder = sender._tb_encoder
        if coder.tb_size != 8 * size:
            tally["different"] += 1
        elif coder.ldpc_encoder._bg != f"bg{base_graph_for(8 * size, TABLE[mcs].code_rate)}":
            tally["other base graph"] += 1
        else:
            block = rng.bytes(size)
            is_equal = np.allclose(pusch.grid(block, slot, mcs), grid_of(sender, block), atol=1e-5)
            tally["equal" if is_equal else "different"] += 1
    return tally


def sensitivity(mcs: int, slots: int) -> dict[str, float]:
    """The SNR at which a tenth of the blocks fail, each fade scaled to a gain of 1."""
    phone = Phone(PUSCH, mcs)
    channel = Tdl(PUSCH)
    block = rng.bytes(PUSCH.block_bytes(mcs))
    sent = phone.transmit(block, 0)
    clean = [channel.carry(sent, True) for _ in range(slots)]
    noises = [noise() for _ in range(slots)]

    def heard(snr_db: float) -> list[Samples]:
        return [10 ** (snr_db / 20) * each + more for each, more in zip(clean, noises, strict=True)]

    def ours(snr_db: float) -> list[bool]:
        receiver = Receiver(PUSCH, lanes=1)
        passed = []
        for index, samples in enumerate(heard(snr_db)):
            receiver.receive(noises[0], 10 * index + 9, Dci(0, True, mcs))
            steps = receiver.receive(samples, 10 * index + 10, False).steps
            passed.append([step.packet for step in steps] == [block])
        return passed

    def theirs(snr_db: float) -> list[bool]:
        samples = heard(snr_db)  # larger batches are slower
        return [ok for at in range(0, slots, 10) for ok in phone.crcs(samples[at : at + 10], 0)]

    return {"ours": _tenth(ours), "Sionna": _tenth(theirs)}


def _tenth(passes: Callable[[float], list[bool]]) -> float:
    low = -2.0
    high = 22.0
    while high - low > 0.1:
        middle = (low + high) / 2
        if np.mean(passes(middle)) >= 0.9:
            high = middle
        else:
            low = middle
    return high


def cancellation(slots: int) -> dict[str, float]:
    """In dB, of a block 35 dB above the noise at 70 Hz, by what is left beyond that noise."""
    phone = Phone(PUSCH, 13)
    channel = Tdl(PUSCH, doppler_hz=70)
    depths = []
    receiver = Receiver(PUSCH, lanes=1)
    ofdm = PUSCH.numerology
    receiver.receive(noise(), 0, Dci(0, True, 13))
    for slot in range(1, slots + 1):
        sent = phone.transmit(rng.bytes(PUSCH.block_bytes(13)), slot)
        signal = 10 ** (35 / 20) * channel.carry(sent, True)
        added = noise()
        (step,) = receiver.receive(signal + added, slot, Dci(0, True, 13)).steps
        scale = np.linalg.norm(step.before) / np.linalg.norm(ofdm.cut(signal + added))
        left = step.layer.cancel(step.before, step.packet) / scale - ofdm.cut(added)
        depths.append(20 * np.log10(np.linalg.norm(ofdm.cut(signal)) / np.linalg.norm(left)))
    return {"median": round(median(depths), 1), "worst": round(min(depths), 1)}


def speed(slots: int) -> dict[str, float]:
    """On one core. We decode and subtract the phone, then decode the SU; Sionna does the first."""
    phone = Phone(PUSCH, 13)
    channel = Tdl(PUSCH)
    su = Secondary(PUSCH)
    receiver = Receiver(PUSCH, lanes=1)
    rate = TABLE[9].rate
    ours = []
    theirs = []
    receiver.receive(noise(), 0, Dci(0, True, 13))
    collisions = []
    for slot in range(1, slots + 1):
        strong = channel.carry(phone.transmit(rng.bytes(PUSCH.block_bytes(13)), slot), True)
        weak = channel.carry(su.modulate(rng.bytes(su.packet_bytes(rate)), rate, slot), True)
        collisions.append((slot, 20 * strong + 3.5 * weak + noise()))
    for slot, samples in collisions:
        ours.append(_timed(partial(receiver.receive, samples, slot, Dci(0, True, 13), slot, rate)))
    for slot, samples in collisions:
        theirs.append(_timed(partial(phone.crcs, [samples], slot)))
    ours_ms = median(ours) * 1e3
    theirs_ms = median(theirs) * 1e3
    return {"ours, ms": ours_ms, "Sionna, ms": theirs_ms, "ratio": theirs_ms / ours_ms}


def _timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer slots, and no timing")
    quick = parser.parse_args().quick
    sionna.phy.config.seed = 0
    torch.set_num_threads(1)
    found: dict[str, object] = {
        "grids at 15 kHz": grids(100, 15),
        "grids at 30 kHz": grids(100, 30),
        "cancelled, dB": cancellation(20 if quick else 200),
    }
    for mcs in (4, 13, 20):
        found[f"SNR for 10% errors at MCS {mcs}, dB"] = sensitivity(mcs, 60 if quick else 500)
    if not quick:
        found["a collision"] = speed(200)
    print(json.dumps(found, indent=2))
