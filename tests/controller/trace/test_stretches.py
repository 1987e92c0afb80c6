"""An ordinary day has stops, kills and lost reports. They spoil no more than their own time."""

import asyncio
import csv
import gzip
import json
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import pytest

from controller import ConflictError, Report
from controller.client import Client
from controller.core.errors import ControllerError
from controller.trace.folder import files_in
from sim_client.experiments import audit_trial
from sim_client.scenario import describe
from sim_client.service_process import ServiceProcess
from sim_client.world.air import SnrAir
from sim_client.world.flaws import Faults
from sim_client.world.radio import Radio
from tests.audits import EPOCH, audited, bench, is_green, verdicts
from tests.helpers import ALWAYS, called, eventually, first_is_quick, http_client, put, world_at

TOLD = {"max_pu_loss": 0.3, "pu_recovery_s": 0}


def kill(folder, lines_lost):
    """What a kill leaves of a link's last file."""
    path = files_in(folder)[-1]
    first, *lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    path.with_suffix("").write_bytes(first + b"".join(lines[: -1 - lines_lost]))
    path.unlink()


@pytest.mark.parametrize("resyncs", [False, True])
def test_a_restart_and_lost_reports_leave_the_day_protected(tmp_path, resyncs):
    limits = {"pu_floor": 1.0, "max_pu_drops": 0.3, "arq_deadline": 4, "window_s": 2}
    world = world_at(2, arq_deadline=4)
    with bench(tmp_path, world, Faults(lost=0.002), **TOLD, **limits) as run:
        run.play(3000)
        run.stop()
        run.play(4000, is_heard=False)
        run.start()
        if resyncs:
            run.links.resync("x")
        run.play(5000)
    result = audited(tmp_path)
    assert is_green(result) and verdicts(result) == ["within"] * 3 and result["unseen"] > 0
    stop = result["stretches"][1]
    assert (stop["start"] - EPOCH, stop["end"] - EPOCH) == pytest.approx((3, 7), abs=0.01)
    assert all(a["end"] == b["start"] for a, b in pairwise(result["stretches"]))
    assert {each["verdict"] for each in result["limits"]} == {"within"}


def test_an_order_whose_slot_is_not_seen_counts_as_a_lost_packet(tmp_path):
    """Every try that is seen arrives, so all of the loss is from the eight that are not."""
    with bench(tmp_path, **ALWAYS, lanes=8, pu_rate=2, max_pu_loss=0.9) as run:
        for slot in range(92):
            run.links.step("x", Report(y_p="ack", y_s=1, may_send=slot >= 84))
    result = audited(tmp_path)
    assert (result["sent"], result["unseen"]) == (0, 8)
    assert result["pu_loss"] == pytest.approx(8 / 100)


@pytest.mark.parametrize("is_silenced", [False, True])
def test_what_a_kill_loses_is_bounded_by_the_links_totals(tmp_path, is_silenced):
    with bench(tmp_path, **TOLD) as run:
        run.play(4000)
        if is_silenced:
            asyncio.run(run.links.silence("x"))
        run.play(100)
        sent = run.radio.result.sends
        run.play(150)
        run.stop()
        whole = audited(tmp_path)
        kill(tmp_path / "x", 150)
        kill(tmp_path / "default", 0)
        broken = audited(tmp_path)
        done = called("controller", "audit", tmp_path, "--check")
        assert done.returncode == 1 and "Link default" not in done.stdout
        assert verdicts(broken)[0] == "within" and "breaks off" in broken["reasons"][0]
        run.start()  # the radio stays away
    result = audited(tmp_path)
    assert is_green(result) and (result["slots"], result["sent"]) == (4250, whole["sent"])
    assert result["unseen"] - broken["unseen"] == whole["sent"] - sent
    assert (result["pu_loss"] > whole["pu_loss"] + 0.001) != is_silenced
    assert called("controller", "audit", tmp_path, "--check").returncode == 0
    assert called("controller", "verify", tmp_path).returncode == 0


def test_a_kill_hides_no_window_and_spoils_no_span_after_it(tmp_path):
    with bench(tmp_path, max_pu_loss=1, pu_floor=1.0, window_s=1) as run:
        run.play(3000)
        run.stop()
        kill(tmp_path / "x", 900)
        run.play(2000, is_heard=False)
        run.start()
        run.play(3000)
    assert audited(tmp_path)["reasons"] == ["too little was counted to confirm the guaranteed rate"]
    assert is_green(audited(tmp_path, since=EPOCH + 4))


@pytest.mark.parametrize(("budget", "passes"), [(0, True), (0.3, False)])
def test_a_run_without_a_trace_passes_only_if_it_held_no_order(tmp_path, budget, passes):
    with bench(tmp_path, max_pu_loss=budget) as run:
        run.play(2000)
        run.stop()
        run.start()
        run.links.tracer = None
        run.play(500)
        run.stop()
        run.start()
        run.play(3000)
    result = audited(tmp_path)
    assert is_green(result) == passes and verdicts(result)[-1] == "within"


def test_a_refused_report_costs_only_the_orders_that_were_open(tmp_path):
    with bench(tmp_path, **TOLD) as run:
        run.play(3000)
        while run.radio.order(run.slot) is None:
            run.play(1)
        for _ in range(500):
            run.links.note_refusal("x", ControllerError("y_p: bad"))
    result = audited(tmp_path)
    assert is_green(result) and (result["refused"], result["unseen"]) == (500, 1)


def test_a_transmission_without_an_order_spoils_its_own_stretch_and_the_whole(tmp_path):
    with bench(tmp_path, **TOLD) as run:
        run.play(3000)
        while run.radio.order(run.slot) is not None:
            run.play(1)
        with pytest.raises(ConflictError):
            run.links.step("x", Report(y_p="nack", slot=run.slot, a_s=1))
        run.play(4000)
    result = audited(tmp_path)
    assert result["verdict"] == "unknown" and verdicts(result) == ["within", "unknown", "within"]
    assert result["stretches"][1]["reasons"] == result["reasons"]


@pytest.mark.parametrize("change", [{"max_pu_loss": 1.0}, {"max_duty": 0.0}, None])
def test_a_later_change_of_settings_or_a_silence_clears_no_earlier_time(tmp_path, change):
    with bench(tmp_path, describe(pu="adaptive").world, pu_recovery_s=1) as run:
        run.play(5000)
        run.change(**change) if change else asyncio.run(run.links.silence("x"))
        run.play(6000)
    result = audited(tmp_path)
    assert result["verdict"] == "unknown" and "too rough" in result["reasons"][0]
    assert verdicts(result) == ["unknown", "within"]


@pytest.mark.parametrize("anew", [False, True])
def test_a_link_that_is_made_anew_is_held_to_its_duty_cycle_across_that(tmp_path, anew):
    with bench(tmp_path, **ALWAYS, max_pu_loss=1, max_duty=0.1, window_s=1) as run:
        run.spoil = {"has_data": False}
        run.play(1200)
        run.spoil = {}
        run.play(100)
        if anew:
            config = run.links.get("x").link.config
            asyncio.run(run.links.delete("x"))
            put(run.links, "x", config)
            run.links.resync("x")
        run.play(1500)
    result = audited(tmp_path)
    (duty,) = result["limits"]
    assert duty["worst"] == pytest.approx(run.counts.worst("max_duty"), abs=0.002)
    assert result["verdict"] == duty["verdict"] == ("over" if anew else "within")
    assert (duty["worst"] > 0.18) == anew


def test_the_rows_begin_on_the_clocks_seconds(tmp_path):
    with bench(tmp_path / "t", **TOLD) as run:
        run.now += 0.7505
        run.play(1500)
        run.now += 5
        run.play(1000)
    called("controller", "audit", tmp_path / "t", "--csv", tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    times = [datetime.fromisoformat(row["time"]).timestamp() - EPOCH for row in rows]
    assert times == [0, 1, 2, 7, 8] == [int(row["second"]) for row in rows]
    assert [int(row["slots"]) for row in rows] == [249, 1000, 251, 749, 251]
    assert {row["pu_drops"] for row in rows} == {""}


@pytest.mark.parametrize("seed", first_is_quick([0, 1, 2, 3, 4, 5, 6, 7]))
def test_a_day_that_is_drawn_at_random(seed):
    day, verdict, reasons, loss, exceeded, _ = audit_trial.outcome_of(seed, 40_000)
    if loss > 1.5 or exceeded or day.damage:
        assert verdict in ("unknown", "over")
    elif day.is_ordinary:
        assert verdict in ("at", "within"), reasons


@pytest.mark.slow
def test_a_real_server_is_stopped_and_killed_under_a_real_client(tmp_path):
    flags = "--state", f"{tmp_path}/s.db", "--trace", f"{tmp_path}/t", "--socket", f"{tmp_path}/s"
    world = world_at(2)
    slots = iter(range(10**9))

    class Adapter:
        def step(self, report):
            return client.step(report.given())

    with closing(Client(f"unix://{tmp_path}/s", "x", deadline=5)) as client:
        radio = Radio(world, Adapter(), SnrAir(world, 0), 0)
        for ending in ("stop", "kill", "stop"):
            with ServiceProcess(*flags) as service, http_client(service) as http:
                http.put("/v1/links/x", json=TOLD | {"seed": 0})
                eventually(lambda: radio.play(next(slots)) or client.health.served)
                for _ in range(6000):
                    radio.play(next(slots))
                taken = http.get("/v1/links/x").json()["totals"]["slots"]
                eventually(lambda taken=taken: audited(tmp_path / "t")["slots"] == taken)
                for _ in range(100):  # which a kill may keep out of the trace
                    radio.play(next(slots))
                getattr(service, ending)()
    done = called("controller", "audit", tmp_path / "t", "--check", "--json", "--link", "x")
    result = json.loads(done.stdout)
    assert done.returncode == 0 and result["slots"] >= 18_000, result["reasons"]
    assert [event["kind"] for event in result["events"]].count("restart") == 2
