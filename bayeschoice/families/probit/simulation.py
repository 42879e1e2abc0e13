"""Errors and outcomes drawn from the model."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayeschoice.core.choices import one_hot
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream

if TYPE_CHECKING:
    from bayeschoice.families.probit.equations import Equations


def conditional(matrix: Array, known: Array, values: Array) -> tuple[Array, Array]:
    """The mean, by cases, and the covariance of all errors, given the ``values`` of those in the rows ``known``."""
    regression = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known]).T
    return regression @ values, matrix - regression @ matrix[known]


def draw_errors(equations: "Equations", theta: Array, matrix: Array, stream: Stream, known: Array) -> Array:
    """Rows by cases. The endogenous variables at ``known`` keep the errors that the data shows."""
    residuals = equations.responses.endogenous - equations.fitted(theta)
    centre, covariance = conditional(matrix, known, residuals[known])
    drawn = np.setdiff1d(np.arange(len(matrix)), known)
    factor = np.zeros((len(matrix), len(drawn)))
    factor[drawn] = np.linalg.cholesky(covariance[np.ix_(drawn, drawn)])
    normal = stream.normal("errors", len(drawn))
    at_risk = np.flatnonzero(equations.could_be_empty)
    if equations.responses.excluded and at_risk.size:
        variables, offered = len(residuals), equations.consideration.available
        slopes = equations.index_slopes.at(theta).value.reshape(variables, *offered.shape)
        rows = slice(variables, variables + len(offered))
        index = equations.consideration.at(theta).value + centre[rows]
        index += (slopes * (centre[:variables] - residuals)[:, None]).sum(axis=0)
        loadings = factor[rows, :, None] + np.einsum("vji,vk->jki", slopes[:, :, at_risk], factor[:variables])
        normal[:, at_risk] = _not_all_negative(
            np.where(offered, index, -np.inf)[:, at_risk], loadings, stream.at(at_risk)
        )
    return centre + factor @ normal


def _not_all_negative(index: Array, loadings: Array, stream: Stream) -> Array:
    """Standard normals ``x`` given that some ``index[j] + loadings[j] @ x`` is positive, however rare that is.

    Pick ``j`` by its chance, draw ``x`` given ``j``, and accept it once in as many times as there are positive
    indices (Karp and Luby 1983).
    """
    sd = np.linalg.norm(loadings, axis=1)
    log_chance = log_ndtr(index / sd)
    normal, waiting, attempt = np.empty(loadings.shape[1:]), np.arange(index.shape[1]), 0
    while waiting.size:
        own, attempt = stream.at(waiting), attempt + 1
        j = (log_chance[:, waiting] + own.gumbel(f"considered {attempt}", len(index))).argmax(axis=0)
        along, accept = own.uniform(f"tail {attempt}", 2)
        direction = loadings[j, :, waiting].T / sd[j, waiting]
        x = own.normal(f"errors {attempt}", len(normal))
        x += direction * (-ndtri_exp(np.log(along) + log_chance[j, waiting]) - (direction * x).sum(axis=0))
        positive = (index[:, waiting] + (loadings[:, :, waiting] * x).sum(axis=1) > 0).sum(axis=0)
        normal[:, waiting] = x
        waiting = waiting[accept * positive > 1]
    return normal


def replicate(equations: "Equations", theta: Array, matrix: Array, stream: Stream, redraw: bool) -> Array:
    """Outcomes; without ``redraw``, given the endogenous variables.

    The choice is NaN where the drawn set holds an alternative whose utility the data does not give.
    """
    responses, rows = equations.responses, equations.rows
    errors = draw_errors(equations, theta, matrix, stream, np.arange(0 if redraw else rows.endogenous))
    endogenous = equations.fitted(theta) + errors[: rows.endogenous] if redraw else responses.endogenous
    consideration, utilities = equations.designs_at(endogenous)
    considered = responses.offered.copy()
    considered[equations.has_index] &= (
        consideration.at(theta).value + errors[rows.consideration[equations.has_index]] > 0
    )
    chosen = np.zeros(considered.shape)
    if equations.has_utility.any():
        utility = utilities.at(theta).value + errors[rows.utility] * (rows.utility >= 0)[:, None]
        chosen = one_hot(np.where(considered, utility, -np.inf).argmax(axis=0), len(utility)) * considered
        chosen[:, (considered & ~utilities.available).any(axis=0)] = np.nan
    return responses.outcome(chosen, considered, endogenous)
