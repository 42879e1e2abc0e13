"""What a mixture learns about each person."""

import numpy as np
import pandas as pd

from bayeschoice.core.description import check_option
from bayeschoice.core.fit import Fit
from bayeschoice.core.mixing import hierarchical
from bayeschoice.core.mixing.covariates import Categorical
from bayeschoice.core.mixing.missing import MissingProblem
from bayeschoice.core.mixing.random_coefficients import RandomProblem
from bayeschoice.core.mixing.wrapper import Wrapper
from bayeschoice.core.problem import Problem
from bayeschoice.data import labels
from bayeschoice.data.cases import Table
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

    # For the code that works on fits.

    def joined(self, data: Table | None, outcomes: bool = True) -> Problem:
        """The model joined to other data under the fit's coding, or to its own."""
        return self.problem if data is None else self.model.bind(data, self.new_coding(), outcomes)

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
