"""Shares and consideration rates, and a scenario's effect split into its two routes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.special import ndtr, ndtri

from bayeschoice.families.probit.kernels.patterns import Rows
from bayeschoice.families.probit.kernels.shares import SURE, integrate_shares
from bayeschoice.families.probit.simulation import conditional, draw_errors
from bayeschoice.families.probit.system import ProbitSystem
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream

_BANK = 8_192  # quasi-random points, of which each case takes one block
_INDEPENDENT_SHARE = 0.98  # of the most variance that could be split off as independent


class Means(NamedTuple):
    """Alternatives by cases, given the endogenous errors. ``utility`` has no rows if there is no choice."""

    consideration: Array
    utility: Array


def predict(scenario: ProbitSystem, baseline: ProbitSystem, theta: Array, stream: Stream, points: int) -> dict:
    """People keep the errors that the ``baseline`` shows, whatever the scenario does to their endogenous variables."""
    equations, matrix = scenario.equations, scenario.covariance.matrix(theta)
    before, residuals = _baseline_endogenous(baseline, theta, matrix, stream)
    centre, covariance = conditional(matrix, np.arange(len(before)), residuals)
    simulator = _Simulator(equations.rows, covariance, stream, points, scenario.answers.excluded)
    new = _means(scenario, theta, _intervened(scenario, baseline, theta, before), centre)
    found = simulator.run(new)
    if scenario.answers.modelled and len(new.utility):
        old = new if baseline is scenario else _means(baseline, theta, before, centre)
        # An alternative that the baseline does not offer has no old utility: its arrival is all consideration.
        halfway = Means(new.consideration, np.where(baseline.answers.offered, old.utility, new.utility))
        old_share, halfway_share = simulator.run(old)["share"], simulator.run(halfway)["share"]
        found |= {"through_consideration": halfway_share - old_share, "through_choice": found["share"] - halfway_share}
    return found


def _baseline_endogenous(baseline: ProbitSystem, theta: Array, matrix: Array, stream: Stream) -> tuple[Array, Array]:
    """The endogenous variables and their errors: as the data shows them, or drawn where it does not."""
    values, fitted = baseline.answers.endogenous, baseline.equations.fitted(theta)
    if not (shown := _shown(baseline)).all():
        errors = draw_errors(baseline.equations, theta, matrix, stream, shown)
        values = np.where(shown, values, fitted + errors[: len(values)])
    return values, values - fitted


def _intervened(scenario: ProbitSystem, baseline: ProbitSystem, theta: Array, before: Array) -> Array:
    """A value that the scenario changes is set by intervention. Any other follows its first stage."""
    stated = scenario.answers.endogenous
    changed = _shown(scenario) & (~_shown(baseline) | (stated != baseline.answers.endogenous))
    return np.where(changed, stated, before + (scenario.equations.fitted(theta) - baseline.equations.fitted(theta)))


def _shown(problem: ProbitSystem) -> Array:
    return problem.answers.known & ~problem.absent[:, None]


def _means(problem: ProbitSystem, theta: Array, endogenous: Array, centre: Array) -> Means:
    equations, offered, rows = problem.equations, problem.answers.offered, problem.equations.rows
    consideration, utilities = equations.designs_at(np.where(problem.answers.known, endogenous, 0.0))
    index = np.full(offered.shape, np.inf)
    index[equations.has_index] = consideration.at(theta).value + centre[rows.consideration[equations.has_index]]
    shift = (centre[rows.utility] * (rows.utility >= 0)[:, None])[equations.has_utility]
    return Means(np.where(offered, index, -np.inf), utilities.at(theta).value + shift)


class _Simulator:
    """Probabilities under one covariance, with the same points at every call."""

    def __init__(self, rows: Rows, covariance: Array, stream: Stream, points: int, excluded: bool) -> None:
        self.rows, self.covariance, self.excluded = rows, covariance, excluded
        self.modelled = bool((rows.consideration >= 0).any())
        self._runs: list[tuple[Means, dict[str, Array]]] = []
        differences = rows.utility[rows.utility >= 0]
        independent = np.eye(rows.size)
        independent[np.ix_(differences, differences)] = (1 + np.eye(len(differences))) / 2
        rest = np.s_[rows.endogenous :, rows.endogenous :]
        variance = _INDEPENDENT_SHARE * eigvalsh(covariance[rest], independent[rest]).min(initial=np.inf)
        self.index_sd, self.utility_sd = np.sqrt(variance), np.sqrt(variance / 2)
        bank = _normal_bank(len(covariance[rest]) + 1, points)
        common = np.zeros((len(bank), rows.size + 1, points))  # its last row serves what has no equation
        common[:, rows.endogenous : -1] = np.linalg.cholesky((covariance - variance * independent)[rest]) @ bank[:, 1:]
        self.errors = (
            common.take(rows.consideration, axis=1) / self.index_sd,
            common.take(rows.utility, axis=1) / self.utility_sd,
            bank[:, 0].copy(),
            (stream.uniform("points", 1)[0] * len(bank)).astype(np.int64),
        )

    def run(self, means: Means) -> dict[str, Array]:
        for earlier, found in self._runs:
            if all(map(np.array_equal, earlier, means)):
                return found
        binary = len(means.utility) == 2 and not self.modelled
        self._runs.append((means, self._binary(means) if binary else self._simulated(means)))
        return dict(self._runs[-1][1])

    def _binary(self, means: Means) -> dict[str, Array]:
        utility = np.where(means.consideration > 0, means.utility, -np.inf)
        share = ndtr((utility - utility[::-1]) / np.sqrt(self.covariance[-1, -1]))
        return {"share": share, "consideration": 1.0 * (means.consideration > 0), "empty": np.zeros(share.shape[1])}

    def _simulated(self, means: Means) -> dict[str, Array]:
        index = np.where(
            np.isinf(means.consideration), SURE * np.sign(means.consideration), means.consideration / self.index_sd
        )
        chosen, considered, empty = integrate_shares(index, means.utility / self.utility_sd, *self.errors)
        total = np.maximum(chosen.sum(axis=0), 1e-300)
        if self.excluded:
            some = np.maximum(np.maximum(1 - empty, considered.max(axis=0)), 1e-300)
            return {"share": chosen / total, "consideration": considered / some}
        sd = np.sqrt(np.append(self.covariance.diagonal(), 1.0)[self.rows.consideration])
        return {
            "share": chosen / total * (1 - empty),
            "consideration": ndtr(means.consideration / sd[:, None]),
            "empty": empty,
        }


@cache
def _normal_bank(size: int, points: int) -> Array:
    """Blocks by dimensions by points. Each block of a Sobol sequence is itself evenly spread."""
    from scipy.stats import qmc

    blocks = max(1, _BANK // points)
    uniforms = qmc.Sobol(size, rng=0).random(blocks * points) + 2.0**-31
    return np.ascontiguousarray(ndtri(uniforms).reshape(blocks, points, size).mT)
