from prometheus_client.parser import text_string_to_metric_families

from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, http_client


def scrape(http, link):
    return {
        " ".join([s.name, *(v for k, v in s.labels.items() if k != "link")]): s.value
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for s in family.samples
        if s.labels.get("link") == link
    }


def test_counters_tell_the_links_story(http, link):
    slots = [("ack", 7), ("nack", 4), ("nack", 1), ("nack", 7)]
    reports = [{"y_p": y_p, "y_s": y_s} for y_p, y_s in slots] + [{"y_p": "ack", "a_s": 0}]
    reports += [{"y_p": "idle", "slot": 9}] * 2 + [{"y_p": "ack", "slot": 1}]
    for report in reports:
        http.post(f"/v1/links/{link}/slots", json=report)
    expected = {
        "nu": 2,
        "r_s": 2,
        "pu_loss_budget_ratio": 0.1,
        "su_decoded_total": 4,
        "slots_total send": 3,
        "slots_total idle": 3,
        "pu_feedback_total nack": 3,
        "outcomes_total 7": 3,
        "outcomes_total lost": 1,
        "cd_states_total known": 2,
        "packets_decoded_total chain": 1,
        "packets_decoded_total direct": 1,
        "gaps_total": 1,
        "late_decisions_total": 1,
        "retries_total": 1,
        "refused_reports_total": 1,
    }
    values = scrape(http, link)
    assert {name: values[f"chaindec_{name}"] for name in expected} == expected


def test_many_links_share_one_header_per_family(http):
    for index in range(40):
        http.put(f"/v1/links/m{index}", json=ALWAYS)
    text = http.get("/metrics").text
    assert text.count("# TYPE chaindec_nu ") == text.count("# HELP chaindec_outcomes_total ") == 1
    assert text.count('chaindec_outcomes_total{link="m') == 40 * 8


def test_counters_start_at_zero_with_the_server_and_the_status_is_there(tmp_path):
    for slots in (1, 2):
        with ServiceProcess("--state", f"{tmp_path}/s.db") as service, http_client(service) as http:
            http.post("/v1/links/default/slots", json={"y_p": "ack"})
            values, text = scrape(http, "default"), http.get("/metrics").text
            assert http.get("/v1/links/default").json()["totals"]["slots"] == slots
        assert values["chaindec_pu_feedback_total ack"] == 1
        assert values["chaindec_status Starting"] == values["chaindec_status_ok"] == 1
        assert 'reason="too_large",transport="http"} 0.0' in text
