"""The public call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeschoice.contract.counting import case_frequencies
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Table
from bayeschoice.errors import ModelError, warn
from bayeschoice.forecasting.plan import Plan, family_options, group_columns, planned, table_for
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.memory import check_memory
from bayeschoice.policy.question import LEAST_DRAWS_IN_A_TAIL, Question, Terms
from bayeschoice.policy.result import BestPolicy
from bayeschoice.policy.search import Search
from bayeschoice.results.copies import copies, copy_counts
from bayeschoice.results.fit import Fit

_UNSEEN_DRAWS = 500
_MOST_COPIES = 10_000
_WEIGHT = "weight_of_each_copy"


def optimize(
    fit: Fit,
    data: Table | None = None,
    policy: Mapping[str, Sequence[float]] | None = None,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    spend: Mapping[str, str | float] | str | None = None,
    budget: float | None = None,
    probability: float | None = None,
    tail: float | None = None,
    by: str | Sequence[str] | None = None,
    weight: str | None = None,
    draws: int = 200,
    starts: int = 4,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> BestPolicy:
    """Find the values of some columns that best serve an aim, within a budget, over the posterior.

    Parameters
    ----------
    fit : Fit
    data : DataFrame or path, optional
        The cases as they are now: the status quo. By default, the data of the fit.
    policy : dict
        The columns to set, each with its bounds: ``{"subsidy_town": (0, 5)}``.
    maximize, minimize : str
        The aim: an expression in the forecast's measures and the data's columns, averaged over cases. Examples are
        ``"1 - share[away]"``, ``"logsum"``, ``"quantity[shopping]"`` and ``"fare * share[rail]"``.
    spend : dict or str, optional
        By alternative, what is paid for each choice of it, or each unit of it. Or an expression, as for the aim.
    budget : number, optional
        The limit on the weighted sum of that outlay over the data's cases.
    probability : float, optional
        Keep within the budget with this probability. By default it is held in expectation.
    tail : float, optional
        Judge a policy by the mean of this worst fraction of the draws. By default, by the mean of all.
    by : str or list of str, optional
        Columns whose segments each get their own policy.
    weight : str, optional
        A column of expansion weights, used as they are. By default, the model's own.
    draws : int, default 200
        Draws for the search, from the first half of the fit's. The result is judged on the second half.
    starts : int, default 4
        How many points the search climbs from.
    seed : int, optional
    progress : bool, default True
    **options
        Those of the family's forecasts.

    Returns
    -------
    BestPolicy
    """
    columns = group_columns(by)
    table = table_for(fit, data, *columns)
    own = family_options(fit.model, options, optimize)
    check_count("draws", draws)
    check_count("starts", starts)
    check_memory(2 * int(starts), f"{starts:,} starts", "Lower starts=.")
    plan, baseline = planned(fit, table, columns, weight, seed, own)
    if plan.frequency is not None and baseline.simulated:
        plan, baseline = _repeated(plan, baseline)
    question = Question(Terms(policy, maximize, minimize, spend, budget, probability, tail), plan, baseline)
    simulates = question.simulates()
    seen, unseen = _halves(fit.thetas(baseline), draws, simulates)
    question.plan = replace(plan, thetas=np.vstack([seen, unseen]))

    with fraction_bar("Optimising", progress) as done:
        search = Search(question, range(len(seen)), starts, smooth=not simulates)
        u = search.best(np.inf if budget is None else budget, done)
    if u is None:
        held = f"with probability {probability:g}" if probability else "in expectation"
        raise ModelError(
            f"No policy within the bounds keeps to the budget of {budget:,.10g} {held}: the least outlay is "
            f"{search.fine(search.cheapest())[1]:,.6g}. Raise the budget, or widen the bounds. The budget is a total "
            "over the data's cases, with their weights."
        )
    fitted = (baseline, "this data") if fit.data is None else (fit.problem, "the data of the fit")
    doubts = question.variables.beyond(u, *fitted) + _thin_tails(question.terms, len(seen))
    for doubt in doubts:
        warn(doubt)
    return BestPolicy(search, u, range(len(seen), len(seen) + len(unseen)), doubts, progress)


def _repeated(plan: Plan, baseline: Problem) -> tuple[Plan, Problem]:
    """The rows as often as their frequencies say, so that each has its own errors; or as near as a search can bear."""
    cases = plan.arrange(baseline.cases.frame)
    weights, frequencies = plan.weights(cases), case_frequencies(cases, plan.frequency)
    cases.faults.raise_any()
    counts = copy_counts(frequencies, _MOST_COPIES / frequencies.sum())
    made = copies(cases, counts)
    frame = made.frame.assign(**{_WEIGHT: (weights / counts)[cases.case_of_row[made.rows]]})
    return replace(plan, weight=_WEIGHT, frequency=None), plan.bind(frame)


def _halves(thetas: Array, count: int, simulates: bool) -> tuple[Array, Array]:
    """Draws to search on, and draws to judge on. A model that simulates can use a draw again, with fresh errors."""
    halves = np.array_split(thetas, 2) if len(thetas) > 1 else [thetas, thetas]
    picked = []
    for half, wanted in zip(halves, (count, max(count, _UNSEEN_DRAWS)), strict=True):
        size = (wanted if len(half) > 1 else count) if simulates else min(wanted, len(half))
        check_memory(2 * int(size) * thetas.shape[1], f"{size:,} draws", "Lower draws=.")
        picked.append(half[np.arange(size) * len(half) // size])
    return picked[0], picked[1]


def _thin_tails(terms: Terms, count: int) -> list[str]:
    return [
        f"{keyword}={getattr(terms, keyword):g} rests on {fraction * count:.2g} of the {count:,} draws of the search. "
        f"Use draws={np.ceil(LEAST_DRAWS_IN_A_TAIL / fraction):.0f} or more, from a fit that has twice as many."
        for keyword, fraction in terms.tails.items()
        if count > 1 and fraction * count < LEAST_DRAWS_IN_A_TAIL - 1e-9
    ]
