import re

import pytest
from hypothesis import Phase, settings

from controller.release import IS_COMPILED
from sim_client.service_process import ServiceProcess
from tests.helpers import http_client

# Shrinking a simulation would take minutes.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=(Phase.explicit, Phase.generate),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all that needs the modem, so that only one has to compile it."""
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.path.suffix == ".py":
            item.add_marker(pytest.mark.plain)  # compiling drops docstrings
        if IS_COMPILED and item.get_closest_marker("plain"):
            item.add_marker(pytest.mark.skip(reason="it needs CHAINDEC_PLAIN=1"))
        if re.search(r"modem|/radio/|waveforms|sigmf", item.nodeid.partition("::")[0]):
            item.add_marker(pytest.mark.xdist_group("modem"))


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A real server that tests share, each on links of its own."""
    folder = tmp_path_factory.mktemp("s")
    with ServiceProcess("--state", f"{folder}/state.db", "--socket", f"{folder}/sock") as running:
        running.socket_path = f"{folder}/sock"
        yield running


@pytest.fixture
def http(service):
    with http_client(service) as client:
        yield client


@pytest.fixture
def link(http):
    """The name of a fresh link that sends in every slot."""
    assert http.put("/v1/links/fresh", json={"learner": "fixed", "nu": 2, "rate": 2}).is_success
    yield "fresh"
    http.delete("/v1/links/fresh")
