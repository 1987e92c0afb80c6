import io
from random import Random

import pytest

from controller import Link
from controller.modem import Receiver
from sim_client.iq import transfer
from sim_client.iq.files import Sink
from sim_client.iq.impairments import CheapRadio
from sim_client.iq.medium import FadingMedium
from sim_client.iq.ofdm_band import OfdmBand
from sim_client.world.channel import World
from sim_client.world.flaws import Impairments


@pytest.fixture(scope="module")
def tape():
    world, slots = World(transfer.scenario_at(2)), []

    def listen(played):
        samples, y_p, order, _ = played
        told = (order.label, order.rate, order.keep) if order else ()
        slots.append((samples, y_p, *told))

    link = Link(transfer.settings_for(world, 0.5, 0))
    band = OfdmBand(world, 0, FadingMedium(world, 0, True))
    data = io.BytesIO(Random(0).randbytes(100_000))
    transfer.send(data, Sink(io.BytesIO()), world, link, band, 0, listen, slots=800)
    return slots


def heard(tape, **faults):
    radio, receiver, labels = CheapRadio(Impairments(**faults)), Receiver(), set()
    for slot, (samples, *told) in enumerate(tape):
        reception = receiver.receive(radio.spoil(samples), slot, *told)
        assert reception.report.pu_rate in (None, transfer.PU_RATE)
        labels |= reception.packets.keys()
    return len(labels), receiver


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        {"dc_db": 25},
        {"spur_db": 10, "spur_at": 0.6},
        {"spur_db": 10, "spur_at": -17.5},
        {"gain_steps_db": 20},
        {"clip_db": 20},
        {"nans": 0.001},
    ],
    ids=str,
)
def test_it_keeps_its_packets(tape, faults):
    packets, receiver = heard(tape, **faults)
    assert packets >= 0.9 * heard(tape)[0] > 100 and receiver.fault is None
    assert (receiver.bad_samples > 0) == ("nans" in faults)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"swap_iq": True}, "I and Q are swapped"),
        ({"offset": 0.16}, "frequency offset is +0.1"),
        ({"offset": -3.0}, "frequency offset is -"),
        ({"slip": 30}, "slot boundary is lost"),
        ({"slip": 240}, "slot boundary is lost"),
    ],
    ids=str,
)
def test_what_it_cannot_mend_it_names_once(tape, faults, cause, caplog):
    assert cause in heard(tape[:200], **faults)[1].fault and caplog.text.count(cause) == 1
