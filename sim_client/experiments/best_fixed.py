"""The best fixed ν and rate within the budget, found by simulation where theory is silent."""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from controller.config import MAX_RATE
from controller.units import capacity
from sim_client.schemes.baselines import play
from sim_client.world.channel import World

_SCAN_POINTS = 7
_BISECTIONS = 6


def best_fixed_throughput(world: World, budget: float, slots: int, seed: int) -> float:
    """Found with hindsight, every try meeting the same fades."""

    def measure(nu: float, rate: float, slots: int) -> tuple[float, float]:
        result = play("fixed", world, budget, slots, seed, nu=nu, rate=rate)
        return result.pu_loss, result.su_throughput

    @cache
    def within_budget(rate: float, slots: int) -> float:
        """Bisect ν, then interpolate between the two runs that enclose the budget."""
        low, high, below, above = 0.0, 2.0, (0.0, 0.0), None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            point = measure(middle, rate, slots)
            if point[0] <= budget:
                low, below = middle, point
            else:
                high, above = middle, point
        losses, throughputs = zip(below, above or measure(2.0, rate, slots), strict=True)
        return float(np.interp(budget, losses, throughputs))

    # The search runs on a shortened world; only the winning rate gets the full length.
    short = slots if world.su_snr_log else slots // 4
    highest = min(capacity(max(world.su_snr_log, default=world.scenario.su_snr)), MAX_RATE)
    scan = np.linspace(0, highest, _SCAN_POINTS + 2).tolist()
    best = max(range(1, _SCAN_POINTS + 1), key=lambda index: within_budget(scan[index], short))
    found = minimize_scalar(
        lambda rate: -within_budget(float(rate), short),
        bounds=(scan[best - 1], scan[best + 1]),
        method="bounded",
        options={"maxiter": 5},
    )
    return max(within_budget(rate, slots) for rate in (scan[best], float(found.x)))
