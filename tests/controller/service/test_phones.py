"""The phones in the API, the metrics, the status and the audit."""

import json
import shutil
from types import SimpleNamespace

import pytest

from controller import Link
from controller.client import Client
from sim_client.traced import TracedLink, tracing
from tests.helpers import ALWAYS, Altered, Served, called, changed, opened, put
from tests.phones import FAR, NEAR, Cell, Phone, two_phones

FIELDS = {"pu_id", "tries", "acks", "drops", "longest_failures", "pu_loss", "pu_loss_error"}


def far_phone(**more):
    return two_phones(10, 30, 10, su_at_base_db=12, **more)


@pytest.mark.parametrize("transport", ["http", "socket"])
def test_the_api_lists_the_phones_and_the_metrics_do_not(service, http, link, transport):
    http.put(f"/v1/links/{link}", json=ALWAYS | {"harq_processes": 16})
    address = service.url if transport == "http" else f"unix://{service.socket_path}"
    with Client(address, link, deadline=30) as client:
        assert client.step({"y_p": "idle", "grant": False, "may_send": False}).a_s == 0
        series = http.get("/metrics").text.count(f'link="{link}"')
        for pu_id in range(31):
            grant = {"process": 15, "new": True, "pu_id": 70_000 + pu_id}
            decision = client.step({"y_p": "ack" if pu_id else "idle", "grant": grant})
    assert decision.a_s == 1
    phones = http.get(f"/v1/links/{link}").json()["phones"]
    assert [phone["pu_id"] for phone in phones] == list(range(70_000, 70_030))
    assert set(phones[0]) == FIELDS and (phones[0]["acks"], phones[0]["drops"]) == (1, None)
    assert http.get("/metrics").text.count(f'link="{link}"') <= series + 2  # the loss, once known


@pytest.mark.parametrize("bad", [{"pu_id": -1}, {"pu_id": "0x46"}, {"may_send": "no"}])
def test_a_bad_value_is_refused_by_name(http, link, bad):
    answer = http.post(f"/v1/links/{link}/slots", json={"y_p": "ack"} | bad)
    assert answer.status_code == 422 and next(iter(bad)) in answer.json()["detail"]


def test_the_status_tells_of_a_phone_over_its_budget():
    cell = two_phones(10, 40, 10, su_at_base_db=12, grants=False)
    cell.play(served := Served(cell.config(**ALWAYS | {"nu": 1.8})), 11_000)
    assert served.status().state == "Over budget" and str(FAR) in served.status().advice


def test_the_status_tells_of_failures_without_a_name_and_of_no_allowed_slot():
    class Nameless(Served):
        def step(self, report):
            return super().step(changed(report, pu_id=None) if report.y_p == "nack" else report)

    cell = two_phones(2, 20, 12, grants=False)
    cell.play(served := Nameless(cell.config()), 3000)
    assert (served.status().state, served.status().ok) == ("Phones unnamed", False)
    cell = far_phone(grants=True)
    cell.play(Altered(served := Served(cell.config()), may_send=False), 1000)
    assert (served.status().state, served.status().ok) == ("Not allowed", False)


@pytest.mark.parametrize("grants", [True, False])
def test_a_link_with_many_phones_outlives_a_kill(tmp_path, grants):
    cell = Cell(lambda slot: slot // 4, lambda _: Phone(15), grants)
    (tmp_path / "live").mkdir()
    with opened(tmp_path / "live/db") as links:
        put(links, "x", cell.config())
        cell.play(SimpleNamespace(step=lambda report: links.step("x", report)), 2500)
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
        before = links.get("x").link.core.dump()
    with opened(tmp_path / "killed/db") as links:
        assert links.get("x").link.core.dump() == before
        assert len(links.get("x").link.core.overview().phones) == 256


def audit_of(folder, cell, slots, **settings):
    with tracing(folder) as files:
        cell.play(TracedLink(Link(cell.config(**settings)), "x", files), slots)
    return json.loads(called("controller", "audit", folder, "--link", "x", "--json").stdout)


def test_the_audit_lists_each_phones_own_counts(tmp_path):
    cell = far_phone(grants=False, deadline=2)
    for phone in (phones := audit_of(tmp_path, cell, 5000)["phones"]):
        truth = (each[phone["pu_id"]] for each in (cell.tries, cell.acks, cell.drops))
        assert (phone["tries"], phone["acks"], phone["drops"]) == tuple(truth)
        assert phone["pu_loss"] == pytest.approx(cell.loss(phone["pu_id"]), abs=0.05)
    assert [phone["pu_id"] for phone in phones] == [NEAR, FAR] and set(phones[0]) == FIELDS
    assert f"phone {FAR}" in called("controller", "audit", tmp_path).stdout
    assert called("controller", "verify", tmp_path).returncode == 0


def test_an_audit_is_not_green_where_one_phone_is_over_and_their_sum_is_not(tmp_path):
    cell = two_phones(10, 40, 10, su_at_base_db=12, grants=True)
    audit = audit_of(tmp_path, cell, 5000, **ALWAYS | {"nu": 1.8})
    assert cell.loss(NEAR, FAR) < 0.1 and audit["verdict"] == "over"
    assert f"phone {FAR}" in audit["reasons"][0]
