import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from controller import Link
from sim_client.env import FEATURES, ChainDecVectorEnv, as_policy
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from tests.helpers import first_is_quick, world_at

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


@pytest.mark.parametrize("flags", [{"doppler": 5}, {"pu": "nr", "lost": 0.1, "guard": False}])
def test_our_own_vector_gives_just_what_gymnasiums_does(flags):
    def play(envs):
        rng = np.random.default_rng(0)
        seen = [envs.reset(seed=7)]
        seen += [envs.step(rng.integers(3, size=4)) for _ in range(130)]
        seen += [envs.reset(seed=[None, 1, None, 2], options={"reset_mask": np.arange(4) < 2})]
        return seen + [envs.step(rng.integers(3, size=4)) for _ in range(60)]

    keywords = flags | {"slots": 50, "rate_factors": [0.5, 1]}
    ours = gymnasium.make_vec(NAME, num_envs=4, **keywords)
    theirs = gymnasium.make_vec(NAME, 4, "sync", **keywords)
    assert isinstance(ours, ChainDecVectorEnv)
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    assert ours.metadata["autoreset_mode"] == theirs.metadata["autoreset_mode"]
    for mine, expected in zip(play(ours), play(theirs), strict=True):
        assert data_equivalence(mine, expected, exact=True)


def test_a_vector_is_copied_and_wrapped_and_a_bad_action_moves_none_of_it():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(NAME, 2, slots=300))
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.unwrapped.step([0, 0])
    envs.reset(seed=0)
    clone = pickle.loads(pickle.dumps(envs.unwrapped))
    for actions, cause in (([1, 2], "from 0 to 1"), ([1, 0.5], "whole"), ([1], "2 actions")):
        with pytest.raises(ValueError, match=cause):
            envs.step(actions)
    steps = [envs.step([1, 1]) for _ in range(300)]
    assert all(data_equivalence(step[:4], clone.step([1, 1])[:4], exact=True) for step in steps)
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_an_agent_does_as_a_policy_just_what_it_did_here():
    bits, loss = episode(gymnasium.make(NAME, doppler=5, slots=3000), when_known, seed=4)
    world = world_at(2, doppler=5)
    link = Link(learner_config(world, "custom", 0.1, 4), as_policy(when_known))
    result = simulate(world, link, 3001, 4)
    assert (bits, loss) == pytest.approx((result.labels.bits, result.pu_loss)) and bits > 100


def test_the_guard_can_be_switched_off():
    envs = (gymnasium.make(NAME, slots=5000, guard=guard) for guard in (True, False))
    (_, guarded), (_, free) = (episode(env, lambda seen: 1, 0) for env in envs)
    assert guarded < 0.13 and free == pytest.approx(0.617, abs=0.03)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="dopler"):
        gymnasium.make(NAME, dopler=5)


@pytest.mark.parametrize("flags", [{"doppler": 5, "lost": 0.1}, {"pu": "nr", "guard": False}])
@pytest.mark.parametrize(
    "clone", first_is_quick([lambda env: pickle.loads(pickle.dumps(env)), copy.deepcopy])
)
def test_a_copy_goes_on_exactly_as_its_original_even_in_another_thread(flags, clone):
    def play(env, steps):
        return [(seen.tolist(), *rest) for seen, *rest in (env.step(t % 2) for t in range(steps))]

    env = gymnasium.make(NAME, **flags)
    env.reset(seed=1)
    play(env, 4000)  # so that the copy must draw the next chunk of fades
    with ThreadPoolExecutor() as threads:
        assert threads.submit(play, clone(env), 300).result() == play(env, 300)
    assert "ChainDecEnv" in env.spec.to_json()


@pytest.mark.parametrize(
    "flags", [{"lost": 1.0}, {"doppler": -5}, {"pu_activity": 50}, {"lanes": 0}]
)
def test_nonsense_is_refused_at_once(flags):
    with pytest.raises(ValueError, match=next(iter(flags))):
        gymnasium.make(NAME, **flags)


def test_an_action_is_a_whole_number_in_any_wrapping():
    env = gymnasium.make(NAME, guard=False, disable_env_checker=True)
    env.reset(seed=0)
    sent = list(FEATURES).index("sent")
    assert all(env.step(each)[0][sent] for each in (1, True, np.int8(1), np.array([1])))
    for action in (0.9, "1", 2, -1, None, np.array([0, 1])):
        with pytest.raises(ValueError, match="whole number from 0 to 1"):
            env.step(action)


def test_an_agent_with_predict_stops_exploring_and_keeps_its_state():
    class Recurrent:  # with the signature of Stable-Baselines3
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, episode_start.item(), deterministic))
            return np.array(1), (state or 0) + 1

    class Simple:
        def predict(self, observation):
            return 0, None

    calls = []
    for agent in (Recurrent(), Simple()):
        link = Link(learner_config(world_at(2), "custom", 0.1, 0), as_policy(agent))
        simulate(world_at(2), link, 3, 0)
        assert link.adviser.failures == 0
    assert calls == [(None, True, True), (1, False, True), (2, False, True)]


def test_the_options_of_a_reset_are_flags_for_that_episode():
    def played(env, **options):
        env.reset(seed=3, options=options)
        return [env.step(1)[0].tolist() for _ in range(300)]

    name = "sim_client.env:ChainDec-v0"
    env, far = gymnasium.make(name), gymnasium.make(name, distance=5, max_pu_loss=0.3)
    usual = played(env)
    assert played(env, distance=5, max_pu_loss=0.3) == played(far) != usual == played(env)
    for each in (env, gymnasium.make_vec(name, 2)):
        for unfit in ("dopler", "slots", "seed", "guard"):
            with pytest.raises(TypeError, match=unfit):
                each.reset(options={unfit: 1})
