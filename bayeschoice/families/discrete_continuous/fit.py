"""A fitted discrete-continuous model: its elasticities, and what the choice does to the demand."""

from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd

from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Estimate
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Table
from bayeschoice.errors import ModelError
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.two_step import TwoStep
from bayeschoice.families.logit.effects import Responses
from bayeschoice.families.logit.fit import Columns, LogitFit
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream


class DiscreteContinuousFit(LogitFit):
    """A fit with `elasticities`, `side_by_side` and `selection_test`, and a logit's ratios and marginal effects."""

    @classmethod
    def from_problem(cls, problem: Problem, method: str, settings: Settings, estimate: Estimate) -> Self:
        fit = super().from_problem(problem, method, settings, estimate)
        fit.doubts += cast(JointProblem, problem).doubts(estimate.draws.reshape(-1, len(problem.layout)))
        return fit

    def elasticities(
        self, columns: Columns, data: Table | None = None, draws: int = 200, prob: float = 0.95
    ) -> pd.DataFrame:
        """Percentage changes when a column, such as a price or income, rises by 1% for everybody.

        Parameters
        ----------
        columns : str or list of str
            ``"price_{alt}"``, or in long data ``"price"``, changes each alternative's in turn.
        data : DataFrame or path, optional
            By default that of the fit. It need not hold outcomes. The model's weights apply.
        draws : int, default 200
        prob : float, default 0.95

        Returns
        -------
        DataFrame
            By ``column``, ``measure`` and ``alt``. The elasticity of ``quantity``, the whole demand for an
            alternative, is that of ``share`` (switching) plus that of ``quantity_given_choice`` (use).
            ``overall_quantity`` is the demand for all alternatives together.
        """
        changed, responses = self._responses(_Responses, columns, data, draws, prob)
        alts, blocks = responses.problem.cases.alternatives, []
        for target in changed:
            share, quantity, overall = np.split(responses.elasticity(target), [len(alts), 2 * len(alts)], axis=1)
            blocks += [share, quantity - share, quantity, overall]
        cells = [(measure, alt) for measure in ("share", "quantity_given_choice", "quantity") for alt in alts]
        rows = [(target.name, *cell) for target in changed for cell in (*cells, ("overall_quantity", ""))]
        levels = [pd.Categorical(level, list(dict.fromkeys(level))) for level in zip(*rows, strict=True)]
        index = pd.MultiIndex.from_arrays(levels, names=["column", "measure", "alt"])
        return self._table(np.hstack(blocks), index, prob).sort_index()

    def side_by_side(self) -> pd.DataFrame:
        """The joint estimates beside those of each of the two steps, and of least squares with no correction.

        Returns
        -------
        DataFrame
            ``joint``, ``choice_step``, ``demand_step`` and ``least_squares``, each with its ``_sd``. A coefficient
            that both equations use has a value from each step. ``joint`` is this fit, or for a two-step fit ``"ml"``.
        """
        return self._side_by_side.copy()

    def selection_test(self) -> pd.Series:
        """Wald's test that every ``r`` is 0, in which case least squares on the choosers would do.

        Returns
        -------
        Series
            ``statistic``, ``df`` and ``p_value``, from the robust covariance of a point estimate, or the posterior's.
        """
        from scipy.stats import chi2

        labels = [label for label in self.estimates.index if label.startswith("r[")]
        draws = self.draws.sel(label=labels).to_numpy().reshape(self.draws[..., 0].size, -1)
        if not labels or not np.ptp(draws):
            raise ModelError("This fit has estimated no r. Fit with selectivity='sum_to_zero' or 'free' to test it.")
        robust = self.robust_covariance
        covariance = np.atleast_2d(np.cov(draws.T) if robust is None else robust.loc[labels, labels])
        precision, r = np.linalg.pinv(covariance, 1e-10, hermitian=True), self.estimates[labels].to_numpy()
        statistic, df = r @ precision @ r, round(np.trace(precision @ covariance))
        return pd.Series({"statistic": statistic, "df": df, "p_value": chi2.sf(statistic, df)})

    def thetas(self, problem: Problem, count: int | None = None) -> Array:
        thetas, joint = super().thetas(problem, count), cast(JointProblem, problem)
        if (implied := joint.implied_r(self.estimates)) is not None:
            thetas[:, implied] -= thetas[:, joint.selection.positions].sum(axis=1)
        return thetas

    @cached_property
    def _side_by_side(self) -> pd.DataFrame:
        problem = cast(JointProblem, self.problem)
        if self.method == "two-step":
            settings = Settings(self.seed, options={"start": self.estimates})
            joint = self.from_problem(problem, "ml", settings, problem.estimate("ml", settings)).summary()
        else:
            joint = self.summary()
        table = pd.DataFrame({"joint": joint["mean"], "joint_sd": joint.get("robust_sd", joint["sd"])})
        steps = TwoStep(problem)
        stages = {
            "choice_step": steps.choice_step,
            "demand_step": steps.demand_step,
            "least_squares": steps.uncorrected,
        }
        for name, stage in stages.items():
            table[name], table[f"{name}_sd"] = steps.shown(stage)
        return table


class _Responses(Responses):
    """Of each share, each alternative's demand, and the overall demand, in one row."""

    def means(self, problem: Problem, thetas: Array) -> Array:
        weights, stream = self.problem.case_weights, Stream(0, 0, np.arange(len(problem.cases)))
        predictions = (problem.predict(theta, stream, self.request) for theta in thetas)
        names = ("share", "quantity", "overall_quantity")
        return np.array([np.hstack([found[name] @ weights for name in names]) for found in predictions])
