"""A slow solver and simulator that share nothing with the package. Arrays are people by goods."""

import itertools
from dataclasses import dataclass, replace

import numpy as np


def _bisect(too_low, low, high, steps):
    for _ in range(steps):
        middle = (low + high) / 2
        below = too_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high


def _box_cox(x, alpha):
    return np.where(alpha == 0, np.log(x), (x**alpha - 1) / np.where(alpha == 0, 1, alpha))


@dataclass
class Consumers:
    """``alpha_0`` is None without an outside good. A closed good has ``hi`` 0."""

    psi: np.ndarray
    psi_0: np.ndarray
    gamma: np.ndarray
    alpha_0: float | None = 0.0
    alpha: np.ndarray = 0.0
    price: np.ndarray = 1.0
    lo: np.ndarray = 0.0
    hi: np.ndarray = np.inf

    def utility(self, t, t_0):
        lo = np.minimum(self.lo, self.hi)
        above = self.gamma * _box_cox(np.maximum(t - lo, 0) / self.gamma + 1, self.alpha)
        own = 0 if self.alpha_0 is None else self.psi_0 * _box_cox(t_0, self.alpha_0)
        return own + (self.psi * (np.minimum(t, lo) + above)).sum(axis=1)

    def _demand(self, log_multiplier, floor):
        ratio = self.psi / self.price / np.exp(log_multiplier)[:, None]
        wanted = np.where(ratio > 1, self.lo + self.gamma * (ratio ** (1 / (1 - self.alpha)) - 1), 0)
        worth = self.psi_0 / np.exp(log_multiplier)
        if self.alpha_0 in (None, 1):
            t_0 = np.where(worth > 1, 1e9 * (self.alpha_0 == 1), 0.0)
        else:
            t_0 = worth ** (1 / (1 - self.alpha_0))
        return np.column_stack([np.clip(wanted, floor, self.hi), t_0])

    def allocate(self, budget, floor=0.0):
        """By bisection on the multiplier. Where spending jumps, the good that jumps takes what is left."""
        prices = np.column_stack([self.price * np.ones_like(self.psi), np.ones(len(self.psi))])

        def spending(log_multiplier):
            return (self._demand(log_multiplier, floor) * prices).sum(axis=1)

        ends = np.full(len(self.psi), 60.0)
        more, less = _bisect(lambda at: spending(at) > budget, -ends, ends, 50)
        share = (budget - spending(less)) / np.maximum(spending(more) - spending(less), 1e-300)
        amounts = self._demand(less, floor)
        amounts += np.clip(share, 0, 1)[:, None] * (self._demand(more, floor) - amounts)
        return amounts[:, :-1], amounts[:, -1]

    def best(self, budget, honour):
        """The greatest utility. To honour the minimums, try every set of the goods that have one."""
        with np.errstate(all="ignore"):
            if not honour:
                return self.utility(*self.allocate(budget))
            lo, values = self.lo * np.ones(self.psi.shape[1]), []
            for chosen in itertools.product(*[(True, False) if each else (True,) for each in lo]):
                some = replace(self, hi=np.where(chosen, self.hi, 0.0))
                floor = np.minimum(lo, some.hi)
                affordable = (floor * self.price * np.ones_like(self.psi)).sum(axis=1) <= budget
                values.append(np.where(affordable, some.utility(*some.allocate(budget, floor)), -np.inf))
            return np.nanmax(values, axis=0)

    def budget_for(self, target, honour):
        ends = np.full(len(self.psi), 20.0)
        return np.exp(_bisect(lambda at: self.best(np.exp(at), honour) < target, -ends, ends, 28)[1])


def ordered_psi(v, sigma, rng):
    """One activity's episodes, by rejection: independent errors, kept only where they fall in order."""
    psi, waiting = np.empty(v.shape), np.arange(len(v))
    while waiting.size:
        psi[waiting] = np.exp(v[waiting] + sigma * rng.gumbel(size=v[waiting].shape))
        waiting = waiting[(np.diff(psi[waiting], axis=1) > 0).any(axis=1)]
    return psi
