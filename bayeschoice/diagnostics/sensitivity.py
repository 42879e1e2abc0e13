"""What caps do to estimates and to held-out forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Censored, ability, with_caps
from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Table
from bayeschoice.diagnostics import holdout as held_out
from bayeschoice.diagnostics.validation import Validation
from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.errors import ModelError
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.inference.settings import chosen_seed
from bayeschoice.model.model import Model
from bayeschoice.results.display import Summarised
from bayeschoice.results.fit import check_model
from bayeschoice.results.section import Section

UNBOUNDED = "unbounded"


def bound_sensitivity(
    model: Model,
    data: Table,
    percentiles: Sequence[float] = (85, 90, 95),
    *,
    holdout: float | None = None,
    repeats: int | None = None,
    folds: int | None = None,
    method: str = "ml",
    seed: int | None = None,
    progress: bool = True,
    **fitting: Any,
) -> "Sensitivity":
    """Refit with caps at several percentiles and with none, and score all on the same unrecoded held-out data.

    For each percentile it also scores two shortcuts with the unbounded model: caps in the forecast alone, under which
    people spend the excess as they like best, and forecasts cut at the caps afterwards.

    Parameters
    ----------
    model : MDCEV or OMDCEV
        The goods that its ``maximum`` names get the caps; if it names none, all do.
    data : DataFrame or path
    percentiles : list of float, default (85, 90, 95)
    holdout, repeats, folds, seed, progress, **fitting
        As in `validate`.
    method : str, default "ml"
    """
    check_model(model)
    if (
        np.ndim(percentiles) != 1
        or not len(percentiles)
        or not all(isinstance(p, Real) and 1 <= p <= 100 for p in percentiles)
    ):
        raise ModelError(f"percentiles={percentiles!r} must be a list of numbers from 1 to 100, as [85, 90, 95].")
    variants = {UNBOUNDED: with_caps(model, None)} | {f"p{p:g}": with_caps(model, p) for p in percentiles}
    cases, seed = variants[UNBOUNDED].bind(data).cases, chosen_seed(seed)
    masks = held_out.splits(cases, holdout, repeats, folds, seed)
    summaries: dict[str, pd.DataFrame] = {}
    scores: dict[str, list[held_out.Score]] = {}
    with fraction_bar("Refitting", progress) as done:
        for name, variant in variants.items():
            with held_out.refitting(f"the variant {name}"):
                summaries[name] = variant.fit(cases.frame, method, seed=seed, progress=False, **fitting).summary()
        done(1 / (len(masks) + 1))
        for split, mask in enumerate(masks):
            training, test = cases.take(np.flatnonzero(~mask)), cases.take(np.flatnonzero(mask))
            for name, variant in variants.items():
                with held_out.refitting(f"split {split + 1} of the variant {name}"):
                    fit = variant.fit(training, method, seed=seed + split, progress=False, **fitting)
                    problem = held_out.held_out_problem(fit, test)
                scores.setdefault(name, []).append(held_out.score(fit, problem, seed + split))
                if name == UNBOUNDED:
                    unbounded_fit, unbounded = fit, problem
                    continue
                imposed = held_out.score(unbounded_fit, problem, seed + split)  # its draws, under the caps
                scores.setdefault(f"{name} in the forecast alone", []).append(imposed)
                cut = held_out.score(unbounded_fit, unbounded, seed + split, _cut_afterwards(unbounded, problem))
                scores.setdefault(f"{name} cut afterwards", []).append(cut)
            done(1 / (len(masks) + 1))
    estimates, errors = (pd.DataFrame({name: table[c] for name, table in summaries.items()}) for c in ("mean", "sd"))
    return Sensitivity(estimates, errors, {name: Validation.from_scores(found) for name, found in scores.items()})


def _cut_afterwards(unbounded: Problem, capped: Problem) -> held_out.Predictor:
    request, caps = unbounded.request, cast(Censored, ability(capped, Censored))
    # The measure that is the outcome itself, as against a sum of it.
    whole = next(name for name, m in unbounded.measures(request).items() if m.dims == unbounded.outcome_dims)
    return lambda theta, stream: unbounded.describe(caps.recode(unbounded.predict(theta, stream, request)[whole]))


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Summarised):
    """The result of `bayeschoice.bound_sensitivity`.

    Attributes
    ----------
    estimates, standard_errors : DataFrame
        Parameters by variants, from the whole data.
    validations : dict of Validation
        By variant. They hold no log likelihoods, which do not compare across caps.
    """

    estimates: pd.DataFrame
    standard_errors: pd.DataFrame
    validations: dict[str, Validation]

    def summary(self) -> pd.DataFrame:
        """A row for each variant: held-out RMSEs with their spread, and the estimate that moved most.

        That move, ``largest_shift``, is in standard errors of the unbounded estimate.
        """
        columns = {}
        for name, scores in self._scores().items():
            columns[name], columns[f"{name}_sd"] = scores.mean(), scores.std()
        table = pd.DataFrame(columns).rename_axis("variant")
        shifts = self.estimates.sub(self.estimates[UNBOUNDED], axis=0).div(self.standard_errors[UNBOUNDED], axis=0)
        shifts = shifts.where(self.standard_errors > 0).drop(columns=UNBOUNDED).replace([np.inf, -np.inf], np.nan)
        most = shifts.abs().idxmax()
        largest = pd.Series({variant: shifts.at[label, variant] for variant, label in most.items()})
        return table.assign(
            most_moved=most.reindex(table.index, fill_value=""),
            largest_shift=largest.reindex(table.index, fill_value=0),
        )

    def plot(self) -> Figure:
        """Each variant's held-out RMSEs: the mean and the range over splits."""
        scores = self._scores()
        with style.panels(len(scores), 3 - (len(scores) == 4), (4.0, 0.9 + 0.26 * len(self.validations))) as (
            figure,
            panels,
        ):
            for axes, (name, table) in zip(panels, scores.items(), strict=True):
                style.intervals(axes, list(table.columns), {name: table.to_numpy()}, prob=1.0)
                axes.set(title=f"RMSE of {name.removeprefix('rmse_').replace('_', ' ')}", xlim=(0, None))
        return figure

    def sections(self) -> list[Section]:
        """Its part of a report."""
        words = (
            "Every variant is scored against the same held-out data, which is not recoded. 'In the forecast alone' is "
            "the model fitted without caps and forecast with them. 'Cut afterwards' is the same model, forecast "
            "without caps, with each amount then cut at its cap."
        )
        return [Section("Sensitivity to the caps", [words, self.plot(), self.summary(), "Estimates:", self.estimates])]

    def _scores(self) -> dict[str, pd.DataFrame]:
        """For each score that every variant has: splits by variants."""
        return {
            name: pd.DataFrame({variant: result.scores[name] for variant, result in self.validations.items()})
            for name in self.validations[UNBOUNDED].scores
        }
