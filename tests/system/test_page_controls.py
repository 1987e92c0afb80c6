"""What an operator does on the live page, and what it says when that goes wrong."""

import re
import signal

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import eventually, http_client
from tests.system.browser import photograph, simulated

pytestmark = pytest.mark.system
expect = pytest.importorskip("playwright.sync_api").expect


def test_limits_are_set_and_shown_beside_their_counts(page, own):
    with simulated(own, "--arq-deadline 4 --pace 500"), http_client(own) as http:
        expect(page.locator("#pu")).to_contain_text(re.compile(r"[1-9],\d{3}"))
        page.get_by_label("duty cycle").fill("2")
        page.get_by_label("Packets dropped").fill("30")
        page.get_by_role("button", name="Apply limits").click()
        expect(page.locator("#idle")).to_contain_text("the duty cycle was used up")
        expect(page.locator("#limits tr.bad")).to_contain_text("duty cycle")
        settings = http.get("/v1/links/default").json()["settings"]
        assert (settings["max_duty"], settings["max_pu_drops"]) == (0.02, 0.3)
        photograph(page, "Limits")


def test_the_phones_are_listed_once_they_are_named(page, own):
    expect(page.get_by_label("Budget")).to_have_value("10")
    expect(page.locator("#phones")).to_be_hidden()
    with http_client(own) as http:
        for y_p, pu_id in (("ack", 17921), ("nack", 70), ("nack", 70)):
            http.post("/v1/links/default/slots", json={"y_p": y_p, "pu_id": pu_id})
    cells = page.locator("#phones tbody tr:first-child td")
    expect(cells).to_have_text(["70", "2", "0", "not counted", "2", "not yet known"])
    photograph(page, "Phones")


def test_a_cancelled_change_leaves_the_budget_that_is_in_force(page, own):
    expect(page.get_by_label("Budget")).to_have_value("10")
    page.get_by_label("Budget").fill("50")
    page.once("dialog", lambda dialog: dialog.dismiss())
    page.get_by_role("button", name="Set for default").click()
    expect(page.get_by_label("Budget")).to_have_value("10")


def test_on_a_phone_a_refusal_is_in_view_and_stays(page, own):
    page.set_viewport_size({"width": 360, "height": 500})
    page.get_by_label("Packets dropped").fill("1")
    page.get_by_role("button", name="Apply limits").click()
    expect(page.locator("#refusal")).to_contain_text("needs arq_deadline")
    expect(page.get_by_label("Packets dropped")).to_have_value("")
    for _ in range(3):
        page.wait_for_event("requestfinished")
    expect(page.locator("#refusal")).to_be_in_viewport(ratio=0.9)


def test_a_lift_that_a_stalled_server_takes_late_is_not_called_failed(page, own):
    page.get_by_role("button", name="Silence default").click()
    lift = page.get_by_role("button", name="Lift the silence")
    expect(lift).to_be_visible()
    page.once("dialog", lambda dialog: dialog.accept())
    own.process.send_signal(signal.SIGSTOP)
    try:
        lift.click()
        expect(page.locator("#refusal")).to_contain_text("may or may not take effect")
    finally:
        own.process.send_signal(signal.SIGCONT)
    with http_client(own) as http:
        http.delete("/v1/links/default/silence")  # in case the request was dropped unread
    expect(page.locator("#refusal")).to_be_hidden()


def test_the_overview_shows_a_silence_behind_a_fault_and_keeps_the_focus(page, own):
    with http_client(own) as http:
        for name in ("a", "z"):
            http.put(f"/v1/links/{name}", json={})
        page.get_by_role("link", name="z", exact=True).focus()
        http.put("/v1/links/z/silence")
        for _ in range(5):
            http.post("/v1/links/z/slots", json={"y_p": "ack"})
    expect(page.locator("#overview tbody tr").first).to_contain_text("zRadio silent, silenced")
    expect(page.get_by_role("link", name="z", exact=True)).to_be_focused()


def test_after_a_restart_a_trained_link_is_not_called_new(page, tmp_path):
    flags = "--state", f"{tmp_path}/state.db"
    with ServiceProcess(*flags) as first, simulated(first, ""), http_client(first) as http:

        def has_trained():
            reply = http.get("/v1/links/default")  # a 404 while the simulator replaces the link
            return reply.is_success and reply.json()["totals"]["slots"] > 500

        eventually(has_trained)
    with ServiceProcess(*flags) as second:
        page.goto(second.url)
        expect(page.locator("#no-plots")).to_be_visible()
        expect(page.locator("#welcome")).to_be_hidden()
        expect(page.locator("#advice")).not_to_contain_text("new link")
