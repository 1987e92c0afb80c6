"""The picture of one cascade: each collision's constellation, before and after subtraction."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.core.maths.units import to_db
from controller.modem.cascade import Step
from controller.modem.code.qam import Complex
from controller.modem.ofdm.layers import OfdmLayer
from sim_client.iq.air import Played
from sim_client.plots import save

_Step = Step[OfdmLayer]

_MOST_STEPS = 4
_COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7"])  # neighbours differ
_CONSTELLATIONS = {2: "QPSK", 4: "16-QAM", 6: "64-QAM"}
_LIMITS = (-1.8, 1.8)


class CascadePlot:
    """Listens to a run, and keeps its longest cascade; of equally long ones, the clearest."""

    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._merit = (0, 0.0)
        self._slot = 0

    def __call__(self, played: Played) -> None:
        reception = played.reception
        steps = [step for step in reception.steps if step.after is not step.before][:_MOST_STEPS]
        if steps and len(steps) >= len(self._steps):
            merit = len(steps), min(_sinr_db(step, step.after) for step in steps)
            if merit > self._merit:
                self._steps = steps
                self._merit = merit
                self._slot = reception.report.slot or 0

    def save(self, path: Path) -> bool:
        """False if no packet was ever uncovered, so that there is nothing to draw."""
        if not self._steps:
            return False
        figure = Figure(figsize=(max(2.4 * len(self._steps), 7), 5.8), layout="constrained")
        figure.suptitle(
            f"One cascade, set off in slot {self._slot}. Colours tell which symbol was sent."
        )
        columns = figure.subplots(2, len(self._steps), squeeze=False).T
        for number, ((before, after), step) in enumerate(zip(columns, self._steps, strict=True), 1):
            name = f"SU packet {step.label}" if step.label else "a PU packet"
            before.set_title(f"{number}. the collision in slot {step.slot}", fontsize=10)
            after.set_xlabel(f"{name} decodes\n({_CONSTELLATIONS[step.layer.format.width]})")
            _draw(before, step, step.before)
            _draw(after, step, step.after)
        columns[0][0].set_ylabel("as recorded")
        columns[0][1].set_ylabel("the known packet subtracted")
        save(figure, path)
        return True


def _draw(axes: Axes, step: _Step, samples: Complex) -> None:
    points = step.layer.equalise(samples)[0]
    sent = _sent(step)
    column, row = (np.unique(part, return_inverse=True)[1] for part in (sent.real, sent.imag))
    colours = _COLOURS[column % 2 + 2 * (row % 2)]
    axes.scatter(points.real, points.imag, s=7, c=colours, linewidths=0)
    axes.plot(sent.real, sent.imag, "k+", markersize=5)
    sinr = f"SINR {round(_sinr_db(step, samples))} dB"
    axes.text(0.05, 0.06, sinr, transform=axes.transAxes, backgroundcolor="white")
    axes.set(xlim=_LIMITS, ylim=_LIMITS, xticks=[], yticks=[], aspect="equal")


def _sent(step: _Step) -> Complex:
    return step.layer.format.encode(step.packet, step.layer.rv)


def _sinr_db(step: _Step, samples: Complex) -> float:
    errors = abs(step.layer.equalise(samples)[0] - _sent(step)).reshape(-1, len(step.layer.power))
    return -to_db(float(np.average((errors**2).mean(0), weights=step.layer.power)))
