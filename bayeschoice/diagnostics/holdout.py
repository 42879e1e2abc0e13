"""Splitting data by whole people, fitting to one part and scoring forecasts of the other."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import recorded
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.diagnostics.predictive_checks import averaged, default_measures, means
from bayeschoice.errors import DataError, DataNotice, FitWarning, ModelError, warn
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.memory import check_memory
from bayeschoice.numerics.streams import Stream
from bayeschoice.results.fit import Fit

DRAWS = 200
_DRAWS_OF_AMOUNTS = 5  # whose single amounts are kept for box plots

type Predictor = Callable[[Array, Stream], dict[str, Array]]


def splits(cases: Cases, holdout: float | None, repeats: int | None, folds: int | None, seed: int) -> list[Array]:
    """Each split as a mask of the held-out cases."""
    unit_of = np.arange(len(cases)) if cases.person_of is None else cases.person_of
    units, rng = int(unit_of.max()) + 1, np.random.default_rng(seed)
    if holdout is not None and folds is not None:
        raise ModelError("Give holdout= for repeated hold-out samples, or folds= for cross-validation, but not both.")
    check_count("repeats", repeats := (1 if holdout is None else 10) if repeats is None else repeats)
    check_memory(int(repeats) * len(cases) // 8, f"{repeats:,} splits", "Lower repeats=.")
    if holdout is None:
        check_count("folds", folds := 5 if folds is None else folds, 2)
        if folds > units:
            raise ModelError(f"folds={folds} is more than the data's {units:,} people. Use fewer.")
        dealt = [rng.permutation(units) % folds for _ in range(repeats)]
        return [(fold_of == fold)[unit_of] for fold_of in dealt for fold in range(folds)]
    size = round(holdout * units if holdout < 1 else holdout) if isinstance(holdout, Real) else 0
    if not 0 < size < units:
        raise ModelError(f"holdout={holdout!r} must be a number of people below {units:,}, or a share of them, as 0.2.")
    return [(rng.permutation(units) < size)[unit_of] for _ in range(repeats)]


@contextmanager
def refitting(where: str) -> Iterator[None]:
    """Say which refit a mistake or a doubt is from. What was noted of the whole data is not noted again."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            warnings.simplefilter("ignore", DataNotice)
            yield
    except (DataError, ModelError) as error:
        raise type(error)(f"In {where}: {error}") from None
    for warning in caught:
        warn(f"In {where}: {warning.message}", warning.category)


def held_out_problem(fit: Fit, frame: pd.DataFrame) -> Problem:
    """Held-out cases under the coding of the fit, so that percentile caps are those of the training part."""
    return fit.model.for_scoring().bind(fit.placed(frame), fit.new_coding())


def predictive_log_likelihood(fit: Fit, problem: Problem) -> dict[str, float]:
    from scipy.special import logsumexp

    thetas = fit.thetas(problem, DRAWS) if fit.sampled else fit.point(problem)[None]
    by_unit = logsumexp([problem.unit_log_likelihoods(theta) for theta in thetas], axis=0) - np.log(len(thetas))
    total = float(by_unit @ (problem.unit_weights * problem.unit_counts))
    return {"log_likelihood": total, "log_likelihood_per_case": total / problem.case_counts.sum()}


@dataclass(frozen=True)
class Score:
    """One split: ``cells`` has the forecast and the observed mean by measure and cell."""

    overall: dict[str, float]
    cells: pd.DataFrame
    amounts: dict[str, tuple[Array, Array]]  # by alternative: the positive amounts observed, and forecast


def score(fit: Fit, problem: Problem, seed: int, predictor: Predictor | None = None) -> Score:
    """Forecast ``problem``'s cases, and compare with their outcomes as recorded."""
    measures, request = default_measures(problem), problem.request
    seen = problem.describe(recorded(problem))
    kinds = {measure.kind: name for name, measure in reversed(measures.items()) if name in seen}
    choice, amount = kinds.get("choice"), kinds.get("amount") if problem.simulated else None
    draws, shares, amounts = [], np.zeros(1), []
    for draw, theta in enumerate(fit.thetas(problem, DRAWS)):
        stream = Stream(seed, draw, np.arange(len(problem.cases)))
        predicted = predictor(theta, stream) if predictor else problem.predict(theta, stream, request)
        draws.append(averaged(problem, {name: predicted[name] for name in seen if name in predicted}, measures))
        shares = shares + (predicted[choice] if choice else 0.0)
        if draw < _DRAWS_OF_AMOUNTS and amount:
            amounts.append(np.atleast_2d(predicted[amount]))
    forecast, observed = means(problem, draws).mean("draw"), means(problem, [averaged(problem, seen, measures)])

    overall, tables = {}, {}
    if choice:
        hits = np.take_along_axis(seen[choice], shares.argmax(axis=0)[None], axis=0)[0]
        overall["hit_rate"] = float(np.average(hits, weights=problem.case_weights))
    for name in map(str, forecast):
        cells, expected = labelled.cells(labelled.inside(forecast[name], problem.remainder), [])
        table = pd.DataFrame(
            {
                "forecast": expected,
                "observed": labelled.cells(labelled.inside(observed[name], problem.remainder), ["draw"])[1][0],
            },
            cells,
        )
        tables[name] = table = table[(table != 0).any(axis=1)]  # an episode that cannot occur is no success
        overall[f"rmse_{name}"] = float(np.sqrt(((table["forecast"] - table["observed"]) ** 2).mean()))
    return Score(
        overall,
        pd.concat(tables, names=["measure", "cell"]),
        _positive(problem, seen[amount], amounts) if amount else {},
    )


def _positive(problem: Problem, seen: Array, amounts: list[Array]) -> dict[str, Any]:
    rows = zip(problem.coords()["alt"], np.atleast_2d(seen), np.hstack(amounts), strict=False)
    return {
        alt: (observed[observed > 0], forecast[forecast > 0])
        for alt, observed, forecast in rows
        if alt != problem.remainder
    }
