"""A picture of any measure of a forecast."""

from typing import Any

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.forecasting.scenarios import BASELINE

_LEAST_POINTS_OF_A_CURVE = 8
_MOST_CURVES, _MOST_ROWS = 12, 60


def plot_measure(level: xr.DataArray, change: xr.DataArray, prob: float, remainder: str | None) -> Figure:
    """Curves along a long numeric dimension, such as a state or a period; or else a row for each cell."""
    dims = [dim for dim in level.dims if dim not in ("scenario", "draw")]
    numeric = [dim for dim in dims if level[dim].dtype.kind in "iuf" and level.sizes[dim] >= _LEAST_POINTS_OF_A_CURVE]
    if numeric:
        return _curves(level, str(max(numeric, key=level.sizes.__getitem__)), prob)
    names, levels = labelled.cells(labelled.inside(level, remainder), ("scenario", "draw"))
    changes = labelled.cells(labelled.inside(change, remainder), ("scenario", "draw"))[1]
    shown = np.flatnonzero(np.nan_to_num(levels).any(axis=(0, 1)) | (len(names) <= 12))[:_MOST_ROWS]
    names, scenarios = [names[cell] for cell in shown], list(level["scenario"].to_numpy())
    size = (4.4, 0.9 + len(names) * (0.16 + 0.07 * len(scenarios)))
    with style.panels(min(2, len(scenarios)), size=size) as (figure, axes):
        style.intervals(axes[0], names, dict(zip(scenarios, levels[..., shown], strict=True)), prob)
        axes[0].set_xlabel(level.attrs["title"])
        if len(scenarios) > 1:
            changes[0] = np.nan  # keeps each scenario's colour and place
            style.intervals(axes[1], names, dict(zip(scenarios, changes[..., shown], strict=True)), prob)
            axes[1].axvline(0, color=style.COLOURS[0], linewidth=0.8)
            axes[1].set(xlabel=f"Difference from {BASELINE}", yticklabels=[])
            style.legend(figure, axes[0])
    return figure


def _curves(level: xr.DataArray, along: str, prob: float) -> Figure:
    names, values = labelled.cells(level, ("scenario", "draw", along))
    x: Any = level[along].to_numpy()
    with style.panels(min(len(names), _MOST_CURVES), size=(3.8, 2.8)) as (figure, panels):
        for cell, axes in enumerate(panels):
            for scenario, draws in zip(level["scenario"].to_numpy(), values[..., cell], strict=True):
                style.band(axes, x, draws, scenario, prob)
            axes.set(title=names[cell], xlabel=along)
        figure.supylabel(level.attrs["title"], fontsize="medium")
        style.legend(figure, panels[0])
    return figure
