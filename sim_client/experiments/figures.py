"""The five experiments of the paper's Section VI."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controller.core.errors import MalformedError
from controller.theory.scenario import probabilities
from sim_client.experiments import statistics, sweeps
from sim_client.experiments.chart import Chart, Datum
from sim_client.parallel import measure_all
from sim_client.runs import execute
from sim_client.scenario import Run
from sim_client.schemes.setups import optimum_at
from sim_client.study import seeded
from sim_client.world.channel import TRIP_SLOTS

_BUFFER_DISTANCE = 2.5
_DELAYS = (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)  # in transmission periods
_TRIP_MOMENTS = range(400, TRIP_SLOTS + 1, 400)


def make_figures(link: Run, folder: Path, quick: bool) -> None:
    """The link has a layout and a budget. What it leaves out is as in the paper."""
    if not link.max_pu_loss:
        raise MalformedError("with --max-pu-loss 0 the SU never sends")
    link.scenario()  # a layout that cannot be is refused before anything is drawn
    folder.mkdir(parents=True, exist_ok=True)
    base = replace(link, slots=2_400 if quick else 80_000)
    runs = 3 if quick else 20
    is_placed = link.distance is not None or link.pu_to_su_snr_db is not None
    buffered = base if is_placed else replace(base, distance=_BUFFER_DISTANCE)
    sweeps.against_distance(base).save(folder)
    sweeps.against_budget(base).save(folder)
    sweeps.against_buffer(buffered).save(folder)
    _delay(replace(buffered, slots=base.slots // 4), runs).save(folder)
    _tracking(base, runs).save(folder)
    print(f"Saved five pictures and five CSVs in {folder}")


def _delay(base: Run, runs: int) -> Chart:
    p = probabilities(base.scenario())
    share = p.share_for(base.max_pu_loss)
    schemes = {
        "chain decoding": replace(base, learner="fixed"),
        "chain decoding, buffer 4": replace(base, learner="steered_cd", buffer_size=4),
        "chain decoding, buffer 2": replace(base, learner="steered_cd", buffer_size=2),
        "BIC-ν": replace(base, learner="bic_nu"),
        "AO": replace(base, learner="ao"),
    }
    cases = {name: seeded(run, runs) for name, run in schemes.items()}
    cdfs = measure_all(partial(_delay_cdf, share=share), cases, "delay")
    data = [datum for name, cdf in cdfs.items() for datum in _across(name, _DELAYS, cdf)]
    # AO alone has a closed form: after the first try, each slot succeeds independently.
    success = p.both + p.su_alone
    data += [
        Datum(
            "AO", "theory", delay * share, 1 - (1 - success) * (1 - share * success) ** (delay - 1)
        )
        for delay in range(1, int(_DELAYS[-1] / share) + 2, max(int(0.1 / share), 1))
    ]
    x_label = f"delay from a payload's first try, in transmission periods of {1 / share:.1f} slots"
    title = f"{sweeps.placed(base)}, ∇th = {base.max_pu_loss:g}"
    return Chart("delay", title, x_label, "share of payloads delivered", data)


def _delay_cdf(run: Run, share: float) -> list[float]:
    delays = execute(run)[0].labels.delays
    return [
        sum(count for delay, count in delays.items() if delay * share <= limit)
        / max(sum(delays.values()), 1)
        for limit in _DELAYS
    ]


def _tracking(link: Run, runs: int) -> Chart:
    unplaced = replace(link, pu_to_su_snr_db=None, su_to_pu_snr_db=None)
    base = replace(unplaced, distance=10, moving=True, slots=TRIP_SLOTS)
    world = base.world
    learners = {"paper": "paper's learner", "adaptive": "adaptive learner"}
    cases = {
        name: seeded(replace(base, learner=learner), runs) for learner, name in learners.items()
    }
    data = []
    for slot in range(0, TRIP_SLOTS + 1, 50):
        data.append(Datum("ν*", "theory", slot, optimum_at(world, base.max_pu_loss, slot).nu))
        data.append(Datum("the paper's R_s", "theory", slot, world.scenario.su_rate))
    for name, values in measure_all(_trip, cases, "tracking").items():
        trip = np.array(values)
        data += _across(f"ν, {name}", tuple(_TRIP_MOMENTS), trip[..., 0])
        data += _across(f"R_s, {name}", tuple(_TRIP_MOMENTS), trip[..., 1])
    title = f"an SU moves from distance 10 to 0.5 and back; ∇th = {base.max_pu_loss:g}"
    return Chart("tracking", title, "slot", "ν, and R_s in bit/s/Hz", data)


def _trip(run: Run) -> list[tuple[float, float]]:
    points = execute(run)[0].points
    return [(point.nu, point.r_s) for point in points if point.slots in _TRIP_MOMENTS]


def _across(name: str, xs: tuple[float, ...], runs: ArrayLike) -> list[Datum]:
    return [
        Datum(name, "simulation", x, *statistics.of_samples(samples))
        for x, samples in zip(xs, np.transpose(runs), strict=True)
    ]
