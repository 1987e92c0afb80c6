import shutil

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import eventually, http_client

pytestmark = pytest.mark.system
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

LINE_PIXELS = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((blue, i) => i % 4 == 2 && blue > data[i - 2] + 100).length;
}"""


@pytest.fixture
def page():
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.errors, page.fetched = [], []
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.fetched.append(request.url))
        expect.set_options(timeout=20_000)
        yield page
        browser.close()


def assert_clean(page, service):
    assert page.errors == []
    assert all(url.startswith((service.url, "data:")) for url in page.fetched)


@pytest.mark.parametrize(("scheme", "width"), [("light", 1200), ("dark", 360)])
def test_the_plots_draw_and_advance(page, busy_service, scheme, width):
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(busy_service.url)
    expect(page.locator("#status")).to_contain_text("Live")
    canvases = page.locator("canvas").all()
    assert len(canvases) == 4
    for canvas in canvases:
        eventually(lambda canvas=canvas: canvas.evaluate(LINE_PIXELS) > 100)
    first = canvases[0].screenshot()
    eventually(lambda: canvases[0].screenshot() != first)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert_clean(page, busy_service)


def test_a_token_other_links_no_links_and_a_lost_connection(page):
    service = ServiceProcess("--state", ":memory:", env={"CHAINDEC_TOKEN": "sesame"})
    with service, http_client(service, headers={"authorization": "Bearer sesame"}) as http:
        http.put("/v1/links/other", json={})
        page.goto(service.url)
        for prompt, token in (("needs its token", "wrong"), ("refused", "sesame")):
            expect(page.locator("#token-form")).to_contain_text(prompt)
            page.get_by_label("Token").fill(token)
            page.get_by_role("button").click()
        expect(page.locator("#notice")).to_contain_text("/v1/links/default/slots")
        page.get_by_label("Link").select_option("other")
        http.post("/v1/links/other/slots", json={"y_p": "ack"})
        expect(page.locator("#status")).to_contain_text("Radio silent after 1 slots")
        for name in ("default", "other"):
            http.delete(f"/v1/links/{name}")
        expect(page.locator("#status")).to_have_text("No links")
    expect(page.locator("#status")).to_have_text("Connection lost")


def test_the_api_docs_work_offline(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Report Slot", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"a_s"')
    assert_clean(page, service)
