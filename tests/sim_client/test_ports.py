"""The virtual air's end of one radio's streams."""

from contextlib import closing

import zmq

from controller.radio.devices import ZmqDevice
from controller.radio.frame import FRAME
from controller.radio.settings import Station
from sim_client.testbed.ports import Port
from tests.helpers import eventually, free_port


def test_a_transmitter_that_froze_with_a_request_open_comes_back_on_the_air(monkeypatch):
    rx = f"tcp://127.0.0.1:{free_port()}"
    tx = f"tcp://127.0.0.1:{free_port()}"
    station = Station(device="zmq", control="127.0.0.1:1", rx=rx, tx=tx)
    context = zmq.Context()
    context.linger = 0
    try:
        port = Port(context, station, ppm=0, transmits=True)
        with closing(ZmqDevice(station, transmits=True)) as radio:

            def is_on_after_a_read():
                radio.read()
                port.await_request(now=0, delay=0)
                return port.is_on

            eventually(is_on_after_a_read)
            radio.read()  # it sends its first samples, and then freezes
            monkeypatch.setattr("sim_client.testbed.ports._PATIENCE_S", 0.2)
            port.fetch(until=10 * FRAME)
            assert not port.is_on
            eventually(is_on_after_a_read, seconds=10)
    finally:
        context.destroy()
