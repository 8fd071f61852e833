"""A model's training curve: a row of panels for each measure."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harken.acoustic.folder import CurvePoint
from harken_cli.figures.canvas import label

Pass = tuple[int, CurvePoint]
"""With its number, from 1."""

_SQUASHED = 0.25
"""A panel is cut in two if the parts would on average fill less than this of its height."""
_MIN_PASSES = 4


def draw_curve(figure: Figure, curve: Sequence[CurvePoint], name: str) -> None:
    measures: dict[str, list[Pass]] = {}
    for number, point in enumerate(curve, 1):
        measures.setdefault(point.measure, []).append((number, point))
    width = np.clip(3 + 0.2 * max(map(len, measures.values())), 8, 24)
    figure.set_size_inches(width, 4.8 * len(measures))
    figure.set_layout_engine("constrained")
    figure.suptitle(f"Training of {label(name)}", fontsize=12)
    grid = figure.add_gridspec(len(measures), 1)
    for row, (measure, passes) in enumerate(measures.items()):
        parts = by_scale(passes)
        widths = [max(len(part), len(passes) / 8) for part in parts]
        cells = grid[row].subgridspec(1, len(parts), width_ratios=widths)
        panels = [figure.add_subplot(cells[index]) for index in range(len(parts))]
        for axes, part in zip(panels, parts, strict=True):
            _draw_passes(axes, part)
            _mark_stages(axes, part)
        panels[0].set_ylabel("log likelihood a frame" if measure == "likelihood" else measure)
        panels[int(np.argmax(widths))].legend()


def by_scale(passes: list[Pass], depth: int = 2) -> list[list[Pass]]:
    """Runs of passes that each need an axis of their own, as a flat start does."""
    values = np.array([point.training for _, point in passes])
    if depth == 0 or len(values) < _MIN_PASSES:
        return [passes]

    def mean_span(cut: int) -> float:
        return sum(len(side) * np.ptp(side) for side in np.split(values, [cut])) / len(values)

    cut = min(range(1, len(values)), key=mean_span)
    if mean_span(cut) >= _SQUASHED * np.ptp(values):
        return [passes]
    return by_scale(passes[:cut], depth - 1) + by_scale(passes[cut:], depth - 1)


def _draw_passes(axes: Axes, passes: list[Pass]) -> None:
    numbers = [number for number, _ in passes]
    axes.plot(numbers, [point.training for _, point in passes], "o-", ms=3.5, label="training")
    held_out = np.array([point.held_out for _, point in passes], float)
    if np.isfinite(held_out).any():
        axes.plot(numbers, held_out, "s--", ms=3.5, label="held out")
    axes.set_xlim(numbers[0] - 0.5, numbers[-1] + 0.5)
    axes.set_xlabel("pass")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y", linewidth=0.4)


def _mark_stages(axes: Axes, passes: list[Pass]) -> None:
    middles, names = [], []
    for index, (stage, group) in enumerate(groupby(passes, lambda one: one[1].stage)):
        numbers = [number for number, _ in group]
        if index % 2:
            axes.axvspan(numbers[0] - 0.5, numbers[-1] + 0.5, color="0.93", linewidth=0, zorder=0)
        middles.append((numbers[0] + numbers[-1]) / 2)
        names.append(label(stage))
    top = axes.secondary_xaxis("top")
    top.set_xticks(middles, names, rotation=90, fontsize=8)
    top.tick_params(length=0)
