"""The covariance's prior in a PyMC model. It is the density of `kernels.covariance`, in PyTensor's terms."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschoice.families.probit.kernels.covariance import Structure
from bayeschoice.numerics.compiled import Array


def add_prior(structure: Structure, start: Array, draw: Callable[[np.random.Generator, int], Array]) -> Any:
    """Add the free entries' coordinates to the model in context, and return the entries."""
    # PyMC jitters its start by up to 1. In units this small, that leaves the matrix positive definite.
    unit = 1 / (3 * len(structure.pull))

    def random(zeros: Array, rng: np.random.Generator, size: Any) -> Array:
        shape = tuple(size) if size is not None else ()
        return (draw(rng, int(np.prod(shape))).reshape(*shape, start.size) - start) / unit

    steps = pm.CustomDist(
        "covariance_coordinates",
        np.zeros(start.size),
        logp=lambda value, zeros: _log_prior(structure, start + unit * value),
        random=random,
        support_point=lambda rv, size, zeros: zeros,
        signature="(n)->(n)",
        class_name="BayeschoiceCovariance",
    )
    return _values(structure, start + unit * steps)[structure.anchors[:, 0]]


def _matrix(structure: Structure, values: Any) -> Any:
    parameter, row, column, sign, exponent = structure.cells.T
    cells = sign * values[parameter] * pt.where(exponent == 2, values[parameter], 1.0)
    return pt.eye(len(structure.pull))[row, column].set(cells)[column, row].set(cells)


def _values(structure: Structure, u: Any) -> Any:
    parameter, row, column, _, exponent = structure.anchors.T
    shifted = structure.origin + u
    on_diagonal = pt.exp(shifted * 2 / exponent)
    sd = pt.sqrt(pt.diag(_matrix(structure, pt.as_tensor(structure.base)[parameter].set(on_diagonal))))
    values = pt.where(row == column, on_diagonal, pt.tanh(shifted) * sd[row] * sd[column])
    return pt.as_tensor(structure.base)[parameter].set(values)


def _log_prior(structure: Structure, u: Any) -> Any:
    matrix = _matrix(structure, _values(structure, u))
    sd = pt.sqrt(pt.diag(matrix))
    correlation = matrix / pt.outer(sd, sd)
    _, row, column, _, _ = structure.anchors.T
    own = pt.where(row == column, -0.5 * (u / structure.spread) ** 2, -2 * pt.log(pt.cosh(structure.origin + u)))
    log_determinant = 2 * pt.log(pt.diag(pt.linalg.cholesky(correlation))).sum()  # NaN unless positive definite
    total = structure.power * log_determinant - (structure.pull * correlation).sum() + own.sum()
    return pt.where(pt.isnan(total), -np.inf, total)
