"""The 5G receiver in a wide carrier, and against another release on the very same slots."""

import io
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller import Link
from controller.cli.terminal import print_table
from controller.modem.nr import Pusch
from sim_client.iq import transfer
from sim_client.iq.air import Played
from sim_client.iq.files import Sink
from sim_client.iq.medium import FadingMedium
from sim_client.iq.nr_band import NrBand
from sim_client.iq.waveforms import nr_waveform
from sim_client.schemes.setups import beside
from sim_client.world.channel import World

_CASES = ((2, 0.1), (2, 0.5), (1, 0.5))  # distance and budget
_WIDE = {"first_prb": 20, "carrier_prbs": 52, "carrier_hz": 1747.5e6, "sample_rate": 11.52e6}
_ROUNDS = 3  # each slot counts with its quickest, which leaves the host's stalls out


def print_uplink_benchmark(quick: bool, against: Path | None) -> None:
    rows = []
    slots = 500 if quick else 2000
    with tempfile.TemporaryDirectory() as folder:
        for distance, budget in _CASES:
            alone = Path(folder, "alone")
            wide = Path(folder, "wide")
            for path, arguments in ((alone, {}), (wide, _WIDE)):
                path.write_bytes(
                    pickle.dumps((arguments, _play(arguments, distance, budget, slots)))
                )
            runs = [(alone, None), (wide, None), *([(alone, against)] if against else [])]
            rounds = [[_times(*run) for run in runs] for _ in range(_ROUNDS)]
            ours, in_carrier, *others = np.min(rounds, axis=0)
            row = [f"{distance}, {budget}", f"{ours.mean():.0f}", f"{np.percentile(ours, 99):.0f}"]
            row.append(f"{in_carrier.mean() / ours.mean():.2f}")
            for theirs in others:
                tails = np.percentile(ours, 99) / np.percentile(theirs, 99)
                row.append(f"{ours.mean() / theirs.mean():.2f}, {tails:.2f}")
            rows.append(row)
    titles = ["d, budget", "6 blocks, µs", "p99", "within 52, against alone (aim ≤ 2)"]
    print_table(titles + (["mean and p99, against the other release"] if against else []), rows)


def _play(arguments: dict[str, Any], distance: float, budget: float, count: int) -> list[Any]:
    pusch = Pusch(**arguments)
    world = beside("nr", World(transfer.scenario_at(distance)))
    slots = []
    waveform = nr_waveform(pusch)

    def keep(played: Played) -> None:
        order = played.order
        grant = played.overheard
        told = (order.label, order.rate, order.keep) if order else ()
        slots.append((played.samples, grant and tuple(grant), told))

    link = Link(transfer.settings_for(world, budget, 0, waveform))
    band = NrBand(world, 0, FadingMedium(world, 0, True, waveform), pusch)
    endless = io.BytesIO(bytes(600 * count))
    transfer.send(endless, Sink(io.BytesIO()), world, link, band, 0, keep, slots=count)
    return slots


def _times(slots: Path, checkout: Path | None) -> NDArray[np.float64]:
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    env |= {"PYTHONPATH": str(checkout.resolve())} if checkout else {}
    script = Path(__file__).with_name("nr_timing.py")
    return np.array(json.loads(subprocess.check_output([sys.executable, script, slots], env=env)))
