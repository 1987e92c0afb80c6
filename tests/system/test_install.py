import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, answered_curl_example, command, free_port, run_page

pytestmark = pytest.mark.system

IN_A_NOTEBOOK = """
import sys, nbclient, nbformat.v4 as v4
notebook = nbclient.execute(v4.new_notebook(cells=[v4.new_code_cell(sys.argv[1])]))
print(notebook.cells[0].outputs)
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_serves_and_simulates(source, tmp_path):
    if source == "wheel":
        assert command("build", "--outdir", tmp_path, ROOT).returncode == 0
        origin = next(tmp_path.glob("*.whl")).as_uri()
    else:
        # The tree as it is now, committed or not. An older pip wants a host in the URL.
        git = ["git", "--git-dir", tmp_path / "repo.git", "--work-tree", ROOT]
        git += ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "--all"], ["commit", "--message", "snapshot"]):
            subprocess.run([*git, *step], cwd=ROOT, check=True)
        origin = f"git+file://localhost{tmp_path}/repo.git"
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)

    def run(program, *arguments):
        path = tmp_path / "venv/bin" / program
        return subprocess.run([path, *arguments], cwd=tmp_path, capture_output=True, text=True)

    assert run("pip", "install", f"chain-decoding-controller @ {origin}").returncode == 0
    assert "install the sim extra" in run("chaindec-sim", "demo").stderr
    assert json.loads(run("chaindec", "plan", "--json").stdout)["nu"] == pytest.approx(1.0087, 1e-4)
    assert "holds no trace" in run("chaindec", "audit", ".").stderr
    kits = {"c": "chaindec.h", "gnuradio": "chaindec_block.py", "dashboard": "chaindec.json"}
    for kit, name in (kits | {"settings": "links.toml"}).items():
        assert run("chaindec", "export", kit, kit).returncode == 0
        assert (tmp_path / kit / name).read_bytes() == next(
            ROOT.glob(f"deploy/**/{name}")
        ).read_bytes()
    port = free_port()
    serve = [tmp_path / "venv/bin/chaindec", "serve", "--port", str(port), "--state", "state.db"]
    with subprocess.Popen(serve, cwd=tmp_path) as server:
        try:
            assert answered_curl_example(port)["state"] == "known"
        finally:
            server.terminate()

    assert run("pip", "install", f"chain-decoding-controller[sim] @ {origin}").returncode == 0
    assert re.search(
        r"SU throughput.*0\.\d+", run("chaindec-sim", "demo", "--slots", "1000").stdout
    )
    if source == "wheel":
        assert run("pip", "install", f"chain-decoding-controller[gym] @ {origin}").returncode == 0
        assert run_page("policies.md", tmp_path, tmp_path / "venv/bin").count("SU throughput") == 3
        assert run("pip", "install", "pandas", "ipykernel", "nbclient").returncode == 0
        assert "mine" in run_page("studies.md", tmp_path, tmp_path / "venv/bin")
        page = (ROOT / "docs/studies.md").read_text("utf-8")
        study = re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1]
        assert "mine" in run("python", "-c", IN_A_NOTEBOOK, study).stdout
        assert run("pip", "install", f"chain-decoding-controller[modem] @ {origin}").returncode == 0
        shutil.copy(ROOT / "README.md", tmp_path)  # the file that the page sends
        assert run_page("modem.md", tmp_path, tmp_path / "venv/bin").count("arrived whole") == 3
        assert "decisions agree" in run_page("traces.md", tmp_path, tmp_path / "venv/bin")
        assert run_page("simulator.md", tmp_path, tmp_path / "venv/bin").count("SU throughput") == 2
