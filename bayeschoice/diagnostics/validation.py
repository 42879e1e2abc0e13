"""How well a model predicts people it was not fitted to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data.cases import Table
from bayeschoice.diagnostics import holdout as held_out
from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.inference.settings import chosen_seed
from bayeschoice.model.model import Model, announce
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.display import Summarised
from bayeschoice.results.fit import check_model
from bayeschoice.results.section import Section


def validate(
    model: Model,
    data: Table,
    *,
    holdout: float | None = None,
    repeats: int | None = None,
    folds: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    progress: bool = True,
    **fitting: Any,
) -> "Validation":
    """Fit to some people and forecast the others, several times over.

    Parameters
    ----------
    model : Model
    data : DataFrame or path
    holdout : int or float, optional
        The number of people to hold out each time, or their share.
    repeats : int, optional
        By default 10 hold-out samples, or one round of the folds.
    folds : int, optional
        For cross-validation. With neither this nor ``holdout``, there are 5.
    method : str, optional
        As in ``fit``. ``"ml"`` is the quickest.
    seed : int, optional
    progress : bool, default True
    **fitting
        Passed to ``fit``.
    """
    check_model(model)
    whole, seed = model.bind(data), chosen_seed(seed)
    announce(whole)
    masks, scores = held_out.splits(whole.cases, holdout, repeats, folds, seed), []
    with fraction_bar("Validating", progress) as done:
        for split, mask in enumerate(masks):
            with held_out.refitting(f"split {split + 1} of {len(masks)}"):
                training = whole.cases.take(np.flatnonzero(~mask))
                fit = model.fit(training, method, seed=seed + split, progress=False, **fitting)
                problem = held_out.held_out_problem(fit, whole.cases.take(np.flatnonzero(mask)))
                scores.append(held_out.score(fit, problem, seed + split))
                scores[-1].overall.update(held_out.predictive_log_likelihood(fit, problem))
            done(1 / len(masks))
    return Validation.from_scores(scores)


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """The result of `bayeschoice.validate`.

    Attributes
    ----------
    scores : DataFrame
        A row for each split: the predictive log likelihood, the hit rate, and each measure's RMSE over alternatives.
    predictions : DataFrame
        The forecast and the observed mean, by split, measure and cell.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    _amounts: dict[str, list[Array]] = field(default_factory=dict)

    @classmethod
    def from_scores(cls, scores: list[held_out.Score]) -> "Validation":
        overall = pd.DataFrame([score.overall for score in scores]).rename_axis("split")
        return cls(
            overall[sorted(overall.columns, key=lambda name: not name.startswith("log_likelihood"))],
            pd.concat([score.cells for score in scores], keys=range(len(scores)), names=["split"]),
            {alt: [np.hstack([s.amounts[alt][side] for s in scores]) for side in (0, 1)] for alt in scores[0].amounts},
        )

    def summary(self) -> pd.DataFrame:
        """The mean and the spread over splits of each score, then of each forecast beside the observed."""
        spread = ["mean", "sd", "min", "max"]
        grouped = self.predictions.groupby(["measure", "cell"], sort=False)
        cells = grouped["forecast"].agg(["mean", "std", "min", "max"]).set_axis(spread, axis=1)
        cells["observed"], cells["observed_sd"] = grouped["observed"].mean(), grouped["observed"].std()
        cells.index = pd.Index([f"{measure}[{cell}]" if cell else measure for measure, cell in cells.index])
        overall = self.scores.agg(["mean", "std", "min", "max"]).T.set_axis(spread, axis=1)
        return pd.concat([overall, cells]).rename_axis("score")

    def plot(self) -> Figure:
        """Box plots of forecast beside observed: the means over splits and, for amounts, the single amounts."""
        boxes = {}
        for measure in self.predictions.index.unique("measure")[:2]:
            cells = self.predictions.xs(measure, level="measure").groupby("cell", sort=False)
            boxes[f"{measure}, over splits"] = {
                cell: [rows["observed"].dropna(), rows["forecast"].dropna()] for cell, rows in cells
            }
        if self._amounts:
            boxes["positive amounts, one by one"] = self._amounts
        height = 1.1 + 0.36 * max(map(len, boxes.values()))
        with style.panels(len(boxes), size=(3.3 if len(boxes) > 1 else 5, height)) as (figure, panels):
            for axes, (title, rows) in zip(panels, boxes.items(), strict=True):
                _paired_boxes(axes, rows)
                axes.set_title(title)
            style.legend(figure, panels[0])
        return figure

    def sections(self) -> list[Section]:
        """Its part of a report."""
        words = (
            f"The model was refitted {len(self.scores)} times, each time without some people, whose outcomes it then "
            "forecast. An RMSE is that of the forecast means, over the alternatives."
        )
        return [Section("Held-out validation", [words, self.plot(), self.summary()])]


def _paired_boxes(axes: Any, rows: dict[str, list[Any]]) -> None:
    for side, (label, colour) in enumerate((("observed", "#bbbbbb"), ("forecast", style.COLOURS[5]))):
        axes.boxplot(
            [pair[side] for pair in rows.values()],
            positions=np.arange(len(rows)) + 0.36 * side - 0.18,
            widths=0.3,
            orientation="horizontal",
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": colour},
            medianprops={"color": style.OBSERVED},
            label=label,
        )
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.5, -0.5)
