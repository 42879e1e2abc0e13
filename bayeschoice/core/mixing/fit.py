"""What a mixture learns about each person, and how its predictions respond to a column."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeschoice.core.copies import is_simulated
from bayeschoice.core.description import check_count, check_option
from bayeschoice.core.effects import Columns, Responses, Target, targets, with_columns_for
from bayeschoice.core.fit import Fit, interval
from bayeschoice.core.mixing import hierarchical
from bayeschoice.core.mixing.covariates import Categorical
from bayeschoice.core.mixing.missing import MissingProblem
from bayeschoice.core.mixing.random_coefficients import RandomProblem
from bayeschoice.core.mixing.wrapper import Wrapper
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Request
from bayeschoice.core.simulated_effects import SimulatedResponses
from bayeschoice.data import labels
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.errors import ModelError, listing
from bayeschoice.numerics.compiled import Array

_DRAWS, _COSTLY_DRAWS = 1_000, 20


class MixtureFit(Fit):
    """A fit that can say what is unseen about each person, given what they did.

    Results are averaged over the posterior. For a point estimate they hold at the estimates.
    """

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
        mixed = problem.base if isinstance(problem, MissingProblem) else problem
        if not isinstance(mixed, RandomProblem):
            raise ModelError("individual() is for a model with random= of its own, and this has none.")
        if data is None and hierarchical.GROUP in self.idata.children:
            group = self.idata[hierarchical.GROUP].to_dataset()
        else:
            unseen = self.unseen(problem)
            group = hierarchical.individual_group(mixed, unseen["coefficients"], unseen["squares"])
        return pd.DataFrame(group[statistic].to_numpy(), problem.units, mixed.tastes.labels)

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
        covariates = problem.covariates if isinstance(problem, MissingProblem) else []
        names = [covariate.name for covariate in covariates]
        if (place := labels.find(column, names)) is None:
            raise ModelError(f"{column!r} is not in missing=, which lists {listing(map(repr, names)) or 'nothing'}.")
        covariate = covariates[place]
        table, support = self.unseen(problem)[f"missing {covariate.name}"], covariate.support
        if probabilities:
            whole = isinstance(covariate, Categorical) and support.dtype == float and not (support % 1).any()
            values = pd.Index(support.astype(int) if whole else support, name=covariate.name)
            return pd.DataFrame(table.T, problem.units, values)[covariate.gaps]
        guess = support @ table if support.dtype == float else support[table.argmax(axis=0)]
        values = np.where(covariate.gaps, guess, covariate.answers.to_numpy(support.dtype))
        return pd.Series(values, problem.units, name=covariate.name)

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

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``, for each ``column`` that changes and each ``alt`` that responds.
            A list of measures adds the level ``measure``. For a point estimate, ``mean`` is the value at the estimates.
        """
        return self._effects("elasticity", columns, data, draws, prob, measure)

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
        return self._effects("marginal_effect", columns, data, draws, prob, measure)

    # For the code that works on fits.

    def joined(self, data: Table | None, outcomes: bool = True) -> Problem:
        """The model joined to other data under the fit's coding, or to its own."""
        if data is None:
            return self.problem
        frame = as_frame(data)
        return self.model.bind(frame, self.new_coding() if outcomes else self.new_coding(frame), outcomes)

    def unseen(self, problem: Problem) -> dict[str, Array]:
        assert isinstance(problem, Wrapper)
        own = problem is self.__dict__.get("problem")
        if own and "_unseen" in self.__dict__:
            return self.__dict__["_unseen"]
        count = min(_DRAWS if problem.effort == 1 else _COSTLY_DRAWS, self.draws[..., 0].size)
        totals: dict[str, Array] = {}
        thetas = self.thetas(problem, count) if self.sampled else [problem.vector(self.estimates)]
        for theta in thetas:
            totals = {name: totals.get(name, 0.0) + rows / len(thetas) for name, rows in problem.unseen(theta).items()}
        if own:
            self.__dict__["_unseen"] = totals
        return totals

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
        measures = () if measure is None else list(measure) if several else [str(measure)]
        changed, responses = self._responses(None, columns, data, draws, prob, measures)
        levels = {
            "column": [target.name for target in changed],
            **({"measure": responses.measures} if several else {}),
            "alt": responses.problem.coords()["alt"],
        }
        values = np.hstack([getattr(responses, effect)(target) for target in changed])
        if not several:
            return self._table(values, pd.MultiIndex.from_product(list(levels.values()), names=list(levels)), prob)
        in_order = [pd.Categorical(level, list(dict.fromkeys(level))) for level in levels.values()]  # for quick .loc
        return self._table(values, pd.MultiIndex.from_product(in_order, names=list(levels)), prob)

    def _responses(
        self,
        kind: type[Responses] | None,
        columns: Columns,
        data: Table | None,
        draws: int,
        prob: float,
        measures: Sequence[str] = (),
    ) -> tuple[list[Target], Responses]:
        """The columns to change, and the responses at the estimates and then at each draw."""
        check_count("draws", draws)
        interval(prob)
        names = [columns] if isinstance(columns, str) else list(columns)
        model, frame = with_columns_for(self.model, self.problem.cases.frame if data is None else as_frame(data), names)
        problem = model.bind(frame, self.new_coding(frame), outcomes=False)
        known = problem.measures(Request(model.forecast_options, problem))
        for name in measures:
            check_option("measure", name, [k for k in ("share", "quantity", "participation", "at_cap") if k in known])
        changed = list(targets(problem, names))
        thetas = np.vstack([problem.vector(self.estimates), self.thetas(problem, draws)])
        kind = kind or (SimulatedResponses if is_simulated(known) else Responses)
        return changed, kind(self, problem, thetas, measures)

    def _table(self, values: Array, index: pd.Index, prob: float) -> pd.DataFrame:
        """The first row of ``values`` is at the estimates, and the others are draws."""
        draws = values[1:]
        lower, upper = np.quantile(draws, interval(prob), axis=0)
        mean = draws.mean(axis=0) if self.sampled else values[0]
        return pd.DataFrame({"mean": mean, "sd": draws.std(axis=0), "lower": lower, "upper": upper}, index)
