"""The charts that a family can ask for, from numbers alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.numerics.compiled import Array

MOST_PANELS = 12


@dataclass(frozen=True)
class RowPanel:
    """A panel with a row for each name. Each of the ``series`` is draws by names, shown as a mean and an interval."""

    title: str
    names: Sequence[Any]
    series: Mapping[str, Array]
    observed: Array | None = None
    xlabel: str = ""
    xlim: tuple[float | None, float | None] | None = None


@dataclass(frozen=True)
class CurvePanel:
    """A panel of draws by ``x``, as a mean with a band; of ``observed`` points with their ``errors``; or of both.

    ``x`` may hold names, which get bars. With no ``draws``, the points are set against the diagonal.
    """

    title: str
    x: Array
    xlabel: str
    ylabel: str
    draws: Array | None = None
    label: str = "fitted"
    observed: Array | None = None
    errors: tuple[Array, Array] | None = None
    from_zero: bool = False


def rows(panels: Sequence[RowPanel], width: float, prob: float = 0.95) -> Figure:
    """Panels that all have the same names show them once a line."""
    columns, alike = _columns(len(panels)), all(list(each.names) == list(panels[0].names) for each in panels)
    size = (width, 0.9 + 0.21 * max(len(panel.names) for panel in panels))
    with style.panels(len(panels), columns, size) as (figure, every):
        for place, (axes, panel) in enumerate(zip(every, panels, strict=True)):
            style.intervals(axes, panel.names, panel.series, prob)
            if panel.observed is not None:
                at = range(len(panel.names))
                axes.plot(panel.observed, at, "|", color=style.OBSERVED, markersize=11, mew=1.6, label="observed")
            axes.set_title(panel.title, loc="center" if alike else "right")  # long names narrow it from the left
            axes.set(xlabel=panel.xlabel, xlim=panel.xlim)
            axes.tick_params(labelleft=not (alike and place % columns))
        style.legend(figure, every[0])
    return figure


def curves(panels: Sequence[CurvePanel], columns: int | None = None, prob: float = 0.95) -> Figure:
    size = (2.7, 2.3) if len(panels) > 1 else (6.0, 3.2)
    with style.panels(len(panels), columns or _columns(len(panels)), size) as (figure, every):
        for axes, panel in zip(every, panels, strict=True):
            _curve(axes, panel, prob)
        if panels[0].draws is not None:
            style.legend(figure, every[0])
    return figure


def distributions(observed: Mapping[str, Array], replicates: Array, xlabel: str) -> Figure:
    """From evenly spaced quantiles, by panel. ``replicates`` is replicates by panels by quantiles."""
    probabilities = np.linspace(0, 1, replicates.shape[-1])
    with style.panels(len(observed)) as (figure, every):
        for place, (axes, (title, seen)) in enumerate(zip(every, observed.items(), strict=True)):
            lines = axes.plot(replicates[:, place].T, probabilities, color=style.COLOURS[5], lw=0.6, alpha=0.6)
            lines[0].set_label("replicated")
            axes.plot(seen, probabilities, color=style.OBSERVED, lw=1.5, label="observed")
            axes.set(title=title, xlabel=xlabel, ylabel="share at or below" if place % 3 == 0 else None)
            if np.isfinite(seen[-1]):
                axes.set_xlim(0, min(1.5 * seen[-2], 1.05 * seen[-1]))
        style.legend(figure, every[0])
    return figure


def histograms(table: pd.DataFrame, ylabel: str) -> Figure:
    with style.panels(table.shape[1], size=(2.8, 1.9)) as (figure, every):
        for axes, (title, values) in zip(every, table.items(), strict=True):
            axes.hist(values.dropna(), bins=30)
            axes.set(title=title, ylabel=ylabel)
    return figure


def _columns(count: int) -> int:
    return 4 if count % 4 == 0 else 3


def _curve(axes: Any, panel: CurvePanel, prob: float) -> None:
    x = np.asarray(panel.x)
    if panel.draws is None:
        axes.axline((0, 0), slope=1, color="#999999", linewidth=1)
    elif x.dtype.kind in "iuf":
        style.band(axes, x, panel.draws, panel.label, prob)
        axes.locator_params(axis="x", integer=bool((x % 1 == 0).all()))
    else:
        names, x = x, np.arange(len(x))
        axes.bar(x, panel.draws.mean(axis=0), alpha=0.4, label=panel.label)
        axes.set_xticks(x, names)
    if panel.errors is not None:
        axes.vlines(x, *panel.errors, color=style.OBSERVED, linewidth=0.6)
    if panel.observed is not None:
        axes.plot(x, panel.observed, "o", color=style.OBSERVED, markersize=3, label="observed")
    axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel, ylim=0 if panel.from_zero else None)
