"""What an operator does on the live page, and what it says when that goes wrong."""

import re
import resource
import signal

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, eventually, http_client
from tests.system.browser import photograph, simulated

pytestmark = pytest.mark.system
expect = pytest.importorskip("playwright.sync_api").expect


def field(page, name):
    return page.locator(f"#{name}")


def apply(page):
    page.get_by_role("button", name="Apply limits").click()


def test_limits_are_set_and_one_that_is_kept_is_no_alarm(page, own):
    with http_client(own) as http:
        http.put("/v1/links/default", json=ALWAYS | {"max_pu_loss": 1})
        expect(page.get_by_label("Budget")).to_have_value("100")
        for _ in range(200):
            http.post("/v1/links/default/slots", json={"y_p": "ack", "y_s": 1})
        page.get_by_label("duty cycle").fill("10")
        page.get_by_label("Window").fill("0.1")
        page.once("dialog", lambda dialog: dialog.accept())
        apply(page)
        expect(page.locator("#limits tr.bad")).to_contain_text("100%, beyond the limit")
        for _ in range(250):
            http.post("/v1/links/default/slots", json={"y_p": "ack", "y_s": 1})
    expect(page.locator("#limits")).to_contain_text("10%, holds the SU back")
    expect(page.locator("#limits tr.bad")).to_have_count(0)
    expect(page.locator("#idle")).to_contain_text("the duty cycle was used up")


def test_a_limit_on_drops_asks_for_the_pus_tries_and_keeps_what_was_typed(page, own):
    with http_client(own) as http:
        for y_p in ("ack", "nack", "nack"):
            http.post("/v1/links/default/slots", json={"y_p": y_p})
        expect(page.locator("#pu")).to_contain_text("packets droppednot counted")
        expect(page.locator("#limits td", has_text="not counted")).to_have_count(2)
        field(page, "max_pu_drops").fill("30")
        field(page, "max_duty").fill("2")
        apply(page)
        expect(page.locator("#refusal")).to_contain_text("the limit on drops needs the PU's tries")
        photograph(page, "Refused")
        page.get_by_label("The PU's tries").fill("4")
        field(page, "pu_floor").fill("0.5")
        apply(page)
        expect(page.locator("#refusal")).to_contain_text("the floor needs the PU's rate")
        assert http.post("/v1/links/default/slots", json={"y_p": "ack"}).is_success
        page.get_by_label("The PU's rate").fill("2")
        apply(page)
        expect(page.locator(".unsaved")).to_have_count(0)
        settings = http.get("/v1/links/default").json()["settings"]
    typed = {
        "max_pu_drops": 0.3,
        "max_duty": 0.02,
        "arq_deadline": 4,
        "pu_floor": 0.5,
        "pu_rate": 2,
    }
    assert typed.items() <= settings.items()


def test_what_is_typed_is_marked_until_it_is_in_force(page, own):
    expect(field(page, "max_pu_failures")).to_have_value("16")
    field(page, "max_duty").fill("20")
    page.locator("h1").click()
    expect(field(page, "max_duty")).to_have_accessible_description("unsaved; in force: none")
    held = []
    page.route("**/v1/links/default", held.append)
    apply(page)
    field(page, "max_pu_failures").fill("8")
    field(page, "max_duty").fill("15")
    eventually(lambda: page.wait_for_timeout(20) or held)
    held[0].continue_()
    expect(field(page, "max_duty")).to_have_accessible_description("unsaved; in force: 20")
    for _ in range(3):
        page.wait_for_event("requestfinished")
    expect(field(page, "max_pu_failures")).to_have_value("8")
    expect(field(page, "max_duty")).to_have_value("15")
    page.get_by_role("button", name="Discard").click()
    expect(field(page, "max_duty")).to_have_value("20")
    expect(page.locator(".unsaved")).to_have_count(0)


def test_what_was_tightened_on_a_link_from_the_links_file_outlasts_a_restart(page, tmp_path):
    (tmp_path / "links.toml").write_text("[links.default]\nmax_pu_loss = 0.3\nmax_duty = 0.5\n")
    flags = "--state", f"{tmp_path}/state.db", "--config", f"{tmp_path}/links.toml"
    typed = {"max_duty": "5", "max_pu_drops": "1", "arq_deadline": "4"}
    with ServiceProcess(*flags) as first:
        page.goto(first.url)
        expect(page.get_by_label("Budget")).to_have_value("30")
        page.get_by_label("Budget").fill("5")
        page.get_by_role("button", name="Set for default").click()
        for name, text in typed.items():
            field(page, name).fill(text)
        apply(page)
        expect(page.locator(".unsaved")).to_have_count(0)
    with ServiceProcess(*flags) as second:
        page.goto(second.url)
        expect(page.get_by_label("Budget")).to_have_value("5")
        for name, text in typed.items():
            expect(field(page, name)).to_have_value(text)


def test_the_status_names_the_limit_that_stops_all_sending(page, own):
    with simulated(own, "--arq-deadline 4 --max-pu-drops 0.001 --window-s 3600"):
        expect(page.locator("#status")).to_have_text("Never sends")
        expect(page.locator("#advice")).to_contain_text("max_pu_drops holds the SU back")
        field(page, "max_duty").fill("0")
        apply(page)
        expect(page.locator("#advice")).to_contain_text("max_duty is 0")


def test_an_estimate_that_covers_an_earlier_budget_says_so(page, own):
    with simulated(own, "--max-pu-loss 1 --pace 1000"):
        expect(page.locator("#slots")).to_have_text(re.compile(r"[2-9],\d{3}"))
        expect(page.locator("#loss output")).to_have_text("not counted, without a budget")
        page.get_by_label("Budget").fill("10")
        page.get_by_role("button", name="Set for default").click()
        expect(page.locator("#loss output")).to_contain_text(
            re.compile(r"budget 10%; .* on average")
        )
        expect(page.locator("#advice")).to_contain_text("before the budget was lowered")
        photograph(page, "Earlier budget")


def test_a_silence_that_the_disk_did_not_take_is_not_called_failed(page, own):
    expect(page.locator("#silence")).to_be_visible()
    resource.prlimit(own.process.pid, resource.RLIMIT_FSIZE, (1, -1))
    page.locator("#silence").click()
    expect(page.locator("#refusal")).to_contain_text("not on the disk yet: the link is silenced")
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#silence")).to_be_focused()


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
    page.set_viewport_size({"width": 320, "height": 500})
    page.get_by_label("Packets dropped").fill("1")
    page.get_by_role("button", name="Apply limits").click()
    expect(page.locator("#refusal")).to_contain_text("needs the PU's tries")
    card = page.locator("#limits").bounding_box()
    for each in page.locator("#limits input").all():
        box = each.bounding_box()
        assert box["width"] > 60 and box["x"] + box["width"] <= card["x"] + card["width"] <= 320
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
    page.get_by_label("Filter").fill("silenced")
    expect(page.locator("#overview tbody a")).to_have_text(["z"])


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
