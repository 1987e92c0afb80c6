"""The 5G receiver's time for a slot, alone and within a wide carrier."""

import numpy as np

from controller import Link
from controller.cli.terminal import print_table
from controller.modem.nr import Pusch
from sim_client.iq import transfer
from sim_client.iq.medium import FadingMedium
from sim_client.iq.nr_band import NrBand
from sim_client.iq.waveforms import nr_waveform
from sim_client.schemes.setups import beside
from sim_client.world.channel import World

_CASES = ((2, 0.1), (2, 0.5), (1, 0.5))  # distance and budget
_WIDE = Pusch(first_prb=20, carrier_prbs=52, carrier_hz=1747.5e6, sample_rate=11.52e6)
_ROUNDS = 3  # each slot counts with its quickest, which leaves the host's stalls out


def print_uplink_benchmark(quick: bool) -> None:
    rows = []
    for distance, budget in _CASES:
        case = distance, budget, 500 if quick else 2000
        rounds = [[_times(pusch, *case) for pusch in (Pusch(), _WIDE)] for _ in range(_ROUNDS)]
        alone, in_carrier = np.min(rounds, axis=0)
        times = f"{alone.mean():.0f}", f"{np.percentile(alone, 99):.0f}"
        rows.append([f"{distance}, {budget}", *times, f"{in_carrier.mean() / alone.mean():.2f}"])
    print_table(["d, budget", "6 blocks, µs", "p99", "within 52, against alone"], rows)


def _times(pusch: Pusch, distance: float, budget: float, slots: int) -> list[float]:
    world = beside("nr", World(transfer.scenario_at(distance)))
    waveform = nr_waveform(pusch)
    link = Link(transfer.settings_for(world, budget, 0, waveform))
    band = NrBand(world, 0, FadingMedium(world, 0, True, waveform), pusch)
    done = transfer.send_endlessly(world, link, band, 0, slots=slots)
    return [1e6 * each for each in done.receiving_s]
