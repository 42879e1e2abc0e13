"""The augmented data: the observed cases with their latent errors, and the draws that a survey would have rejected."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.families.probit.equations import Equations
from bayeschoice.families.probit.kernels.orthants import Boxes, Orthants
from bayeschoice.families.probit.kernels.patterns import group_cases
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array

_MOST_REJECTED = 1_000  # for each person, on average


class Sample:
    """Cases in the order of their ``orthants``, with a design matrix in the form of `design_matrix`.

    Their latent state has two forms. ``errors`` is rows by cases. ``paths`` is the uniforms of the GHK path that
    leads to those errors, and of its mirror image; of the two, the real one is forgotten.
    """

    def __init__(self, entries: Array, columns: Array, loading: Array, orthants: Orthants) -> None:
        self.entries = entries
        self.columns = columns
        self.loading = loading
        self.orthants = orthants
        self.ones = np.ones(columns.shape[1])
        self.errors = np.zeros((len(loading), columns.shape[1]))
        self.paths = np.full((2, *self.errors.shape), 0.5)

    def means(self, theta: Array) -> Array:
        return self.loading @ design_matrix.multiply(self.entries, self.columns, theta, self.loading.shape[1])

    def pullback(self, by_means: Array, size: int) -> Array:
        return design_matrix.pullback(self.entries, self.columns, self.loading.T @ by_means, self.ones, size)

    def boxes(self, theta: Array, covariance: Array) -> Boxes:
        boxes = self.orthants.at(self.means(theta), covariance)
        if boxes is None:
            raise FloatingPointError("The covariance is not positive definite.")
        return boxes

    def redraw_errors(self, theta: Array, covariance: Array, rng: np.random.Generator) -> float:
        """Update each case's errors given the parameters, and return the share of fresh paths that was accepted.

        A fresh pair of paths is an independence proposal, with its weight as the Metropolis ratio. Unlike a Gibbs
        sweep it is not slowed by correlation; the sweep that follows moves the cases that reject it.
        """
        boxes, fresh = self.boxes(theta, covariance), mirrored(open_uniforms(rng, self.errors.shape))
        (old, old_share), (new, new_share) = boxes.log_probability(self.paths), boxes.log_probability(fresh)
        accepted = old - new < rng.standard_exponential(old.size)
        first = np.where(accepted, fresh[0], self.paths[0])
        path = np.where(rng.random(old.size) < np.where(accepted, new_share, old_share), first, 1 - first)
        self.errors = boxes.draw_errors(path, open_uniforms(rng, path.shape))
        return float(accepted.mean())

    def find_paths(self, theta: Array, covariance: Array, rng: np.random.Generator) -> None:
        """Change the state from errors to paths. The uniforms of rows with no bound are free, and drawn afresh."""
        self.paths = mirrored(self.boxes(theta, covariance).path_to(self.errors, open_uniforms(rng, self.errors.shape)))

    def information(self, precision: Array, positions: Array) -> Array:
        """``X' precision X`` of the seemingly unrelated regression, for the coefficients at ``positions``."""
        slots, belongs = self.entries[:, 0], 1.0 * (self.entries[:, 2:] == positions)
        by_slot = self.loading.T @ precision @ self.loading
        return belongs.T @ (by_slot[slots][:, slots] * self._cross_products) @ belongs

    @cached_property
    def _cross_products(self) -> Array:
        return (self.columns @ self.columns.T)[self.entries[:, 1]][:, self.entries[:, 1]]


class Rejections:
    """For each person, the empty sets that the model draws before its first set that is not empty.

    Adding them to the data cancels the division by the probability of a non-empty set (Rao, Lin and Dunson 2016).
    """

    def __init__(self, equations: Equations, at_risk: Array) -> None:
        self.equations = equations
        offered = equations.answers.offered[:, at_risk]
        drawn = np.ones((equations.rows.endogenous, at_risk.size), dtype=bool)
        order, self.orthants = group_cases(equations.rows, drawn, offered, offered & False, offered & False)
        self.cases = at_risk[order]
        self.offered = equations.consideration.available[:, self.cases]
        self.variables, self.indices = equations.rows.endogenous, len(self.offered)
        design, slopes = equations.design, equations.index_slopes
        self.columns, self.slope_columns = (part.columns.take(self.cases, axis=1) for part in (design, slopes))
        # A rejected draw has endogenous values of its own. Each one's shift from the observed value adds an offset
        # to its own row, and a column to the indices for each slope. Utilities do not matter, and are left at 0.
        self.moved_by, slot = np.divmod(slopes.entries[:, 0], self.indices)
        added_slots = np.concatenate([np.arange(self.variables), self.variables + slot])
        added_positions = np.concatenate([np.full(self.variables, design_matrix.OFFSET), slopes.entries[:, 2]])
        added = np.column_stack([added_slots, len(self.columns) + np.arange(len(added_slots)), added_positions])
        self.entries = np.vstack([design.entries[design.entries[:, 0] < self.variables + self.indices], added])

    def draw(self, theta: Array, covariance: Array, rng: np.random.Generator) -> Sample:
        people, errors, shifts = self._until_accepted(theta, np.linalg.cholesky(covariance), rng)
        slopes = self.slope_columns[self.equations.index_slopes.entries[:, 1]].take(people, axis=1)
        columns = np.vstack([self.columns.take(people, axis=1), -shifts, slopes * shifts[self.moved_by]])
        orthants = replace(self.orthants, starts=np.searchsorted(people, self.orthants.starts))
        sample = Sample(self.entries, np.ascontiguousarray(columns), self.equations.loading, orthants)
        sample.errors = errors
        return sample

    def _until_accepted(self, theta: Array, factor: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The person, the errors and the endogenous shifts of each rejected draw, by person."""
        variables, seen = self.variables, self.variables + self.indices
        means = self.equations.means(theta)[:seen].take(self.cases, axis=1)
        slopes = (
            self.equations.index_slopes.at(theta).value[:, self.cases].reshape(variables, self.indices, len(self.cases))
        )
        waiting, tries, people, normals = np.arange(len(self.cases)), 1, [], []
        while waiting.size:
            trying = np.repeat(waiting, tries)
            normal = rng.standard_normal((seen, trying.size))
            latent = means[:, trying] + factor[:seen, :seen] @ normal
            index = latent[variables:] + (slopes[:, :, trying] * latent[:variables, None]).sum(axis=0)
            empty = ~((index > 0) & self.offered[:, trying]).any(axis=0)
            rejected = np.logical_and.accumulate(empty.reshape(-1, tries), axis=1)
            people.append(trying[rejected.ravel()])
            normals.append(normal[:, rejected.ravel()])
            waiting, tries = waiting[rejected[:, -1]], 2 * tries
            if sum(map(len, people)) > _MOST_REJECTED * max(len(self.cases), 1_000):
                raise ModelError(
                    "The posterior reaches parameters under which nearly every set is empty: with empty sets excluded, "
                    "this data says too little about how rare they are. Give consideration= firmer priors."
                )
        order = np.argsort(person := np.concatenate(people))
        unseen = rng.standard_normal((len(factor) - seen, order.size))
        errors = factor @ np.vstack([np.hstack(normals)[:, order], unseen])
        return person[order], errors, means[:variables, person[order]] + errors[:variables]


def open_uniforms(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Uniform numbers that are never 0 or 1."""
    return np.maximum(rng.random(shape), 2.0**-53)


def mirrored(uniforms: Array) -> Array:
    return np.stack([uniforms, 1 - uniforms])
