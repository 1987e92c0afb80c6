"""The API's docs in Chromium."""

import subprocess
import sys

import httpx
import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import eventually
from tests.system.browser import assert_clean, photograph

pytestmark = pytest.mark.system
expect = pytest.importorskip("playwright.sync_api").expect


def test_the_api_docs_ask_for_the_token_above_their_text(page):
    with ServiceProcess("--state", ":memory:", env={"CHAINDEC_TOKEN": "sesame"}) as service:
        page.goto(f"{service.url}/docs")
        expect(page.locator("#token-form")).to_be_visible()
        photograph(page, "Token")
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("button", name="Connect").click()
        expect(page.get_by_text("Report a slot", exact=True)).to_be_visible()
        expect(page.locator("#token-form")).to_be_hidden()


def execute_example(page, url, title):
    page.goto(f"{url}/docs")
    page.get_by_text(title, exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"nu"')


def test_the_api_docs_work_offline(page, service):
    execute_example(page, service.url, "Report a slot")
    expect(page.locator(".live-responses-table")).to_contain_text('"a_s"')
    assert_clean(page, service)


def test_the_docs_examples_neither_end_the_demo_nor_change_the_rates(page):
    watch = [sys.executable, "-m", "sim_client", "demo", "--watch"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[-1].rstrip("/")

            def view():
                return httpx.get(f"{url}/v1/links/default", trust_env=False).json()

            eventually(lambda: view().get("totals", {}).get("slots"))
            execute_example(page, url, "Report a slot")
            execute_example(page, url, "Change some settings")
            slots = view()["totals"]["slots"]
            assert eventually(lambda: view()["totals"]["slots"] > slots + 200)
            assert (view()["settings"]["max_pu_loss"], view()["settings"]["rates"]) == (0.05, None)
        finally:
            demo.terminate()
