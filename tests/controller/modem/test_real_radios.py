import numpy as np
import pytest

from controller.modem import Receiver, compiled, modulate, packet_bytes
from controller.modem.ofdm.distortion import DistortionMeter
from controller.modem.ofdm.slot import PU, PuHeader, modulate_pu
from tests.controller.modem.test_receiver import noise


def pu_slot(rng, rate, new_data=0):
    return modulate_pu(rng.bytes(PU.format(rate).packet_bytes), PuHeader(rate, 0, new_data))


@pytest.mark.parametrize(("resent", "is_kept"), [(2, True), (3, True), (1, False)])
def test_a_lost_verdict_or_order_is_no_restart(resent, is_kept):
    """Label 2 decodes, 3 is never told, and 4 is recorded in the other lane, as 1 cannot be."""
    rng, receiver = np.random.default_rng(0), Receiver(lanes=2)
    clear = 20 * modulate(rng.bytes(packet_bytes(3.0)), 3.0)
    assert receiver.receive(clear + noise(rng), 0, "idle", 2, 3.0).packets
    receiver.receive(clear + 20 * pu_slot(rng, 3.0) + noise(rng), 1, "nack", 4, 3.0)
    assert receiver.recordings == 1
    assert receiver.receive(clear + noise(rng), 2, "idle", resent, 3.0).packets
    assert receiver.recordings == is_kept


DISTORTIONS = {
    "none": lambda x, rng: x,
    "phase noise": lambda x, rng: x * np.exp(1j * np.cumsum(rng.normal(0, 0.01, len(x)))),
    "no back-off": lambda x, rng: x / (1 + abs(x) ** 4) ** 0.25,
    "a late echo": lambda x, rng: x + 0.3 * np.roll(x, 28),
}


@pytest.mark.parametrize("name", DISTORTIONS)
def test_distortion_is_named(name):
    rng, receiver, meter = np.random.default_rng(1), Receiver(), DistortionMeter()
    for slot in range(250):
        samples = 20 * DISTORTIONS[name](pu_slot(rng, 1.0, slot % 2), rng) + noise(rng)
        for step in receiver.receive(samples, slot, "unknown").steps:
            meter.observe(step)
    assert (meter.fault() is None) == (name == "none")


def test_a_change_in_any_file_of_the_modem_outdates_the_compiled_code(monkeypatch):
    def double(x):
        return 2 * x

    def misses():
        dispatcher = compiled.kernel(double)
        dispatcher(1)
        return len(dispatcher.stats.cache_misses)

    misses()
    assert misses() == 0
    monkeypatch.setattr(compiled, "_sources", lambda: str(np.random.default_rng().random()))
    assert misses() == 1
