"""Real sniffers and cells: the PU stays protected, or the status names the true cause."""

from dataclasses import replace

import pytest

from controller import Link
from sim_client.experiments.grant_scores import FAULTY, HEALTHY, JUDGED, score
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from sim_client.world.flaws import Faults
from tests.helpers import Served, first_is_quick


@pytest.mark.parametrize(
    ("row", "state", "advice"),
    [
        ("30% reported as false", "Grants missing", "without knowing"),
        ("the phone is not heard", "Phone not heard", "hears the phone"),
        ("HARQ off", "Loss unseen", "ack or nack in y_p"),
        ("HARQ off, `arq_deadline` 1", "Loss unseen", "ack or nack in y_p"),
        ("data in a sixth of the slots, all missed", "Grants missing", "100% of the grants"),
        ("the same phone, `new` wrong in a third", "Grants contradictory", "new-data bit"),
    ],
)
def test_the_cause_is_named_within_2000_slots(row, state, advice):
    world, faults = FAULTY[row]
    served = Served(learner_config(world, "adaptive", 0.1, 0))
    simulate(world, served, 2000, seed=0, faults=faults)
    status = served.status()
    assert (status.state, status.ok) == (state, False) and advice in status.advice


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        "30% reported as false",
        "the phone is not heard",
        "HARQ off",
        "HARQ off, `arq_deadline` 1",
    ],
)
def test_the_budget_holds_and_is_used(row):
    result = score(*FAULTY[row], slots=20_000, seed=1)
    assert 0.4 < result.loss < 1.1 and result.false_claims == 0


@pytest.mark.parametrize("row", first_is_quick(sorted(HEALTHY, key=lambda row: "540" not in row)))
def test_a_healthy_cell_never_warns(row):
    assert score(*HEALTHY[row], slots=8000, seed=2).warning is None


def test_harq_that_is_switched_off_later_is_noticed():
    served = Served(learner_config(JUDGED, "adaptive", 0.1, 0))
    simulate(JUDGED, served, 1000, seed=0)
    served.links.resync("default")
    simulate(replace(JUDGED, harq_off=True), served, 2000, seed=1)
    assert served.status().state == "Loss unseen"


@pytest.mark.slow
@pytest.mark.parametrize(("missed", "kept"), [(0.05, 0.8), (0.3, 0.68)])
def test_with_verdicts_missed_grants_cost_little_more_than_their_slots(missed, kept):
    world = replace(JUDGED, arq_deadline=64)  # else any try after a missed grant may be a last

    def run(faults):
        link = Link(learner_config(world, "adaptive", 0.1, 0))
        return simulate(world, link, 40_000, seed=0, faults=faults)

    whole, holed = run(Faults()), run(Faults(missed_grants=missed))
    assert holed.su_throughput > kept * whole.su_throughput
    assert holed.labels.false_claims == holed.labels.label_errors == 0
