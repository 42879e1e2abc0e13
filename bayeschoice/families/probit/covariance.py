"""The parameters of the errors' covariance: their labels, their cells in the matrix, and their joint prior."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.errors import ModelError, listing
from bayeschoice.families.probit.kernels import covariance as kernels
from bayeschoice.families.probit.kernels.patterns import Rows
from bayeschoice.inference.optimiser import climb
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central
from bayeschoice.terms.parameters import Layout, Parameter

_FIRM, _LIGHT = (3.0, 0.5), (0.5, 0.75)  # the determinant's power, and the sd of a difference's log sd
_SIGMA_SPREAD = 1.0  # the sd of a first stage's log sd
_PRIOR_SWEEPS = 20  # between prior draws


@dataclass(frozen=True)
class Entry:
    """A parameter, of which ``sign * value ** exponent`` stands at ``row`` in each of ``columns``."""

    parameter: Parameter
    switch: str | None
    row: int
    columns: tuple[int, ...]
    independent: float = 0.0
    sign: int = 1
    exponent: int = 1

    @property
    def diagonal(self) -> bool:
        return self.row == self.columns[0]


def entries(rows: Rows, alternatives: Sequence[str], variables: Sequence[str], sds: Sequence[float]) -> Iterator[Entry]:
    """Every parameter. The first, if there are utilities, is the variance that sets their scale."""
    differences = {alternatives[j]: int(rows.utility[j]) for j in np.flatnonzero(rows.utility >= 0).tolist()}
    indices = {alternatives[j]: int(rows.consideration[j]) for j in np.flatnonzero(rows.consideration >= 0).tolist()}
    for a, b in itertools.combinations_with_replacement(differences, 2):
        parameter = Parameter("cov", (a, b), "", 0 if a == b else -math.inf)
        yield Entry(parameter, "cov", differences[a], (differences[b],), 1.0 if a == b else 0.5)
    for a, b in itertools.combinations(indices, 2):
        yield Entry(Parameter("corr_in", (a, b), "", -1, 1), "corr_in", indices[a], (indices[b],))
    # Cov(eta_l, eps_j - eps_reference) = rho_j [l = j] - rho_reference [l = reference]
    for a, row in indices.items() if differences else ():
        columns, sign = ((differences[a],), 1) if a in differences else (tuple(differences.values()), -1)
        yield Entry(Parameter("rho", (a,), "alt"), "rho", row, columns, sign=sign)
    for name, equations in (("cov", differences), ("cov_in", indices)):
        for (k, variable), (a, row) in itertools.product(enumerate(variables), equations.items()):
            yield Entry(Parameter(name, (a, variable)), "endogeneity", row, (k,))
    for k, j in itertools.combinations(range(len(variables)), 2):
        yield Entry(Parameter("cov", (variables[k], variables[j])), None, k, (j,))
    for k, variable in enumerate(variables):
        yield Entry(Parameter("sigma", (variable,), "variable", 0), None, k, (k,), sds[k], exponent=2)


def held_by_default(every: Sequence[Entry], layout: Layout, switch_off: Sequence[str]) -> dict[int, float]:
    """By position: the variance that sets the scale, and the blocks that are switched off."""
    held = [e for i, e in enumerate(every) if e.switch in switch_off or (i == 0 and e.switch == "cov")]
    return {layout.position[entry.parameter.label]: entry.independent for entry in held}


class Covariance:
    """The `Block` of the free entries, and the matrix that they make together with the fixed ones.

    The prior is light unless it is asked to be ``firm``, or a ``rho`` is free: the likelihood can be flat in one
    right up to a singular matrix.
    """

    def __init__(
        self, every: Sequence[Entry], rows: Rows, layout: Layout, fixed: Mapping[int, float], firm: bool
    ) -> None:
        self.entries = every
        self.all_positions = np.array([layout.position[entry.parameter.label] for entry in every], dtype=np.int64)
        self._free = np.array([k for k, at in enumerate(self.all_positions) if at not in fixed], dtype=np.int64)
        self.free_entries = [every[k] for k in self._free]
        self.positions = self.all_positions[self._free]
        self.size = len(self._free)
        firm = firm or any(entry.switch == "rho" for entry in self.free_entries)
        power, spread = _FIRM if firm else _LIGHT
        # One correlation alone has its singular values at infinity in these coordinates, and needs no barrier.
        self.structure = self._structure(rows, fixed, power * (firm or rows.size > 2), spread)

    def matrix(self, theta: Array) -> Array:
        return kernels.matrix_of(self.structure, theta[self.all_positions])

    def add_gradient(self, theta: Array, by_matrix: Array, gradient: Array) -> None:
        """Add to a gradient in ``theta`` what comes from a derivative by the matrix."""
        gradient[self.all_positions] += kernels.pull_back_matrix(self.structure, theta[self.all_positions], by_matrix)

    def correlations(self, values: Array) -> Array:
        """The correlation that each free entry stands for, with the sign of the entry."""
        matrix = kernels.matrix_of(self.structure, self._every(values))
        sd = np.sqrt(matrix.diagonal())
        return values / (sd[self.structure.anchors[:, 1]] * sd[self.structure.anchors[:, 2]])

    def least_eigenvalue(self, theta: Array) -> float:
        return _least_eigenvalue(self.matrix(theta))

    def valid(self, theta: Array) -> bool:
        return self.least_eigenvalue(theta) > 1e-10

    @cached_property
    def feasible(self) -> Array:
        """Coordinates to start from: 0, unless the fixed entries need others to make a covariance."""

        def shortfall(u: Array) -> float:
            matrix = kernels.matrix_of(self.structure, kernels.values_of(self.structure, u))
            return max(0.05 - _least_eigenvalue(matrix), 0.0)

        def room(u: Array) -> float:
            return -shortfall(u) - 1e-4 * float(u @ u)

        u, each = np.zeros(self.size), np.eye(self.size)
        if self.size and shortfall(u) > 0:
            u = climb(lambda at: (room(at), central(room, at, each, 1e-7)), u, each)
        if shortfall(u) > 0.05 - 1e-8:
            held = [entry.parameter.label for entry in self.entries if entry not in self.free_entries]
            raise ModelError(f"No covariance matrix has the fixed values of {listing(held, 20)}. Change or free some.")
        return u

    # The block

    def constrain(self, u: Array) -> Array:
        return kernels.values_of(self.structure, np.ascontiguousarray(u))[self._free]

    def unconstrain(self, values: Array) -> Array:
        _, row, column, _, exponent = self.structure.anchors.T
        with np.errstate(all="ignore"):
            u = np.where(row == column, np.log(values) * exponent / 2, np.arctanh(self.correlations(values)))
        return u - self.structure.origin

    def pullback(self, u: Array, gradient: Array) -> Array:
        by_value = np.zeros(len(self.entries))
        by_value[self._free] = gradient
        return kernels.pull_back_values(self.structure, np.ascontiguousarray(u), by_value)

    def log_prior(self, u: Array) -> tuple[float, Array]:
        return kernels.log_prior(self.structure, np.ascontiguousarray(u))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([self.constrain(u) for u in self.draw_coordinates(rng, count)])

    def draw_coordinates(self, rng: np.random.Generator, count: int) -> Array:
        """The restrictions leave the prior no closed form, so these are widely spaced draws of a Markov chain."""
        u, draws, no_errors = self.feasible, [], np.zeros(self.structure.pull.shape)
        for _ in range(count + 5):
            draws.append(u := self.update(u, no_errors, 0, rng, _PRIOR_SWEEPS))
        return np.array(draws[-count:])

    def update(self, u: Array, scatter: Array, cases: int, rng: np.random.Generator, sweeps: int) -> Array:
        """Metropolis steps on the posterior given ``cases`` errors with this scatter matrix."""
        steps = rng.standard_normal((sweeps, self.size)) * 1.7 / np.sqrt(cases + 8)
        return kernels.metropolis(self.structure, u, scatter, float(cases), steps, rng.exponential(size=steps.shape))

    def describe(self) -> list[str]:
        words = []
        for entry, spread in zip(self.free_entries, self.structure.spread, strict=True):
            centre = f"{np.log(entry.independent):.4g}" if entry.exponent == 2 else "0"
            joint = f"correlations as in LKJ({self.structure.power + 1:g}), round independent errors"
            words.append(f"standard deviation LogNormal({centre}, {spread:g})" if entry.diagonal else joint)
        return words

    def _every(self, values: Array) -> Array:
        every = self.structure.base.copy()
        every[self._free] = values
        return every

    def _structure(self, rows: Rows, fixed: Mapping[int, float], power: float, spread: float) -> kernels.Structure:
        cells = [[(k, e.row, column, e.sign, e.exponent) for column in e.columns] for k, e in enumerate(self.entries)]
        differences = rows.utility[rows.utility >= 0]
        independent = np.eye(rows.size)
        independent[np.ix_(differences, differences)] = (1 + np.eye(len(differences))) / 2
        power = float(np.clip(2 * (rows.size - rows.endogenous - 1), 0, power))  # one latent error needs none
        free = self.free_entries
        return kernels.Structure(
            cells=np.array([cell for own in cells for cell in own], dtype=np.int64).reshape(-1, 5),
            anchors=np.array([cells[k][0] for k in self._free], dtype=np.int64).reshape(-1, 5),
            base=np.array(
                [fixed.get(at, e.independent) for at, e in zip(self.all_positions, self.entries, strict=True)]
            ),
            origin=np.array([(math.log if e.diagonal else math.atanh)(e.independent) for e in free]),
            spread=np.array([_SIGMA_SPREAD if e.exponent == 2 else spread for e in free]),
            power=power,
            pull=(power + (len(differences) + 1) / 2) * np.linalg.inv(independent),
        )


def _least_eigenvalue(matrix: Array) -> float:
    """That of the correlation matrix, so that units do not count."""
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return -1.0
    sd = np.sqrt(matrix.diagonal())
    return float(np.linalg.eigvalsh(matrix / np.outer(sd, sd)).min(initial=1.0))
