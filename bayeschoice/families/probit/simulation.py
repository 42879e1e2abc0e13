"""Errors and outcomes drawn from the model."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayeschoice.contract.choices import one_hot
from bayeschoice.families.probit.equations import Equations
from bayeschoice.families.probit.kernels.patterns import group
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream


def conditional(matrix: Array, known: Array, values: Array) -> tuple[Array, Array]:
    """The mean, by cases, and the covariance of all errors, given the ``values`` of those in the rows ``known``."""
    regression = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known]).T
    return regression @ values, matrix - regression @ matrix[known]


def draw_errors(equations: Equations, theta: Array, matrix: Array, stream: Stream, given: Array) -> Array:
    """Rows by cases. Where ``given``, variables by cases, the endogenous errors are those that the data shows."""
    residuals = equations.answers.endogenous - equations.fitted(theta)
    variables, offered = len(residuals), equations.consideration.available
    rows, at_risk = slice(variables, variables + len(offered)), equations.could_be_empty & equations.answers.excluded
    if at_risk.any():
        slopes = equations.index_slopes.at(theta).value.reshape(variables, *offered.shape)
        index = equations.consideration.at(theta).value - (slopes * residuals[:, None]).sum(axis=0)
        index = np.where(offered, index, -np.inf)
    errors, (order, starts) = np.empty((len(matrix), given.shape[1])), group(given)
    for cases in np.split(order, starts[1:-1]):
        known = np.flatnonzero(given[:, cases[0]])
        centre, covariance = conditional(matrix, known, residuals[np.ix_(known, cases)])
        drawn = np.setdiff1d(np.arange(len(matrix)), known)
        factor = np.zeros((len(matrix), len(drawn)))
        factor[drawn] = np.linalg.cholesky(covariance[np.ix_(drawn, drawn)])
        normal = stream.at(cases).normal("errors", len(drawn))
        if (risky := at_risk[cases]).any():
            own, middle = slopes[:, :, cases[risky]], centre[:, risky]
            normal[:, risky] = _not_all_negative(
                index[:, cases[risky]] + middle[rows] + (own * middle[:variables, None]).sum(axis=0),
                factor[rows, :, None] + np.einsum("vji,vk->jki", own, factor[:variables]),
                stream.at(cases[risky]),
            )
        errors[:, cases] = centre + factor @ normal
    return errors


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


def replicate(equations: Equations, theta: Array, matrix: Array, stream: Stream, redraw: bool) -> Array:
    """Outcomes; without ``redraw``, given the endogenous variables.

    The choice is NaN where the drawn set holds an alternative whose utility the data does not give.
    """
    answers, rows = equations.answers, equations.rows
    errors = draw_errors(equations, theta, matrix, stream, answers.known & (not redraw))
    drawn = np.where(answers.known, equations.fitted(theta) + errors[: rows.endogenous], 0.0)
    endogenous = drawn if redraw else answers.endogenous
    consideration, utilities = equations.designs_at(endogenous)
    considered = answers.offered.copy()
    considered[equations.has_index] &= (
        consideration.at(theta).value + errors[rows.consideration[equations.has_index]] > 0
    )
    chosen = np.zeros(considered.shape)
    if equations.has_utility.any():
        utility = utilities.at(theta).value + errors[rows.utility] * (rows.utility >= 0)[:, None]
        chosen = one_hot(np.where(considered, utility, -np.inf).argmax(axis=0), len(utility)) * considered
        chosen[:, (considered & ~utilities.available).any(axis=0)] = np.nan
    return answers.outcome(chosen, considered, endogenous)
