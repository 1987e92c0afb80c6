import os
import re
import subprocess
from itertools import islice

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, http_client

pytestmark = pytest.mark.system
BLOCKS = ROOT / "deploy/gnuradio"


def test_the_flowgraph_rides_out_a_killed_controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("g")
    env = os.environ | {
        "HOME": str(folder),
        "PYTHONPATH": f"{ROOT}:{BLOCKS}",
        "GRC_BLOCKS_PATH": str(BLOCKS),
    }
    subprocess.run(["/usr/bin/grcc", "-o", folder, BLOCKS / "example.grc"], env=env, check=True)
    flowgraph = ["/usr/bin/python3", folder / "chaindec_example.py"]
    flowgraph += ["--address", f"unix://{folder}/sock"]
    files = "--state", f"{folder}/db", "--socket", f"{folder}/sock"

    with subprocess.Popen(flowgraph, env=env, stdout=subprocess.PIPE, text=True) as radio:
        found = (re.search(r"sent (\d+), decoded (\d+)", line) for line in radio.stdout)
        hundreds = ((int(match[1]), int(match[2])) for match in found if match)

        def gets_packets_through():
            return any(sent > 0 and decoded > 0 for sent, decoded in islice(hundreds, 60))

        try:
            assert next(hundreds) == (0, 0)
            with ServiceProcess(*files) as service:
                assert gets_packets_through()
                service.kill()
            assert (0, 0) in islice(hundreds, 10)
            with ServiceProcess(*files) as service, http_client(service) as http:
                assert gets_packets_through()
                link = http.get("/v1/links/default").json()
        finally:
            radio.kill()
    assert link["totals"]["gaps"] >= 2 and 4.5 < link["r_s"] < 5.03
