import pytest

from controller import ConflictError, Link, LinkConfig
from sim_client.env import ChainDecEnv
from sim_client.scenario import describe
from sim_client.simulation import simulate
from tests.helpers import Recorder, eager_link, first_is_quick, step


def test_not_even_a_resend_goes_into_a_slot_that_is_not_allowed():
    link = eager_link()
    decision = step(link, "ack", 7, may_send=False)
    assert (decision.a_s, decision.label, decision.idle_reason) == (0, 0, "not_allowed")
    assert step(link, "ack", 7, may_send=True).retransmission


def test_a_retry_cannot_take_back_a_slot():
    link = Link(LinkConfig())
    step(link, "ack", slot=5)
    with pytest.raises(ConflictError, match="other content"):
        step(link, "ack", slot=5, may_send=False)


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(
    "flags",
    first_is_quick(
        [
            {"pu": "arq"},
            {"pu": "nr", "lost": 0.01, "late": 0.01},
            {"learner": "fixed", "max_pu_loss": 1},
            {"learner": "paper", "tdd": "DSUU"},
        ]
    ),
)
def test_with_tdd_nothing_is_sent_in_a_downlink_slot(flags, lanes):
    run = describe(**{"tdd": "DDDSU", "lanes": lanes} | flags)
    recorder = Recorder(Link(run.config()))
    simulate(run.world, recorder, 10_000, seed=0, faults=run.faults)
    kinds = [run.tdd[d.slot % len(run.tdd)] for d in recorder.decisions if d.a_s]
    assert len(kinds) > 100 and set(kinds) == {"U"}


def test_an_agent_without_a_guard_keeps_out_of_the_downlink_too():
    env = ChainDecEnv(tdd="DDDSU", guard=False)
    env.reset(seed=0)
    assert sum(env.step(env.action_space.n - 1)[0][6] for _ in range(500)) == pytest.approx(
        100, abs=1
    )
