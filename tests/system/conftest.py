import shutil
import subprocess
import sys
from random import Random

import pytest

from controller.radio.settings import AirSettings
from sim_client.service_process import ServiceProcess
from sim_client.testbed.rig import rig_in
from tests.helpers import eventually, http_client


@pytest.fixture
def busy_service():
    """A service whose default link has been fed by the simulator for a while, and still is."""
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:
        run = [sys.executable, "-m", "sim_client", "run", "--url", service.url, "--json"]
        run += ["--link", "default", "--pace", "500", "--arq-deadline", "4"]
        limits = ["--max-pu-drops", "0.3", "--pu-floor", "0.5", "--max-duty", "0.5"]
        with subprocess.Popen([*run, *limits]) as simulator:
            try:
                eventually(lambda: len(http.get("/live/links/default").json().get("nu", ())) > 8)
                yield service
            finally:
                simulator.kill()


@pytest.fixture
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")  # short, for the sockets' paths
    (folder / "in").write_bytes(Random(0).randbytes(40_000))
    with rig_in(folder, folder / "in") as rig:
        rig.configure(AirSettings(ppm=5), 0.3)
        yield rig
        for name in rig.processes:  # pytest shows this if the test has failed
            print(name, "last said:", rig.last_words(name))


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.errors, page.fetched = [], []
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.fetched.append(request.url))
        playwright.expect.set_options(timeout=20_000)
        yield page
        browser.close()


@pytest.fixture
def own(page, tmp_path):
    """A server of the test's own, with the page open on it."""
    with ServiceProcess("--state", f"{tmp_path}/state.db") as service:
        page.goto(service.url)
        yield service
