"""The parameters beside the baseline utilities: gamma, alpha and the scale sigma."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.families.mdcev.kernels import likelihood
from bayeschoice.families.mdcev.kernels.arrays import Scores
from bayeschoice.families.mdcev.keywords import OUTSIDE, AllocationModel
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder, Slot, by_alternative
from bayeschoice.terms.design import Design, Utilities
from bayeschoice.terms.expressions import Apply, names, parse
from bayeschoice.terms.parameters import Parameter
from bayeschoice.terms.priors import Link, Prior
from bayeschoice.terms.scaling import coefficient_priors, starting_values


class Curvature(NamedTuple):
    """The satiation at one ``theta``."""

    log_gamma: Array  # a column, or one for each case
    alpha: Array  # the outside good's last
    sigma: float
    varying_gamma: Utilities | None


class Satiation:
    """Each good's gamma is a parameter, an expression, or 1; each alpha is a parameter or 0."""

    def __init__(self, model: AllocationModel, binder: Binder, slots: Sequence[Slot], available: Array) -> None:
        self.layout = layout = binder.layout
        self.alts = alts = [str(slot.alt) for slot in slots]
        given = {} if model.gamma is None else by_alternative(model.gamma, binder.cases.alternatives, "gamma")
        self.design: Design | None = None
        if given:
            logs = {alt: _logarithm(str(given[alt]), binder) if alt in given else 0 for alt in alts}
            self.design = binder.design(logs, slots, available, "gamma")

        rows = [row for row, alt in enumerate(alts) if alt not in given and model.profile != "alpha"]
        self.gamma_rows = np.array(rows, dtype=int)
        self.gamma_at = np.array([layout.add(Parameter("gamma", (alts[row],), "alt", lower=0)) for row in rows], int)

        curved = {} if model.profile == "gamma" else dict(enumerate(alts))
        curved |= {len(alts): OUTSIDE} if model.outside == "power" else {}
        shared = model.profile == "hybrid"
        alphas = [Parameter("alpha", () if shared else (alt,), "alt", upper=1) for alt in curved.values()]
        self.alpha_rows = np.array(list(curved), dtype=int)
        self.alpha_at = np.array([layout.add(alpha) for alpha in alphas], dtype=int)
        self.known_alpha = np.append(np.zeros(len(alts)), 1.0 * (model.outside == "linear"))
        self.sigma_at = layout.add(Parameter("sigma", lower=0))
        self.estimated_alphas = len(self.known_alpha) if alphas else 0
        self.places = np.full((3, len(self.known_alpha)), -1)
        self.places[2] = self.sigma_at
        self.places[0, self.gamma_rows], self.places[1, self.alpha_rows] = self.gamma_at, self.alpha_at
        self.outside_alpha_at = int(self.places[1, -1])  # -1 unless the outside good has one

    def at(self, theta: Array) -> Curvature:
        log_gamma, alpha = likelihood.gather(theta, self.places, self.known_alpha)
        if self.design is None:
            return Curvature(log_gamma, alpha, theta[self.sigma_at], None)
        varying = self.design.at(theta)
        return Curvature(log_gamma + varying.value, alpha, theta[self.sigma_at], varying)

    def pullback(self, theta: Array, scores: Scores, weights: Array) -> Array:
        """The gradient in the parameters gamma, alpha and sigma."""
        return likelihood.scatter(theta, self.places, scores.log_gamma, scores.alpha, scores.sigma, weights)

    def default_priors(self, log_typical: Array) -> dict[str, Prior]:
        """``log_typical`` holds the log of each good's mean amount above its minimum, where it is consumed."""
        labels = self.layout.labels
        priors = {} if self.design is None else coefficient_priors(self.design, self._design_centre(log_typical), 0.5)
        for row, position in zip(self.gamma_rows, self.gamma_at, strict=True):
            priors[labels[position]] = Prior("LogNormal", log_typical[row] + 1, 4)  # about that amount over sigma
        for position in self.alpha_at:
            priors[labels[position]] = Prior("TruncatedNormal", 1, 6, -np.inf, 1, link=Link("sigma"))
        return priors | {"sigma": Prior("LogNormal", -1, 2)}

    def start(self) -> dict[str, float]:
        """The outside good's alpha starts at 0, for which the constants' priors are centred."""
        alphas = {self.layout.labels[at]: 0.0 if at == self.outside_alpha_at else 0.5 for at in self.alpha_at}
        return (starting_values(self.design) if self.design else {}) | alphas | {"sigma": 1.0}

    def labels_of(self, alt: str) -> list[str]:
        """Those of the good's own satiation."""
        return [label for label in (f"gamma[{alt}]", f"alpha[{alt}]") if label in self.layout.position]

    def _design_centre(self, log_typical: Array) -> Array:
        centre = log_typical.copy()
        centre[self.gamma_rows] = 0.0
        return centre


def _logarithm(gamma: str, binder: Binder) -> str:
    """The expression of ln gamma."""
    if binder.cases.header(gamma) is not None:
        return f"log(`{gamma}`)"
    tree = parse(gamma)
    if isinstance(tree, Apply) and tree.operation == "exp":
        return tree.arguments[0].text
    if any(binder.is_coefficient(name) for name in names(tree)):
        raise ModelError(
            f"gamma={gamma!r} could turn negative. Write it as exp(...), as in exp(b_gamma[alt] + b_age * age)."
        )
    return f"log({gamma})"
