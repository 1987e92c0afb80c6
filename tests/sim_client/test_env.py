import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from controller import Link
from sim_client.env import FEATURES, as_policy
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from tests.helpers import world_at

NAME = "sim_client.env:ChainDec-v0"


def when_known(seen):
    return int(seen[list(FEATURES).index("known")])


def episode(env, agent, seed):
    (seen, info), bits, is_over = env.reset(seed=seed), 0.0, False
    while not is_over:
        seen, reward, _, is_over, info = env.step(agent(seen))
        bits += reward
    return bits, info["pu_loss"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flags", [{}, {"pu": "nr", "lost": 0.1, "rate_factors": [0.5, 1]}])
def test_gymnasium_accepts_it(flags):
    check_env(gymnasium.make(NAME, doppler=5, **flags).unwrapped)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_of_them_runs_through_its_resets(mode):
    envs = gymnasium.make_vec(NAME, 3, mode, slots=20)
    envs.reset(seed=0)
    steps = [envs.step(np.ones(3, dtype=int)) for _ in range(50)]
    envs.close()
    assert sum(step[3].sum() for step in steps) == 6 and len(set(steps[-1][0][:, -1])) > 1


def test_an_agent_does_as_a_policy_just_what_it_did_here():
    bits, loss = episode(gymnasium.make(NAME, doppler=5, slots=3000), when_known, seed=4)
    world = world_at(2, doppler_hz=5)
    link = Link(learner_config(world, "custom", 0.1, 4), as_policy(when_known))
    result = simulate(world, link, 3001, 4)
    assert (bits, loss) == pytest.approx((result.ledger.bits, result.pu_loss)) and bits > 100


def test_the_guard_can_be_switched_off():
    envs = (gymnasium.make(NAME, slots=5000, guard=guard) for guard in (True, False))
    (_, guarded), (_, free) = (episode(env, lambda seen: 1, 0) for env in envs)
    assert guarded < 0.13 and free == pytest.approx(0.617, abs=0.03)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="dopler"):
        gymnasium.make(NAME, dopler=5)
