"""Score tests of one form of selectivity against a wider one, from the fitted model alone.

Both equations are linearised at the estimates. The terms that the narrower form leaves out are cleared of all that its
parameters could explain, and then set against the residuals. This is Neyman's C(alpha) test, so any consistent estimate
will do, and its variance comes from the independent units, so the residuals need not be normal or alike.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.selection import BY_ALTERNATIVE, FORMS, FREE, regressors
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central

FALSE_ALARMS = 0.01  # of all the tests of one form together
_DOUBTFUL = 0.05  # a form with a p-value below this is not offered as the remedy
_STEP = 1e-6
_ROUNDING = 1e-5  # what is left of a column of length 1 that the others explain
_MOST_CELLS, _TERMS = 20_000_000, (64, 400)  # the terms by alternative grow with the square of their number


class ScoreTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


class Restrictions:
    """``in_choice``, ``in_demand`` and ``in_selection`` are slopes by cases, in all parameters but r and sigma."""

    def __init__(self, problem: JointProblem, theta: Array) -> None:
        self.problem, self.chosen = problem, problem.choices.chosen
        space, parts = problem.flat_space, self._parts(theta)
        held = {*problem.selection.positions.tolist(), *problem.sigmas.tolist()}
        u = space.unconstrained(theta[None])[0]
        steps = np.diag(space.scales)[[i for i, at in enumerate(space.singles) if at not in held]]
        slopes = central(lambda at: self._parts(space.theta(at)), u, steps, _STEP)
        self.in_choice, self.in_demand, self.in_selection = np.reshape(slopes, (-1, *parts.shape)).transpose(1, 0, 2)
        self.errors, self.selected = problem.quantities.response - parts[1], parts[2]
        self.m = problem.selection.terms(problem.equations(theta).v, theta, self.chosen, needed=True)[0]
        self.sigma = theta[problem.sigmas] @ self.chosen
        self._verdicts: dict[tuple[str | None, str | None], ScoreTest] = {}

    def against_wider(self, form: str | None) -> dict[str, ScoreTest]:
        return {str(wider): self.test(form, wider) for wider in FORMS[FORMS.index(form) + 1 :]}

    def remedy(self) -> str | None:
        """If the data rejects the model's own form: the narrowest that mends it."""
        verdicts = self.against_wider(self.problem.selection.kind)
        better = [form for form, verdict in verdicts.items() if verdict.p_value < FALSE_ALARMS / len(verdicts)]
        sound = (form for form in better if all(v.p_value > _DOUBTFUL for v in self.against_wider(form).values()))
        return next(sound, better[-1] if better else None)

    def doubts(self) -> list[str]:
        if (remedy := self.remedy()) is None:
            return []
        statistic, df, p = self.test(form := self.problem.selection.kind, remedy)
        return [
            f"The data rejects selectivity={form!r} against {remedy!r} (score statistic {statistic:,.1f} on {df} df, "
            f"p = {p:.1g}), so the demand's estimates may be biased. Fit with selectivity={remedy!r}. But if a column "
            "of the utilities acts on the quantity too, add it to the demand first: leaving it out has the same effect."
        ]

    def test(self, form: str | None, wider: str | None) -> ScoreTest:
        if (form, wider) not in self._verdicts:
            self._verdicts[form, wider] = self._test(form, wider)
        return self._verdicts[form, wider]

    def _test(self, form: str | None, wider: str | None) -> ScoreTest:
        from scipy.stats import chi2

        in_mean = self.in_demand + self.in_selection if form else self.in_demand
        known = _basis(np.vstack([self._stacked(in_mean, self.in_choice), self._stacked(self._terms(form))]))
        added = _basis(self._stacked(self._terms(wider)), known)
        errors = self.errors - self.selected if form else self.errors
        residuals = self._stacked(errors[None], np.ones((1, errors.size)))[0]
        residuals -= known @ residuals @ known
        if not len(added):
            return ScoreTest(0.0, 0, 1.0)
        by_case = (added * residuals).reshape(len(added), 2, -1).sum(axis=1)
        roots = np.sqrt(self.problem.unit_counts)  # a unit may stand for several
        scores = _basis(np.array([self.problem.by_unit(row) for row in by_case]) / np.maximum(roots, 1))
        statistic = float(((scores @ roots) ** 2).sum())
        return ScoreTest(statistic, len(scores), float(chi2.sf(statistic, max(len(scores), 1))))

    def _parts(self, theta: Array) -> Array:
        """For each case: the log probability of its choice, its demand, and the mean of its error."""
        problem, equations = self.problem, self.problem.equations(theta)
        m = problem.selection.terms(equations.v, theta, self.chosen)[0]
        choice, demand = problem.logit.given(equations.v, theta)[0].values, (equations.x * self.chosen).sum(axis=0)
        return np.array([choice, demand, problem.selection.mean(m, theta, self.chosen)])

    def _terms(self, form: str | None) -> Array:
        """Where there would be too many, only the most chosen alternatives get terms of their own."""
        if form != BY_ALTERNATIVE:
            return regressors(form, self.m, self.chosen)
        count, cases = self.chosen.shape
        most = max(int(np.clip(_MOST_CELLS // cases, *_TERMS)) // count, 1)
        largest = np.argsort(-self.chosen @ self.problem.case_counts, kind="stable")[:most]
        own = regressors(form, self.m, self.chosen[largest])
        return own if most >= count else np.vstack([own, regressors(FREE, self.m, self.chosen)])

    def _stacked(self, in_mean: Array, in_choice: Array | None = None) -> Array:
        """Rows of one weighted regression, whose observations are the quantities and then the choices."""
        in_choice = np.zeros(in_mean.shape) if in_choice is None else in_choice
        return np.hstack([in_mean / self.sigma, in_choice]) * np.tile(np.sqrt(self.problem.weights), 2)


def _basis(rows: Array, without: Array | None = None) -> Array:
    """Orthonormal rows that span what ``rows`` add to the orthonormal rows ``without``."""
    sizes = np.linalg.norm(rows, axis=1)
    usable = np.isfinite(sizes) & (sizes > 0)
    rows = rows[usable] / sizes[usable, None]
    if without is not None:
        rows = rows - rows @ without.T @ without
    _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[lengths > _ROUNDING]
