import os
import signal
import subprocess
import time

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, ROOT, eventually, http_client

pytestmark = pytest.mark.release
FLAGS = ["-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
COMPILERS = {
    "c": ["cc", "-std=c99", "-pedantic", "-D_POSIX_C_SOURCE=200809L"],
    "c++": ["c++", "-std=c++11", "-xc++"],
}


class Rig:
    """The example, in a locale with a decimal comma, and the servers that it meets."""

    def __init__(self, folder, language, lanes):
        self.folder, self.lanes, source = folder, lanes, ROOT / "deploy/c/slot_loop.c"
        subprocess.run([*COMPILERS[language], *FLAGS, "-o", folder / "loop", source], check=True)
        subprocess.run(["localedef", "-i", "de_DE", "-f", "UTF-8", folder / "de.UTF-8"], check=True)
        settings = f'learner = "fixed"\nnu = 2\nrate = 2.625\nlanes = {lanes}'
        (folder / "links.toml").write_text(f"[links.default]\n{settings}\n")

    def serve(self, state="db"):
        files = "--socket", f"{self.folder}/sock", "--config", f"{self.folder}/links.toml"
        return ServiceProcess("--state", f"{self.folder}/{state}", *files)

    def start(self, slots):
        command = [self.folder / "loop", self.folder / "sock", str(slots), str(self.lanes), "-v"]
        env = os.environ | {"LOCPATH": str(self.folder), "LC_ALL": "de.UTF-8"}
        env["ASAN_OPTIONS"] = "detect_leaks=0"  # the C library keeps its locale
        with (self.folder / "out").open("w") as out, (self.folder / "log").open("w") as log:
            return subprocess.Popen(command, env=env, stdout=out, stderr=log)

    def events(self):
        return [line.split() for line in (self.folder / "out").read_text().splitlines()[:-1]]

    def audit(self):
        """The labels that are still open, once each has been checked."""
        handed, still_open = set(), set()
        for event, label, *rate in self.events():
            assert rate in ([], ["2,625"])
            if event == "new":
                assert label not in handed
                handed.add(label)
                still_open.add(label)
            assert label in still_open
            if event in ("decoded", "dropped"):
                still_open.remove(label)
        return still_open


@pytest.mark.parametrize("language", COMPILERS)
def test_eight_lanes_carry_out_their_orders(tmp_path_factory, language):
    rig = Rig(tmp_path_factory.mktemp("c"), language, lanes=8)
    with rig.serve() as service, http_client(service) as http:
        assert rig.start(3000).wait() == 0
        totals = http.get("/v1/links/default").json()["totals"]
    events = [event for event, *_ in rig.events()]
    assert totals["sent"] == events.count("new") + events.count("again") > 2700
    assert abs(totals["decoded"] - events.count("decoded")) <= 8 and totals["decoded"] > 2000
    assert not rig.audit()


@pytest.mark.parametrize("lanes", [1, 8])
def test_rides_out_kills_a_freeze_and_a_wipe(tmp_path_factory, lanes):
    rig = Rig(tmp_path_factory.mktemp("c"), "c", lanes)

    def decodes_again():
        before = len(rig.events())
        eventually(lambda: [event for event, *_ in rig.events()[before:]].count("decoded") > 400)

    with rig.start(10**9) as radio:
        try:
            for state in ["db"] * int(os.environ.get("KILLS", "3")) + ["empty"]:
                with rig.serve(state) as service:
                    decodes_again()
                    service.kill()
            with rig.serve("empty") as service:
                decodes_again()
                service.process.send_signal(signal.SIGSTOP)
                time.sleep(3)
                frozen = (rig.folder / "log").read_text()
                service.process.send_signal(signal.SIGCONT)
                decodes_again()
                # Chains hold labels at any moment, but none of them may be held for good.
                held = rig.audit()
                eventually(lambda: not held & rig.audit())
            assert radio.poll() is None
        finally:
            radio.kill()
    assert frozen.splitlines()[-1].startswith("not served") and len(frozen.splitlines()) < 20


GRANTS = """
#include "chaindec.h"
static chaindec_client client;
int main(int argc, char **argv) {
    const chaindec_grant grants[] = {
        CHAINDEC_GRANT_NEW, CHAINDEC_NO_GRANT, CHAINDEC_GRANT_REPEAT, CHAINDEC_GRANT_MISSED};
    if (argc < 2 || chaindec_init(&client, argv[1], "cell", 1, 0)) return 2;
    for (int slot = 0; slot < 4; slot++) {
        chaindec_report r = chaindec_report_for(slot, 0, CHAINDEC_UNKNOWN);
        r.grant = grants[slot], r.grant_process = 3, r.grant_rate = 1.5;
        chaindec_submit(&client, &r);
        chaindec_decision d = chaindec_decide(&client, slot + 1, 5000000000LL);
        printf("%d%d ", d.a_s, d.fallback);
    }
    for (int slot = 4; slot < 7; slot++) {
        chaindec_report r = chaindec_report_for(slot, 0, CHAINDEC_ACK);
        r.grant = CHAINDEC_GRANT_NEW, r.grant_pu_id = 70 + slot, r.may_send = slot != 5;
        if (slot == 4) r.pu_id = 0;
        chaindec_submit(&client, &r);
        printf("%d ", chaindec_decide(&client, slot + 1, 5000000000LL).a_s);
    }
    return 0;
}
"""


def test_grants_phones_and_may_send_are_carried(tmp_path, service, http):
    http.put("/v1/links/cell", json=ALWAYS | {"harq_processes": 4})
    (tmp_path / "grants.c").write_text(GRANTS)
    sources = "-I", ROOT / "deploy/c", tmp_path / "grants.c"
    subprocess.run([*COMPILERS["c"], *FLAGS, "-o", tmp_path / "grants", *sources], check=True)
    printed = subprocess.check_output([tmp_path / "grants", service.socket_path], text=True)
    assert printed.split() == ["10", "10", "10", "00", "1", "0", "1"]
    assert [phone["pu_id"] for phone in http.get("/v1/links/cell").json()["phones"]] == [0, 74, 75]
    assert 'grants_total{kind="nack",link="cell"} 1' in http.get("/metrics").text
    http.delete("/v1/links/cell")
