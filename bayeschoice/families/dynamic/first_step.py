"""Choice probabilities estimated from frequencies, without the model."""

from collections.abc import Sequence

import numpy as np

from bayeschoice.families.dynamic.grid import Grid
from bayeschoice.numerics.compiled import Array

_PRIOR_COUNT = 1.0


class Frequencies:
    """Counts smoothed over neighbouring states and periods, plus one imagined choice at the overall shares.

    Each ordered axis has a Gaussian kernel, whose width (perhaps 0) maximises the leave-one-out likelihood. So
    ``p`` tends to the plain frequencies as the panel grows, and is never 0 for an open action.
    """

    def __init__(self, counts: Array, is_open: Array, grid: Grid) -> None:
        self._counts, self._is_open = counts, is_open
        self._shape = (*counts.shape[:3], *grid.shape)
        shares = is_open * (counts.sum(axis=(0, 1, 3)) + 0.5)[:, None]
        self._prior = _PRIOR_COUNT * shares / shares.sum(axis=2, keepdims=True)
        ordered = [1, *(3 + i for i, axis in enumerate(grid.variables) if axis.numeric)]
        self._widths = [0.0] * len(self._shape)
        for axis in 2 * ordered:
            trials = [[*self._widths[:axis], width, *self._widths[axis + 1 :]] for width in _ladder(self._shape[axis])]
            self._widths = max(trials, key=self._left_out_likelihood)
        mass = self._mass(self._widths)
        self._total = mass.sum(axis=2, keepdims=True)
        self.p = mass / self._total

    def pullback(self, in_p: Array) -> Array:
        """A gradient in ``p`` as one in the counts. The kernel is symmetric, so it is its own transpose."""
        in_mass = self._is_open * (in_p - (in_p * self.p).sum(axis=2, keepdims=True)) / self._total
        return self._smoothed(in_mass, self._widths)

    def _mass(self, widths: Sequence[float]) -> Array:
        return self._is_open * self._smoothed(self._counts, widths) + self._prior

    def _smoothed(self, values: Array, widths: Sequence[float]) -> Array:
        from scipy.ndimage import correlate1d

        smooth = values.reshape(self._shape)
        for axis, width in enumerate(widths):
            if width:
                reach = min(int(4 * width), self._shape[axis])
                weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
                smooth = correlate1d(smooth, weights, axis, mode="constant")
        return smooth.reshape(values.shape)

    def _left_out_likelihood(self, widths: Sequence[float]) -> float:
        mass, seen = self._mass(widths), self._counts > 0
        own = np.minimum(self._counts, 1)
        total = mass.sum(axis=2, keepdims=True) - own
        return float(self._counts[seen] @ np.log((mass - own)[seen] / total[seen]))


def _ladder(length: int) -> list[float]:
    """Widths to try, up to a quarter of the axis."""
    return [0.0, *(width for power in range(-1, 12) if (width := 2.0**power) <= length / 4)]
