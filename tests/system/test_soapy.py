"""The programs through the real SoapySDR library, and a driver with the real ones' habits."""

import re
import subprocess
from pathlib import Path

import pytest

from controller.radio.settings import ROLES, AirSettings
from tests.helpers import eventually, http_client
from tests.system.rigs import assert_it_ends_whole, log_of, start

pytestmark = pytest.mark.release


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """Debian's bindings alone, without the rest of the system's Python, and our test driver."""
    folder = tmp_path_factory.mktemp("soapy")
    for file in Path("/usr/lib/python3/dist-packages").glob("*SoapySDR*"):
        (folder / file.name).symlink_to(file)
    source, module = Path(__file__).with_name("soapy_driver.cpp"), folder / "libvirtualair.so"
    subprocess.run(
        ["g++", "-shared", "-fPIC", "-o", module, source, "-lSoapySDR", "-lzmq"], check=True
    )
    return module


@pytest.fixture
def equip(rig, driver, monkeypatch):
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(driver))
    monkeypatch.setenv("PYTHONPATH", str(driver.parent))

    def equip(transmitters, receivers="", **more):
        devices = {
            role: f"driver=virtualair,path={rig.folder}/{role},"
            + (transmitters if role.endswith("tx") else receivers)
            for role in ROLES
        }
        rig.configure(AirSettings(ppm=2, doppler_hz=0, seed=1), 0.3, devices, **more)

    return equip


def count_in(rig, name, what):
    return int(re.findall(rf"{what} (\d+)", log_of(rig, name))[-1])


@pytest.mark.parametrize(
    ("transmitters", "receivers", "shown"),
    [
        ("remote:driver=uhd", "remote:driver=rtlsdr", "port TX/RX, gain 0 dB"),
        ("remote:driver=uhd", "remote:driver=plutosdr", "600000 S/s"),
        ("remote:driver=lime", "remote:driver=lime", "port LNAH"),
        ("remote:driver=uhd,fault=wild", "fault=wild", "samples at a time"),
    ],
)
def test_no_habit_costs_a_slot(rig, equip, transmitters, receivers, shown):
    equip(transmitters, receivers, sample_rate=6e5)
    start(rig)
    assert_it_ends_whole(rig)
    facts = rig.facts()
    print(facts, rig.last_words("su-tx"))
    assert facts["stray_bursts"] == facts["most_slots_without_pu"] == 0
    assert count_in(rig, "pu-tx", "late") == 0 and shown in log_of(rig, "su-tx")
    assert count_in(rig, "su-tx", "late") == 0 and not list(rig.folder.glob("*.dropped"))


@pytest.mark.parametrize(
    ("fault", "told"),
    [("overflow", r"dropped [1-9]"), ("reset", "clock jumped"), ("dead", "started again")],
)
def test_a_stream_that_breaks_is_taken_up_again(rig, equip, fault, told):
    equip(f"fault={fault}", f"fault={fault}")
    start(rig)
    assert_it_ends_whole(rig)
    facts = rig.facts()
    print(facts, rig.last_words("su-tx"))
    assert all(re.search(told, log_of(rig, role)) for role in ("su-tx", "su-rx"))
    assert fault == "dead" or facts["stray_bursts"] == 0  # the air shifts a radio that pauses


def late_bursts(rig):
    """How many the driver dropped, and of how many the controller was told."""
    dropped = int((rig.folder / "su-tx.dropped").read_text())
    with http_client(rig.service) as http:
        told = http.get("/v1/links/default").json()["totals"]["late"]
    return dropped, told


def test_late_is_what_the_driver_dropped_and_the_controller_is_told(rig, equip):
    equip("remote:driver=uhd,fault=late")
    start(rig)
    assert_it_ends_whole(rig)
    dropped, told = late_bursts(rig)
    print(rig.facts(), told, dropped)
    assert count_in(rig, "su-tx", "late") == dropped > 3 and told >= dropped - 1
    assert count_in(rig, "pu-tx", "late") > 10


@pytest.mark.parametrize(
    ("role", "device", "cause"),
    [
        ("su-tx", "fault=no_clock", "no hardware clock"),
        ("su-tx", "driver=x", "cannot be opened"),
        ("pu-tx", "remote:driver=bladerf", "it offers 520834. Change sample_rate"),
        ("pu-tx", "remote:driver=rtlsdr", "has no transmitter"),
    ],
)
def test_a_device_that_will_not_do_is_refused_by_name(rig, equip, role, device, cause):
    equip(device, device)
    rig.start(role)
    assert rig.processes[role].wait(120) == 1 and cause in rig.last_words(role)


def test_a_port_that_is_not_there_is_refused_with_those_that_are(rig, equip):
    equip("remote:driver=lime")
    path = rig.folder / "pu-tx.toml"
    path.write_text(path.read_text().replace("[pu-tx]", '[pu-tx]\nrx_antenna = "A"'))
    rig.start("pu-tx")
    assert rig.processes["pu-tx"].wait(120) == 1 and "only LNAL, LNAH" in rig.last_words("pu-tx")


def test_a_long_buffer_is_measured_whatever_the_device_says(rig, equip):
    equip("", "remote:driver=hackrf")
    start(rig, ("air", "pu-tx", "pu-rx"))
    told = eventually(lambda: re.search(r"about (\d+) .*another radio", log_of(rig, "pu-rx")), 120)
    assert 30_000 < int(told[1]) < 400_000 and rig.processes["pu-rx"].poll() is None


def test_a_burst_that_the_driver_cannot_name_counts_as_sent(rig, equip):
    equip("remote:driver=lime,fault=late")
    start(rig)
    assert_it_ends_whole(rig)
    dropped, told = late_bursts(rig)
    assert count_in(rig, "su-tx", "late") == dropped > 3 and told < dropped - 1
    assert log_of(rig, "su-tx").count("cannot tell which burst was late") == 1


def test_no_burst_goes_out_shifted_on_a_bladerf(rig, equip):
    equip("remote:driver=bladerf", sample_rate=6e5)
    start(rig)
    assert_it_ends_whole(rig)
    assert rig.facts()["stray_bursts"] == 0 and not list(rig.folder.glob("*.dropped"))
    assert count_in(rig, "su-tx", "late") == 0  # none was ordered right after another


def test_a_stream_that_stays_dead_ends_the_program(rig, equip):
    equip("", "fault=gone", patience_s=6)
    start(rig, ("air", "pu-tx", "pu-rx"))
    assert rig.processes["pu-rx"].wait(120) == 1 and "NO SAMPLES" in rig.last_words("pu-rx")
