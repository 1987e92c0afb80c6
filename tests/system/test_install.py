import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, answered_curl_example, free_port, run_page

IN_A_NOTEBOOK = """
import sys, nbclient, nbformat.v4 as v4
notebook = nbclient.execute(v4.new_notebook(cells=[v4.new_code_cell(sys.argv[1])]))
print(notebook.cells[0].outputs)
"""


class Install:
    """Of the tree as it is now, committed or not, in an environment of its own."""

    def __init__(self, folder, source, python=sys.executable, has_compiler=True):
        self.folder, self.programs = folder, folder / "venv/bin"
        self.env = os.environ | ({} if has_compiler else {"CC": "/no/compiler"})
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        if source == "wheel":  # by way of a source archive, so that one is known to be whole
            self.pip("build")
            self.output("python", "-m", "build", "--outdir", folder, ROOT)
            self.output("pip", "uninstall", "--yes", "build")
            self.origin = next(folder.glob("*.whl")).as_uri()
            self.env |= {"CC": "/no/compiler"}  # a wheel needs none
        else:
            git = ["git", "--git-dir", folder / "repo.git", "--work-tree", ROOT]
            git += ["-c", "user.name=test", "-c", "user.email=test@localhost"]
            for step in (["init"], ["add", "--all"], ["commit", "--message", "snapshot"]):
                subprocess.run([*git, *step], cwd=ROOT, check=True, capture_output=True)
            self.origin = f"git+file://localhost{folder}/repo.git"  # an older pip wants a host
        self.pip(f"chain-decoding-controller @ {self.origin}")

    def run(self, program, *arguments):
        argv = [self.programs / program, *arguments]
        return subprocess.run(argv, cwd=self.folder, env=self.env, capture_output=True, text=True)

    def output(self, program, *arguments):
        done = self.run(program, *arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def pip(self, *wanted):
        self.output("pip", "install", *wanted)

    def add(self, extra):
        self.pip(f"chain-decoding-controller[{extra}] @ {self.origin}")

    def assert_serves(self, kind):
        assert self.output("chaindec", "--version").split(maxsplit=2)[2] == f"{kind}\n"
        port = free_port()
        serve = [self.programs / "chaindec", "serve", "--port", str(port), "--state", "state.db"]
        with subprocess.Popen(serve, cwd=self.folder, stderr=subprocess.PIPE, text=True) as server:
            try:
                assert answered_curl_example(port)["state"] == "known"
                assert re.search(rf"\d {kind},", server.stderr.readline())
            finally:
                server.terminate()
        assert server.returncode == 0


@pytest.mark.system
def test_an_install_from_a_wheel_serves_and_simulates(tmp_path):
    install = Install(tmp_path, "wheel")
    install.assert_serves("compiled")
    assert "install the sim extra" in install.run("chaindec-sim", "demo").stderr
    plan = json.loads(install.output("chaindec", "plan", "--json"))
    assert plan["nu"] == pytest.approx(1.0087, 1e-4)
    assert "holds no trace" in install.run("chaindec", "audit", ".").stderr
    kits = {"c": "chaindec.h", "gnuradio": "chaindec_block.py", "dashboard": "chaindec.json"}
    for kit, name in (kits | {"settings": "links.toml"}).items():
        install.output("chaindec", "export", kit, kit)
        shipped = next(ROOT.glob(f"deploy/**/{name}"))
        assert (tmp_path / kit / name).read_bytes() == shipped.read_bytes()
    install.add("sim")
    assert re.search(
        r"SU throughput.*0\.\d+", install.output("chaindec-sim", "demo", "--slots", "1000")
    )


@pytest.mark.release
@pytest.mark.parametrize("has_compiler", [True, False])
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.parametrize("python", ["oldest", "newest"])
def test_every_install_serves(tmp_path, python, source, has_compiler):
    interpreter = ROOT / f"out/python-{python}/bin/python"
    install = Install(tmp_path, source, interpreter, has_compiler)
    install.assert_serves("compiled" if has_compiler else "not compiled")
    if has_compiler and source == "wheel":  # Pythons differ in how they round, as in `sum`
        install.add("sim")
        program = shutil.copy(ROOT / "tests/decisions.py", tmp_path)
        compiled = json.loads(install.output("python", program, "4000"))
        install.env |= {"CHAINDEC_PLAIN": "1"}
        assert compiled == [True, json.loads(install.output("python", program, "4000"))[1]]


@pytest.mark.release
def test_the_oldest_libraries_that_we_allow_serve_and_simulate(tmp_path):
    project = (ROOT / "pyproject.toml").read_text().partition("[project]")[2].partition("gym =")[0]
    oldest = [f"{name}=={low}" for name, low in re.findall(r'"([\w-]+)>=([\d.]+)', project)]
    install = Install(tmp_path, "git", ROOT / "out/python-oldest/bin/python", has_compiler=False)
    install.pip(*oldest, "--upgrade", "click")
    install.assert_serves("not compiled")
    assert "Missing argument" in install.run("chaindec", "audit").stderr
    assert "SU throughput" in install.output("chaindec-sim", "demo", "--slots", "1000")
    assert "2 seeds" in install.output("chaindec-sim", "run", "--seeds", "2", "--slots", "500")


@pytest.mark.release
def test_the_manual_runs_from_a_wheel(tmp_path):
    install = Install(tmp_path, "wheel")

    def printed(page):
        return run_page(page, tmp_path, install.programs)

    install.add("gym")
    assert "Link second: " in printed("start.md")
    assert printed("policies.md").count("SU throughput") == 3
    install.pip("pandas", "ipykernel", "nbclient")
    assert "mine" in printed("studies.md")
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    study = re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1]
    assert "mine" in install.output("python", "-c", IN_A_NOTEBOOK, study)
    install.add("modem")
    assert printed("modem.md").count("arrived whole") == 4
    assert (tmp_path / "out/again.txt").read_bytes() == (tmp_path / "numbers.txt").read_bytes()
    assert "decisions agree" in printed("traces.md")
    assert printed("simulator.md").count("SU throughput") == 2
