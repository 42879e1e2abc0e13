"""Default priors for coefficients, scaled to the data so that its units do not matter."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.spec import algebra
from bayeschoice.spec.design import Design
from bayeschoice.spec.priors import Prior

SLOPE_SD = 2.5  # of the change in utility when a variable moves by its standard deviation
CONSTANT_SD = 5.0


def coefficient_priors(design: Design, centre: Array | float = 0.0, spread: float = 1.0) -> dict[str, Prior]:
    """Normal priors for a design whose slots lie near ``centre`` and move in units of ``spread``."""
    if not design.linear:
        sizes = _curved_sizes(design, spread)
        return {label: Prior("Normal", 0, 2 * CONSTANT_SD * sizes[at]) for label, at in design.positions.items()}

    terms = _terms(design, design.generic.slopes())
    constants = [at for at, parts in terms.items() if all(np.ptp(x) == 0 for _, x in parts) and _is_level(parts)]
    sd = {at: SLOPE_SD * spread / _variation(parts) for at, parts in terms.items() if at not in constants}
    # A constant must be free to undo what the slopes add at the variables' means.
    slot_variance = np.full(len(design.forms), (CONSTANT_SD * spread) ** 2)
    for at in sd:
        for slot, x in terms[at]:
            slot_variance[slot] += (sd[at] * x.mean()) ** 2
    loadings = np.zeros((len(design.forms), len(constants)))
    for column, at in enumerate(constants):
        for slot, x in terms[at]:
            loadings[slot, column] += x[0]
        sd[at] = max(np.sqrt(slot_variance[slot]) / abs(x[0]) for slot, x in terms[at])
    means = np.linalg.lstsq(loadings, np.broadcast_to(centre, len(loadings)))[0].round(10) + 0.0
    mean = dict(zip(constants, means, strict=True))
    return {
        label: Prior("Normal", mean.get(at, 0.0), sd.get(at, SLOPE_SD * spread))
        for label, at in design.positions.items()
    }


def starting_values(design: Design, spread: float = 1.0) -> dict[str, float]:
    """Small values off 0, where a product of coefficients has no slope and a ratio no value."""
    if design.linear:
        return {}
    sizes = _curved_sizes(design, spread)
    return {label: 0.1 * sizes[at] for label, at in design.positions.items()}


def _terms(design: Design, slopes: Iterable[tuple[int, int, algebra.Value]]) -> dict[int, list[tuple[int, Array]]]:
    """By position: each slot that the coefficient moves, with its slope in the available cases."""
    terms = defaultdict(list)
    for slot, position, slope in slopes:
        x = np.broadcast_to(slope, design.available.shape[1])[design.available[slot]]
        if x.any() and np.isfinite(x).all():
            terms[position].append((slot, x))
    return terms


def _is_level(parts: list[tuple[int, Array]]) -> bool:
    """A constant, as against an attribute that differs between alternatives but not between cases."""
    return len({abs(x[0]) for _, x in parts}) == 1


def _variation(parts: list[tuple[int, Array]]) -> float:
    values = np.concatenate([x for _, x in parts])
    return float(values.std() if np.ptp(values) > 0 else abs(values[0]))


def _curved_sizes(design: Design, spread: float) -> Array:
    """The value at which each coefficient moves its utility, or the exponent that holds it, by about 1."""
    sizes = np.ones(design.generic.size)
    exponents = [(slot, part) for slot, form in enumerate(design.forms) for part in algebra.pure_numbers(form)]
    wholes = list(enumerate(design.forms))

    def variations(parts: list[tuple[int, algebra.Form]]) -> dict[int, float]:
        found = [(slot, design.evaluate(part, 0.5 * sizes, {})[1]) for slot, part in parts]
        terms = _terms(design, ((slot, at, slope) for slot, slopes in found for at, slope in slopes.items()))
        return {at: _variation(parts) for at, parts in terms.items()}

    pure = variations(exponents)
    for at, variation in pure.items():
        sizes[at] = 0.25 / variation
    # In a product each size depends on the others, so they are settled together, in half steps.
    for _ in range(20):
        for at, variation in variations(wholes).items():
            if at not in pure:
                sizes[at] = np.sqrt(sizes[at] * spread / variation)
    return sizes
