import re
from dataclasses import fields

import pytest

from controller import Decision, LinkConfig, Report
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    assert links
    for path, anchor in links:
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_field_is_described():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    names = [*Report.model_fields, *LinkConfig.model_fields, *(f.name for f in fields(Decision))]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_state_is_named():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("controller/service/watch/*.py"))
    states = set(re.findall(r'(?:Status\(|return )"([A-Z][\w ]+)",', source))
    text = (ROOT / "docs/operations.md").read_text("utf-8")
    assert len(states) > 30 and [state for state in states if state not in text] == []


def test_every_metric_is_described(http):
    text = (ROOT / "docs/operations.md").read_text("utf-8")
    names = re.findall(r"^# TYPE chaindec_(\w+)", http.get("/metrics").text, re.M)
    assert names and [name for name in names if f"`{name}`" not in text] == []
