"""The best fixed ν and rate within the budget, found by simulation where theory is silent."""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from controller.core.maths.units import capacity, from_db
from controller.core.settings import MAX_RATE
from sim_client.schemes.baselines import play
from sim_client.world.channel import World

_SCAN_POINTS = 7
_BISECTIONS = 6


def _bisect(world: World, budget: float, slots: int, seed: int, rate: float) -> tuple[float, float]:
    """ν and the throughput at the budget, interpolated between the two runs that enclose it."""

    def measure(nu: float) -> tuple[float, float, float]:
        result = play("fixed", world, budget, slots, seed, nu=nu, rate=rate)
        return result.pu_loss, nu, result.su_throughput

    below = (0.0, 0.0, 0.0)
    above = None
    for _ in range(_BISECTIONS):
        point = measure((below[1] + (above[1] if above else 2.0)) / 2)
        if point[0] <= budget:
            below = point
        else:
            above = point
    losses, nus, throughputs = zip(below, above or measure(2.0), strict=True)
    return float(np.interp(budget, losses, nus)), float(np.interp(budget, losses, throughputs))


def best_fixed_throughput(world: World, budget: float, slots: int, seed: int) -> float:
    """Found with hindsight, every try meeting the same fades."""

    @cache
    def within_budget(rate: float, slots: int) -> float:
        return _bisect(world, budget, slots, seed, rate)[1]

    # The search runs on a shortened world; only the winning rate gets the full length.
    short = slots if world.su_snr_log else slots // 4
    peak = from_db(max(world.su_snr_log)) if world.su_snr_log else world.scenario.su_snr
    highest = min(capacity(peak), MAX_RATE)
    scan = np.linspace(0, highest, _SCAN_POINTS + 2).tolist()
    best = max(range(1, _SCAN_POINTS + 1), key=lambda index: within_budget(scan[index], short))
    found = minimize_scalar(
        lambda rate: -within_budget(float(rate), short),
        bounds=(scan[best - 1], scan[best + 1]),
        method="bounded",
        options={"maxiter": 5},
    )
    return max(within_budget(rate, slots) for rate in (scan[best], float(found.x)))
