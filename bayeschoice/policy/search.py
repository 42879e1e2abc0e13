"""SciPy's optimisers from several starts, since take-up makes the problem non-convex."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, stats

from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.policy.question import Question

_SCOUTING_DRAWS = 10
_TOLERANCE = 1e-7  # of the ranges of the aim and of the outlay
_AT_BOUND = 1e-5
_SAME_PLACE = 0.02  # of the bounds
_NEARLY_AS_GOOD = 0.1  # of the aim's range


class Landscape:
    """The merit and the cost of policies over some draws. It remembers every policy that it has been asked about."""

    def __init__(self, question: Question, draws: Sequence[int]) -> None:
        self.question, self.draws = question, draws
        self.known: dict[tuple[float, ...], tuple[float, float]] = {}

    def __call__(self, u: Array) -> tuple[float, float]:
        key = tuple(np.where(u < 1e-12, 0.0, np.where(u > 1 - 1e-12, 1.0, u)).tolist())
        if key not in self.known:
            outcomes = self.question.outcomes(np.array(key), self.draws)
            self.known[key] = self.question.merit(outcomes), self.question.cost(outcomes)
        return self.known[key]

    def best_within(self, budget: float) -> Array | None:
        """Of the policies so far. Between equals, the cheaper."""
        within = [(-merit, cost, u) for u, (merit, cost) in self.known.items() if cost <= budget]
        return np.array(min(within)[2]) if within else None


class Search:
    """Scouts the whole cube on a few draws, climbs from several starts, and refines the best summits on all draws."""

    def __init__(self, question: Question, draws: Sequence[int], starts: int, smooth: bool) -> None:
        self.question, self.starts, self.smooth = question, starts, smooth
        self.fine = Landscape(question, draws)
        few = draws[:: max(len(draws) // _SCOUTING_DRAWS, 1)]
        self.coarse = self.fine if len(few) == len(draws) else Landscape(question, few)
        size = question.variables.size
        spread = stats.qmc.Halton(size, rng=question.plan.seed).random(max(24 + 4 * size, starts))
        self.scouts = np.vstack([np.zeros(size), np.ones(size), spread])
        merits, costs = np.array([self.coarse(u) for u in self.scouts]).T
        if np.ptp(merits) <= 1e-11 * np.abs(merits).max():
            raise ModelError(
                f"The policy cannot move the aim: {getattr(question.terms, question.keyword)!r} is the same throughout "
                "the bounds. Check that the aim depends on those columns, and that their coefficients are not 0."
            )
        self.merit_scale, self.cost_scale = np.ptp(merits), np.ptp(costs) or 1.0

    def best(self, budget: float = np.inf, done: Callable[[float], None] = lambda _: None) -> Array | None:
        """The best policy within the budget, if any is."""
        summits = []
        for start in self._starts(budget):
            summits.append(self._climb(self.coarse, start, budget))
            done(0.4 / self.starts)
        summits.sort(key=lambda u: self._shortfall(u, budget))
        kept: list[Array] = []
        for u in summits:
            close = self._shortfall(u, budget) <= self._shortfall(summits[0], budget) + _NEARLY_AS_GOOD
            if close and all(np.abs(u - other).max() > _SAME_PLACE for other in kept):
                kept.append(u)
        for u in kept[:3]:
            self._retreat(self._climb(self.fine, u, budget), budget)
            done(0.6 / len(kept[:3]))
        if self.fine.best_within(budget) is None and self.fine(cheapest := self.cheapest())[1] <= budget:
            self._climb(self.fine, cheapest, budget)
        found = self.fine.best_within(budget)
        return None if found is None else self._at_bounds(found, budget)

    def quicker(self, count: int) -> "Search":
        """A search on about ``count`` of the draws, from fewer starts."""
        draws = self.fine.draws
        return Search(self.question, draws[:: max(len(draws) // count, 1)], (self.starts + 1) // 2, self.smooth)

    def cheapest(self) -> Array:
        start = min(self.scouts, key=self._coarse_cost)
        self._minimum(lambda u: self.fine(u)[1] / self.cost_scale, start, [])
        return np.array(min(self.fine.known, key=lambda u: self.fine.known[u][1]))

    def _at_bounds(self, u: Array, budget: float) -> Array:
        """A subsidy of 0 reads better than one of 0.000005, if it does as well."""
        snapped = np.where(np.minimum(u, 1 - u) < _AT_BOUND, np.round(u), u)
        merit, cost = self.fine(snapped)
        return snapped if cost <= budget and merit >= self.fine(u)[0] - _AT_BOUND * self.merit_scale else u

    def _coarse_cost(self, u: Array) -> float:
        return self.coarse(u)[1]

    def _shortfall(self, u: Array, budget: float) -> float:
        merit, cost = self.coarse(u)
        return -merit / self.merit_scale + 10 * max(cost - budget, 0) / self.cost_scale

    def _starts(self, budget: float) -> list[Array]:
        """The best scout, and then those of the better half that lie furthest from the ones already chosen."""
        ranked = np.array(sorted(self.scouts, key=lambda u: self._shortfall(u, budget)))
        better, chosen = ranked[: max(len(ranked) // 2, self.starts)], [ranked[0]]
        while len(chosen) < self.starts:
            distances = np.min([np.linalg.norm(better - u, axis=1) for u in chosen], axis=0)
            chosen.append(better[distances.argmax()])
        return chosen

    def _climb(self, landscape: Landscape, start: Array, budget: float) -> Array:
        def slack(u: Array) -> float:
            return (budget - landscape(u)[1]) / self.cost_scale - 2 * _TOLERANCE

        limits = [{"type": "ineq", "fun": slack}] if np.isfinite(budget) else []
        return self._minimum(lambda u: -landscape(u)[0] / self.merit_scale, start, limits)

    def _retreat(self, u: Array, budget: float) -> None:
        """An optimiser may stop just beyond the budget. Step towards the cheapest scout until within it."""
        if self.fine(u)[1] <= budget or self.fine(safe := min(self.scouts, key=self._coarse_cost))[1] > budget:
            return
        for fraction in 2.0 ** np.arange(-14, 1):
            if self.fine(u + fraction * (safe - u))[1] <= budget:
                return

    def _minimum(self, function: Callable[[Array], float], start: Array, limits: list[dict]) -> Array:
        """Simulated outcomes move in small steps, so they get a method that takes no derivatives."""
        method, options = "SLSQP", {"ftol": _TOLERANCE, "eps": 1e-6, "maxiter": 40 + 2 * len(start)}
        if not self.smooth:
            method, options = "COBYQA", {"initial_tr_radius": 0.1, "final_tr_radius": 1e-3, "maxfev": 60 * len(start)}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            bounds = [(0.0, 1.0)] * len(start)
            found = optimize.minimize(
                function, start, method=method, bounds=bounds, constraints=limits, options=options
            )
        return np.clip(found.x, 0, 1)
