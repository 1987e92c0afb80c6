import socket
from contextlib import closing

import pytest

from controller import ControllerError
from controller.radio.control import Ack, Control
from controller.radio.link_keeper import LinkKeeper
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
        (TUNED.replace('"zmq"', '"uhd"'), 'su-tx: device is "zmq", or .*driver=uhd'),
        (TUNED.replace('control = "127.0.0.1:', 'control = "'), "control is a host and a port"),
        (TUNED.replace("sample_rate", "samplerate"), "samplerate: no such field"),
        (TUNED.replace('rx = "tcp://127.0.0.1:2110"', ""), "su-rx: the device zmq needs rx"),
        (TUNED.replace(":2102", ":99999"), "su-tx: the port"),
        ("pu_rate = 2.6\n" + TUNED, "pu_rate: must be one of"),
    ],
    ids=range(7),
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


def test_the_shipped_file_leaves_the_budget_alone_and_a_restart_never_raises_it(
    tmp_path, service, http
):
    def settings():
        return http.get("/v1/links/kept").json()["settings"]

    text = 'link = "kept"\n' + TUNED.replace("http://127.0.0.1:8000", service.url)
    http.put("/v1/links/kept", json={"max_pu_loss": 0.02})
    LinkKeeper(settings_from(tmp_path, text), None).check(is_start=True)
    assert (settings()["max_pu_loss"], settings()["lanes"]) == (0.02, 8)
    keeper = LinkKeeper(settings_from(tmp_path, "max_pu_loss = 0.05\n" + text), None)
    for after_restart, kept in ((0.02, 0.02), (0.1, 0.05)):
        http.put("/v1/links/kept", json={"max_pu_loss": after_restart})
        keeper.check(is_start=False)
        assert (settings()["max_pu_loss"], settings()["lanes"]) == (kept, 8)
    http.delete("/v1/links/kept")


@pytest.mark.parametrize("given", ['"spp=512, skipCal=true"', "{ spp = 512, skipCal = true }"])
def test_stream_args_are_text_or_a_table(tmp_path, given):
    settings = settings_from(tmp_path, TUNED.replace("[su-rx]", f"[su-rx]\nstream_args = {given}"))
    assert settings.su_rx.stream_args == {"spp": "512", "skipCal": "true"}
