"""Sampling the demand as the regression that it is, once the choice's parameters are given.

Where the selectivity terms are nearly collinear with the demand, a small change in the choice's coefficients moves the
``r`` far and alters their spread: a funnel with many necks. But given the rest, the ``r`` and the demand's own
coefficients are nearly normal, with the mean and the curvature of weighted least squares. So they are written as
``mean(rest) + root(rest) @ z``. The Jacobian is counted: this affects the speed, and not the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.selection import BY_ALTERNATIVE, FREE, regressors
from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode
from bayeschoice.numerics.compiled import Array

_MOST_COLUMNS = 100  # the cost grows with their square


class Regression:
    """Its coefficients move ``u`` along the rows of ``steps``: first ``count`` of the demand's, then those of ``r``.

    Each step is one conditional sd long. It alone moves its coordinate of the ``block``, by ``sds``.
    """

    def __init__(
        self, problem: JointProblem, density: Density, mode: Mode, lines: dict[int, Array], count: int
    ) -> None:
        self.problem, self.space, self.block = problem, density.space, np.array(list(lines))
        self.anchor, self.count, directions = mode.u[self.block], count, np.array(list(lines.values()))
        self.sds = 1 / np.linalg.norm(np.linalg.solve(mode.factor, directions.T), axis=0)
        theta, steps = self.space.theta(mode.u), directions * self.sds[:, None]
        self.steps = steps
        chosen, moved = problem.choices.chosen, self.space.thetas(mode.u + steps)
        self.root_weights = np.sqrt(problem.quantity_weight * problem.weights) / (theta[problem.sigmas] @ chosen)
        demands = [(problem.demand.at(each).value * chosen).sum(axis=0) for each in (theta, *moved[: self.count])]
        self.columns = (np.array(demands)[1:] - demands[0]) * self.root_weights
        self.in_r = (moved[self.count :] - theta)[:, problem.selection.positions]
        pulls = np.array([steps @ self.space.log_prior(u)[1] for u in (mode.u, *(mode.u + steps))])
        sizes, axes = np.linalg.eigh(pulls[0] - pulls[1:])
        self.prior_pull, self.prior_curvature = pulls[0], (axes * (np.abs(sizes) + 1e-10)) @ axes.T

    def placed(self, w: Array) -> tuple[Array, float, Callable[[Array], Array]]:
        """``u``, the log of the Jacobian, and a way from a gradient in ``u`` to one in ``w`` that counts it."""
        problem, selection, chosen = self.problem, self.problem.selection, self.problem.choices.chosen
        z = (w[self.block] - self.anchor) / self.sds
        base = w - z @ self.steps
        theta, slopes = self.space.constrain(base)
        equations = problem.equations(theta)
        m = selection.terms(equations.v, theta, chosen)[0]
        terms = self.in_r @ regressors(BY_ALTERNATIVE if selection.kind == BY_ALTERNATIVE else FREE, m, chosen)
        x = np.vstack([self.columns, terms * self.root_weights])
        y = problem.residuals(equations.x, m, theta) * self.root_weights
        root = np.linalg.inv(np.linalg.cholesky(x @ x.T + self.prior_curvature)).T
        mean = root @ ((x @ y + self.prior_pull) @ root)

        def pullback(gradient: Array) -> Array:
            in_z = self.steps @ gradient @ root
            shift = root @ in_z
            lower = np.tril(np.outer(z, in_z)) + np.eye(z.size)  # through Cholesky's factor (Murray 2016)
            in_curvature = (
                -root @ (lower + np.tril(lower, -1).T) @ root.T - np.outer(shift, mean) - np.outer(mean, shift)
            )
            in_terms = in_curvature[self.count :] @ x + np.outer(shift[self.count :], y)
            in_terms, in_y = self.in_r.T @ in_terms * self.root_weights, shift @ x * self.root_weights
            if selection.kind == BY_ALTERNATIVE:
                in_terms = np.einsum("jin,jn->in", in_terms.reshape(len(m), len(m), -1), chosen)
            in_m = in_terms - selection.loadings(theta, chosen) * in_y
            _, in_v, in_lambda = selection.terms_under(in_m, equations.v, theta, chosen)
            total = equations.pullback(in_v, -in_y * chosen, np.ones(y.size))
            total += np.bincount(problem.logit.tree.positions, in_lambda.sum(axis=1), theta.size)
            total[selection.positions] -= selection.pullback(m, chosen, in_y)
            gradient = gradient + self.space.pullback(base, slopes, total, theta)
            gradient[self.block] += (in_z - self.steps @ gradient) / self.sds
            return gradient

        return base + (mean + root @ z) @ self.steps, float(np.log(root.diagonal()).sum()), pullback

    def restored(self, draws: Array) -> Array:
        """The true ``theta`` for each that a sampler made of its ``w``."""
        points = self.space.unconstrained(draws.reshape(-1, draws.shape[-1]))
        return np.reshape([self.space.theta(self.placed(w)[0]) for w in points], draws.shape)


@dataclass(frozen=True)
class Regressed(Density):
    """The log posterior in ``w``, which is ``u`` but for having ``z`` along the regression's steps."""

    regression: Regression

    def __call__(self, w: Array) -> tuple[float, Array]:
        try:
            u, log_jacobian, pullback = self.regression.placed(w)
        except np.linalg.LinAlgError:  # a wild step
            return -np.inf, np.zeros(w.size)
        value, gradient = super().__call__(u)
        return value + log_jacobian, pullback(gradient)


def regression_for(problem: JointProblem, density: Density, mode: Mode) -> Regression | None:
    """None where there is no ``r`` to estimate, or there are too many columns."""
    space, unit = density.space, np.eye(density.space.size)
    place = {at: i for i, at in enumerate(space.singles.tolist()) if not np.isfinite(space.bounds[i]).any()}
    others = {*problem.demand.curved_positions, *problem.logit.utilities.positions.values()}
    own = [at for at in problem.demand.positions.values() if at in place and at not in others]
    lines = {
        place[at]: unit[place[at]] + sum(step * unit[place[other]] for other, step in along.items())
        for at, along in problem.regression_directions(own).items()
    }
    of_r = [place[at] for at in problem.selection.positions.tolist() if at in place]
    of_r += range(space.singles.size, space.size)  # the contrasts of those that sum to 0
    if not of_r or len(lines) + len(of_r) > _MOST_COLUMNS:
        return None
    return Regression(problem, density, mode, lines | {i: unit[i] for i in of_r}, len(lines))
