"""An experiment's data, saved as a picture and as a CSV."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim_client.plots import save

_MARKERS = "osD^vP*X"


class Datum(NamedTuple):
    series: str
    source: Literal["theory", "simulation"]
    x: float
    y: float
    margin: float | None = None  # half of the 99% confidence interval
    pu_loss: float | None = None


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    x_label: str
    y_label: str
    data: list[Datum]

    def save(self, folder: Path) -> None:
        figure = Figure(figsize=(8.5, 4.6), layout="constrained")
        axes = figure.subplots()
        for index, series in enumerate(dict.fromkeys(datum.series for datum in self.data)):
            _draw(axes, series, index, [datum for datum in self.data if datum.series == series])
        axes.set(xlabel=self.x_label, ylabel=self.y_label, ylim=(0, None))
        axes.set_title(self.title, loc="left")
        figure.legend(loc="outside right center", frameon=False)
        save(figure, folder / f"{self.name}.png")
        with (folder / f"{self.name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([Datum._fields, *self.data])


def _draw(axes: Axes, series: str, index: int, data: list[Datum]) -> None:
    theory = [datum for datum in data if datum.source == "theory"]
    measured = [datum for datum in data if datum.source == "simulation"]
    axes.plot(
        [datum.x for datum in theory],
        [datum.y for datum in theory],
        color=f"C{index}",
        linewidth=1.2,
        label=None if measured else series,
    )
    if measured:
        axes.errorbar(
            [datum.x for datum in measured],
            [datum.y for datum in measured],
            [datum.margin or 0 for datum in measured],
            fmt=_MARKERS[index % len(_MARKERS)],
            color=f"C{index}",
            markersize=5,
            markerfacecolor="none",
            elinewidth=0.8,
            label=series,
        )
