import socket
from contextlib import closing

import pytest

from controller import ControllerError
from controller.radio.control import Ack, Control
from controller.radio.settings import read_settings
from tests.helpers import ROOT, eventually, free_port

EXAMPLE = (ROOT / "deploy/radio.toml").read_text("utf-8")
TUNED = EXAMPLE.replace("# frequency_hz", "frequency_hz")


def settings_from(folder, text):
    (folder / "radio.toml").write_text(text, "utf-8-sig")
    return read_settings(folder / "radio.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (EXAMPLE, "frequency_hz: Field required"),
        (TUNED.replace("sample_rate", "samplerate"), "samplerate: no such field"),
        (TUNED.replace('rx = "tcp://127.0.0.1:2110"', ""), "su-rx: the device zmq needs rx"),
        (TUNED.replace(":2102", ":99999"), "su-tx: the port"),
        ("pu_rate = 2.6\n" + TUNED, "pu_rate: must be one of"),
    ],
    ids=range(5),
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, cause):
    with pytest.raises(ControllerError, match=cause):
        settings_from(tmp_path, text)


def test_control_beyond_loopback_needs_the_token(tmp_path):
    settings = settings_from(tmp_path, TUNED.replace("127.0.0.1:2132", "0.0.0.0:2132"))
    with pytest.raises(ControllerError, match="pu-rx is beyond loopback"):
        Control(settings, "su-tx", None)


def test_junk_and_a_wrong_token_are_counted_and_one_loss_costs_nothing(tmp_path):
    text = TUNED
    for port in ("2102", "2112", "2122", "2132"):
        text = text.replace(f':{port}"', f':{free_port()}"')
    settings = settings_from(tmp_path, text)
    with (
        closing(Control(settings, "su-tx", "right")) as listener,
        closing(Control(settings, "pu-rx", "right")) as friend,
        closing(Control(settings, "su-rx", "wrong")) as stranger,
        socket.socket(type=socket.SOCK_DGRAM) as raw,
    ):
        stranger.send(Ack(1, True), "su-tx")
        for junk in (b"", b"\xc1" * 40):
            raw.sendto(junk, settings.su_tx.control_address)
        friend.send(Ack(2, False))  # to nobody, as if lost
        friend.send(Ack(3, True), "su-tx")
        assert eventually(listener.receive) == [Ack(2, False), Ack(3, True)] and listener.junk == 3
