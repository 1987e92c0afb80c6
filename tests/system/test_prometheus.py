import json
import math
import re
import shutil
import subprocess

import httpx
import pytest

from tests.helpers import ROOT, eventually, free_port, http_client

pytestmark = pytest.mark.release
CONFIG = ROOT / "deploy/prometheus"


@pytest.mark.parametrize("check", ["check config prometheus.yml", "test rules alerts_test.yml"])
def test_promtool_passes(check):
    assert subprocess.run(["promtool", *check.split()], cwd=CONFIG).returncode == 0


def test_promtool_objects_only_to_the_name_that_the_interface_fixes(busy_service):
    with http_client(busy_service) as http:
        text = http.get("/metrics").text

    def lint(text):
        done = subprocess.run(
            ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
        )
        return done.returncode, done.stderr

    # It reads the s of R_s as short for seconds.
    assert lint(text)[1] == "chaindec_r_s metric names should not contain abbreviated units\n"
    assert lint(text.replace("chaindec_r_s", "chaindec_rate")) == (0, "")


def test_every_dashboard_query_returns_data(busy_service, tmp_path):
    with http_client(busy_service) as http:  # the dashboard must not open on this one
        assert http.put("/v1/links/unused", json={}).is_success
    target, address = busy_service.url.removeprefix("http://"), f"127.0.0.1:{free_port()}"
    shutil.copy(CONFIG / "alerts.yml", tmp_path)
    config = (CONFIG / "prometheus.yml").read_text().replace("controller:8000", target)
    (tmp_path / "prometheus.yml").write_text(config)
    text = (ROOT / "deploy/grafana/dashboards/chaindec.json").read_text()
    for variable, value in (("instance", target), ("link", "default"), ("__rate_interval", "8s")):
        text = text.replace(f"${variable}", value)
    dashboard = json.loads(text)
    panels = [panel for panel in dashboard["panels"] if panel["type"] != "row"]
    queries = [query["expr"] for panel in panels for query in panel["targets"]]
    source, *variables = dashboard["templating"]["list"]
    assert source["type"] == "datasource" and set(re.findall(r"\[(\w+)]", text)) == {"8s"}
    uids = {user["datasource"]["uid"] for user in (*variables, *panels)}
    assert uids == {"${" + source["name"] + "}"}
    for variable in variables:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f"count by ({label}) ({series})")

    def has_data(query):
        try:
            reply = httpx.get(
                f"http://{address}/api/v1/query", params={"query": query}, trust_env=False
            )
        except httpx.TransportError:
            return False
        series = reply.json()["data"]["result"] if reply.is_success else []
        return series and all(math.isfinite(float(each["value"][1])) for each in series)

    with subprocess.Popen(
        [
            "prometheus",
            f"--web.listen-address={address}",
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
        ],
        cwd=tmp_path,
    ) as prometheus:
        try:
            for query in queries:
                assert eventually(lambda query=query: has_data(query), 60)
            assert not has_data(queries[-1].replace("state!=", 'link="unused", state!='))
        finally:
            prometheus.kill()
