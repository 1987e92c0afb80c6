"""The picture of one run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from controller.theory.scenario import rayleigh_rate
from sim_client.schemes.setups import optimum_at
from sim_client.world.channel import World
from sim_client.world.result import Result


def save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def plot_convergence(result: Result, world: World, budget: float, path: Path) -> None:
    slots, nu, r_s, bits, pu_bits, pu_bits_alone = np.array(result.points).T
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    curves = {
        "access level ν": nu,
        "rate $R_s$ (bit/s/Hz)": r_s,
        "PU loss so far": np.where(
            pu_bits_alone > 0, 1 - pu_bits / np.maximum(pu_bits_alone, 1), 0
        ),
        "SU throughput so far (bit/s/Hz)": bits / slots,
    }
    for axes, (title, values) in zip(panels, curves.items(), strict=True):
        axes.plot(slots, values, label="simulated")
        axes.set_title(title, loc="left")
    panels[2].axhline(budget, color="C3", linestyle="--", label="budget")

    if world.fits_theory:
        moments = [int(slot) - 1 for slot in slots]
        best = [optimum_at(world, budget, slot) for slot in moments]
        throughput = np.cumsum([b.su_throughput for b in best]) / np.arange(1, len(best) + 1)
        rates = [rayleigh_rate(world.scenario_at(slot).su_snr) for slot in moments]
        for index, ideal in ((0, [b.nu for b in best]), (1, rates), (3, throughput)):
            panels[index].plot(slots, ideal, "--", color="0.3", label="the paper's optimum")
    for axes in panels:
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
        axes.legend(loc="lower right", frameon=False)
    for axes in panels[2:]:
        axes.set_xlabel("slot")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    save(figure, path)
