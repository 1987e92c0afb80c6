"""A cell's log as the PU."""

import json
from collections import Counter
from dataclasses import replace

import pytest

from controller import Link, LinkConfig
from sim_client import listening
from sim_client.runs import execute, figures_of
from sim_client.scenario import describe
from sim_client.simulation import simulate
from tests.cell_logs import Sent, cell, counts, enb, gnb, sniffer, written
from tests.helpers import ALWAYS, Recorder, called, first_is_quick

SPARSE = cell(20_000, load=0.03)


def played(path, settings=None, **flags):
    """The result, and the reports and decisions by the log's own slot numbers."""
    run = describe(pu_trace=path, **flags)
    config = LinkConfig(**run.config().model_dump() | (settings or {}))
    recorder = Recorder(Link(config))
    return simulate(run.world, recorder, run.slots, seed=0), recorder


@pytest.mark.parametrize("write", [gnb, enb])
@pytest.mark.parametrize("flags", [(), ("--no-grants",), ("--prbs", "10:20")])
def test_with_the_su_silent_a_log_gives_back_its_own_counts(tmp_path, write, flags):
    sent = cell(6000, load=0.2, moves=True)
    path = written(tmp_path, write(sent))
    done = called("sim_client", "run", "--pu-trace", path, "--max-pu-loss", 0, "--json", *flags)
    run = json.loads(done.stdout)
    drops = round(run["pu_drops"] * run["pu_packets"])
    blocks = range(10, 20) if "--prbs" in flags else range(275)
    assert (run["pu_tries"], run["pu_failures"], drops) == counts(sent, blocks)
    assert run["pu_loss"] == 0 and "cannot react" in run["forecast"]


def test_a_sniffers_log_is_played_without_its_pauses(tmp_path):
    sent = cell(3000, load=0.2)
    result, link = played(written(tmp_path, sniffer(sent) + sniffer(sent, 300)), max_pu_loss=0)
    tries = [t for t in sent if not t.is_control]
    assert len(link.reports) == pytest.approx(6000, abs=40)
    assert result.pu.tries == 2 * len(tries)
    assert result.pu.tries - result.pu.acks == 2 * sum(t.attempt > 1 for t in tries)
    assert {report.y_p for report in link.reports} == {"idle", "unknown"}


def test_the_link_counts_each_phone_as_the_log_does(tmp_path):
    _, link = played(written(tmp_path, gnb(SPARSE)), max_pu_loss=0)
    phones = link.controller.core.overview().phones
    for phone in phones:
        tries, failures, _ = counts([t for t in SPARSE if t.rnti == phone.pu_id])
        assert (phone.tries, phone.acks) == pytest.approx((tries, tries - failures), rel=0.1)
    assert len(phones) == 3 and link.controller.core.overview().grants["contradictory"] == 0


@pytest.mark.parametrize("write", first_is_quick([gnb, enb, sniffer]))
def test_beside_a_sparse_cell_the_su_has_the_slots_that_are_allowed_and_empty(tmp_path, write):
    path = written(tmp_path, write(SPARSE))
    printed = json.loads(called("controller", "survey", path, "--settings").stdout)
    run = describe(pu_trace=path)
    recorder = Recorder(Link(LinkConfig(**printed, seed=0)))
    result = simulate(run.world, recorder, run.slots, seed=0)
    heard = [t for t in SPARSE if not (t.is_control and write is sniffer)]
    assert len({t.slot for t in heard if not t.is_control}) == pytest.approx(800, rel=0.1)
    told = zip(recorder.reports, recorder.decisions, strict=True)
    used = sum(decision.a_s for report, decision in told if report.grant is False)
    empty = 20_000 - len({t.slot for t in heard})
    print(f"{write.__name__}: on air in {used / empty:.3f} of the empty slots")
    assert 0.85 * empty <= used <= empty and result.labels.false_claims == 0


def test_what_is_reported_for_each_thing_that_a_cell_does(tmp_path):
    ours, others = range(4, 14), range(20, 30)
    sent = [
        Sent(10_000, 70, 1, ok=False),
        Sent(10_001, 70, blocks=range(5, 6), is_control=True),
        Sent(10_002, 70, blocks=range(1), is_control=True),
        *(Sent(10_003, 71), Sent(10_003, 72)),
        Sent(10_004, 71, 2, ok=False, blocks=others),
        Sent(10_008, 70, 1, attempt=2, blocks=others),
        Sent(10_012, 71, 2, attempt=2, blocks=ours, k2=6),
    ]
    _, link = played(written(tmp_path, gnb(sent)), ALWAYS, prbs="4:14", pu_snr_db=90)
    told = [
        (r.may_send is not False, r.grant and (r.grant["pu_id"], r.grant["new"]))
        for r in link.reports
    ]
    assert told[:5] == [
        (True, (70, True)),
        (False, False),
        (True, False),
        (False, (71, True)),
        (True, False),
    ]
    assert (told[8], told[12]) == ((False, (70, False)), (True, (71, True)))
    assert (link.reports[4].y_p, link.reports[4].pu_id) == ("nack", 70)
    assert [d.a_s for d in link.decisions[:5]] == [1, 0, 1, 0, 1]


def test_the_downlink_of_a_log_is_left_alone(tmp_path):
    sent = cell(4000, load=0.3, tdd="DDDSU")
    _, link = played(written(tmp_path, gnb(sent)), ALWAYS)
    used = Counter((sent[0].slot + t) % 5 for t, d in enumerate(link.decisions[:-4]) if d.a_s)
    assert list(used) == [4] and used[4] > 500


@pytest.mark.parametrize(
    ("write", "flags"), first_is_quick([(gnb, {}), (sniffer, {}), (gnb, {"no_grants": True})])
)
def test_a_full_cell_loses_what_the_su_spoils_and_no_more_than_its_budget(tmp_path, write, flags):
    path = written(tmp_path, write(cell(10_000, load=1, phones=1, failing=0.1)))
    run = describe(pu_trace=path, pu_recovery_s=0, slots=40_000, **flags)
    figures = figures_of(run)
    assert 0.05 < figures["pu_loss"] <= 0.11 and figures["false_claims"] == 0
    assert figures_of(replace(run, max_pu_loss=1, slots=5000))["pu_loss"] > 0.15


def test_a_silenced_trace_of_a_sparse_cell_gives_back_its_drops(tmp_path):
    log = written(tmp_path, gnb(sent := cell(12_000, phones=1, failing=0.4)))
    execute(describe(pu_trace=log, max_pu_loss=0, trace=tmp_path / "heard"))
    snrs = {"su_snr_db": 13, "su_to_pu_snr_db": 6}
    (result,) = execute(describe(pu_trace=tmp_path / "heard", **snrs, max_pu_loss=0, slots=12_000))
    pu = result.pu
    assert (pu.tries, pu.tries - pu.acks, pu.drops) == pytest.approx(counts(sent), rel=0.1)


def test_a_band_without_a_try_and_a_fast_phone_without_a_failure_are_played(tmp_path):
    path = written(tmp_path, gnb([Sent(10_000 + 3 * n, 70, n % 8, size=2900) for n in range(300)]))
    assert figures_of(describe(pu_trace=path))["pu_tries_alone"] == 300
    quiet = figures_of(describe(pu_trace=path, prbs="30:40"))
    assert quiet["pu_tries"] == 0 and quiet["on_air"] > 0.9


def test_several_links_and_seeds_play_a_log_too(tmp_path):
    path = written(tmp_path, gnb(cell(1500)))
    done = called("sim_client", "run", "--pu-trace", path, "--links", 2, "--seeds", 2, "--json")
    assert min(json.loads(done.stdout)["su_throughputs"]) > 0.3


def test_flags_that_do_not_fit_and_a_log_past_the_limit_are_refused(tmp_path, monkeypatch):
    path = written(tmp_path, gnb(cell(1500)))
    with pytest.raises(ValueError, match="--prbs goes with --pu-trace"):
        describe(prbs="0:5")
    with pytest.raises(ValueError, match="takes the place of --tdd"):
        describe(pu_trace=path, tdd="DU")
    monkeypatch.setattr(listening, "MOST_SLOTS", 1000)
    with pytest.raises(ValueError, match="over 1,000 slots"):
        describe(pu_trace=path)
