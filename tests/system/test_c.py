import subprocess

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, http_client

pytestmark = pytest.mark.system


def test_the_c_example_counts_what_the_controller_counts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    flags = ["-Wall", "-Wextra", "-Werror", "-fsanitize=undefined"]
    subprocess.run(["cc", *flags, "-o", folder / "loop", ROOT / "deploy/c/slot_loop.c"], check=True)
    service = ServiceProcess("--state", f"{folder}/db", "--socket", f"{folder}/sock", "--busy-poll")
    with service, http_client(service) as http:
        output = subprocess.check_output([folder / "loop", folder / "sock", "5000"], text=True)
        totals = http.get("/v1/links/default").json()["totals"]
    assert totals["slots"] == 5000 and totals["decoded"] > 0
    assert output == "sent {sent} decoded {decoded} dropped {dropped}\n".format(**totals)
