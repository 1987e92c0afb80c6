import json
import math
import re
import shutil
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, eventually, free_port, http_client
from tests.system.browser import simulated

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


class Prometheus:
    def __init__(self, service, folder):
        self.target = service.url.removeprefix("http://")
        self.address = f"127.0.0.1:{free_port()}"
        self.folder = folder
        shutil.copy(CONFIG / "alerts.yml", folder)
        config = (CONFIG / "prometheus.yml").read_text().replace("controller:8000", self.target)
        (folder / "prometheus.yml").write_text(config)
        self.text = (ROOT / "deploy/grafana/dashboards/chaindec.json").read_text()
        values = {"instance": self.target, "link": "default"}
        for variable, value in (values | {"__rate_interval": "8s", "__range": "900s"}).items():
            self.text = self.text.replace(f"${variable}", value)
        self.dashboard = json.loads(self.text)

    @contextmanager
    def running(self):
        flags = f"--web.listen-address={self.address}", "--config.file=prometheus.yml"
        command = ["prometheus", *flags, "--storage.tsdb.path=data"]
        with subprocess.Popen(command, cwd=self.folder) as process:
            try:
                yield
            finally:
                process.terminate()

    def series(self, query):
        """None for an error."""
        url = f"http://{self.address}/api/v1/query"
        try:
            reply = httpx.get(url, params={"query": query}, trust_env=False)
        except httpx.TransportError:
            return None
        return reply.json()["data"]["result"] if reply.is_success else None

    def labels(self, query, name):
        return [each["metric"][name] for each in self.series(query) or []]


def test_every_dashboard_query_returns_data(busy_service, tmp_path):
    prometheus = Prometheus(busy_service, tmp_path)
    panels = [panel for panel in prometheus.dashboard["panels"] if panel["type"] != "row"]
    queries = [query["expr"] for panel in panels for query in panel["targets"]]
    source, instance, link = prometheus.dashboard["templating"]["list"]
    assert source["type"] == "datasource"
    assert set(re.findall(r"\[(\w+)]", json.dumps(panels))) == {"8s"}
    uids = {user["datasource"]["uid"] for user in (instance, link, *panels)}
    assert uids == {"${" + source["name"] + "}"}
    series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", instance["query"]).groups()

    def has_data(query):
        found = prometheus.series(query)
        return found and all(math.isfinite(float(each["value"][1])) for each in found)

    with prometheus.running():
        for query in (*queries, f"count by ({label}) ({series})"):
            assert eventually(lambda query=query: has_data(query), 60)


def test_the_dashboard_opens_on_the_link_that_reports(tmp_path):
    """Unless it is told to sort them, Grafana takes the first of a variable's values."""
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:
        prometheus = Prometheus(service, tmp_path)
        variable = prometheus.dashboard["templating"]["list"][2]
        query = re.fullmatch(r"query_result\((.*)\)", variable["query"])[1]
        http.post("/v1/links/default/slots", json={"y_p": "ack"})
        with prometheus.running(), simulated(service, "--link sim --pace 250"):
            eventually(lambda: prometheus.labels(query, "link") == ["sim", "default"], 60)
    assert variable["sort"] == 0
    assert re.search(variable["regex"].strip("/"), '{link="sim"} 250 1700000000000')[1] == "sim"


def test_after_a_restart_of_prometheus_a_link_has_one_status(tmp_path):
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:
        prometheus = Prometheus(service, tmp_path)
        query = prometheus.dashboard["panels"][1]["targets"][0]["expr"]
        with prometheus.running():
            eventually(lambda: prometheus.labels(query, "state") == ["Starting"], 60)
        http.put("/v1/links/default/silence")
        with prometheus.running():
            eventually(lambda: len(prometheus.labels("chaindec_status", "state")) == 2, 60)
            assert prometheus.labels(query, "state") == ["Silenced"]
            recorded = "chaindec:status:present"
            eventually(lambda: prometheus.labels(recorded, "state") == ["Silenced"], 60)
