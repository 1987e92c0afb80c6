"""The simulator for Gymnasium: `gymnasium.make("sim_client.env:ChainDec-v0")`, or `make_vec`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import Parameter, signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller import View
from controller.core.errors import MalformedError
from controller.core.settings import Settings
from controller.policy import Policy
from controller.wire.settings import settings_of
from sim_client.scenario import Run, describe
from sim_client.world.episode import FEATURES as FEATURES
from sim_client.world.episode import Batch, Episode, features

try:
    import gymnasium
    from gymnasium.utils.seeding import np_random
    from gymnasium.vector import AutoresetMode, VectorEnv
    from gymnasium.vector.utils import batch_space
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error.name} is missing: install the gym extra, e.g. pip install '.[gym]'",
        name=error.name,
    ) from None

Observation = NDArray[np.float32]
Info = dict[str, Any]

_NOT_FOR_AN_EPISODE = {"learner", "policy", "seed", "links", "url", "trace", "pace"}
_TRUTHS = ("pu_loss", "pu_bits", "pu_bits_alone")  # which no policy can know
_LOWS = np.array([low for _, low, _ in FEATURES.values()], dtype=np.float32)
_HIGHS = np.array([high for _, _, high in FEATURES.values()], dtype=np.float32)


def observe(view: View) -> Observation:
    return _bounded(np.array(features(view), dtype=np.float32))


def _bounded(values: Observation) -> Observation:
    return np.minimum(np.maximum(values, _LOWS), _HIGHS)


def as_policy(agent: Any, rate_factors: Sequence[float] = (1.0,)) -> Policy:
    """`agent` maps an observation to an action, or has `predict` as in Stable-Baselines3."""
    act = _Predictor(agent.predict) if hasattr(agent, "predict") else agent
    return lambda view: _factor(act(observe(view)), rate_factors) * view.rate or None


class _Predictor:
    """Asks without exploring, and hands a recurrent agent its state, as far as it takes them."""

    def __init__(self, predict: Callable[..., Any]) -> None:
        self._predict = predict
        self._keywords = {"state": None, "episode_start": np.array([True]), "deterministic": True}
        parameters = signature(predict).parameters
        takes_any = any(each.kind is Parameter.VAR_KEYWORD for each in parameters.values())
        self._taken = [name for name in self._keywords if takes_any or name in parameters]

    def __call__(self, seen: Observation) -> Any:
        answer = self._predict(seen, **{name: self._keywords[name] for name in self._taken})
        self._keywords["state"] = answer[1] if len(answer) > 1 else None
        self._keywords["episode_start"] = np.array([False])
        return answer[0]


def _factor(action: Any, rate_factors: Sequence[float]) -> float:
    """Of the advised rate, or 0 to stay idle."""
    number = action
    if type(action) is not int:  # such as NumPy's, or an array that holds one
        array = np.asarray(action)
        number = array.item() if array.size == 1 and array.dtype.kind in "biuf" else None
    if number not in range(len(rate_factors) + 1):
        raise ValueError(
            f"an action is a whole number from 0 to {len(rate_factors)}, not {action!r}"
        )
    return rate_factors[int(number) - 1] if number else 0.0


class _Episodes:
    """Makes an environment's episodes from its keywords."""

    def __init__(
        self,
        *,
        slots: int = 10_000,
        guard: bool = True,
        rate_factors: Sequence[float] = (1.0,),
        render_mode: None = None,
        **flags: Any,
    ) -> None:
        self._flags = flags | {"slots": slots}
        self._is_guarded = bool(guard)
        self._usual = self._described({})
        if not all(0.0 < factor < np.inf for factor in rate_factors):
            raise MalformedError("rate_factors takes positive numbers")
        self.slots = self._usual[0].slots
        self.rate_factors = tuple(map(float, rate_factors))
        self.observation_space = gymnasium.spaces.Box(_LOWS, _HIGHS, dtype=np.float32)
        self.action_space = gymnasium.spaces.Discrete(1 + len(rate_factors))

    def begin(self, seed: int | None, dice: np.random.Generator, options: Info) -> Episode:
        """A seed gives the fades and coins of `run --seed`. Options are flags for this episode."""
        if "slots" in options:
            raise TypeError("slots: give it to `make`, since it holds for all episodes")
        run, settings = self._described(options) if options else self._usual
        seed = int(dice.integers(2**32)) if seed is None else seed
        return Episode(run.world, run.faults, replace(settings, seed=seed), seed)

    def _described(self, options: Info) -> tuple[Run, Settings]:
        flags = self._flags | options
        if unfit := flags.keys() & _NOT_FOR_AN_EPISODE:
            raise TypeError(f"{', '.join(unfit)}: the environment takes no such keyword")
        run = describe(learner="custom", **flags)
        if run.lost >= 1.0:
            raise MalformedError("lost must be below 1, since each step waits for a report")
        return run, replace(settings_of(run.config()), is_guarded=self._is_guarded)


class ChainDecEnv(gymnasium.Env[Observation, np.int64]):
    """Action 0 stays idle, and action k asks to send at the kth factor times `view.rate`."""

    def __init__(self, **keywords: Any) -> None:
        self._episodes = _Episodes(**keywords)
        self._episode: Episode | None = None
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        super().reset(seed=seed)
        self._episode = self._episodes.begin(seed, self.np_random, options or {})
        return observe(self._episode.view), _info(self._episode)

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, Info]:
        episode = self._episode
        if episode is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        episode.act(_factor(action, self._episodes.rate_factors))
        view = episode.view
        is_over = episode.steps >= self._episodes.slots
        return observe(view), view.delivered, False, is_over, _info(episode)


def _info(episode: Episode) -> Info:
    return dict(zip(_TRUTHS, episode.truth(), strict=True))


class ChainDecVectorEnv(VectorEnv[Observation, NDArray[np.int64], NDArray[Any]]):
    """Gives just what Gymnasium's SyncVectorEnv of as many would, without its cost for each."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, num_envs: int = 1, **keywords: Any) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise MalformedError("num_envs takes a whole number from 1")
        self._episodes = _Episodes(**keywords)
        self._running: list[Episode] = []
        self._dice = [np_random()[0] for _ in range(num_envs)]
        self.num_envs = num_envs
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """The kth gets the seed plus k. `options={"reset_mask": …}` resets only some."""
        seeds = self._seeds(seed)
        flags = dict(options or {})
        chosen = np.asarray(flags.pop("reset_mask", [True] * self.num_envs), dtype=bool)
        if chosen.shape != (self.num_envs,) or not (self._running or chosen.all()):
            raise MalformedError(
                f"reset_mask takes {self.num_envs} truth values, all true at first"
            )
        running = dict(enumerate(self._running))
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None:
                self._dice[index] = np_random(seeds[index])[0]
            running[index] = self._episodes.begin(seeds[index], self._dice[index], flags)
        self._running = list(running.values())
        batch = Batch(self._running)
        return _observations(batch), _infos(batch, chosen)

    def step(
        self, actions: NDArray[np.int64]
    ) -> tuple[Observation, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("call reset before step")
        episodes = self._episodes
        factors = [_factor(each, episodes.rate_factors) for each in np.atleast_1d(actions).tolist()]
        if len(factors) != self.num_envs:
            raise ValueError(f"give {self.num_envs} actions, not {len(factors)}")
        for index, episode in enumerate(self._running):
            if episode.steps < episodes.slots:
                episode.act(factors[index])
            else:
                self._running[index] = episodes.begin(None, self._dice[index], {})
        batch = Batch(self._running)
        terminated = np.zeros(self.num_envs, dtype=bool)
        truncated = np.array(batch.steps) >= episodes.slots
        infos = _infos(batch, ~terminated)
        return _observations(batch), np.array(batch.rewards), terminated, truncated, infos

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int):
            return range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise MalformedError(f"give one seed, or {self.num_envs} of them")
        return seed


def _observations(batch: Batch) -> Observation:
    return _bounded(np.fromiter(batch.features, np.float32).reshape(-1, len(FEATURES)))


def _infos(batch: Batch, is_given: NDArray[np.bool_]) -> Info:
    """Gymnasium wants a mask beside each key."""
    truths = np.array(batch.truths).reshape(-1, len(_TRUTHS)).T * is_given
    infos: Info = {}
    for name, values in zip(_TRUTHS, truths, strict=True):
        infos[name] = values
        infos[f"_{name}"] = is_given.copy()
    return infos


gymnasium.register(
    "ChainDec-v0",
    entry_point="sim_client.env:ChainDecEnv",
    vector_entry_point="sim_client.env:ChainDecVectorEnv",
)
