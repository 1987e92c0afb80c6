"""The simulator as a Gymnasium environment: `gymnasium.make("sim_client.env:ChainDec-v0")`.

The slot loop calls a policy, whereas Gymnasium wants to call the world. So the loop runs in a
greenlet, and its policy is a switch back to the agent.
"""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller import Link, LinkConfig, View
from controller.chain.observation import Bid, Notice, Outlook
from controller.learners.custom import Policy
from controller.pu.guard import Guard
from sim_client.cli.option_groups import fault_options, reporting, world_options
from sim_client.schemes.setups import learner_config
from sim_client.simulation import FOREVER, simulate
from sim_client.world.air import SnrAir

try:
    import gymnasium
    from greenlet import getcurrent, greenlet
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error.name} is missing: install the gym extra, e.g. pip install '.[gym]'",
        name=error.name,
    ) from None

Observation = NDArray[np.float32]
Info = dict[str, Any]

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


def observe(view: View) -> Observation:
    values = [min(max(read(view), low), high) for read, low, high in FEATURES.values()]
    return np.array(values, dtype=np.float32)


def as_policy(agent: Any, rate_factors: Sequence[float] = (1.0,)) -> Policy:
    """`agent` maps an observation to an action, or has `predict` as in Stable-Baselines3."""

    def policy(view: View) -> float | None:
        seen = observe(view)
        action = agent.predict(seen)[0] if hasattr(agent, "predict") else agent(seen)
        return _rate(int(action), view, rate_factors)

    return policy


def _rate(action: int, view: View, rate_factors: Sequence[float]) -> float | None:
    if not 0 <= action <= len(rate_factors):
        raise ValueError(f"an action is from 0 to {len(rate_factors)}, not {action}")
    return rate_factors[action - 1] * view.rate if action else None


class _LaxGuard(Guard):
    """It keeps its books, and allows everything."""

    def look(self, slot: int, notice: Notice, is_repeat: bool, config: LinkConfig) -> Outlook:
        outlook = super().look(slot, notice, is_repeat, config)
        outlook.hold, outlook.period = None, "open"
        return outlook

    def allow(self, bid: Bid, outlook: Outlook, config: LinkConfig) -> tuple[float, str]:
        return (1.0 if isinstance(bid.wish, float) else 0.0), "policy"


class ChainDecEnv(gymnasium.Env[Observation, np.int64]):
    """Action 0 stays idle, and action k asks to send at the kth factor times `view.rate`."""

    def __init__(
        self,
        *,
        max_pu_loss: float = 0.1,
        slots: int = 10_000,
        rates: Sequence[float] | None = None,
        verdicts: bool | None = None,
        guard: bool = True,
        rate_factors: Sequence[float] = (1.0,),
        render_mode: None = None,
        **flags: Any,
    ) -> None:
        self._faults = fault_options(**_take(flags, fault_options))
        self._world = reporting(
            world_options(**_take(flags, world_options)), self._faults, verdicts
        )
        if flags:
            raise TypeError(f"{', '.join(flags)}: no such keyword; they are the flags of `run`")
        self._config = learner_config(self._world, "custom", max_pu_loss, 0, rates=rates)
        self._slots, self._is_guarded, self._rate_factors = slots, guard, rate_factors
        lows, highs = np.array([bounds for _, *bounds in FEATURES.values()], dtype=np.float32).T
        self.observation_space = gymnasium.spaces.Box(lows, highs, dtype=np.float32)
        self.action_space = gymnasium.spaces.Discrete(1 + len(rate_factors))
        self._loop: greenlet | None = None

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """A seed gives the fades and coins of `run --seed`."""
        super().reset(seed=seed)
        self.close()
        seed = int(self.np_random.integers(2**32)) if seed is None else seed
        link = Link(self._config.model_copy(update={"seed": seed}), policy=self._await_action)
        if not self._is_guarded:
            link.state.guard = _LaxGuard()
        self._air = air = SnrAir(self._world, seed)
        self._pu_bits, self._steps = (0.0, 0.0), 0
        self._loop = greenlet(simulate)
        self._view: View = self._loop.switch(
            self._world, link, FOREVER, seed, faults=self._faults, air=air
        )
        return observe(self._view), self._info()

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, Info]:
        if not self._loop:
            raise gymnasium.error.ResetNeeded("call reset before step")
        self._loop.parent = getcurrent()
        self._view = self._loop.switch(_rate(int(action), self._view, self._rate_factors))
        self._steps += 1
        is_over = self._steps >= self._slots
        return observe(self._view), self._view.delivered, False, is_over, self._info()

    def close(self) -> None:
        if self._loop:
            self._loop.parent = getcurrent()
            self._loop.throw()

    @staticmethod
    def _await_action(view: View) -> float | None:
        agent = getcurrent().parent
        assert agent is not None
        rate: float | None = agent.switch(view)
        return rate

    def _info(self) -> Info:
        """The truth, which no policy can know."""
        got_before, alone_before = self._pu_bits
        self._pu_bits = got, alone = self._air.pu_bits()
        return {
            "pu_loss": 1 - got / alone if alone else 0.0,
            "pu_bits": got - got_before,
            "pu_bits_alone": alone - alone_before,
        }


def _take(flags: dict[str, Any], group: Callable[..., object]) -> dict[str, Any]:
    parameters = signature(group).parameters
    return {name: flags.pop(name, each.default) for name, each in parameters.items()}


gymnasium.register("ChainDec-v0", entry_point=ChainDecEnv)
