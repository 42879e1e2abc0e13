"""What the optimiser returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.errors import ModelError
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.numerics.compiled import Array
from bayeschoice.policy.question import LEAST_DRAWS_IN_A_TAIL
from bayeschoice.policy.search import Search
from bayeschoice.results.display import Summarised
from bayeschoice.results.intervals import interval, interval_table
from bayeschoice.results.section import Section

_BUDGETS = 7
_FRONTIER_DRAWS = 40
_MOST_LINES = 14


class BestPolicy(Summarised):
    """The result of `bayeschoice.optimize`. All that it reports comes from draws that the search did not see.

    Attributes
    ----------
    policy : Series
        The value for each column; with ``by``, for each column and segment.
    draws : DataFrame
        By draw: ``aim``, ``status_quo`` (the aim on the data as it is), ``gain``; with ``spend``, ``outlay`` and
        ``status_quo_outlay``.
    overspending : float
        The chance that the outlay is above the budget; NaN without one.
    frontier : DataFrame
        The best policy, its gain and its outlay, by budget. It is worked out when first used, by a quicker search.
    doubts : list of str
    seed : int
    """

    def __init__(self, search: Search, u: Array, unseen: Sequence[int], doubts: list[str], progress: bool) -> None:
        self._search, self._u, self._unseen, self._progress = search, u, unseen, progress
        question = self._question = search.question
        self._status_quo = question.outcomes(None, unseen)
        self.policy = pd.Series(question.variables.values(u), index=question.variables.index, name="policy")
        self.draws = self._judged(u)
        budget = question.terms.budget
        self.overspending = np.nan if budget is None else float((self.draws["outlay"] > budget).mean())
        self.doubts = doubts
        self.seed = question.plan.seed

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The mean and interval of each column of ``draws``, and the chance of ``overspending``.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the equal-tailed intervals.
        """
        table = interval_table(self.draws.to_numpy(), self.draws.columns, prob)
        if not np.isnan(self.overspending):
            table.loc["overspending", "mean"] = self.overspending
        return table.rename_axis("outcome")

    @cached_property
    def frontier(self) -> pd.DataFrame:
        if self._question.outlay is None:
            raise ModelError("A frontier runs over budgets, and this problem spends nothing. Give spend=.")
        terms, rows = self._question.terms, {}
        needed = [round(LEAST_DRAWS_IN_A_TAIL / fraction) for fraction in terms.tails.values()]
        search, own = self._search.quicker(max([_FRONTIER_DRAWS, *needed])), terms.budget
        unlimited = self._u if own is None else search.best()
        assert unlimited is not None
        least, most = search.fine(search.cheapest())[1], search.fine(unlimited)[1]
        budgets = np.linspace(least, most, _BUDGETS)
        if own is not None and own <= 2 * most - least:  # in place of any that is close to it
            budgets = np.append(budgets[np.abs(budgets - own) > (most - least) / (4 * _BUDGETS)], own)
        with fraction_bar("Tracing the frontier", self._progress) as done:
            for budget in np.unique(budgets):
                u = self._u if budget == own else search.best(budget)
                assert u is not None  # no budget here is below the least cost
                rows[budget] = self._row(u, budget)
                done(1 / len(budgets))
        return pd.DataFrame(rows).T.rename_axis("budget")

    def plot(self) -> Figure:
        """The gain and the policy over budgets; or, where nothing is spent, the distribution of the gain."""
        with style.panels(1 if self._question.outlay is None else 2, size=(4.4, 3.0)) as (figure, axes):
            label = f"Gain in {self._aim_text}"
            if self._question.outlay is None:
                axes[0].hist(self.draws["gain"], bins=30)
                axes[0].set(xlabel=label, ylabel="Draws")
            else:
                self._plot_frontier(*axes)
                axes[0].set(ylabel=label, title="Mean and 95% interval")
                style.legend(figure, axes[1])
        return figure

    def sections(self) -> list[Section]:
        """Its part of a report."""
        parts: list[Any] = [*self._words(), self.policy.to_frame(), self.summary(), self.plot()]
        if self._question.outlay is not None:
            parts += ["The best policy for each budget:", self.frontier]
        return [Section("The best policy", parts)]

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        settings = [f"{name} = {value:.4g}" for name, value in zip(self._names, self.policy, strict=True)]
        return [*self._words(), *settings], self.summary()

    def _words(self) -> list[str]:
        terms = self._question.terms
        over = f"the mean of its worst {terms.tail:.0%} of draws" if terms.tail else "its posterior mean"
        lines = [f"The aim is to {self._question.keyword} {self._aim_text}, for each case on average, by {over}."]
        if terms.budget is not None:
            held = f"with probability {terms.probability:g}" if terms.probability else "in expectation"
            chance = f"The chance of overspending is {self.overspending:.0%}."
            lines.append(f"The budget of {terms.budget:,.10g} is held {held}. {chance}")
        thetas = self._question.plan.thetas
        if (thetas == thetas[0]).all():
            lines.append("The fit has no covariance, so the parameters are taken as certain.")
        else:
            lines.append(f"The figures come from {len(self.draws):,} draws that the search did not see.")
        return [*lines, "The gain is over the status quo: the data as it is.", *self.doubts]

    @property
    def _aim_text(self) -> str:
        return str(getattr(self._question.terms, self._question.keyword))

    @property
    def _names(self) -> list[str]:
        index = self.policy.index
        if index.nlevels == 1:
            return list(index)
        return [", ".join([at[0], *map("{} {}".format, index.names[1:], at[1:])]) for at in index]

    def _judged(self, u: Array) -> pd.DataFrame:
        found = self._question.outcomes(u, self._unseen)
        gain = self._question.sign * (found.aim - self._status_quo.aim)
        table = pd.DataFrame({"aim": found.aim, "status_quo": self._status_quo.aim, "gain": gain}).rename_axis("draw")
        if self._question.outlay is None:
            return table
        return table.assign(outlay=found.outlay, status_quo_outlay=self._status_quo.outlay)

    def _row(self, u: Array, budget: float) -> dict[str, float]:
        draws = self.draws if u is self._u else self._judged(u)
        lower, upper = draws["gain"].quantile(interval(0.95))
        row = {"gain": draws["gain"].mean(), "gain_lower": lower, "gain_upper": upper, "outlay": draws["outlay"].mean()}
        row["overspending"] = (draws["outlay"] > budget).mean()
        return row | {f"policy[{n}]": x for n, x in zip(self._names, self._question.variables.values(u), strict=True)}

    def _plot_frontier(self, gains: Any, policies: Any) -> None:
        frontier, budget = self.frontier, self._question.terms.budget
        gains.plot(frontier.index, frontier["gain"], "o-", markersize=3, color=style.OBSERVED)
        gains.fill_between(frontier.index, frontier["gain_lower"], frontier["gain_upper"], color="#dddddd", lw=0)
        gains.axhline(0, color="#999999", linewidth=0.8)
        for place, name in enumerate(self._names[:_MOST_LINES]):
            marker = "o-" if place < len(style.COLOURS) else "s--"
            policies.plot(frontier.index, frontier[f"policy[{name}]"], marker, markersize=3, label=name)
        policies.set(ylabel="Best policy")
        for axes in (gains, policies):
            axes.set_xlabel("Budget")
            if budget in frontier.index:
                axes.axvline(budget, color="#666666", linestyle=":", label="the budget")
