from collections import defaultdict

import pytest

from sim_client.bench import measurements
from sim_client.bench.callers import sidecar


@pytest.mark.slow
def test_every_way_in_is_timed_at_the_same_work():
    """A link that is held back decides more quickly, and would flatter its transport."""
    found = measurements.Latencies(defaultdict(list), {}, {})
    measurements.time_lone_links({"": sidecar}, 2, found)
    for way in ("socket", "traced", "http"):
        assert found.on_air[way] == pytest.approx(0.16, abs=0.03)
