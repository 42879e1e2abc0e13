"""A fitted model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import INDIVIDUAL, Classes, Imputing, PersonalCoefficients, required
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Problem, Specification
from bayeschoice.data.cases import Table
from bayeschoice.data.covariance import check_covariance
from bayeschoice.errors import ModelError, listing
from bayeschoice.inference import convergence
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import DRAWS, normal_draws
from bayeschoice.inference.settings import Settings, chosen_seed
from bayeschoice.numerics.compiled import Array
from bayeschoice.results import effects, paired_outcomes, predictive, ratios
from bayeschoice.results.demand_curve import DemandCurve, long_run_curve
from bayeschoice.results.effects import Columns
from bayeschoice.results.groups import log_prior, parameter_group
from bayeschoice.results.record import Record
from bayeschoice.terms.parameters import Coding, Parameter, Params, check_names, checked_params


class Selectivity(ABC):
    """An ability of a model that corrects a regression for selection. `Fit` describes each method."""

    @abstractmethod
    def side_by_side(self, fit: Record) -> pd.DataFrame: ...

    @abstractmethod
    def selection_test(self, fit: Record) -> pd.Series: ...

    @abstractmethod
    def restriction_tests(self, fit: Record) -> pd.DataFrame: ...


class Buildable(Protocol):
    def _adopted(self, data: Table, idata: xr.DataTree, name: str | None) -> Any: ...


class Fit[M: Specification](Record[M]):
    """The result of ``model.fit``, `Fit.from_estimates`, `Fit.from_idata` or `bayeschoice.load`.

    A method that a model has no use for says which models have it.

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

    @classmethod
    def from_problem(cls, problem: Problem, method: str, settings: Settings, estimate: Estimate) -> "Fit[Any]":
        space = problem.flat_space
        theta = estimate.draws.mean(axis=(0, 1)) if estimate.point is None else estimate.point
        groups = {
            "posterior": parameter_group(problem, estimate.draws),
            "observed_data": labelled.outcome_array(problem, problem.observed()).to_dataset(),
            **estimate.groups,
        }
        if estimate.sample_stats:
            arrays = {name: (("chain", "draw"), values) for name, values in estimate.sample_stats.items()}
            groups["sample_stats"] = labelled.by_draw(arrays, estimate.draws.shape)

        def by_label(matrix: Array | None) -> pd.DataFrame | None:
            return None if matrix is None else pd.DataFrame(matrix, index=space.labels, columns=space.labels)

        shared = {
            "sampler": estimate.sampler,
            "intervals": "robust" * estimate.robust,
            "bases": [*problem.layout.bases],
        }
        fit = cls(
            model=cast(M, problem.model),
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
            details=estimate.details | {name: value for name, value in shared.items() if value},
        )
        fit.__dict__["problem"] = problem
        if estimate.diagnostics is not None:
            fit.__dict__["diagnostics"] = estimate.diagnostics
        if not fit.complete:
            chains, draws = estimate.draws.shape[:2]
            fit.doubts.append(f"Sampling was interrupted. The fit is incomplete: {chains} by {draws:,} draws.")
        if fit.sampled:
            fit.doubts += convergence.complaints(fit.diagnostics, fit.sample_stats)
        fit.doubts += _pressed(problem, estimate.draws)
        return fit

    @staticmethod
    def from_estimates[S: Specification](model: S, params: Params, covariance: pd.DataFrame | None = None) -> "Fit[S]":
        """A fit made of published numbers, to forecast with.

        Parameters
        ----------
        model : Model
        params : dict or Series
            A number for each label.
        covariance : DataFrame, optional
            By label, for some or all of them. Without it the parameters are taken as certain.
        """
        check_model(model)
        estimates = pd.Series(checked_params(params), name="estimate", dtype=float)
        check_names(labels := list(estimates.index))
        if not labels:
            raise ModelError("params is empty. Give a number for each label, or at least for one that is fixed.")
        matrix = pd.DataFrame(0.0, labels, labels) if covariance is None else _covariance(covariance, labels)
        steps = normal_draws(matrix.to_numpy(), 1 if covariance is None else DRAWS, np.random.default_rng(0))
        draws = (estimates.to_numpy() + steps)[None]
        posterior = labelled.parameter_dataset(draws, [Parameter.from_label(label) for label in labels])
        return Fit(
            model=model,
            method="given",
            estimates=estimates,
            statistics=pd.Series({"parameters": float(len(labels))}),
            idata=xr.DataTree.from_dict({"posterior": posterior}),
            coding=Coding(labels=tuple(labels)),
            covariance=matrix,
        )

    @staticmethod
    def from_idata[S: Specification](model: S, data: Table, idata: xr.DataTree, name: str | None = None) -> "Fit[S]":
        """A whole fit, from the draws of a PyMC model into which ``model.build`` put this model.

        Parameters
        ----------
        model : Model
        data : DataFrame or path
            The same as ``build`` was given.
        idata : xarray.DataTree
            What ``pm.sample`` returned. It is left as it is.
        name : str, optional
            The same as ``build`` was given.
        """
        check_model(model)
        return cast(Buildable, model)._adopted(data, idata, name)

    def loo(self, progress: bool = False) -> Any:
        """Leave-one-out cross-validation by ArviZ, with Pareto k. It leaves out people, if they are named."""
        return self.remembered("loo", lambda: predictive.loo(self, progress))

    def pointwise_log_likelihood(self, progress: bool = False) -> xr.DataTree:
        """Add the group ``log_likelihood``, of draws times units, and ``log_prior`` to ``idata``, which is returned."""
        self.idata["log_likelihood"] = predictive.pointwise(self, 1, progress).to_dataset()
        if self.sampled and not self.given_in_pymc:
            self.idata["log_prior"] = log_prior(self.problem, predictive.by_chain(self))
        return self._paired()

    def posterior_predictive(
        self, draws: int | None = None, seed: int | None = None, *, alt: str | None = None
    ) -> xr.DataTree:
        """Add outcomes drawn from the posterior to ``idata``, which is returned.

        Parameters
        ----------
        draws : int, optional
            So many, evenly spaced, as one chain. By default, one for every draw of every chain, as sampled. Once
            `pointwise_log_likelihood` has been called too, ArviZ then sees one number for each case or person.
        seed : int, optional
        alt : str, optional
            That number is the amount of this alternative, or how often it is chosen. By default it is that of the
            first; or for a single choice, the number of the one chosen.
        """
        paired_outcomes.UnitFigure(self.problem, alt)  # a wrong one is refused before the work
        drawn = predictive.posterior_outcomes(self, draws, seed)
        drawn[self.problem.outcome_name].attrs |= {paired_outcomes.ALT: alt} if alt else {}
        self.idata["posterior_predictive"] = drawn
        return self._paired()

    def prior_predictive(self, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """Add the groups ``prior`` and ``prior_predictive`` to ``idata``, which is returned."""
        predictive.check_room_for_outcomes(self, draws)
        if self.given_in_pymc:
            raise ModelError(
                f"The prior of {listing(self.given_in_pymc)} is in the PyMC model. Use pm.sample_prior_predictive."
            )
        rng = np.random.default_rng(self.seed if seed is None else chosen_seed(seed))
        thetas = self.problem.space.draw(rng, draws)[None]
        self.idata["prior"] = parameter_group(self.problem, thetas)
        self.idata["prior_predictive"] = predictive.outcomes(self, thetas, seed)
        return self._paired()

    def ratio(self, numerator: str, denominator: str, scale: float = 1.0, prob: float = 0.95) -> pd.DataFrame:
        """``scale * numerator / denominator``, such as the value of time: a row, or one for each class.

        Parameters
        ----------
        numerator, denominator : str
            Labels. A random coefficient is taken at its median over people.
        scale : float, default 1
            60 turns money a minute into money an hour.
        prob : float, default 0.95
        """
        return ratios.ratio(self, numerator, denominator, scale, prob)

    def elasticities(
        self,
        columns: Columns,
        data: Table | None = None,
        draws: int = 200,
        prob: float = 0.95,
        *,
        measure: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The percentage change in each aggregate share, or mean amount, when a column rises by 1% for everybody.

        Parameters
        ----------
        columns : str or list of str
            ``"cost_{alt}"``, or in long data ``"cost"``, changes each alternative's in turn: own and cross effects.
            ``"budget"`` also names a budget that the model has as a number.
        data : DataFrame or path, optional
            By default that of the fit. It need not hold outcomes. The model's weights apply.
        draws : int, default 200
        prob : float, default 0.95
        measure : str or list of str, optional
            What responds: by default ``"share"``, or for amounts ``"quantity"``. Amounts have ``"participation"`` too.
            A choice with a quantity gives all its four: the elasticity of ``quantity`` is that of ``share`` (switching)
            plus that of ``quantity_given_choice`` (use), and ``overall_quantity`` is over all the alternatives.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``, for each ``column`` that changes and each ``alt`` that responds.
            A list of measures adds the level ``measure``. For a point estimate, ``mean`` is the value at the estimates.
        """
        return effects.table(self, True, columns, data, draws, prob, measure)

    def marginal_effects(
        self,
        columns: Columns,
        data: Table | None = None,
        draws: int = 200,
        prob: float = 0.95,
        *,
        measure: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The average change in each probability or amount for one more unit of a column, or from 0 to 1 for a dummy.

        It takes and gives the same as `elasticities`.
        """
        return effects.table(self, False, columns, data, draws, prob, measure)

    def individual(self, statistic: str = "mean", data: Table | None = None) -> pd.DataFrame:
        """Each person's own random coefficients: people by coefficients.

        Parameters
        ----------
        statistic : {"mean", "sd"}
            Of the coefficient itself, also where it is log-normal.
        data : DataFrame or path, optional
            People with their outcomes; by default those of the fit.
        """
        check_option("statistic", statistic, ("mean", "sd"))
        problem = self.joined(data)
        mixed = required(
            problem, PersonalCoefficients, "individual() is for a model with random= of its own, and this has none."
        )
        sampled = data is None and INDIVIDUAL in self.idata.children
        group = self.idata[INDIVIDUAL].to_dataset() if sampled else mixed.individual(self.unseen(problem))
        return pd.DataFrame(group[statistic].to_numpy(), problem.units, group["coefficient"].to_numpy().tolist())

    def imputed(self, column: str, data: Table | None = None, probabilities: bool = False) -> pd.Series | pd.DataFrame:
        """Each person's posterior mean of a column in ``missing=``. Those who answered keep their answer.

        Parameters
        ----------
        column : str
            For categories that are not numbers, the result is the most probable one.
        data : DataFrame or path, optional
            People with their outcomes; by default those of the fit.
        probabilities : bool, default False
            Give the whole posterior of those who did not answer: people by the values that a gap could hold.
        """
        problem = self.joined(data)
        gaps = required(problem, Imputing, f"{column!r} is not in missing=, which lists nothing.")
        return gaps.imputed(column, self.unseen(problem), probabilities)

    def classes(self, data: Table | None = None) -> pd.DataFrame:
        """Each person's class probabilities, given what they did: people by classes.

        Parameters
        ----------
        data : DataFrame or path, optional
            People with their outcomes; by default those of the fit.
        """
        index = required(self.model, Classes, "classes() is for a model of latent classes.").class_index
        problem = self.joined(data)
        return pd.DataFrame(self.unseen(problem)["classes"].T, problem.units, index)

    def modes(self) -> pd.DataFrame:
        """The different maxima that the starts reached, the highest first.

        Returns
        -------
        DataFrame
            Whether the fit ``used`` it, its ``log_likelihood``, its approximate ``posterior_mass`` (for the
            posterior), how many ``starts`` reached it, each class's ``share[...]``, and then the parameters.
            ``start=fit.modes().loc[2, fit.estimates.index]`` fits at the second.
        """
        names = required(self.model, Classes, "modes() is for a model of latent classes.").class_index
        if "modes" not in self.details:
            raise ModelError("This fit made no search for modes. Use model.fit, with its own sampler or another.")
        rows = [
            {key: value for key, value in mode.items() if key not in ("shares", "estimates")}
            | {f"share[{name}]": share for name, share in zip(names, mode["shares"], strict=True)}
            | mode["estimates"]
            for mode in self.details["modes"]
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode"))

    def side_by_side(self) -> pd.DataFrame:
        """The joint estimates beside those of each of the two steps, and of least squares with no correction.

        Returns
        -------
        DataFrame
            ``joint``, ``choice_step``, ``demand_step`` and ``least_squares``, each with its ``_sd``. A coefficient
            that both equations use has a value from each step. ``joint`` is this fit, or for a two-step fit ``"ml"``.
        """
        return self.remembered("side_by_side", lambda: self._selectivity("side_by_side").side_by_side(self)).copy()

    def selection_test(self) -> pd.Series:
        """The test that every ``r`` is 0, in which case least squares on the choosers would do.

        It is Wald's test of the fit's own ``r``. Where the data rejects their form, which could then hide the
        selection, it is the score test within the wider form that the fit's warning names.

        Returns
        -------
        Series
            ``statistic``, ``df`` and ``p_value``. Its name is the form within which it tests.
        """
        return self._selectivity("selection_test").selection_test(self)

    def restriction_tests(self) -> pd.DataFrame:
        """Robust score tests of the fit's form of selectivity against each wider one.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value``, by the wider form. It is empty for ``"by_alternative"``.
        """
        return self._selectivity("restriction_tests").restriction_tests(self)

    def demand_curve(
        self,
        action: str,
        cost: str,
        factors: Sequence[float] | None = None,
        *,
        periods: int = 1,
        draws: int = 200,
        data: Table | None = None,
    ) -> DemandCurve:
        """The long-run demand for an action as its cost changes, solving the model again for each cost and draw.

        Parameters
        ----------
        action : str
        cost : str
            The label of the parameter to vary, such as ``"b_replace"``.
        factors : list of float, optional
            Multiples of each draw's own value; by default from 0.25 to 1.5.
        periods : int, default 1
            The span over which to count: 12 gives yearly demand from monthly data.
        draws : int, default 200
        data : DataFrame or path, optional
            The units, which need no outcomes. By default, those of the fit.
        """
        return long_run_curve(self, action, cost, factors, periods, draws, data)

    def _paired(self) -> xr.DataTree:
        paired_outcomes.pair(self.idata, self.problem)
        return self.idata

    def _selectivity(self, method: str) -> Selectivity:
        if not isinstance(self.model, Selectivity):
            raise ModelError(f"{method}() is for a model of a choice and its quantity, which has selectivity terms.")
        return self.model


def check_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise ModelError(
            f"This takes a fit, not a {type(fit).__name__}. Make one with model.fit, bc.load or Fit.from_estimates."
        )


def check_model(model: object) -> None:
    if not isinstance(model, Specification):
        raise ModelError(f"This takes a model, not a {type(model).__name__}. For the model of a fit, pass fit.model.")


def _pressed(problem: Problem, draws: Array) -> list[str]:
    return [
        f"{parameter.label} is pressed against its bound of {parameter.upper:g}, {parameter.customary}"
        for at, parameter in enumerate(problem.layout.parameters)
        if parameter.customary and at not in problem.fixed
        if parameter.upper - draws[..., at].mean() < 2 * draws[..., at].std() + 1e-4
    ]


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
