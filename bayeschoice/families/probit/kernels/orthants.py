"""Groups of cases whose latent values lie in an orthant: their probabilities, and draws from inside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.families.probit.kernels import ghk, latents
from bayeschoice.families.probit.kernels.matrices import factorise, pull_back_factors, transform
from bayeschoice.numerics.compiled import Array

_NO_WEIGHTS = np.empty(0)


@dataclass(frozen=True)
class Orthants:
    """Group ``p`` is the cases from ``starts[p]`` to ``starts[p + 1]``.

    Of their latent values times ``contrasts[p]``, the first ``observed[p]`` are 0, those up to ``depth[p]``
    are negative, and the rest are free.
    """

    contrasts: Array
    starts: Array
    depth: Array
    observed: Array

    def at(self, means: Array, covariance: Array) -> "Boxes | None":
        """None unless ``covariance`` is positive definite."""
        valid, factors, inverses = factorise(self.contrasts, covariance)
        return Boxes(self, transform(self.negated, self.starts, means), factors, inverses) if valid else None

    @cached_property
    def negated(self) -> Array:
        return -self.contrasts

    @cached_property
    def negated_transposes(self) -> Array:
        return np.ascontiguousarray(self.negated.mT)

    @cached_property
    def inverses(self) -> Array:
        return np.linalg.inv(self.contrasts)


@dataclass(frozen=True)
class Gradient:
    """The derivatives of a weighted sum of log probabilities."""

    orthants: Orthants
    by_bounds: Array
    by_matrices: Array  # by each group's covariance of its contrasts

    def by_means(self) -> Array:
        return transform(self.orthants.negated_transposes, self.orthants.starts, self.by_bounds)

    def by_covariance(self) -> Array:
        contrasts = self.orthants.contrasts
        size = contrasts.shape[2]
        return contrasts.reshape(-1, size).T @ (self.by_matrices @ contrasts).reshape(-1, size)


@dataclass(frozen=True)
class Boxes:
    """Orthants at given parameters: the contrasts of the errors lie below ``bounds``.

    ``factors`` are the Cholesky factors of their covariances. Errors that come in or go out are the system's own.
    """

    orthants: Orthants
    bounds: Array
    factors: Array
    inverses: Array

    def log_probability(self, uniforms: Array) -> tuple[Array, Array]:
        """By GHK, with the share that each case's first path has in it."""
        return ghk.integrate(self.bounds, self.factors, *self._groups, uniforms, _NO_WEIGHTS)[:2]

    def differentiate(self, uniforms: Array, weights: Array) -> tuple[Array, Gradient]:
        values, _, by_bounds, by_factor = ghk.integrate(self.bounds, self.factors, *self._groups, uniforms, weights)
        return values, Gradient(self.orthants, by_bounds, pull_back_factors(self.factors, self.inverses, by_factor))

    def draw_errors(self, path: Array, uniforms: Array) -> Array:
        """The errors at the end of each case's GHK ``path``, moved on by a Gibbs sweep that uses ``uniforms``."""
        errors = latents.errors_of(self.bounds, self.factors, *self._groups, path)
        latents.gibbs_sweep(self.bounds, self.inverses.mT @ self.inverses, *self._groups, uniforms, errors)
        return transform(self.orthants.inverses, self.orthants.starts, errors)

    def path_to(self, errors: Array, uniforms: Array) -> Array:
        """``uniforms``, changed in the truncated rows to those of the GHK paths that end at these errors."""
        contrasts = transform(self.orthants.contrasts, self.orthants.starts, errors)
        latents.set_uniforms(self.bounds, self.inverses, *self._groups, contrasts, uniforms)
        return uniforms

    @property
    def _groups(self) -> tuple[Array, Array, Array]:
        return self.orthants.starts, self.orthants.depth, self.orthants.observed
