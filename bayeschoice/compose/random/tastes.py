"""How coefficients vary between people: ``x = mean + sd * (L z)``, and a coefficient is ``x`` or ``±exp(x)``."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayeschoice.compose.random.correlations import Correlations
from bayeschoice.errors import ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import Layout, Parameter, setting_for, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import SLOPE_SD, TAILS

# The sign of a log-normal coefficient; 0 for a normal one.
_SIGNS = {"normal": 0, "lognormal": 1, "-lognormal": -1}
_LARGEST_LOG = 300.0

type Pullback = Callable[[Array], tuple[Array, Array]]


def sign_of(distribution: object) -> int:
    """Read ``"normal"``, ``"lognormal"`` or ``"-lognormal"``, also as ``"negative log-normal"`` and the like."""
    text = re.sub(r"^negative", "-", re.sub(r"(?<=\w)[-_ ]+", "", str(distribution).strip().lower()))
    if text not in _SIGNS:
        known = listing(map(repr, _SIGNS))
        raise ModelError(f"random= does not know {distribution!r}.{suggestion(text, _SIGNS)} Use one of {known}.")
    return _SIGNS[text]


class Tastes:
    """The random coefficients of a design, at positions ``means`` of ``theta``. It adds ``sd`` and ``corr``."""

    def __init__(
        self, random: Mapping[str, str], correlated: bool | Sequence[str], design: Design, layout: Layout
    ) -> None:
        coefficients = [layout.parameters[position] for position in design.positions.values()]
        varying = _named(random, coefficients, "random=", "a coefficient of the utilities")
        linked = varying if correlated is True else _named(correlated or (), varying, "correlated=", "in random=")
        if correlated and len(linked) < 2:
            raise ModelError("correlated= needs two random coefficients or more. Leave it out.")
        self.labels = [parameter.label for parameter in varying]
        self.means = np.array([layout.position[label] for label in self.labels])
        self.signs = np.array([sign_of(setting_for(parameter, random)) for parameter in varying])
        self.logged = np.flatnonzero(self.signs)
        self.sds = np.array([layout.add(Parameter("sd", (label,), "coefficient", 0.0)) for label in self.labels])
        self.linked = np.array([varying.index(parameter) for parameter in linked], dtype=int)
        pairs = [(first.label, second.label) for i, second in enumerate(linked) for first in linked[:i]]
        positions = [layout.add(Parameter("corr", pair, "pair", -1.0, 1.0)) for pair in pairs]
        self.correlations = Correlations(len(linked), positions) if pairs else None

    def __len__(self) -> int:
        return len(self.labels)

    def coefficients(self, theta: Array, z: Array) -> tuple[Array, Pullback]:
        """From standard normals, a row for each coefficient. The pullback gives gradients in ``theta`` and ``z``."""
        block, linked, logged, sd, turned = self.correlations, self.linked, self.logged, theta[self.sds, None], z
        if block:
            factor, turned = block.factor(theta[block.positions]), z.copy()
            turned[linked] = factor @ z[linked]
        values = theta[self.means, None] + sd * turned
        if logged.size:
            values[logged] = self.signs[logged, None] * np.exp(np.minimum(values[logged], _LARGEST_LOG))

        def pullback(gradient: Array) -> tuple[Array, Array]:
            if logged.size:
                gradient = gradient * np.where(self.signs[:, None], values, 1.0)
            in_theta, in_z = np.zeros(theta.size), gradient * sd
            in_theta[self.means], in_theta[self.sds] = gradient.sum(axis=1), np.vecdot(gradient, turned)
            if block:
                in_theta[block.positions] = block.factor_pullback(factor, in_z[linked] @ z[linked].T)
                in_z[linked] = factor.T @ in_z[linked]
            return in_theta, in_z

        return values, pullback

    def priors(self, plain: Mapping[str, Prior]) -> dict[str, Prior]:
        """From the default priors that the coefficients would have if they did not vary."""
        priors = {}
        for label, sign in zip(self.labels, self.signs, strict=True):
            scale = plain[label].form[2]
            priors[label] = Prior("Normal", np.log(scale / SLOPE_SD), SLOPE_SD) if sign else plain[label]
            priors[f"sd[{label}]"] = Prior("HalfNormal", 1.5) if sign else Prior("HalfStudentT", TAILS, scale)
        return priors

    def start(self, plain: Mapping[str, Prior]) -> dict[str, float]:
        start: dict[str, float] = {}
        for label, sign in zip(self.labels, self.signs, strict=True):
            unit = plain[label].form[2] / SLOPE_SD
            start |= {label: np.log(unit / 3), f"sd[{label}]": 0.5} if sign else {f"sd[{label}]": unit / 3}
        return start


def _named(keys: Sequence[str] | Mapping[str, str], among: list[Parameter], keyword: str, what: str) -> list[Parameter]:
    """The parameters that these labels or names stand for, in the order of the keys."""
    found: dict[Parameter, None] = {}
    for key in keys:
        matches = [p for p in among if squeezed(key) in (squeezed(p.label), p.name)]
        if not matches:
            labels = [p.label for p in among]
            hint = suggestion(key, labels) or f" Those are {listing(labels, 12)}."
            raise ModelError(f"{keyword} names {key!r}, which is not {what}.{hint}")
        found |= dict.fromkeys(matches)
    return list(found)
