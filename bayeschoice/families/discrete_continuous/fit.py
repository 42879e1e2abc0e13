"""A fitted discrete-continuous model: its elasticities, and what the choice does to the demand."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd

from bayeschoice.core.description import check_option
from bayeschoice.core.effects import Columns, Responses
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Estimate
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Table
from bayeschoice.errors import DataNotice, ModelError, warn
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.quantities import SMEARING
from bayeschoice.families.discrete_continuous.restrictions import Restrictions, Verdict
from bayeschoice.families.discrete_continuous.selection import BY_ALTERNATIVE
from bayeschoice.families.discrete_continuous.two_step import TwoStep
from bayeschoice.families.logit.fit import LogitFit
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream

if TYPE_CHECKING:
    from bayeschoice.families.discrete_continuous.model import JointModel

_SMEARING_DRAWS, _CANDIDATES = 200, 20
_OVERSTATED = 0.03
_MEASURES = ("share", "quantity_given_choice", "quantity", "overall_quantity")


class DiscreteContinuousFit(LogitFit):
    """A fit with the responses of shares and quantities, tests of its selectivity, and a logit's ratios."""

    @classmethod
    def from_problem(cls, problem: Problem, method: str, settings: Settings, estimate: Estimate) -> Self:
        joint, thetas = cast(JointProblem, problem), estimate.draws.reshape(-1, len(problem.layout))
        if joint.quantities.logged:  # first, since the statistics forecast
            some = thetas[:: -(-len(thetas) // _SMEARING_DRAWS)] if estimate.point is None else estimate.point[None]
            residuals = sum(map(joint.residuals_at, some), np.zeros(len(joint.cases))) / len(some)
            joint.quantities.learn_smearing(residuals, some[:, joint.sigmas].mean(axis=0), joint.weights)
        fit = super().from_problem(problem, method, settings, estimate)
        fit.doubts += joint.doubts_of(thetas)
        if joint.selection.kind != BY_ALTERNATIVE:
            fit.doubts += fit._restrictions.doubts()
        return fit

    def elasticities(
        self,
        columns: Columns,
        data: Table | None = None,
        draws: int = 200,
        prob: float = 0.95,
        *,
        measure: str | Sequence[str] | None = None,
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
        measure : str or list of str, optional
            By default all four. One alone leaves out that level. `marginal_effects` takes the same.

        Returns
        -------
        DataFrame
            By ``column``, ``measure`` and ``alt``. The elasticity of ``quantity``, the whole demand for an
            alternative, is that of ``share`` (switching) plus that of ``quantity_given_choice`` (use).
            ``overall_quantity`` is the demand for all alternatives together.
        """
        return super().elasticities(columns, data, draws, prob, measure=_MEASURES if measure is None else measure)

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
        """The test that every ``r`` is 0, in which case least squares on the choosers would do.

        It is Wald's test of the fit's own ``r``. Where the data rejects their form, which could then hide the
        selection, it is the score test within the wider form that the fit's warning names.

        Returns
        -------
        Series
            ``statistic``, ``df`` and ``p_value``. Its name is the form within which it tests.
        """
        from scipy.stats import chi2

        labels = [label for label in self.estimates.index if label.startswith("r[")]
        draws = self.draws.sel(label=labels).to_numpy().reshape(self.draws[..., 0].size, -1)
        if not labels or not np.ptp(draws):
            raise ModelError("This fit has estimated no r. Fit with a selectivity, or see restriction_tests().")
        form = cast("JointModel", self.model).selectivity
        if self.data is not None and form != BY_ALTERNATIVE and (wider := self._restrictions.remedy()):
            return pd.Series(self._restrictions.test(None, wider)._asdict(), name=wider)
        robust = self.robust_covariance
        covariance = np.atleast_2d(np.cov(draws.T) if robust is None else robust.loc[labels, labels])
        precision, r = np.linalg.pinv(covariance, 1e-10, hermitian=True), self.estimates[labels].to_numpy()
        statistic, df = r @ precision @ r, round(np.trace(precision @ covariance))
        return pd.Series({"statistic": statistic, "df": df, "p_value": chi2.sf(statistic, df)}, name=form)

    def restriction_tests(self) -> pd.DataFrame:
        """Robust score tests of the fit's form of selectivity against each wider one.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value``, by the wider form. It is empty for ``"by_alternative"``.
        """
        verdicts = self._restrictions.against_wider(cast("JointModel", self.model).selectivity)
        return pd.DataFrame(list(verdicts.values()), pd.Index(list(verdicts), name="against"), list(Verdict._fields))

    def thetas(self, problem: Problem, count: int | None = None, as_sampled: bool = False) -> Array:
        thetas, joint = super().thetas(problem, count, as_sampled), cast(JointProblem, problem)
        if (implied := joint.implied_r(self.estimates)) is not None:
            thetas[:, implied] -= thetas[:, joint.selection.positions].sum(axis=1)
        if joint.quantities.logged and SMEARING not in self.coding.learnt:
            self._doubt_normal_residuals()
        return thetas

    def _effects(
        self,
        effect: str,
        columns: Columns,
        data: Table | None,
        draws: int,
        prob: float,
        measure: str | Sequence[str] | None,
    ) -> pd.DataFrame:
        several = isinstance(measure, list | tuple)
        measures = list(measure or ()) if several else [str(measure or "share")]
        for name in measures:
            check_option("measure", name, _MEASURES)
        changed, responses = self._responses(_Responses, columns, data, draws, prob)
        alts = responses.problem.cases.alternatives
        cells = [(name, alt) for name in _MEASURES for alt in (alts if name != "overall_quantity" else [""])]
        kept = [place for name in measures for place, cell in enumerate(cells) if cell[0] == name]
        values = np.hstack([getattr(responses, effect)(target)[:, kept] for target in changed])
        rows = [(target.name, *cells[place]) for target in changed for place in kept]
        if not several:
            return self._table(
                values, pd.MultiIndex.from_tuples([row[::2] for row in rows], names=["column", "alt"]), prob
            )
        levels = [pd.Categorical(level, list(dict.fromkeys(level))) for level in zip(*rows, strict=True)]
        return self._table(
            values, pd.MultiIndex.from_arrays(levels, names=["column", "measure", "alt"]), prob
        ).sort_index()

    def _doubt_normal_residuals(self) -> None:
        if self.data is None:
            warn(
                "Given estimates come without residuals, so logarithms are turned back as exp(mean + sigma^2 / 2), "
                "which holds for normal ones only. For a smearing factor S, give sigma = sqrt(2 ln S).",
                DataNotice,
            )
            return
        problem = cast(JointProblem, self.problem)
        theta = problem.vector(self.estimates)
        logs = problem.residuals_at(theta) - theta[problem.sigmas] ** 2 / 2 @ problem.choices.chosen
        if abs(excess := 1 / np.average(np.exp(logs), weights=problem.weights) - 1) > _OVERSTATED:
            warn(
                "This fit was saved without smearing factors, and turns logarithms back as if its residuals were "
                f"normal. They are not, and that puts its quantities out by {excess:+.0%}. Fit the model again."
            )

    @cached_property
    def _restrictions(self) -> Restrictions:
        """At the estimates, or at a draw that fits better: the mean of a bent posterior can lie off its ridge."""
        problem = cast(JointProblem, self.problem)
        thetas = [problem.vector(self.estimates), *(super().thetas(problem, _CANDIDATES) if self.sampled else ())]
        return Restrictions(problem, max(thetas, key=lambda theta: problem.log_likelihoods(theta) @ problem.weights))

    @cached_property
    def _side_by_side(self) -> pd.DataFrame:
        problem = cast(JointProblem, self.problem)
        if self.method == "two-step":
            apart = self.model.bind(problem.cases.frame, self.new_coding())  # another fit learns other factors
            settings = Settings(self.seed, options={"start": self.estimates})
            joint = self.from_problem(apart, "ml", settings, apart.estimate("ml", settings)).summary()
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
    """Of all the ``_MEASURES``, in one row."""

    def means(self, problem: Problem, thetas: Array) -> Array:
        stream, rows = Stream(0, 0, np.arange(len(problem.cases))), []
        for theta in thetas:
            found = problem.predict(theta, stream, self.request)
            share, quantity = found["share"] @ self.weights, found["quantity"] @ self.weights
            rows.append(np.hstack([share, quantity / np.where(share > 0, share, np.inf), quantity, quantity.sum()]))
        return np.array(rows)
