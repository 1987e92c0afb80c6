"""Backward interference cancellation (BIC): no retransmissions, so no chains.

Its states are b, the packets waiting on P, and "P known". Unlike chain decoding, sending
hides P from the SU's own receiver, so the best policy has no closed form.
"""

from dataclasses import dataclass
from typing import NamedTuple

from controller.core.chain.policy import send_probability
from controller.theory.scenario import Probabilities

# States from here up share one action. Their values are still exact, being linear in b.
DEPTH = 400


class Policy(NamedTuple):
    """Probabilities of sending. The last entry of `waiting` holds for every higher b."""

    waiting: tuple[float, ...]
    known: float


@dataclass(frozen=True)
class Tuned:
    """Each ARQ window follows `bold` with probability `bold_chance`, else `timid`."""

    packets: float  # per slot
    timid: Policy
    bold: Policy
    bold_chance: float


class _Window(NamedTuple):
    """Expected totals until the ARQ window ends."""

    packets: float
    sends: float
    slots: float

    @property
    def share(self) -> float:
        return self.sends / self.slots

    @property
    def throughput(self) -> float:
        return self.packets / self.slots


def with_nu_policy(p: Probabilities, share: float) -> Tuned:
    """BIC under chain decoding's one-number policy, at the ν that uses up the share."""
    low = 0.0
    high = 2.0
    for _ in range(60):
        middle = (low + high) / 2
        fits = share > 0 and _evaluate(p, _nu_policy(middle)).share <= share
        if fits:
            low = middle
        else:
            high = middle
    policy = _nu_policy(low)
    return Tuned(_evaluate(p, policy).throughput, policy, policy, 0.0)


def with_best_policy(p: Probabilities, share: float) -> Tuned:
    """Narrow down the two pure policies on the efficient frontier that enclose the share."""
    timid = Policy((0.0,), 0.0)
    bold = _best_at_price(p, 0.0)
    low = _evaluate(p, timid)
    high = _evaluate(p, bold)
    if high.share <= share:
        return Tuned(high.throughput, bold, bold, 0.0)
    while True:
        price = (high.throughput - low.throughput) / (high.share - low.share)
        policy = _best_at_price(p, price)
        found = _evaluate(p, policy)
        if found.throughput - price * (found.share - low.share) <= low.throughput + 1e-12:
            break
        if found.share <= share:
            timid = policy
            low = found
        else:
            bold = policy
            high = found
    time = (share - low.share) / (high.share - low.share)
    chance = time * low.slots / (time * low.slots + (1 - time) * high.slots)
    return Tuned(low.throughput + time * (high.throughput - low.throughput), timid, bold, chance)


def _nu_policy(nu: float) -> Policy:
    return Policy((send_probability(nu, "unknown", 0), 1.0), send_probability(nu, "known", 0))


def _best_at_price(p: Probabilities, price: float) -> Policy:
    """The policy with the most packets − price × sends per slot (Dinkelbach's method)."""
    gain = 0.0

    def worth(window: _Window) -> float:
        return window.packets - price * window.sends - gain * window.slots

    while True:
        in_known = max((0.0, 1.0), key=lambda send: worth(_known(p, send)))
        known = _known(p, in_known)
        window = None
        actions = []
        for b in range(DEPTH, -1, -1):
            options = {send: _waiting(p, send, b, known, window) for send in (0.0, 1.0)}
            action = float(worth(options[1.0]) > worth(options[0.0]))
            window = options[action]
            actions.append(action)
        assert window is not None
        if worth(window) / window.slots <= 1e-13:
            return Policy(tuple(reversed(actions)), in_known)
        gain += worth(window) / window.slots


def _evaluate(p: Probabilities, policy: Policy) -> _Window:
    known = _known(p, policy.known)
    window = None
    for b, send in reversed(list(enumerate(policy.waiting))):
        window = _waiting(p, send, b, known, window)
    assert window is not None
    return window


def _known(p: Probabilities, send: float) -> _Window:
    slots = 1 / ((1 - send) * p.ack[0] + send * p.ack[1])
    return _Window(slots * send * p.su_clear, slots * send, slots)


def _waiting(
    p: Probabilities, send: float, b: int, known: _Window, above: _Window | None
) -> _Window:
    """Totals from state b, given those from b + 1; None if `send` holds for all higher b."""
    ack0, ack1 = p.ack
    pu_decodes = p.both + p.pu_alone
    frees = (1 - send) * p.pu_clear + send * pu_decodes
    to_known = (1 - send) * (1 - ack0) * p.pu_clear + send * (1 - ack1) * pu_decodes
    leave = (1 - send) * ack0 + send * ack1 + to_known
    up = send * (1 - ack1) * (p.su_waits + p.mutual)
    packets = send * (p.both + p.su_alone) + frees * b + to_known * known.packets
    sends = send + to_known * known.sends
    slots = 1 + to_known * known.slots
    if above is None:
        return _Window((packets + up * frees / leave) / leave, sends / leave, slots / leave)
    return _Window(
        (packets + up * above.packets) / (leave + up),
        (sends + up * above.sends) / (leave + up),
        (slots + up * above.slots) / (leave + up),
    )
