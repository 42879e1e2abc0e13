"""Coordinates in which a posterior is close to a standard normal. They change how it is sampled, not what it is."""

import numpy as np

from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode
from bayeschoice.numerics.compiled import Array

_LEAST_BEND, _MOST_BEND = 0.04, 0.4
_MOST_INFLATION = 4.0  # of a coordinate's variance by the others; bending one that is more tied would bend a ridge


class Whitened:
    """``u = mode + factor @ z`` undoes the curvature at the mode. Skewed coordinates of ``u`` are then bent back.

    In units of its sd, such a coordinate is y / 2 + (exp(2 c y) - 1) / (4 c), which is y + c y^2 / 2 near 0 and covers
    the whole line. A third derivative T of the log density is cancelled by c = T / 3.
    """

    def __init__(self, density: Density, mode: Mode) -> None:
        self.density, self.centre, self.factor = density, mode.u, mode.factor
        sds = np.linalg.norm(mode.factor, axis=1)
        bends = self._bends(sds)
        self.bent = np.flatnonzero(np.abs(bends) > _LEAST_BEND)
        self.rate = 2 * np.clip(bends, -_MOST_BEND, _MOST_BEND)[self.bent] / sds[self.bent]

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The log density of ``z``, and its gradient."""
        if not self.bent.size:
            value, gradient = self.density(self.centre + self.factor @ z)
            return value, gradient @ self.factor
        u, growth = self._point(z)
        value, gradient = self.density(u)
        gradient[self.bent] = gradient[self.bent] * (1 + growth) / 2 + self.rate * growth / (1 + growth)
        return value + np.log((1 + growth) / 2).sum(), gradient @ self.factor

    def theta(self, z: Array) -> Array:
        return self.density.space.theta(self._point(z)[0])

    def _point(self, z: Array) -> tuple[Array, Array]:
        step = self.factor @ z
        growth = np.exp(self.rate * step[self.bent])
        step[self.bent] = (step[self.bent] + (growth - 1) / self.rate) / 2
        return self.centre + step, growth

    def _bends(self, sds: Array) -> Array:
        inflation = (np.linalg.pinv(self.factor / sds[:, None]) ** 2).sum(axis=0)
        bends = np.zeros(sds.size)
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(inflation < _MOST_INFLATION):
                step = np.where(np.arange(sds.size) == i, sds / np.sqrt(inflation), 0.0)
                above, below = (self.density(self.centre + sign * step)[1][i] for sign in (1, -1))
                bends[i] = 2 / 3 * (above + below) / (below - above) * np.sqrt(inflation[i])
        return np.nan_to_num(bends, posinf=0.0, neginf=0.0)
