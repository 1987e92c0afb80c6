"""The modem's receiver against its own decoder, and that decoder against a library's."""

from collections.abc import Callable
from statistics import fmean

import numpy as np
from ldpc.bp_decoder import BpDecoder
from scipy.sparse import csr_matrix

from controller import Link
from controller.cli.terminal import print_table
from controller.modem.code.ldpc import ITERATIONS, LdpcCode, Llrs
from controller.modem.ofdm.slot import PU
from sim_client.bench.callers import time_calls
from sim_client.iq import transfer
from sim_client.iq.medium import FadingMedium
from sim_client.iq.ofdm_band import OfdmBand
from sim_client.iq.waveforms import OFDM
from sim_client.world.channel import World

_CASES = ((2, 0.1), (2, 0.5), (1, 0.5), (1, 1.0))  # distance and budget
_SLOTS_PER_DECODE = 10


def print_modem_benchmark(quick: bool) -> None:
    code = PU.format(transfer.PU_RATE).code
    noise = code.spread(3 * np.random.default_rng(0).standard_normal(len(code.sent[0]), np.float32))
    if code.decode(noise) is not None:
        raise RuntimeError("the block was meant to fail")
    theirs = _library_decode(code, noise)

    rows = []
    for distance, budget in _CASES:
        slots, bare = _receiver_us(
            distance, budget, 300 if quick else 4000, lambda: code.decode(noise)
        )
        mean = fmean(slots)
        times = (np.percentile(slots, 99), bare)
        rows.append(
            [
                f"{distance}, {budget}",
                *(f"{t:.0f}" for t in (mean, *times)),
                f"{OFDM.slot_samples / mean:.1f}",
                f"{mean / 1e6 * OFDM.sample_rate / OFDM.slot_samples:.2f}",
            ]
        )
    titles = ["d, budget", "a slot, µs", "p99", "a failing block", "MS/s on one core"]
    print_table([*titles, "of real time"], rows)
    turns = [time_calls(theirs, 1) + time_calls(lambda: code.decode(noise), 1) for _ in range(50)]
    library, ours = np.mean(turns, axis=0)
    print(f"The `ldpc` package takes {library / ours:.1f} times as long over that block.\n")


def _receiver_us(
    distance: float,
    budget: float,
    slots: int,
    bare_decode: Callable[[], object],
) -> tuple[list[float], float]:
    """The two are timed in turns, so that noise hits both alike."""
    world = World(transfer.scenario_at(distance))
    bare = list[float]()
    turns = iter(range(slots))

    def take_turn(played: object) -> None:
        if next(turns) % _SLOTS_PER_DECODE == 0:
            bare.extend(time_calls(bare_decode, 1))

    link = Link(transfer.settings_for(world, budget, 0))
    band = OfdmBand(world, 0, FadingMedium(world, 0, True))
    done = transfer.send_endlessly(world, link, band, 0, take_turn, slots=slots)
    return [1e6 * each for each in done.receiving_s], fmean(bare)


def _library_decode(code: LdpcCode, llrs: Llrs) -> Callable[[], object]:
    """Min-sum on the same rows of the same matrix."""
    width = int(np.flatnonzero(llrs.any(axis=1))[-1]) + 1
    z = code.shape[1]
    height = len(code.starts) - 1 - (code.shape[0] - width)
    edges = code.starts[height]
    lift = np.arange(z)
    rows = np.repeat(np.arange(height), np.diff(code.starts[: height + 1]))[:, None] * z + lift
    columns = code.columns[:edges, None] * z + (lift + code.shifts[:edges, None]) % z
    matrix = csr_matrix((np.ones(edges * z, np.uint8), (rows.ravel(), columns.ravel())))
    beliefs = llrs[:width].ravel().astype(float)
    decoder = BpDecoder(
        matrix,
        error_channel=list(1 / (1 + np.exp(abs(beliefs) + 1e-6))),
        max_iter=ITERATIONS,
        bp_method="minimum_sum",
        ms_scaling_factor=0.8,
        input_vector_type="syndrome",
    )
    syndrome = (matrix @ (beliefs < 0).astype(np.uint8)) % 2
    return lambda: decoder.decode(syndrome)
