"""Draws word errors against speed."""

from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter


class Point(NamedTuple):
    system: str
    speed: float
    errors: float


def draw(sets: dict[str, list[Point]], path: Path) -> None:
    figure = Figure((4.2 * len(sets), 3.4), layout="constrained")
    for index, (name, points) in enumerate(sets.items(), 1):
        axes = figure.add_subplot(1, len(sets), index, title=name, xscale="log")
        own = sorted(
            (one for one in points if one.system.startswith("Harken")), key=lambda p: p.speed
        )
        axes.plot([one.speed for one in own], [one.errors for one in own], color="C0")
        for point in points:
            axes.plot(point.speed, point.errors, "o", color="C0" if point in own else "C1")
            below = point.system == "Harken"
            label = "Harken" if below else point.system.removeprefix("Harken ")
            offset = (0, -14 if below else 7)
            axes.annotate(label, point[1:], offset, textcoords="offset points", ha="center")
        axes.set_xticks([2, 5, 10, 20, 50, 100], ["2", "5", "10", "20", "50", "100"])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel="Times real time, on one core", ylabel="Word errors, %", xlim=(1, 160))
        axes.set_ylim(0, 1.2 * max(one.errors for one in points))
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110, metadata={"Software": None})
