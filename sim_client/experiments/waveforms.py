"""The modem's goodput on flat fading, beside the closed forms, against distance."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller import Link, LinkConfig
from controller.cli.terminal import print_table
from controller.core.maths.units import from_db, nearest
from controller.modem import Receiver
from controller.modem.cascade import LaneBuffer, Payload
from controller.modem.ofdm.slot import PuHeader
from controller.theory.chain_decoding import optimum
from controller.theory.plan import baselines
from controller.theory.scenario import Scenario, rayleigh_rate
from sim_client.experiments.chart import Chart, Datum
from sim_client.iq import transfer
from sim_client.iq.air import Band
from sim_client.iq.medium import FadingMedium
from sim_client.iq.ofdm_band import OfdmBand
from sim_client.iq.waveforms import OFDM, Waveform
from sim_client.parallel import in_parallel
from sim_client.simulation import link_config
from sim_client.world.channel import World

_BUDGET = 0.5
_CASES = ((0.5, _BUDGET), (1, _BUDGET), (2, _BUDGET), (3, _BUDGET), (4, _BUDGET), (1, 0.1))
_RATES_ALONE = (0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5)
_GAP_DB = 2.0  # of the modem's code from capacity, near these rates
RECEIVERS = ("chains", "no recordings", "each slot alone")


class _Forgetful(Receiver):
    """Decodes each slot alone, though it may subtract one packet from the other within it."""

    def _pu_packet(self, lane: LaneBuffer, header: PuHeader) -> Payload:
        lane.pu_packet = Payload()
        return lane.pu_packet


def make_figure(folder: Path, quick: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    slots = 100 if quick else 20_000
    results = in_parallel(lambda case: compare_on_ofdm(*case, slots), _CASES, "modem")
    data = _theory()
    rows = []
    for (distance, budget), (goodputs, loss) in zip(_CASES, results, strict=True):
        if budget == _BUDGET:
            named = zip(RECEIVERS, goodputs, strict=True)
            data += [Datum(name, "simulation", distance, goodput) for name, goodput in named]
        gains = [f"{goodputs[0] / max(other, 1e-9):.2f}" for other in goodputs[1:]]
        rows.append([f"{distance}, {budget}", *(f"{x:.3f}" for x in (*goodputs, loss)), *gains])
    print_table(["d, budget", *RECEIVERS, "PU loss", "gain over the second", "the third"], rows)
    title = (
        f"∇th = {_BUDGET}. Markers: the modem. Lines: closed forms, {_GAP_DB:g} dB from capacity"
    )
    Chart("waveforms", title, "distance between the pairs", "bit a data symbol", data).save(folder)


def compare_on_ofdm(distance: float, budget: float, slots: int) -> tuple[list[float], float]:
    return compare(World(transfer.scenario_at(distance)), budget, slots, _flat_band, OFDM)


def _flat_band(world: World, seed: int, forgetful: bool) -> Band:
    medium = FadingMedium(world, seed, multipath=False)
    return OfdmBand(world, seed, medium, _Forgetful(0) if forgetful else None)


def compare(
    world: World,
    budget: float,
    slots: int,
    make_band: Callable[[World, int, bool], Band],
    waveform: Waveform,
    seed: int = 0,
) -> tuple[list[float], float]:
    """The three receivers' goodputs on the same fades, and the PU's loss under the first."""
    unrecording = replace(world, buffer_size=0)

    def run(world: World, config: LinkConfig, slots: int, seed: int) -> transfer.Transfer:
        band = make_band(world, seed, config.learner == "fixed")
        return transfer.send_endlessly(world, Link(config), band, seed, slots=slots)

    chains, unrecorded = (
        run(w, transfer.settings_for(w, budget, seed, waveform), slots, seed)
        for w in (world, unrecording)
    )
    # Without memory no slot is better than another, so it gets as many, at its best rate.
    rates = [nearest(rate, list(waveform.rates)) for rate in _RATES_ALONE]
    always = [link_config(unrecording, learner="fixed", nu=2, rate=rate) for rate in rates]
    best = max(always, key=lambda config: run(unrecording, config, slots // 8, seed + 1).goodput)
    # Measured anew, since the luckiest of several short runs overstates its rate.
    alone = run(unrecording, best, slots, seed).goodput * chains.result.sends / slots
    return [chains.goodput, unrecorded.goodput, alone], chains.result.pu_loss


def _theory() -> list[Datum]:
    """A code that needs more SNR is, roughly, the paper's at that much less."""
    data = []
    snr = Scenario.at_distance(0).su_snr / from_db(_GAP_DB)
    for distance in np.linspace(0.25, 4, 76).tolist():
        scenario = Scenario.at_distance(distance, snr, snr)
        scenario = replace(scenario, pu_rate=transfer.PU_RATE, su_rate=rayleigh_rate(snr))
        rivals = baselines(scenario, _BUDGET)
        data += [
            Datum("chains", "theory", distance, optimum(scenario, _BUDGET).su_throughput),
            Datum("each slot alone", "theory", distance, rivals["ao"]),
        ]
    return data
