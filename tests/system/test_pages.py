"""The live page in Chromium. With SCREENSHOTS=FOLDER, each of its states is saved there."""

import csv
import re
import resource
import subprocess
from itertools import pairwise

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, eventually, http_client
from tests.system.browser import assert_clean, photograph, simulated

pytestmark = pytest.mark.system
expect = pytest.importorskip("playwright.sync_api").expect

LINE_PIXELS = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((blue, i) => i % 4 == 2 && blue > data[i - 2] + 100).length;
}"""
FITS_A_NARROWER_CARD = """() => {
    const card = document.getElementById("nu");
    card.style.width = "150px";
    return card.querySelector("canvas").offsetWidth <= 150;
}"""


@pytest.mark.parametrize(("scheme", "width"), [("light", 1200), ("dark", 360)])
def test_the_plots_draw_and_advance(page, busy_service, scheme, width):
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(busy_service.url)
    expect(page.locator("#status")).to_have_text(re.compile("Learning|Converged"))
    canvases = page.locator("canvas").all()
    assert len(canvases) == 4
    for canvas in canvases:
        eventually(lambda canvas=canvas: canvas.evaluate(LINE_PIXELS) > 100)
    first = canvases[0].screenshot()
    eventually(lambda: canvases[0].screenshot() != first)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.emulate_media(media="print")
    assert page.evaluate(FITS_A_NARROWER_CARD)
    assert_clean(page, busy_service)


def shows(page, state, advice):
    expect(page.locator("#status")).to_have_text(state, timeout=60_000)
    expect(page.locator("#advice")).to_contain_text(advice)
    photograph(page, state)


def test_from_the_welcome_to_convergence_and_silence(page, own):
    shows(page, "Starting", "No report has come")
    expect(page.locator("#welcome")).to_contain_text("primary user (PU)")
    assert "throughput" not in page.locator("#throughput").text_content().lower()
    subprocess.run(page.locator("#by-hand").inner_text(), shell=True, check=True)
    expect(page.locator("#slots")).to_have_text("1 slot")
    expect(page.locator("#status")).to_have_text("Starting")
    expect(page.locator("canvas").first).to_be_hidden()
    with simulated(own, "--max-pu-loss 0.4 --pace 600"):
        shows(page, "Learning", "The budget holds the SU back")
        shows(page, "Converged", "The budget holds the SU back")
        expect(page.locator("#settings")).to_contain_text("max_pu_loss0.4")
        with http_client(own) as http:
            http.patch("/v1/links/default", json={"max_pu_loss": 0})
        shows(page, "Silenced", "max_pu_loss")
    shows(page, "Radio silent", "Check the radio")


@pytest.mark.parametrize(
    ("flags", "state", "advice"),
    [
        ("--learner paper --correlation 0.99", "Over budget", "Silence the link"),
        ("--late 0.3", "Decisions late", "more lanes"),
        ("--snr-noise-db 8 --max-pu-loss 0.3", "Decoder disagreeing", "SNR estimates"),
    ],
)
def test_a_radios_faults(page, own, flags, state, advice):
    with simulated(own, flags):
        shows(page, state, advice)


@pytest.mark.parametrize(
    ("link", "field", "state", "cause"),
    [
        ("default", "<b>snr</b>", "Reports refused", "<b>snr</b>: no such field"),
        ("defualt", "snr", "Starting", "named defualt"),
    ],
)
def test_refusals_are_shown_as_text(page, own, link, field, state, cause):
    with http_client(own) as http:
        http.post(f"/v1/links/{link}/slots", json={"y_p": "ack", field: 1})
    shows(page, state, cause)


def test_the_button_silences_a_link_and_lifts_that(page, own):
    with simulated(own, "--pace 250"), http_client(own) as http:
        shows(page, "Learning", "The budget holds the SU back")
        page.get_by_role("button", name="Silence").click()
        shows(page, "Silenced", "An operator")
        assert http.get("/v1/links/default").json()["silenced"]
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Lift the silence").click()
        expect(page.locator("#silence")).to_have_text("Silence default")
        assert not http.get("/v1/links/default").json()["silenced"]


def test_a_failing_disk(page, own):
    with simulated(own, "--pace 250"):
        shows(page, "Learning", "The budget holds the SU back")
        resource.prlimit(own.process.pid, resource.RLIMIT_FSIZE, (1, -1))
        shows(page, "Storage failing", "File too large")


def test_the_strip_draws_the_papers_cascade_and_pauses_at_it(page, own):
    with http_client(own) as http:

        def report(y_p, y_s, **more):
            http.post("/v1/links/default/slots", json={"y_p": y_p, "y_s": y_s, **more})

        http.put("/v1/links/default", json=ALWAYS)
        for slot in (("ack", 7), ("nack", 4), ("nack", 4), ("ack", 5), ("nack", 4)):
            report(*slot)
        expect(page.locator("circle.held")).to_have_count(4)
        page.get_by_label("Pause at a cascade").check()
        report("ack", 3, a_s=0)
        for selector, count in ((".cascade", 3), (".su.chained", 3), ("circle.spent", 4)):
            expect(page.locator(selector)).to_have_count(count)
        report("ack", 2)
        expect(page.locator("#slots")).to_have_text("7 slots")
        expect(page.locator(".pu")).to_have_count(6)
        page.get_by_role("button", name="Resume").click()
        expect(page.locator(".pu")).to_have_count(7)
        expect(page.locator(".su.direct")).to_have_count(1)


def assert_apart(page, *selectors):
    boxes = sorted((page.locator(each).bounding_box() for each in selectors), key=lambda b: b["y"])
    assert all(above["y"] + above["height"] <= below["y"] for above, below in pairwise(boxes))


def names(page):
    return page.locator("#overview tbody a").all_inner_texts()


def test_one_link_opens_by_itself_and_three_on_the_overview(page, own):
    shows(page, "Starting", "No report has come")
    expect(page.locator("#overview")).to_be_hidden()
    expect(page.locator("#all")).to_be_hidden()
    with simulated(own, "--max-pu-loss 0.3 --pace 600"), http_client(own) as http:
        for name in ("link10", "link2"):
            http.put(f"/v1/links/{name}", json={})
        expect(page.locator("#status")).to_have_text("No faults")
        assert eventually(lambda: names(page)[-2:] == ["link2", "link10"])
        expect(page.locator("tr", has_text="default")).to_contain_text(re.compile(r"\d%30%"))
        http.post("/v1/links/link10/slots", json={"y_p": "ack", "a_s": 1})
        shows(page, "1 of 3 links needs attention", "Open one")
        assert names(page)[0] == "link10"

        page.get_by_role("link", name="default").click()
        expect(page.locator("#nu")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("button", name="Save as CSV").click()
        last = list(csv.DictReader(download.value.path().read_text().splitlines()))[-1]
        assert download.value.suggested_filename == "default.csv" and int(last["slots"]) > 100
        assert 0 < float(last["nu"]) <= 2 and last["time"].endswith("Z")
        page.get_by_role("link", name="All links").click()
        expect(page.locator("#overview")).to_be_visible()
    assert_clean(page, own)


def test_a_thousand_links_are_sorted_filtered_and_updated_in_place(page, tmp_path):
    (tmp_path / "links.toml").write_text("".join(f"[links.link{n}]\n" for n in range(1, 1000)))
    service = ServiceProcess("--state", ":memory:", "--config", str(tmp_path / "links.toml"))
    with service, http_client(service) as http:
        page.goto(service.url)
        expect(page.locator("#overview tbody tr")).to_have_count(1000)
        assert names(page) == ["default", *(f"link{n}" for n in range(1, 1000))]
        row = page.locator("#overview tbody tr").nth(5).element_handle()
        http.post("/v1/links/link777/slots", json={"y_p": "ack", "a_s": 1})
        shows(page, "1 of 1,000 links needs attention", "Open one")
        assert names(page)[0] == "link777" and row.evaluate("row => row.isConnected")
        for text, found in (("ORDERS", ["link777"]), ("link99 ", ["link99", "link990"])):
            page.get_by_label("Filter").fill(text)
            assert names(page)[:2] == found
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert_clean(page, service)


def test_a_token_other_links_no_links_and_a_lost_connection(page):
    service = ServiceProcess("--state", ":memory:", env={"CHAINDEC_TOKEN": "sesame"})
    with service, http_client(service, headers={"authorization": "Bearer sesame"}) as http:
        http.put("/v1/links/other", json={})
        page.goto(service.url)
        for prompt, token in (("needs its token", "wrong"), ("refused", "sesame")):
            expect(page.locator("#token-form")).to_contain_text(prompt)
            assert_apart(page, "#token-form", "header")
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Connect").click()
        page.get_by_role("link", name="other").click()
        expect(page.locator("#welcome")).to_contain_text("/v1/links/other/slots")
        http.post("/v1/links/other/slots", json={"y_p": "ack"})
        expect(page.locator("#slots")).to_have_text("1 slot")
        for name in ("default", "other"):
            http.delete(f"/v1/links/{name}")
        expect(page.locator("#status")).to_have_text("No such link")
        page.get_by_role("link", name="All links").click()
        expect(page.locator("#status")).to_have_text("No links")
    expect(page.locator("#status")).to_have_text("Connection lost")


@pytest.mark.parametrize("name", ["east", "eest", "my link", "%zz"])
def test_an_address_shows_its_own_link_or_none(page, own, name):
    with http_client(own) as http:
        http.put("/v1/links/east", json={})
        page.goto(f"{own.url}/#east")
        expect(page.locator("#silence")).to_have_text("Silence east")
        http.delete("/v1/links/east")
    page.goto(f"{own.url}/#{name}")
    shows(page, "No such link", name)
    expect(page.locator("#silence")).to_be_hidden()


def saved_csv(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as CSV").click()
    return list(csv.DictReader(download.value.path().read_text().splitlines()))


def test_the_budget_is_changed_on_the_page_and_keeps_its_history(page, own):
    with simulated(own, "--max-pu-loss 0.3 --pace 600 --pu cqi --doppler 5"):
        expect(page.locator("#idle")).to_contain_text("a quiet period")
        expect(page.locator("#slots")).to_have_text(re.compile(r"[3-9],\d{3}"))
        page.get_by_label("Budget").fill("5")
        page.get_by_role("button", name="Set for default").click()
        expect(page.locator("#loss output")).to_contain_text("budget 5%")
        eventually(lambda: saved_csv(page)[-1]["max_pu_loss (share)"] == "0.05")
        rows = saved_csv(page)
        assert rows[0]["max_pu_loss (share)"] == "0.3" and "goodput (bit/s/Hz)" in rows[0]
        photograph(page, "Budget lowered")
        page.get_by_label("Plots span").select_option("hour")
        eventually(lambda: 1 < len(saved_csv(page)) < len(rows) / 2)
    assert page.errors == []


def test_goodput_waits_for_a_whole_window_where_the_history_was_cut(page, own):
    script = """async () => (await import("./static/plots.js")).throughput(
        {slots: [50000, 50001, 50100, 51600], bits: [0, 3, 10, 460], time: [0, 1, 2, 3]})"""
    assert page.evaluate(script) == [None, None, None, 0.3]


def test_a_radio_with_six_slots_a_second_has_a_goodput(page, own):
    script = """async () => (await import("./static/plots.js")).throughput(
        {slots: [900, 960, 1080, 1140], bits: [0, 30, 90, 120], time: [0, 10, 30, 40]})"""
    assert page.evaluate(script) == [None, None, 0.5, 0.5]


def test_a_paused_strip_does_not_follow_to_another_link(page, own):
    with http_client(own) as http:
        for name, slots in (("a", 2), ("b", 3)):
            http.put(f"/v1/links/{name}", json={"turn": [slots - 1, 2]})
            for _ in range(slots):
                http.post(f"/v1/links/{name}/slots", json={"y_p": "ack"})
    page.goto(f"{own.url}/#a")
    expect(page.locator(".pu")).to_have_count(2)
    page.get_by_role("button", name="Pause").click()
    page.goto(f"{own.url}/#b")
    expect(page.locator(".pu")).to_have_count(3)
    expect(page.locator("#turn")).to_have_text("turn 2 of 2")


def test_a_silence_that_got_no_answer_is_told_until_it_is_dismissed(page, own):
    expect(page.locator("#silence")).to_be_visible()
    own.stop()
    page.locator("#silence").click()
    expect(page.locator("#refusal")).to_contain_text("Silencing default got no answer")
    with ServiceProcess("--state", ":memory:", "--port", own.url.rpartition(":")[2]):
        expect(page.locator("#status")).to_have_text("Starting")
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#refusal")).to_be_hidden()


def test_a_new_token_is_one_message_and_no_press_takes_effect_later(page, own):
    expect(page.locator("#silence")).to_be_visible()
    own.stop()
    expect(page.locator("#status")).to_have_text("Connection lost")
    flags = "--state", ":memory:", "--port", own.url.rpartition(":")[2]
    with ServiceProcess(*flags, env={"CHAINDEC_TOKEN": "sesame"}):
        expect(page.locator("#token-form")).to_be_visible()
        expect(page.locator("#headline")).to_be_hidden()
        page.locator("#silence").click()
        expect(page.locator("#refusal")).to_contain_text("Silencing default was not done")
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("button", name="Connect").click()
        for _ in range(3):
            page.wait_for_event("requestfinished")
        expect(page.locator("#status")).to_have_text("Starting")


@pytest.mark.parametrize("way_back", ["the browser's", "All links"])
def test_a_link_opens_at_its_top_and_the_list_keeps_its_place(page, tmp_path, way_back):
    (tmp_path / "links.toml").write_text("".join(f"[links.link{n}]\n" for n in range(200)))
    with ServiceProcess("--state", ":memory:", "--config", f"{tmp_path}/links.toml") as service:
        page.set_viewport_size({"width": 400, "height": 400})
        page.goto(service.url)
        row = page.get_by_role("link", name="link150")
        row.click()
        expect(page.locator("#name")).to_have_text("link150")
        expect(page.locator("#name")).to_be_in_viewport()
        page.locator("#all").click() if way_back == "All links" else page.go_back()
        expect(row).to_be_focused()
        expect(row).to_be_in_viewport()


def test_on_a_phone_a_cells_grants_and_the_way_back_are_in_view(page, own):
    page.set_viewport_size({"width": 360, "height": 900})
    with simulated(own, "--pu nr --pace 250"):
        expect(page.locator(".pu.repeat").first).to_have_text(re.compile("R$"))
        expect(page.locator(".pu.unknown")).to_have_count(0)
        page.get_by_role("button", name="Pause").click()
        page.locator("#strip svg").scroll_into_view_if_needed()
        expect(page.locator("text.row", has_text="recording")).to_be_in_viewport(ratio=0.9)
        photograph(page, "Grants")
    page.get_by_role("link", name="API").click()
    expect(page.locator("meta[name=viewport]")).to_have_count(1)
    page.get_by_role("link", name="The live page").click()
    expect(page.locator("#headline")).to_be_visible()
