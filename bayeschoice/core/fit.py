"""A fitted model."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.core import convergence, labelled, predictive
from bayeschoice.core.description import check_count
from bayeschoice.core.display import Annotated, Summarised
from bayeschoice.core.maximum_likelihood import DRAWS, normal_draws
from bayeschoice.core.problem import Params, Problem, checked_params
from bayeschoice.core.results import Estimate
from bayeschoice.core.sandwich import UNADJUSTED
from bayeschoice.core.settings import Settings, chosen_seed
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.data.covariance import check_covariance
from bayeschoice.errors import ModelError, listing, warn
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.parameters import Coding, Parameter, squeezed

if TYPE_CHECKING:
    from bayeschoice.core.model import Model


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Summarised):
    """The result of ``model.fit``, of `Fit.from_estimates` or of `bayeschoice.load`.

    Attributes
    ----------
    model : Model
    method : str
    estimates : Series
        Posterior means, or point estimates, by label. Fixed parameters are not among them.
    statistics : Series
        ``n``, ``log_likelihood`` (at ``estimates``) and whatever else applies.
    idata : xarray.DataTree
        For ArviZ. For a point estimate, its posterior holds normal draws.
    covariance, robust_covariance : DataFrame or None
        Those of a point estimate.
    data : DataFrame or None
        The columns that the model used, as they were given.
    notes, doubts : list of str
        What was detected or changed in the data, and every warning about the estimation.
    misses : list of str
        The warning, if any, that the fit does not give back its own data's shares or amounts. It is a note too.
    complete : bool
        False if sampling was interrupted.
    """

    model: "Model"
    method: str
    estimates: pd.Series
    statistics: pd.Series
    idata: xr.DataTree
    coding: Coding
    covariance: pd.DataFrame | None = None
    robust_covariance: pd.DataFrame | None = None
    data: pd.DataFrame | None = None
    priors: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    complete: bool = True
    seed: int = 0
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_problem(cls, problem: Problem, method: str, settings: Settings, estimate: Estimate) -> Self:
        space = problem.flat_space
        theta = estimate.draws.mean(axis=(0, 1)) if estimate.point is None else estimate.point
        groups = {
            "posterior": labelled.parameter_dataset(estimate.draws[:, :, space.free], space.parameters),
            "observed_data": labelled.outcome_array(problem, problem.observed()).to_dataset(),
            **estimate.groups,
        }
        if estimate.sample_stats:
            arrays = {name: (("chain", "draw"), values) for name, values in estimate.sample_stats.items()}
            groups["sample_stats"] = labelled.by_draw(arrays, estimate.draws.shape)

        def by_label(matrix: Array | None) -> pd.DataFrame | None:
            return None if matrix is None else pd.DataFrame(matrix, index=space.labels, columns=space.labels)

        fit = cls(
            model=problem.model,
            method=method,
            estimates=pd.Series(theta[space.free], index=space.labels, name="estimate"),
            statistics=_statistics(problem, theta, space.size, estimate.point is not None),
            idata=xr.DataTree.from_dict(groups),
            coding=problem.coding,
            covariance=by_label(estimate.covariance),
            robust_covariance=by_label(estimate.robust_covariance),
            data=problem.cases.frame[list(problem.cases.used)].copy(),
            priors=problem.space.describe() if estimate.point is None else {},
            notes=[*dict.fromkeys(problem.cases.notes), *estimate.notes],
            doubts=list(estimate.doubts),
            complete=estimate.complete,
            seed=settings.seed,
            details=estimate.details | ({"bases": list(problem.layout.bases)} if problem.layout.bases else {}),
        )
        fit.__dict__["problem"] = problem
        if estimate.diagnostics is not None:
            fit.__dict__["diagnostics"] = estimate.diagnostics
        if not fit.complete:
            chains, draws = estimate.draws.shape[:2]
            fit.doubts.append(f"Sampling was interrupted. The fit is incomplete: {chains} by {draws:,} draws.")
        if fit.sampled:
            fit.doubts += convergence.complaints(fit.diagnostics, fit.sample_stats)
        return fit

    @staticmethod
    def from_estimates(model: "Model", params: Params, covariance: pd.DataFrame | None = None) -> "Fit":
        """A fit made of published numbers, to forecast with.

        Parameters
        ----------
        model : Model
        params : dict or Series
            A number for each label.
        covariance : DataFrame, optional
            By label, for some or all of them. Without it the parameters are taken as certain.
        """
        from bayeschoice.core.model import check_model

        check_model(model)
        estimates = pd.Series(checked_params(params), name="estimate", dtype=float)
        labels = list(estimates.index)
        if not labels:
            raise ModelError("params is empty. Give a number for each label, or at least for one that is fixed.")
        matrix = pd.DataFrame(0.0, labels, labels) if covariance is None else _covariance(covariance, labels)
        steps = normal_draws(matrix.to_numpy(), 1 if covariance is None else DRAWS, np.random.default_rng(0))
        draws = (estimates.to_numpy() + steps)[None]
        posterior = labelled.parameter_dataset(draws, [Parameter.from_label(label) for label in labels])
        return model.fit_class(
            model=model,
            method="given",
            estimates=estimates,
            statistics=pd.Series({"parameters": float(len(labels))}),
            idata=xr.DataTree.from_dict({"posterior": posterior}),
            coding=Coding(labels=tuple(labels)),
            covariance=matrix,
        )

    @property
    def bases(self) -> list[str]:
        """The levels of categories that are held at 0, and that the others are measured from."""
        return list(self.details.get("bases", ()))

    @property
    def intervals(self) -> str:
        """``"robust"`` if the draws allow for weights or for people's repeated choices, or else ``"classical"``."""
        released = self.coding.version == 1 and self.method in ("ml", "em") and self.model.weight is not None
        return self.details.get("intervals", "robust" if released else "classical")

    @property
    def misses(self) -> list[str]:
        return list(self.details.get("misses", ()))

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        size = f" to {self.statistics['n']:,.0f} cases" if "n" in self.statistics else ""
        title = f"{type(self.model).__name__} fitted{size}, method {self.method!r}"
        return [title, *self.doubts, *self.misses], self.summary()

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the equal-tailed interval from ``lower`` to ``upper``.

        Returns
        -------
        DataFrame
            ``mean``, ``sd`` and the interval; for MCMC ``ess_bulk``, ``ess_tail`` and ``r_hat``; for a point
            estimate ``t``, ``robust_sd`` and ``robust_t``. One that has no standard error has NaN. ``attrs`` holds the
            fit's ``doubts`` and ``bases``, and whether the ``intervals`` are robust.
        """
        draws, fitted = self.draws.to_numpy().reshape(-1, len(self.estimates)), self.method != "given"
        lower, upper = np.quantile(draws, interval(prob), axis=0)
        table = pd.DataFrame({"mean": self.estimates, "sd": draws.std(axis=0), "lower": lower, "upper": upper})
        if self.sampled:
            table = table.join(self.diagnostics)
        if UNADJUSTED in self.idata.children:
            table.insert(4, "classical_sd", self.sampled_draws.std(["chain", "draw"]).to_numpy())
        for prefix, matrix in (("", self.covariance), ("robust_", self.robust_covariance)):
            if matrix is not None:
                sd = np.sqrt(np.maximum(np.diag(matrix), 0))
                table[f"{prefix}sd"] = sd = np.where(sd > 1e-12 * table["mean"].abs(), sd, np.nan if fitted else 0.0)
                table[f"{prefix}t"] = table["mean"] / np.where(sd > 0, sd, np.nan)
        table.loc[table["sd"].isna(), ["lower", "upper"]] = np.nan
        remarks = self._remarks()
        table = Annotated(table.rename_axis("parameter")) if remarks else table.rename_axis("parameter")
        table.attrs = {
            "doubts": list(self.doubts),
            "bases": self.bases,
            "intervals": self.intervals,
            "remarks": remarks,
        }
        return table

    def _remarks(self) -> list[str]:
        remarks = [f"Base levels, held at 0: {listing(self.bases, 40)}."] if self.bases else []
        if self.intervals == "robust" and self.sampled:
            remarks.append("sd, lower and upper are robust (sandwich). classical_sd is that of the draws as sampled.")
        elif self.intervals == "robust":
            remarks.append("lower and upper are robust (sandwich), and go with robust_sd. sd and t are classical.")
        return remarks

    def loo(self, progress: bool = False) -> Any:
        """Leave-one-out cross-validation by ArviZ, with Pareto k. It leaves out people, if they are named."""
        if "_loo" not in self.__dict__:
            self.__dict__["_loo"] = predictive.loo(self, progress)
        return self.__dict__["_loo"]

    def pointwise_log_likelihood(self, progress: bool = False) -> xr.DataTree:
        """Add the group ``log_likelihood`` to ``idata``, which is returned. It holds draws times units."""
        self.idata["log_likelihood"] = predictive.pointwise(self, 1, progress).to_dataset()
        return self.idata

    def posterior_predictive(self, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """Add outcomes drawn under ``draws`` posterior draws to ``idata``, which is returned."""
        self.idata["posterior_predictive"] = predictive.outcomes(self, self.thetas(self.problem, draws), seed)
        return self.idata

    def prior_predictive(self, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """Add the groups ``prior`` and ``prior_predictive`` to ``idata``, which is returned."""
        check_count("draws", draws)
        space = self.problem.space
        thetas = space.draw(np.random.default_rng(self.seed if seed is None else chosen_seed(seed)), draws)
        self.idata["prior"] = labelled.parameter_dataset(thetas[None, :, space.free], space.parameters)
        self.idata["prior_predictive"] = predictive.outcomes(self, thetas, seed)
        return self.idata

    # For the code that works on fits.

    @property
    def sampled(self) -> bool:
        """Are the draws from MCMC, and not normal draws round a point?"""
        return self.covariance is None

    @property
    def draws(self) -> xr.DataArray:
        """Chains by draws by labels, in the order of ``estimates``."""
        return self._by_label("posterior")

    @property
    def sampled_draws(self) -> xr.DataArray:
        """The same before they were made robust. Convergence, LOO and the priors' effect belong to these."""
        return self._by_label(UNADJUSTED if UNADJUSTED in self.idata.children else "posterior")

    def _by_label(self, group: str) -> xr.DataArray:
        draws = labelled.parameter_array(self.idata[group].to_dataset())
        place = {squeezed(label): i for i, label in enumerate(draws["label"].values)}
        order = [place[squeezed(label)] for label in self.estimates.index]
        return draws.isel(label=order).assign_coords(label=list(self.estimates.index))

    @property
    def sample_stats(self) -> xr.Dataset:
        return self.idata["sample_stats"].to_dataset() if "sample_stats" in self.idata.children else xr.Dataset()

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return convergence.diagnostics(self.sampled_draws)

    @cached_property
    def problem(self) -> Problem:
        """The model joined to the data that it was fitted to."""
        if self.data is None:
            raise ModelError("This fit was made from estimates and has no data. Fit the model to do this.")
        problem = self.model.bind(self.data, self.new_coding())
        problem.kept_priors = self.priors
        return problem

    def new_coding(self, *tables: Table, alternatives: Sequence[str] | None = None) -> Coding:
        """The fit's coding, as a copy that other data cannot alter. It admits the alternatives of ``tables``."""
        coding = copy.deepcopy(self.coding)
        if tables:
            self.model.admit([as_frame(table) for table in tables], coding, alternatives)
        return coding

    def thetas(self, problem: Problem, count: int | None = None, as_sampled: bool = False) -> Array:
        """Draws by ``problem``'s whole parameter vector: all of them, or ``count`` evenly spaced."""
        point = problem.vector(self.estimates)
        position = {squeezed(label): at for label, at in problem.layout.position.items()}
        draws = (self.sampled_draws if as_sampled else self.draws).to_numpy().reshape(-1, len(self.estimates))
        thetas = np.tile(point, (len(draws), 1))
        for column, label in enumerate(map(squeezed, self.estimates.index)):
            if label in position and position[label] not in problem.fixed:
                thetas[:, position[label]] = draws[:, column]
        if self.method == "given":
            within = np.array([problem.admissible(theta) for theta in thetas])
            if not within.any():
                raise ModelError("No draw round these estimates keeps to the model's bounds. Check the covariance.")
            if not within.all():
                warn(f"{1 - within.mean():.1%} of the normal draws break the model's bounds, and are left out.")
            thetas = thetas[within]
        if count is None:
            return thetas
        check_count("draws", count)
        return thetas[np.arange(count) * len(thetas) // count]


def check_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise ModelError(
            f"This takes a fit, not a {type(fit).__name__}. Make one with model.fit, bc.load or Fit.from_estimates."
        )


def interval(prob: float) -> list[float]:
    """The quantiles of an equal-tailed interval."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ModelError(f"prob={prob!r} must lie between 0 and 1, as 0.95 does.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def _statistics(problem: Problem, theta: Array, size: int, maximised: bool) -> pd.Series:
    value = float(problem.log_likelihoods(theta) @ problem.weights)
    found = {"n": float(problem.case_counts.sum())}
    if problem.cases.persons is not None:
        found["people"] = problem.unit_counts.sum()
    found |= {"parameters": size, "log_likelihood": value} | problem.statistics(theta)
    if null := found.get("null_log_likelihood"):
        found.setdefault("rho_squared", 1 - found["log_likelihood"] / null)
        found.setdefault("adjusted_rho_squared", 1 - (found["log_likelihood"] - size) / null)
    if maximised:
        found["aic"] = 2 * size - 2 * found["log_likelihood"]
        found["bic"] = size * np.log(found["n"]) - 2 * found["log_likelihood"]
    return pd.Series(found, dtype=float)


def _covariance(given: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame) or set(given.index) != set(given.columns) or not given.index.is_unique:
        raise ModelError("covariance= takes a DataFrame with the same labels, once each, on its rows and columns.")
    if unknown := [label for label in given.index if label not in labels]:
        raise ModelError(f"covariance= names {listing(unknown)}, which params does not hold. Use the same labels.")
    check_covariance(given.loc[:, given.index], "covariance=")
    return given.reindex(index=labels, columns=labels, fill_value=0.0).astype(float)
