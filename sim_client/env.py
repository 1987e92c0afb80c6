"""The simulator as a Gymnasium environment: `gymnasium.make("sim_client.env:ChainDec-v0")`.

An agent acts between the two halves of a link's step: after the report is taken, and before the
next slot is decided.
"""

from collections.abc import Callable, Sequence
from inspect import Parameter, signature
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from controller import Link, LinkConfig, View
from controller.config import MAX_RATE
from controller.errors import MalformedError
from controller.learners.custom import Policy, wish_for
from controller.link import Opening
from controller.pu.guard import Guard
from controller.pu.records import Notice, Quote
from sim_client.keywords import describe
from sim_client.simulation import Radio
from sim_client.world.air import SnrAir

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error.name} is missing: install the gym extra, e.g. pip install '.[gym]'",
        name=error.name,
    ) from None

Observation = NDArray[np.float32]
Info = dict[str, Any]

_NOT_FOR_AN_EPISODE = {"learner", "policy", "seed", "links", "url", "trace", "pace"}

# The parts of an observation: how each is read, and its bounds.
FEATURES: dict[str, tuple[Callable[[View], float], float, float]] = {
    "known": (lambda view: view.state == "known", 0, 1),
    "mutual": (lambda view: view.state == "mutual", 0, 1),
    "waiting": (lambda view: view.waiting, 0, 8),
    "ack": (lambda view: view.report.y_p == "ack", 0, 1),
    "nack": (lambda view: view.report.y_p == "nack", 0, 1),
    "idle": (lambda view: view.report.y_p == "idle", 0, 1),
    "sent": (lambda view: view.report.a_s == 1, 0, 1),
    "is_repeat": (lambda view: view.is_repeat, 0, 1),
    "rate": (lambda view: view.rate, 0, 16),
    "gain": (lambda view: view.gain, 0, 8),
    "harm": (lambda view: view.harm, 0, 8),
    "chance": (lambda view: view.chance, 0, 1),
    "credit": (lambda view: view.credit / 100, -4, 4),
}
_LOWS = np.array([low for _, low, _ in FEATURES.values()], dtype=np.float32)
_HIGHS = np.array([high for _, _, high in FEATURES.values()], dtype=np.float32)


def observe(view: View) -> Observation:
    values = np.array([read(view) for read, _, _ in FEATURES.values()], dtype=np.float32)
    return np.minimum(np.maximum(values, _LOWS), _HIGHS)


def as_policy(agent: Any, rate_factors: Sequence[float] = (1.0,)) -> Policy:
    """`agent` maps an observation to an action, or has `predict` as in Stable-Baselines3."""
    act = _Predictor(agent.predict) if hasattr(agent, "predict") else agent
    return lambda view: _rate(act(observe(view)), view, rate_factors)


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


def _rate(action: Any, view: View, rate_factors: Sequence[float]) -> float | None:
    number = action
    if type(action) is not int:  # such as NumPy's, or an array that holds one
        array = np.asarray(action)
        number = array.item() if array.size == 1 and array.dtype.kind in "biuf" else None
    if number not in range(len(rate_factors) + 1):
        raise ValueError(
            f"an action is a whole number from 0 to {len(rate_factors)}, not {action!r}"
        )
    return rate_factors[int(number) - 1] * view.rate if number else None


class _LaxGuard(Guard):
    """It keeps its books, and allows everything."""

    def quote(
        self, slot: int, notice: Notice, attempt: int, is_silenced: bool, config: LinkConfig
    ) -> Quote:
        quote = super().quote(slot, notice, attempt, is_silenced, config)
        return replace(quote, veto=None, highest_chance=1.0, block=None)


class ChainDecEnv(gymnasium.Env[Observation, np.int64]):
    """Action 0 stays idle, and action k asks to send at the kth factor times `view.rate`."""

    def __init__(
        self,
        *,
        slots: int = 10_000,
        guard: bool = True,
        rate_factors: Sequence[float] = (1.0,),
        render_mode: None = None,
        **flags: Any,
    ) -> None:
        if unfit := flags.keys() & _NOT_FOR_AN_EPISODE:
            raise TypeError(f"{', '.join(unfit)}: the environment takes no such keyword")
        self._run = describe(slots=slots, learner="custom", **flags)
        self._run.config()  # so that bad settings are refused now
        if self._run.faults.lost >= 1.0:
            raise MalformedError("lost must be below 1, since each step waits for a report")
        if not all(0.0 < factor < np.inf for factor in rate_factors):
            raise MalformedError("rate_factors takes positive numbers")
        self._is_guarded = guard
        self._rate_factors = tuple(rate_factors)
        self.observation_space = gymnasium.spaces.Box(_LOWS, _HIGHS, dtype=np.float32)
        self.action_space = gymnasium.spaces.Discrete(1 + len(rate_factors))
        self._opening: Opening | None = None

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """A seed gives the fades and coins of `run --seed`."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**32)) if seed is None else seed
        run = self._run
        self._link = Link(run.config().model_copy(update={"seed": seed}))
        if not self._is_guarded:
            self._link.state.guard = _LaxGuard()
        self._air = SnrAir(run.world, seed)
        self._radio = Radio(run.world, self._link, self._air, seed, run.faults)
        self._slot = -1
        self._steps = 0
        self._pu_bits = 0.0
        self._twin_bits = 0.0
        self._await_report()
        return observe(self._view), self._info()

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, Info]:
        if self._opening is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        rate = _rate(action, self._view, self._rate_factors)
        decision = self._link.decide(self._opening, wish_for(rate and min(rate, MAX_RATE)))
        self._radio.obey(self._slot, decision)
        self._await_report()
        self._steps += 1
        is_over = self._steps >= self._run.slots
        return observe(self._view), self._view.delivered, False, is_over, self._info()

    def _await_report(self) -> None:
        report = None
        while report is None:
            self._slot += 1
            report = self._radio.transmit(self._slot)
        self._opening = self._link.take(report)
        self._view = self._link.view(self._opening)

    def _info(self) -> Info:
        """The truth, which no policy can know."""
        pu, twin = self._air.truths()
        info = {
            "pu_loss": 1 - pu.bits / twin.bits if twin.bits else 0.0,
            "pu_bits": pu.bits - self._pu_bits,
            "pu_bits_alone": twin.bits - self._twin_bits,
        }
        self._pu_bits = pu.bits
        self._twin_bits = twin.bits
        return info


gymnasium.register("ChainDec-v0", entry_point="sim_client.env:ChainDecEnv")
