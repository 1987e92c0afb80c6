"""Collisions made by hand, through a channel that shares no code with the simulator's."""

import numpy as np
import pytest

from controller.modem import RATES, SLOT_SAMPLES, Receiver, modulate, packet_bytes
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.slot import PU, PuHeader, modulate_pu

SU_OFFSET, PU_OFFSET = 0.07, -0.04  # of the carrier spacing


def through(samples, snr_db, offset, taps=(0, 0, 0.8, 0, 0.6j)):
    spin = np.exp(2j * np.pi * offset / 64 * np.arange(SLOT_SAMPLES))
    return np.convolve(samples, taps)[:SLOT_SAMPLES] * spin * 10 ** (snr_db / 20)


def noise(rng):
    return rng.standard_normal(2 * SLOT_SAMPLES).view(complex) / np.sqrt(2)


def payload(label, rate=2.5):
    return np.random.default_rng(label).bytes(packet_bytes(rate))


class Scene:
    def __init__(self, gain=1.0, **settings):
        self.receiver, self.rng, self.gain = Receiver(**settings), np.random.default_rng(0), gain
        self.slots = 0
        for label in range(100, 108):  # lets it learn the offsets
            self.hear(label, 25, label, 0, "ack")

    def hear(self, label, su_db, pu_number, pu_db, y_p, rv=0, keep=None):
        content = np.random.default_rng([pu_number, 1]).bytes(PU.format(2.5).packet_bytes)
        pu = modulate_pu(content, PuHeader(2.5, rv, pu_number % 2))
        samples = noise(self.rng) + through(pu, pu_db, PU_OFFSET, taps=(0, 0, 0, 0, 0, -1))
        if label:
            samples += through(modulate(payload(label), 2.5), su_db, SU_OFFSET)
        self.slots += 1
        return self.receiver.receive(self.gain * samples, self.slots - 1, y_p, label, 2.5, keep)


def tangle(scene, **last):
    """Packets 1 and 2 collide with P, then 2 with Q, and at last Q comes alone."""
    early = [scene.hear(1, 15, 0, 15, "nack"), scene.hear(2, 15, 0, 15, "ack", rv=3)]
    early.append(scene.hear(2, 15, 1, 15, "nack"))
    assert [(e.packets, e.report.pu_received) for e in early] == [({}, False)] * 3
    return scene.hear(0, 0, 1, 15, "ack", **last)


@pytest.mark.parametrize("gain", [1, -1e-6j, 3e4 + 4e4j])
def test_one_clear_slot_unravels_a_chain(gain):
    scene = Scene(gain)
    last = tangle(scene)
    assert last.packets == {2: payload(2), 1: payload(1)}
    assert last.report.received == [2, 1] and last.report.pu_received
    assert last.report.pu_rate == 2.5 and 10 * np.log10(last.report.pu_snr) == pytest.approx(
        15, abs=1
    )
    assert scene.receiver.recordings == 0


def test_only_what_keep_names_and_the_buffer_holds_is_used():
    assert tangle(Scene(), keep=[9, 10]).report.received == [2]
    assert tangle(Scene(buffer_size=2)).report.received == []


def test_a_known_packet_is_subtracted_in_any_version_until_the_header_says_new():
    scene = Scene(buffer_size=0)
    assert scene.hear(0, 0, 0, 15, "unknown").report.pu_received
    assert scene.hear(1, 15, 0, 20, "unknown", rv=2).report.received == [1]
    report = scene.hear(2, 15, 1, 15, "unknown").report
    assert (report.received, report.pu_received) == ([], False)


@pytest.mark.parametrize("rate", RATES)
def test_every_rate_decodes_in_the_very_first_slot(rate):
    snr_db = 10 * np.log10(2**rate - 1) + 7
    samples = through(modulate(payload(1, rate), rate), snr_db, SU_OFFSET)
    reception = Receiver().receive(samples + noise(np.random.default_rng(2)), 0, "idle", 1, rate)
    assert reception.packets == {1: payload(1, rate)}


def cancellation_db(channels, snr_db):
    """Over slots after the first few. The slot is scaled to the noise, which the fit undoes."""
    rng, front_end, before, after = np.random.default_rng(3), FrontEnd(), [], []
    for label, channel in enumerate(channels):
        clean = channel(modulate(payload(label), 2.5)) * 10 ** (snr_db / 20)
        hiss = noise(rng)
        slot = front_end.listen(clean + hiss)
        left = front_end.find_su(slot, 2.5).cancel(slot.samples, payload(label))
        scale = np.vdot(slot.samples, clean + hiss) / np.vdot(slot.samples, slot.samples)
        before.append(np.mean(abs(clean) ** 2))
        after.append(np.mean(abs(left * scale - hiss.reshape(14, 80))[:, 16:] ** 2))
    return 10 * np.log10(np.array(before) / after)


@pytest.mark.parametrize("offset", [-0.08, 0.013, 0.05])
def test_a_first_packet_30_db_above_the_noise_is_cancelled_by_25_db(offset):
    assert cancellation_db([lambda samples: through(samples, 0, offset)], 30) > 25


def test_at_70_hz_a_packet_35_db_above_the_noise_is_cancelled_by_28_db():
    rng = np.random.default_rng(5)
    shifts, phases = 70 * np.cos(rng.uniform(0, np.pi, (3, 16, 1))), rng.uniform(0, 7, (3, 16, 1))

    def fading(slot):
        seconds = (slot + np.arange(SLOT_SAMPLES) / SLOT_SAMPLES) / 1000
        gains = np.exp(2j * np.pi * shifts * seconds + 1j * phases).sum(axis=1) / np.sqrt(48)
        return lambda samples: sum(
            through(samples, 0, SU_OFFSET, taps=np.eye(9)[delay]) * gain
            for delay, gain in zip((2, 4, 7), gains, strict=True)
        )

    assert np.percentile(cancellation_db(map(fading, range(100)), 35), 10) > 28


@pytest.mark.parametrize(
    ("samples", "arguments", "cause"),
    [
        (np.zeros(7), ("ack",), "1120 samples"),
        (np.full(SLOT_SAMPLES, np.nan), ("ack",), "NaN"),
        (np.zeros(SLOT_SAMPLES), ("ack", 1, 2.1), "RATES"),
        (np.zeros(SLOT_SAMPLES), ("yes",), "y_p"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(samples, arguments, cause):
    scene = Scene()
    with pytest.raises(ValueError, match=cause):
        scene.receiver.receive(samples, 8, *arguments)
    assert tangle(scene).report.received == [2, 1]


def test_silence_and_noise_yield_nothing():
    receiver, rng = Receiver(), np.random.default_rng(4)
    for slot, samples in enumerate([np.zeros(SLOT_SAMPLES), *(noise(rng) for _ in range(100))]):
        report = receiver.receive(samples, slot, "nack", slot + 1, 0.25).report
        assert (report.received, report.pu_received) == ([], False)


def test_after_a_restart_a_label_brings_only_what_the_samples_hold():
    scene = Scene()
    assert scene.hear(100, -30, 0, 0, "ack").packets == {}
    other = through(modulate(payload(7), 2.5), 25, SU_OFFSET) + noise(scene.rng)
    assert scene.receiver.receive(other, 9, "idle", 101, 2.5).packets == {101: payload(7)}


def test_the_recordings_of_an_earlier_run_are_not_delivered_under_its_labels():
    scene = Scene()
    assert scene.hear(200, 15, 0, 15, "nack").packets == {}
    assert scene.hear(1, -30, 0, 15, "nack").packets == {}  # P decodes, and would have freed 200
