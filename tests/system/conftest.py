import subprocess
import sys

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import eventually, http_client


@pytest.fixture
def busy_service():
    """A service whose default link has been fed by the simulator for a while, and still is."""
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:
        run = [sys.executable, "-m", "sim_client", "run", "--url", service.url, "--json"]
        with subprocess.Popen([*run, "--link", "default", "--pace", "500"]) as simulator:
            try:
                eventually(lambda: len(http.get("/live/links/default").json().get("nu", ())) > 8)
                yield service
            finally:
                simulator.kill()
