"""Coordinates in which the structural form's ``choice_terms`` are net of what the demand adds to them.

The choices fix ``c + mu L b`` closely, where ``L`` regresses the demand's columns on those of ``choice_terms``. Where
the data says little of ``mu`` and ``b``, that is a thin, curved sheet, which neither an optimiser nor a sampler can
follow, and which normal draws leave at once. So the sum stands in for ``c``. The change has a Jacobian of 1, and
leaves the priors and the meaning of every parameter as they are.
"""

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design
from bayeschoice.terms.space import Space

_MOST_CELLS = 100_000


class NetSpace(Space):
    """``plain`` with the net terms at ``own``. ``added`` are the positions of ``b``, and ``loadings`` is ``L``."""

    def __init__(self, plain: Space, choice: Design, demand: Design, added: list[int], mu_at: int) -> None:
        self.__dict__.update(plain.__dict__)
        unbounded = plain.singles[~np.isfinite(plain.bounds).any(axis=1)].tolist()
        alone = set(choice.positions.values()) - set(demand.positions.values())
        self.own, self.added, self.mu_at = [at for at in unbounded if at in alone], added, mu_at
        self._coordinates = np.flatnonzero(np.isin(plain.singles, self.own))
        columns = differences(choice, self.own)
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        targets = differences(demand, added)
        self.loadings = np.linalg.lstsq(columns / sizes, targets)[0] / sizes[:, None]
        self._left = np.linalg.qr(targets - columns @ self.loadings, mode="r")
        self._whole = np.linalg.norm(targets, axis=0)
        self.scales = plain.scales.copy()
        self.scales[self._coordinates] = np.minimum(np.sqrt(len(columns)) / sizes, plain.scales[self._coordinates])

    def constrain(self, u: Array) -> tuple[Array, Array]:
        theta, slopes = super().constrain(u)
        theta[self.own] -= self._gap(theta)
        return theta, slopes

    def thetas(self, us: Array) -> Array:
        thetas = super().thetas(us)
        thetas[:, self.own] -= self._gap(thetas)
        return thetas

    def unconstrain(self, theta: Array) -> Array:
        u = super().unconstrain(theta)
        u[self._coordinates] += self._gap(theta)
        return u

    def unconstrained(self, thetas: Array) -> Array:
        us = super().unconstrained(thetas)
        us[:, self._coordinates] += self._gap(thetas)
        return us

    def pullback(self, u: Array, slopes: Array, gradient: Array, theta: Array | None = None) -> Array:
        theta = self.theta(u) if theta is None else theta
        in_gap, gradient = gradient[self.own] @ self.loadings, gradient.copy()
        gradient[self.added] -= theta[self.mu_at] * in_gap
        gradient[self.mu_at] -= in_gap @ theta[self.added]
        return super().pullback(u, slopes, gradient, theta)

    def log_prior(self, u: Array) -> tuple[float, Array]:
        (theta, slopes), plain, in_own = self.constrain(u), u.copy(), np.zeros(self.base.size)
        plain[self._coordinates] = theta[self.own]
        value, gradient = super().log_prior(plain)
        in_own[self.own], gradient[self._coordinates] = gradient[self._coordinates], 0.0
        return value, gradient + self.pullback(u, slopes, in_own, theta)

    def unseen(self, positions: list[int]) -> dict[int, dict[int, float]]:
        """Those that the choices do not see while the net terms are held, each with how others must move with it."""
        found: dict[int, dict[int, float]] = {}
        seen: list[int] = []
        for column in (column for column, at in enumerate(self.added) if at in positions):
            others = self._left[:, seen] / self._whole[seen]
            shares = np.linalg.lstsq(others, self._left[:, column])[0]
            if np.linalg.norm(self._left[:, column] - others @ shares) > 1e-6 * self._whole[column]:
                seen.append(column)
            else:
                steps = zip(seen, -shares / self._whole[seen], strict=True)
                found[self.added[column]] = {self.added[other]: step for other, step in steps}
        return found

    def _gap(self, thetas: Array) -> Array:
        return thetas[..., self.mu_at, None] * thetas[..., self.added] @ self.loadings.T


def differences(design: Design, positions: list[int], scales: Array | float = 1.0) -> Array:
    """The design's column for each position, as `centred` gives it."""
    some, row_of = _some(design.available), {position: row for row, position in enumerate(positions)}
    cells = np.zeros((len(positions), *design.available[:, some].shape))
    for slot, position, slope in design.generic.slopes():
        if position in row_of:
            cells[row_of[position], slot] += np.nan_to_num((slope * scales)[some], posinf=0.0, neginf=0.0)
    return _centred(cells, design.available[:, some])


def centred(cells: Array, available: Array, scales: Array) -> Array:
    """Arrays of alternatives by cases as columns: the available cells of some cases, less each case's mean, scaled."""
    return _centred((cells * scales)[..., _some(available)], available[:, _some(available)])


def _some(available: Array) -> slice:
    return slice(None, None, -(-available.size // _MOST_CELLS))


def _centred(cells: Array, available: Array) -> Array:
    first = np.take_along_axis(cells, available.argmax(axis=0)[None, None], axis=1)
    cells = (cells - first) * available  # so that what is common comes out as exactly 0
    return (cells - cells.sum(axis=1, keepdims=True) / np.maximum(available.sum(axis=0), 1))[:, available].T
