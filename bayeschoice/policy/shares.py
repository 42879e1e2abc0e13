"""How uncertain a forecast share is (Koppelman 1976).

The delta method gives ``Cov(P) = J_b Cov(b) J_b' + J_x Cov(x) J_x'``. For a logit at the mean attributes ``X``,
``J_b = D X`` and ``J_x = D b'`` with ``D = diag(P) - P P'``. Here the Jacobians are differences of the model's own
forecast, so they hold for nests, mixtures and probits too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_count, check_option
from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Table
from bayeschoice.errors import ModelError
from bayeschoice.forecasting.forecast import completed
from bayeschoice.forecasting.inputs import Inputs, covariance_root
from bayeschoice.forecasting.plan import Plan, family_options, group_columns, planned, table_for
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import one_sided
from bayeschoice.policy.averages import average_people, shares_of
from bayeschoice.results.fit import Fit
from bayeschoice.terms.parameters import squeezed

_STEP = 1e-4  # standard deviations
_ROOT_DRAWS = 1_000


def share_error(
    fit: Fit,
    data: Table | None = None,
    inputs: Inputs | None = None,
    *,
    aggregate: str = "average",
    method: str = "delta",
    by: str | Sequence[str] | None = None,
    weight: str | None = None,
    choosers: float | None = None,
    draws: int = 2_000,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Each alternative's share, its standard deviation, and where that comes from.

    Parameters
    ----------
    fit : Fit
        Of a model of choices. For published numbers, see `Fit.from_estimates`.
    data : DataFrame or path, optional
        By default, the data of the fit. One row of mean attributes will do.
    inputs : InputErrors or DataFrame, optional
        Errors in the data's columns, or their covariance by column.
    aggregate : {"average", "segments", "enumeration"}
        Forecast for the average person, for that of each segment of ``by``, or for every case.
    method : {"delta", "draws", "both"}
        Linearise at the estimates, or draw coefficients and inputs. ``"both"`` sets the second beside the first.
    by : str or list of str, optional
        The columns that make the segments.
    weight : str, optional
        By default, the model's own.
    choosers : number, optional
        Add the multinomial variance of the share among so many people.
    draws : int, default 2000
    seed : int, optional
    progress : bool, default True
    **options
        Those of the family's forecasts.

    Returns
    -------
    DataFrame
        By ``alt``: ``share`` and ``sd``; its parts ``sd_coefficients``, ``sd_inputs`` and ``sd_choosers``; ``bias``,
        the share less that by enumeration; and ``cov[ALT]``, the covariance with each share. ``"both"`` adds
        ``share_draws`` and ``sd_draws``.
    """
    columns = group_columns(by)
    table = table_for(fit, data, *columns)
    own = family_options(fit.model, options, share_error)
    _check_settings(aggregate, method, columns, choosers, draws)
    if fit.by_case and aggregate != "enumeration":
        raise ModelError("A coefficient that is given by case has no average person. Use aggregate='enumeration'.")
    plan, baseline = planned(fit, table, columns, weight, seed, own)
    (point,) = plan.thetas
    if "share" not in plan.measures(baseline):
        raise ModelError("This model has no shares. bc.forecast gives its amounts with intervals, and takes inputs=.")
    cases = plan.arrange(baseline.cases.frame)
    weights = plan.weights(cases)
    cases.faults.raise_any()
    plan = completed(plan, baseline, cases.frame, inputs, None)

    everyone = people = _People(plan, baseline, weights)
    if aggregate != "enumeration":
        frame, sizes = average_people(plan, baseline, point, weights)
        people = _People(plan, plan.bind(frame), sizes)
    with fraction_bar("Drawing shares", progress) as done:
        drawn = None if method == "delta" else _by_draws(people, point, fit.thetas(baseline, draws), done)
    found = drawn if drawn and method == "draws" else _by_delta(people, point, _parameter_root(fit, baseline))
    alts = pd.Index(baseline.coords()["alt"], name="alt")
    result = found.among(choosers).table(alts, bias=people.share(point) - everyone.share(point))
    if drawn and method == "both":
        result.insert(2, "share_draws", drawn.share)
        result.insert(3, "sd_draws", np.sqrt(drawn.among(choosers).total.diagonal()))
    return result


@dataclass(frozen=True)
class _People:
    """Those whom the forecast is for: average people, or everybody."""

    plan: Plan
    problem: Problem
    weights: Array

    def share(self, theta: Array) -> Array:
        return shares_of(self.plan, self.problem, theta) @ self.weights / self.weights.sum()

    def with_errors(self, errors: Array) -> "_People":
        assert self.plan.errors is not None
        return replace(self, problem=self.plan.bind(self.plan.errors.applied(self.problem.cases, errors)))


@dataclass(frozen=True)
class _Spread:
    """Shares, and their covariance: in all, and from each source. ``multinomial`` is that of one chooser."""

    share: Array
    total: Array
    sources: dict[str, Array]
    multinomial: Array = field(repr=False)

    def among(self, choosers: float | None) -> "_Spread":
        added = self.multinomial / (choosers or np.inf)
        return replace(self, total=self.total + added, sources=self.sources | {"choosers": added})

    def table(self, alts: pd.Index, bias: Array) -> pd.DataFrame:
        sds = {"sd": self.total} | {f"sd_{source}": matrix for source, matrix in self.sources.items()}
        columns = {"share": self.share, **{name: np.sqrt(np.maximum(m.diagonal(), 0)) for name, m in sds.items()}}
        covariances = {f"cov[{alt}]": row for alt, row in zip(alts, self.total, strict=True)}
        return pd.DataFrame(columns | {"bias": bias} | covariances, index=alts)


def _by_delta(people: _People, point: Array, root: Array) -> _Spread:
    share, errors = people.share(point), people.plan.errors
    sources = {"coefficients": _propagated(lambda step: people.share(point + step), root, share, "a coefficient")}
    sources["inputs"] = np.zeros_like(sources["coefficients"])
    if errors is not None:
        sources["inputs"] = _propagated(lambda e: people.with_errors(e).share(point), errors.root, share, "an input")
    return _Spread(share, sources["coefficients"] + sources["inputs"], sources, np.diag(share) - np.outer(share, share))


def _propagated(share_at: Callable[[Array], Array], root: Array, share: Array, what: str) -> Array:
    """``J R R' J'``, by central differences along the columns of ``R``."""
    directions = root.T[root.any(axis=0)]
    up, down = (one_sided(share_at, np.zeros(len(root)), directions, step, share) for step in (_STEP, -_STEP))
    if not np.abs(up - down).max(initial=0) < 3:  # a kink is within this, and a jump is not
        raise ModelError(f"The shares jump as {what} changes, so they have no derivative. Use method='draws'.")
    slopes = np.reshape((up + down) / 2, (-1, len(share)))
    return slopes.T @ slopes


def _by_draws(people: _People, point: Array, thetas: Array, done: Callable[[float], None]) -> _Spread:
    plan, shares = people.plan, []
    for draw, theta in enumerate(thetas):
        own = people.share(theta)
        erring = people.with_errors(plan.errors.drawn(plan.seed, draw)) if plan.errors else None
        shares.append([erring.share(theta), own, erring.share(point)] if erring else [own, own, 0 * own])
        done(1 / len(thetas))
    both, coefficients, inputs = np.swapaxes(shares, 0, 1)
    sources = {"coefficients": np.cov(coefficients.T), "inputs": np.cov(inputs.T)}
    mean = both.mean(axis=0)
    return _Spread(mean, np.cov(both.T), sources, np.diag(mean) - both.T @ both / len(both))


def _parameter_root(fit: Fit, problem: Problem) -> Array:
    """A root of the covariance of the whole of ``theta``."""
    if fit.by_case:  # there are more values than draws, and a smooth curve moves in few directions
        thetas = fit.thetas(problem, min(_ROOT_DRAWS, fit.draws[..., 0].size))
        sds = thetas.std(axis=0, ddof=1)
        _, sizes, axes = np.linalg.svd((thetas - thetas.mean(axis=0)) / np.where(sds > 0, sds, 1), full_matrices=False)
        return sds[:, None] * (axes.T * sizes)[:, sizes > 1e-8 * sizes[0]] / np.sqrt(len(thetas) - 1)
    if fit.covariance is None:
        return covariance_root(np.atleast_2d(np.cov(fit.thetas(problem).T)))
    position = {squeezed(label): at for label, at in problem.layout.position.items() if at not in problem.fixed}
    free = [label for label in fit.covariance.index if squeezed(label) in position]
    places, covariance = [position[squeezed(label)] for label in free], np.zeros((len(problem.layout),) * 2)
    covariance[np.ix_(places, places)] = fit.covariance.loc[free, free].to_numpy()
    if not np.isfinite(covariance).all():
        raise ModelError("Some estimates have no standard error, as at a bound. Use method='draws', or a posterior.")
    return covariance_root(covariance)


def _check_settings(aggregate: str, method: str, by: list[str], choosers: Any, draws: int) -> None:
    check_option("aggregate", aggregate, ("average", "segments", "enumeration"))
    check_option("method", method, ("delta", "draws", "both"))
    check_count("draws", draws, 2)
    if bool(by) != (aggregate == "segments"):
        raise ModelError("aggregate='segments' and by= go together: by= names the columns that make the segments.")
    if choosers is not None and not (isinstance(choosers, int | float | np.number) and choosers >= 1):
        raise ModelError(f"choosers={choosers!r} must be a number of people, 1 or more.")
