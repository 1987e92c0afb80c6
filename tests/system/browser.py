"""What the tests in Chromium share."""

import os
import subprocess
import sys
from contextlib import contextmanager


def assert_clean(page, service):
    assert page.errors == []
    assert all(url.startswith((service.url, "data:")) for url in page.fetched)


def photograph(page, state):
    if folder := os.environ.get("SCREENSHOTS"):
        for scheme, width in (("dark", 1200), ("light", 320), ("light", 1200)):
            page.emulate_media(color_scheme=scheme)
            page.set_viewport_size({"width": width, "height": 700})
            page.wait_for_timeout(600)
            page.screenshot(
                path=f"{folder}/{state} {scheme} {width}.png", full_page="1,000" not in state
            )
        page.pdf(path=f"{folder}/{state}.pdf")


@contextmanager
def simulated(service, flags):
    run = [sys.executable, "-m", "sim_client", "run", "--url", service.url, "--link", "default"]
    with subprocess.Popen([*run, "--slots", "10000000", *flags.split()]) as simulator:
        try:
            yield
        finally:
            simulator.kill()
