import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sim_client.experiments.best_fixed import best_fixed_throughput
from sim_client.schemes.baselines import play
from tests.helpers import called, command, free_port, world_at

PNG = b"\x89PNG"


def sim(*arguments):
    done = called("sim_client", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_run_gives_the_same_here_and_over_http(service):
    arguments = ["run", "--slots", 800, "--seed", 4, "--lost", 0.05, "--stale", 0.05, "--json"]
    here = json.loads(sim(*arguments))
    assert here == json.loads(sim(*arguments, "--url", service.url))
    assert here["su_throughput"] > 0


def test_replay(tmp_path):
    log, plot = tmp_path / "log.csv", tmp_path / "plot.png"
    log.write_text("t;[bold]snr\n1;10,0\n2;-\n3;20,0\n")
    result = json.loads(sim("replay", log, "--json", "--slots-per-sample", 500, "--plot", plot))
    assert [result[key] for key in ("samples", "skipped", "mean_snr_db", "slots")] == [
        2,
        1,
        15,
        1000,
    ]
    assert plot.read_bytes().startswith(PNG)
    text = sim("replay", log)
    assert "The PU is simulated" in text and "[bold]snr" in text


@pytest.mark.slow
def test_demo(tmp_path):
    done = command("sim_client", "demo", "--slots", 500, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    text = done.stdout
    assert "http://" not in text and "demo --watch" in text and "0.3320" in text
    assert (tmp_path / "out/demo.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_stopped_demo_leaves_no_process(stop):
    arguments = [sys.executable, "-m", "sim_client", "demo", "--watch"]

    def hear_ctrl_c():  # a test run in the background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(arguments, stdout=subprocess.PIPE, preexec_fn=hear_ctrl_c) as demo:
        demo.stdout.readline()
        (child,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.send_signal(stop)
        demo.communicate(timeout=20)
    assert not Path(f"/proc/{child}").exists()


@pytest.mark.slow
def test_figures(tmp_path):
    sim("figures", "--quick", "--out", tmp_path)
    for name in ("distance", "budget", "buffer", "delay", "tracking"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(PNG)
        with (tmp_path / f"{name}.csv").open(encoding="utf-8-sig") as file:
            assert {row["source"] for row in csv.DictReader(file)} == {"theory", "simulation"}


@pytest.mark.slow
def test_figures_for_ones_own_link(tmp_path):
    link = "--su-snr-db", 20, "--pu-snr-db", 10, "--pu-to-su-snr-db", 12, "--su-to-pu-snr-db", 4
    sim("figures", "--quick", "--out", tmp_path, *link)
    planned = json.loads(called("controller", "plan", *link, "--max-pu-loss", 0.3, "--json").stdout)
    with (tmp_path / "budget.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if round(float(row["x"]), 6) == 0.3]
    found = {row["source"]: float(row["y"]) for row in rows if row["series"] == "chain decoding"}
    assert found["theory"] == pytest.approx(planned["su_throughput"])
    assert found["simulation"] == pytest.approx(planned["su_throughput"], rel=0.15)


@pytest.mark.slow
def test_the_search_for_the_best_fixed_link_finds_the_known_one():
    world = world_at(3)
    known = play("fixed", world, 0.1, 8000, 0, nu=1.1603, rate=2.437)
    found = best_fixed_throughput(world, 0.1, 8000, seed=0)
    assert found == pytest.approx(known.su_throughput * 0.1 / known.pu_loss, rel=0.06)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--url", f"http://127.0.0.1:{free_port()}"], "chaindec serve"),
        (["run", "--learner", "oracle"], "adaptive, paper"),
        (["run", "--lanes", 0], "lanes"),
        (["run", "--rates", "1;2"], "1,2,3.5"),
        (["replay", "absent.csv"], "absent.csv"),
    ],
    ids=["url", "learner", "lanes", "rates", "file"],
)
def test_mistakes_get_one_line(arguments, cause):
    done = called("sim_client", *arguments, "--json")
    assert done.returncode and cause in done.stderr and done.stderr.count("\n") == 1
