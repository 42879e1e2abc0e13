"""Parameters whose priors hang on others: ``value = location + scale * (raw - location) + slope * mover``.

A row of ``places`` holds the positions of the parameter, its scale and its mover, and a row of ``numbers`` its location
and slope. Rows with no slope come first, so that a mover may itself have a scale.
"""

from bayeschoice.numerics.compiled import Array, kernel


@kernel
def apply(thetas: Array, places: Array, numbers: Array, undo: bool) -> None:
    """From raw values to the parameters, or back, in place for each row of ``thetas``."""
    for theta in thetas:
        for step in range(len(places)):
            row = len(places) - 1 - step if undo else step
            at, scale, location = places[row, 0], theta[places[row, 1]], numbers[row, 0]
            shift = numbers[row, 1] * theta[places[row, 2]]
            if undo:
                theta[at] = location + (theta[at] - shift - location) / scale
            else:
                theta[at] = location + scale * (theta[at] - location) + shift


@kernel
def pullback(theta: Array, gradient: Array, places: Array, numbers: Array) -> Array:
    """A gradient in the parameters as one in the raw values."""
    raw = gradient.copy()
    for row in range(len(places) - 1, -1, -1):
        at, scale_at, mover_at = places[row, 0], places[row, 1], places[row, 2]
        raw[scale_at] += raw[at] * (theta[at] - numbers[row, 0] - numbers[row, 1] * theta[mover_at]) / theta[scale_at]
        raw[mover_at] += raw[at] * numbers[row, 1]
        raw[at] *= theta[scale_at]
    return raw
