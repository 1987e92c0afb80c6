"""Chain decoding's throughput: for any access policy, and at the optimum of Theorems 1 and 2."""

from dataclasses import dataclass

from controller.theory.scenario import Probabilities, Scenario, probabilities


@dataclass(frozen=True)
class Performance:
    su_throughput: float  # bit/s/Hz
    pu_loss: float


@dataclass(frozen=True)
class Optimum(Performance):
    nu: float
    modes: dict[str, float]  # the share of time in each of the three pure modes


def performance(scenario: Scenario, fresh: float, known: float, chained: float) -> Performance:
    """For a policy that sends with these probabilities in state 0, in K→ and elsewhere.

    Every ARQ window starts in state 0, so it is enough to count one window's expected visits.
    """
    p = probabilities(scenario)
    end0, up0, mutual0, known0 = _exits(p, fresh)
    end, up, to_mutual, to_known = _exits(p, chained)
    leave_unknown = end + to_mutual + to_known

    in_fresh = 1 / (end0 + up0 + mutual0 + known0)
    in_waiting = in_fresh * up0 / leave_unknown
    waiting_sum = in_waiting * (1 + up / leave_unknown)  # Σ b × visits to b
    in_mutual = (in_fresh * mutual0 + in_waiting * to_mutual) / (end + to_known)
    in_known = (in_fresh * known0 + (in_waiting + in_mutual) * to_known) / _exits(p, known)[0]

    exposed = in_fresh * fresh + in_waiting * chained
    packets = (
        exposed * (p.both + p.su_alone)
        + waiting_sum * p.pu_clear
        + in_mutual * (chained * (p.su_clear - p.mutual) + p.pu_clear)
        + in_known * known * p.su_clear
    )
    sends = exposed + in_mutual * chained + in_known * known
    slots = in_fresh + in_waiting + in_mutual + in_known
    return Performance(scenario.su_rate * packets / slots, p.max_loss * sends / slots)


def _exits(p: Probabilities, send: float) -> tuple[float, float, float, float]:
    """From a state b: the chances of an ACK, of b + 1, of K↔ and of K→."""
    idle_nack = (1 - send) * (1 - p.ack[0])
    busy_nack = send * (1 - p.ack[1])
    return (
        (1 - send) * p.ack[0] + send * p.ack[1],
        busy_nack * p.su_waits,
        busy_nack * p.mutual,
        idle_nack * p.pu_clear + busy_nack * (p.pu_clear - p.mutual),
    )


def optimum(scenario: Scenario, max_pu_loss: float) -> Optimum:
    """Theorems 1 and 2, corrected, and written in shares of slots so that Dp may vanish.

    >>> best = optimum(Scenario.at_distance(2), max_pu_loss=0.1)
    >>> round(best.nu, 4), round(best.su_throughput, 5)
    (1.0087, 0.33202)
    """
    p = probabilities(scenario)
    ack0, ack1 = p.ack
    share = p.share_for(max_pu_loss)
    nack1 = 1 - ack1
    harm = ack0 - ack1
    overheard = (1 - ack0) * p.pu_clear
    ic_share = overheard / (ack1 + overheard)  # ∇GA / ∇max
    loss = share * p.max_loss

    if share == 0:
        return Optimum(0.0, 0.0, 0.0, {"idle": 1.0, "ic": 0.0, "always_tx": 0.0})
    if share < ic_share:
        nu = share * (ack0 + overheard) / (overheard + share * harm)
        modes = {"idle": 1 - share / ic_share, "ic": share / ic_share, "always_tx": 0.0}
        return Optimum(scenario.su_rate * p.su_clear * share, loss, nu, modes)

    always = 1.0 if share == 1 else (share - ic_share) / (1 - ic_share)
    feedback = (harm * p.pu_clear + nack1 * p.su_waits) / (ack1 + overheard)
    nu = 1 + always / (1 + (1 - always) * feedback)
    resolve = ack1 + nack1 * p.pu_clear
    zeta = p.mutual / (ack1 + nack1 * (p.pu_clear - p.mutual)) + p.su_waits / resolve
    packets = p.su_clear * share - always * ack1**2 * zeta / resolve
    modes = {"idle": 0.0, "ic": 1 - always, "always_tx": always}
    return Optimum(scenario.su_rate * packets, loss, nu, modes)
