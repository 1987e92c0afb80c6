"""A sender that knows every fade, and the PU's packet, before each slot: what foresight is worth.

It takes the highest rate that decodes at once, and sends if that outweighs the PU's loss at a
price, which is searched with hindsight. It records nothing, so it is a yardstick and not a bound.
"""

import copy
from bisect import bisect_left
from itertools import islice
from math import log2

from sim_client.world.channel import World
from sim_client.world.kinds import Plain
from sim_client.world.packet import PuPacket
from sim_client.world.primary import Twins
from sim_client.world.receiver import Demodulator

_BISECTIONS = 7
_LOG_PRICES = (-2.0, 7.0)
_SINR_WEIGHT = 0.02  # of the PU's lost capacity: it breaks ties, and hurts a PU that measures it


def _play(world: World, rates: list[float], price: float, slots: int) -> tuple[float, float]:
    """The PU's loss and the SU's goodput."""
    pu = Twins(world, 0)
    needs = Demodulator(world.flaws).needs
    thresholds = [needs(rate) for rate in rates]
    known: list[int | None] = [None] * world.lanes
    bits = 0.0
    weight = _SINR_WEIGHT if world.pu is Plain else 1.0
    fades = islice(world.snrs(0), slots)
    for slot, (own, cross, both, snr, sinr) in enumerate(fades):
        lane = slot % world.lanes
        coming = pu.real.packets[lane] or PuPacket(-1, pu.real.user.choose_rate())
        is_clear = coming.number == known[lane] or both - own > needs(coming.rate) * (1 + own)
        passing = bisect_left(thresholds, own if is_clear else (both - cross) / (1 + cross))
        rate = rates[passing - 1] if passing else 0.0
        alone, covered = (pu.real.decodes(copy.copy(coming), each) for each in (snr, sinr))
        harm = coming.rate * (alone - covered) + weight * log2((1 + snr) / (1 + sinr))
        sends = rate > price * harm
        packet, _ = pu.play(lane, snr, sinr if sends else None)
        if packet and (is_clear if sends else cross > needs(packet.rate)):
            known[lane] = packet.number
        bits += rate * sends
    real, twin = pu.truths()
    return 1 - real.bits / twin.bits, bits / slots


def clairvoyant_goodput(world: World, rates: list[float], budget: float, slots: int) -> float:
    low, high = _LOG_PRICES
    best = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        loss, goodput = _play(world, rates, 2**middle, slots)
        if loss <= budget:
            high = middle
            best = max(best, goodput)
        else:
            low = middle
    return best
