"""The audit's page in Chromium."""

import asyncio

import pytest

from sim_client.world.flaws import Faults
from tests.audits import bench
from tests.helpers import called, world_at
from tests.system.browser import photograph

pytestmark = pytest.mark.system
expect = pytest.importorskip("playwright.sync_api").expect

BRIGHTNESS = """() => ["backgroundColor", "color"].map(
    (name) => Number(getComputedStyle(document.body)[name].match(/\\d+/)[0]))"""


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """With a stop, a silence, a new budget and an outage of the PU's."""
    tmp_path = tmp_path_factory.mktemp("day")
    limits = {"arq_deadline": 4, "max_pu_drops": 0.1, "max_duty": 0.4, "window_s": 5}
    world = world_at(2, arq_deadline=4)
    with bench(tmp_path / "t", world, Faults(lost=0.001), pu_recovery_s=0, **limits) as run:
        run.play(20_000)
        run.stop()
        run.play(5000, is_heard=False)
        run.start()
        run.play(10_000)
        asyncio.run(run.links.silence("x"))
        run.play(4000)
        asyncio.run(run.links.lift_silence("x"))
        run.change(max_pu_loss=0.2)
        run.play(10_000)
        run.spoil = {"y_p": "nack"}
        run.play(600)
        run.spoil = {}
        run.play(15_000)
    called("controller", "audit", tmp_path / "t", "--html", tmp_path / "a.html")
    return (tmp_path / "a.html").as_uri()


def test_a_day_reads_in_light_and_dark_on_a_phone_and_in_print(day, page):
    page.goto(day)
    expect(page.locator(".verdict")).to_contain_text("the limit on dropped packets was not kept")
    assert page.locator(".timeline .over").count() and page.locator(".timeline .idle").count() == 2
    expect(page.locator("tr", has_text="EXCEEDED")).to_contain_text("in any 5 s")
    photograph(page, "Audit")
    for media, scheme, is_dark in (
        ("screen", "light", 0),
        ("screen", "dark", 1),
        ("print", "dark", 0),
    ):
        page.emulate_media(media=media, color_scheme=scheme)
        background, text = page.evaluate(BRIGHTNESS)
        assert text - background > 150 if is_dark else background - text > 150
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 320, "height": 600})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert page.errors == [] and len(page.fetched) == 1
