"""Streams made by hand: the clock's drift is interpolated here, and not by the virtual air."""

import os
from copy import deepcopy

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import resample

from controller.modem import modulate, packet_bytes
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.slot import FFT_SIZE, PU, PuHeader, modulate_pu
from controller.radio import primary
from controller.radio.frame import FRAME, SLOT_START, with_beacon
from controller.radio.sample_clock import SampleClock
from controller.radio.sync import Synchroniser

PACKET = bytes(PU.format(0.5).packet_bytes)
NOISE_SLOTS = int(os.environ.get("NOISE_SLOTS", 1000))


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def stream(slots, ppm, seed, first=7000, snr_db=5):
    """At 2.4 GHz and 250 kS/s."""
    slot = modulate_pu(PACKET, PuHeader(0.5, 0, 0))
    sent = np.concatenate([with_beacon(first + number, slot) for number in range(slots)])
    fine = CubicSpline(np.arange(2 * len(sent)) / 2, resample(sent, 2 * len(sent)))
    times = np.arange(300.4, len(sent) - 40) * (1 + ppm / 1e6)
    turned = fine(times) * np.exp(2j * np.pi * ppm * 2400 / 250e3 * times)
    heard = np.convolve(turned, [0.8, 0, 0.6j], "same") * 10 ** (snr_db / 20)
    return heard.astype(np.complex64) + noise(np.random.default_rng(seed), len(heard)) + 3


def fed(sync, samples, start=0, size=997):
    return [
        s for at in range(0, len(samples), size) for s in sync.feed(start + at, samples[at:][:size])
    ]


@pytest.mark.parametrize("ppm", [-10, 0.3, 7])
def test_it_locks_quickly_and_follows_the_drift(ppm):
    sync, front_end = Synchroniser(), FrontEnd()
    slots = fed(sync, stream(250, ppm, seed=1))
    assert [slot.number for slot in slots] == list(range(slots[0].number, 7249))
    assert slots[0].number < 7050 and sync.offset == pytest.approx(ppm * 0.6144, abs=0.02)
    assert np.mean([primary.decode(front_end, slot.samples) == PACKET for slot in slots]) > 0.9
    truth = ((slots[-1].number - 7000) * FRAME) / (1 + ppm / 1e6) - 300.4
    assert slots[-1].start == pytest.approx(truth, abs=1.5)


@pytest.mark.parametrize("has_timestamps", [False, True])
def test_it_locks_again_after_samples_are_dropped(has_timestamps):
    sync, front_end, samples, cut = Synchroniser(), FrontEnd(), stream(120, 4, seed=2), 50 * FRAME
    fed(sync, samples[:cut])
    slots = fed(sync, samples[cut + 1000 :], cut + 1000 * has_timestamps)
    assert all(primary.decode(front_end, slot.samples) for slot in slots[-30:])
    assert slots[-1].number == 7118 and sync.dropped == 1000 * has_timestamps


@pytest.mark.parametrize("count_jump", [0, 80_000], ids=["lost samples", "a restart of the PU"])
@pytest.mark.parametrize(
    "shifts",
    [
        pytest.param([FFT_SIZE, FRAME - FFT_SIZE], id="by a pilot symbol"),
        pytest.param(range(FRAME), id="by any", marks=pytest.mark.slow),
    ],
)
def test_it_finds_the_slots_again_wherever_they_have_moved(shifts, count_jump):
    before = stream(20, 0, seed=6, snr_db=15)[: 19 * FRAME]
    after = stream(100, 0, seed=7, first=7019 + count_jump, snr_db=15)
    locked = Synchroniser(needs_samples=False)
    fed(locked, before)
    for shift in shifts:
        last = fed(deepcopy(locked), after[shift:], len(before))[-1]
        truth = (last.number - 7000 - count_jump) * FRAME - 300.4 - shift
        assert last.start == pytest.approx(truth, abs=4), shift


def test_it_keeps_its_lock_on_beacons_that_are_too_faint_to_read():
    sync = Synchroniser(needs_samples=False)
    fed(sync, stream(41, 4, seed=8)[: 40 * FRAME])
    faint = stream(300, 4, seed=9, snr_db=-2)[40 * FRAME :]
    fresh = [sync.is_fresh for _ in sync.feed(40 * FRAME, faint)]
    assert len(fresh) > 250 and all(fresh)


def test_it_stops_at_once_without_the_pu_and_never_locks_on_noise():
    sync, rng, samples = Synchroniser(), np.random.default_rng(3), stream(40, 1, seed=3)
    fed(sync, samples)
    assert sync.is_fresh
    for slot in range(NOISE_SLOTS):
        fed(sync, noise(rng, FRAME), len(samples) + slot * FRAME, FRAME)
        assert not (sync.is_fresh and slot > 5) and not (sync.is_locked and slot > 66)


@pytest.mark.parametrize("snr_db", [5, 15, 25, 35])
def test_the_snr_shown_is_true(snr_db):
    fed(sync := Synchroniser(), stream(100, 4, seed=4, snr_db=snr_db))
    assert 10 * np.log10(sync.snr) == pytest.approx(snr_db, abs=1.5)


def test_its_own_bursts_50_db_above_the_pu_cost_no_beacon():
    sync, samples = Synchroniser(needs_samples=False), stream(300, 0, seed=5, snr_db=8)
    for slot in range(40, 299):
        burst = modulate(np.random.default_rng(slot).bytes(packet_bytes(2.0)), 2.0)
        samples[slot * FRAME - 300 + SLOT_START :][: len(burst)] += 10 ** (58 / 20) * burst
    fed(sync, samples[: 40 * FRAME])
    missed = [sync._missed for _ in sync.feed(40 * FRAME, samples[40 * FRAME :])]
    assert len(missed) > 250 and missed.count(0) >= 0.98 * len(missed)


@pytest.mark.parametrize(
    ("stamps", "times", "jumps"),
    [
        ([500, 600, 10**12, 800], [0, 100, 200, 300], 0),
        ([500, 600, 950, 1050], [0, 100, 200, 550], 0),
        ([500, 600, 0, 100, 200], [0, 100, 200, 300 + 64 * FRAME, 400 + 64 * FRAME], 1),
    ],
    ids=["one wild stamp", "a gap", "a reset"],
)
def test_time_only_runs_forward(stamps, times, jumps):
    clock = SampleClock()
    assert [clock.place(stamp, 100, after_overflow=False) for stamp in stamps] == times
    assert clock.jumps == jumps
