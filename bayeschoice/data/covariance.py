"""Checking a covariance matrix that a user has typed in."""

import numpy as np
import pandas as pd

from bayeschoice.errors import MismatchError
from bayeschoice.numerics.compiled import Array


def check_covariance(matrix: pd.DataFrame, what: str) -> None:
    """Refuse a matrix that is no covariance, naming the entry that is most at fault."""
    values, names = matrix.to_numpy(dtype=float), list(matrix.index)

    def refuse(badness: Array, why: str) -> None:
        i, j = np.unravel_index(np.argmax(badness), values.shape)
        raise MismatchError(
            f"{what} is no covariance matrix: its entry ({names[i]}, {names[j]}) = {values[i, j]:g} {why}."
        )

    if (bad := ~np.isfinite(values) | np.diag(values.diagonal() < 0)).any():
        refuse(bad, "is missing, infinite or a negative variance. Correct it")
    sd = np.sqrt(np.maximum(values.diagonal(), 1e-150))
    correlation = values / np.outer(sd, sd)
    if np.abs(correlation).max(initial=0) > 1 + 1e-8:
        refuse(np.abs(correlation), "implies a correlation beyond 1. Enter covariances, not correlations")
    if np.abs(correlation - correlation.T).max(initial=0) > 1e-6:
        refuse(np.abs(correlation - correlation.T), "differs from its mirror image. Fill in both triangles alike")
    sizes, directions = np.linalg.eigh(correlation)
    if len(sizes) and sizes[0] < -1e-8:
        blame = -np.outer(directions[:, 0], directions[:, 0]) * correlation
        refuse(blame, "does most to stop it being positive semi-definite. Check it, and those in its row")
