"""Default priors for coefficients, scaled to the data so that its units do not matter.

They are Student's t (after Gelman, Jakulin, Pittau and Su 2008), whose tails yield where the data disagrees. The scale
comes from a median of the differences that move the likelihood, which neither a long tail nor a common level inflates.
"""

from collections import defaultdict

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.design import Design, Utilities
from bayeschoice.terms.priors import Prior

TAILS = 4.0  # degrees of freedom
SLOPE_SD = 2.5  # the scale of the change in utility when a variable moves by its `_variation`
CONSTANT_SD = 5.0

_SHARE_OF_MEDIAN = 0.6  # so that a dummy's coefficient has a scale of about 4
_TINY = 1e-7
_USUAL = 0.15  # of its size, what a coefficient that others multiply is taken to be


def student(location: float, scale: float) -> Prior:
    return Prior("StudentT", TAILS, location, scale)


def counted_mean(values: Array, counts: Array | None, among: Array | bool = True) -> float:
    """The mean of some cells, as if each case (the last dimension) were repeated ``counts`` times. NaN of none."""
    weights = np.broadcast_to(among * (1.0 if counts is None else counts), values.shape)
    return float(np.average(values[weights > 0], weights=weights[weights > 0])) if weights.any() else np.nan


def counted_sd(values: Array, counts: Array | None, among: Array | bool = True) -> float:
    return counted_mean((values - counted_mean(values, counts, among)) ** 2, counts, among) ** 0.5


def coefficient_priors(design: Design, centre: Array | float = 0.0, spread: float = 1.0) -> dict[str, Prior]:
    """Priors for a design whose slots lie near ``centre`` and move in units of ``spread``."""
    columns = _Columns(design, design.generic if design.linear else design.slopes_at(_near_zero(design)))
    sizes = columns.sizes(spread) if design.linear else _curved_sizes(design, spread)
    constants = columns.constants()
    scale = {at: SLOPE_SD * sizes[at] for at in design.positions.values()}
    # A constant must be free to undo what the slopes add at the variables' means.
    slot_variance = np.full(len(design.forms), (CONSTANT_SD * spread) ** 2)
    for at in set(columns.moving) - {at for group in constants for at in group}:
        for slot, x in columns.moving[at].items():
            slot_variance[slot] += (scale[at] * np.average(x, weights=columns.counts(slot))) ** 2 if x.size else 0.0
    loadings = np.zeros((len(design.forms), len(constants)))
    for column, (group, by_slot) in enumerate(constants.items()):
        loadings[list(by_slot), column] = list(by_slot.values())
        scale |= dict.fromkeys(group, max(np.sqrt(slot_variance[slot]) / abs(x) for slot, x in by_slot.items()))
    means = np.linalg.lstsq(loadings, np.broadcast_to(centre, len(loadings)))[0].round(10) + 0.0
    mean = {at: design.centres[at] for at in design.curved_positions}
    mean |= {at: value for group, value in zip(constants, means, strict=True) for at in group}
    return {label: student(mean.get(at, 0.0), scale[at]) for label, at in design.positions.items()}


def starting_values(design: Design, spread: float = 1.0) -> dict[str, float]:
    """Small values off 0, where a product of coefficients has no slope and a ratio no value."""
    if design.linear:
        return {}
    values = design.centres + 0.2 * _curved_sizes(design, spread)
    return {label: values[at] for label, at in design.positions.items() if at in design.curved_positions}


def _curved_sizes(design: Design, spread: float = 1.0) -> Array:
    """Under a curve a coefficient's effect depends on the others.

    Those that act while the others are near 0 are judged there, and the rest once those have their sizes: in
    ``b_cost * (cost + b_value * time)``, first ``b_cost``.
    """
    sizes, theta = design.sizes.copy(), _near_zero(design)
    pure = {design.positions[k] for form in design.forms for k in algebra.pure_numbers(form) if k in design.positions}
    waiting = set(design.positions.values()) - pure - set(design.held)
    while waiting:
        nearer = np.where(np.isin(np.arange(theta.size), [*waiting, *pure]), 0.1 * theta + 0.9 * design.centres, theta)
        one, other = (_Columns(design, design.slopes_at(point)).variations() for point in (theta, nearer))
        acting = [at for at in waiting if at in one and 0.8 < other.get(at, 0.0) / one[at] < 1.25]
        if not acting:
            break
        for at in acting:
            sizes[at] = spread / one[at]
            theta[at] = design.centres[at] + _USUAL * sizes[at]
        waiting -= set(acting)
    return sizes


def _near_zero(design: Design) -> Array:
    return design.centres + _TINY * design.sizes


class _Columns:
    """By position and slot: a coefficient's ``slopes`` in the available cases, and what of them is ``moving``.

    Where only differences count, that is the slope less its mean over the case's other alternatives.
    """

    def __init__(self, design: Design, utilities: Utilities) -> None:
        self.design = design
        whole: dict[int, dict[int, Array]] = defaultdict(dict)
        for slot, at, slope in utilities.slopes():
            whole[at][slot] = whole[at].get(slot, 0.0) + slope
        others = design.available.sum(axis=0) - 1
        self.cases = design.available & (others > 0) if design.differences else design.available
        if design.known.counts is not None:
            self.cases = self.cases & (design.known.counts > 0)
        self.slopes: dict[int, dict[int, Array]] = {}
        self.moving: dict[int, dict[int, Array]] = {}
        for at, by_slot in whole.items():
            by_slot = {slot: x for slot, x in by_slot.items() if x.any() and np.isfinite(x).all()}
            self.slopes[at] = self.moving[at] = {slot: x[self.cases[slot]] for slot, x in by_slot.items()}
            if design.differences and len(by_slot) > 1:
                total, divisor = sum(by_slot.values()), np.maximum(others, 1)
                self.moving[at] = {s: (x - (total - x) / divisor)[self.cases[s]] for s, x in by_slot.items()}

    def counts(self, slot: int) -> Array | None:
        return None if self.design.known.counts is None else self.design.known.counts[self.cases[slot]]

    def sizes(self, spread: float) -> Array:
        """By position: the value at which a coefficient moves its utility by about ``spread``."""
        variations = self.variations()
        return spread / np.array([variations.get(at, 1.0) for at in range(self.design.generic.size)])

    def variations(self) -> dict[int, float]:
        """For the coefficients that move anything."""
        found = {}
        for at, by_slot in self.moving.items():
            if by_slot:
                every = self.design.known.counts
                counts = None if every is None else np.hstack([every[self.cases[slot]] for slot in by_slot])
                rounding = 1e-13 * max(np.abs(x).max(initial=0.0) for x in self.slopes[at].values())
                found[at] = _variation(np.hstack(list(by_slot.values())), counts, rounding)
        return {at: variation for at, variation in found.items() if variation > 0}

    def constants(self) -> dict[tuple[int, ...], dict[int, float]]:
        """Each constant's value by slot. The levels of a category that has no base are one constant together."""
        found: dict[tuple[int, ...], dict[int, float]] = {}
        by_name: dict[tuple[str, tuple[int, ...]], list[int]] = defaultdict(list)
        for label, at in self.design.positions.items():
            if at not in self.design.curved_positions and at not in self.design.held and self.slopes.get(at):
                if values := _constant(self.slopes[at]):
                    found[(at,)] = values
                else:
                    by_name[self.design.name_of(label), tuple(self.slopes[at])].append(at)
        for (_, slots), group in by_name.items():
            if len(group) > 1 and (
                values := _constant({s: np.sum([self.slopes[at][s] for at in group], axis=0) for s in slots})
            ):
                found[tuple(group)] = values
        return found


def _constant(by_slot: dict[int, Array]) -> dict[int, float]:
    """Nothing for a variable, or for an attribute that differs between alternatives but not between cases."""
    if any(not x.size or x[0] == 0 or np.ptp(x) > 0 for x in by_slot.values()):
        return {}
    values = {slot: float(x[0]) for slot, x in by_slot.items()}
    return values if len(set(map(abs, values.values()))) == 1 else {}


def _variation(values: Array, counts: Array | None, rounding: float) -> float:
    """From the median distance to the median, among the values that differ from it."""
    for centre in (_median(values, counts), 0.0) if values.size else ():
        distances = np.abs(values - centre)
        if (apart := distances > max(rounding, 1e-4 * distances.mean())).any():
            return _SHARE_OF_MEDIAN * _median(distances[apart], None if counts is None else counts[apart])
    return 0.0


def _median(values: Array, counts: Array | None) -> float:
    """The lower one, which is a value that occurs."""
    if counts is not None:
        return float(np.quantile(values, 0.5, weights=counts, method="inverted_cdf"))
    middle = (values.size - 1) // 2
    return float(np.partition(values, middle)[middle])
