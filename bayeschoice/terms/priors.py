"""Priors as data: they can be read from text, printed, saved, drawn from and handed to PyMC."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayeschoice.errors import ModelError, suggestion
from bayeschoice.numerics.densities import Shape

_INF = math.inf


@dataclass(frozen=True)
class _Family:
    """``arguments`` are PyMC's. ``form`` gives (shape, location, scale, a, b, lower, upper) from them."""

    arguments: tuple[str, ...]
    form: Callable[..., tuple[Shape, float, float, float, float, float, float]]


_FAMILIES = {
    "Normal": _Family(("mu", "sigma"), lambda m, s: (Shape.NORMAL, m, s, 1, 1, -_INF, _INF)),
    "HalfNormal": _Family(("sigma",), lambda s: (Shape.NORMAL, 0, s, 1, 1, 0, _INF)),
    "TruncatedNormal": _Family(
        ("mu", "sigma", "lower", "upper"), lambda m, s, low, high: (Shape.NORMAL, m, s, 1, 1, low, high)
    ),
    "LogNormal": _Family(("mu", "sigma"), lambda m, s: (Shape.LOGNORMAL, 0, math.exp(m), s, 1, 0, _INF)),
    "StudentT": _Family(("nu", "mu", "sigma"), lambda nu, m, s: (Shape.STUDENT, m, s, nu, 1, -_INF, _INF)),
    "HalfStudentT": _Family(("nu", "sigma"), lambda nu, s: (Shape.STUDENT, 0, s, nu, 1, 0, _INF)),
    "Cauchy": _Family(("alpha", "beta"), lambda m, s: (Shape.STUDENT, m, s, 1, 1, -_INF, _INF)),
    "HalfCauchy": _Family(("beta",), lambda s: (Shape.STUDENT, 0, s, 1, 1, 0, _INF)),
    "Laplace": _Family(("mu", "b"), lambda m, s: (Shape.LAPLACE, m, s, 1, 1, -_INF, _INF)),
    "Exponential": _Family(("lam",), lambda rate: (Shape.GAMMA, 0, 1 / rate, 1, 1, 0, _INF)),
    "Gamma": _Family(("alpha", "beta"), lambda a, rate: (Shape.GAMMA, 0, 1 / rate, a, 1, 0, _INF)),
    "InverseGamma": _Family(("alpha", "beta"), lambda a, s: (Shape.INVERSE_GAMMA, 0, s, a, 1, 0, _INF)),
    "Beta": _Family(("alpha", "beta"), lambda a, b: (Shape.BETA, 0, 1, a, b, 0, 1)),
    "Uniform": _Family(("lower", "upper"), lambda low, high: (Shape.BETA, low, high - low, 1, 1, low, high)),
}


@dataclass(frozen=True)
class Link:
    """By label: the parameter that multiplies a prior's scale, and one that moves its location by ``slope`` a unit."""

    scale: str
    mover: str | None = None
    slope: float = 0.0

    def __str__(self) -> str:
        return f" in units of {self.scale}" + (f", moved by {self.slope:.4g} {self.mover}" if self.mover else "")


@dataclass(frozen=True, init=False)
class Prior:
    """A distribution by PyMC's name and arguments, such as ``Prior("Normal", 0, 2)``.

    A default one that has a ``mu`` and a ``sigma`` may have a ``link`` to other parameters.
    """

    family: str
    values: tuple[float, ...]
    link: Link | None

    def __init__(self, family: str, *values: float, link: Link | None = None) -> None:
        object.__setattr__(self, "link", link)
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "values", tuple(map(float, values)))

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:.4g}' for value in self.values)}){self.link or ''}"

    def linked(self, link: Link | None) -> "Prior":
        return Prior(self.family, *self.values, link=link)

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read ``"Normal(-1, 2)"`` or ``"Normal(mu=-1, sigma=2)"``."""
        try:
            call = ast.parse(text.strip()[:500], mode="eval").body
            if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
                raise ValueError
            values = [float(ast.unparse(argument)) for argument in call.args]
            named = {str(keyword.arg): float(ast.unparse(keyword.value)) for keyword in call.keywords}
        except (SyntaxError, ValueError, AttributeError, RecursionError, MemoryError):
            raise ModelError(f"The prior {text!r} cannot be read. Write text such as 'Normal(0, 2)'.") from None
        family = call.func.id
        if family not in _FAMILIES:
            hint = suggestion(family, _FAMILIES)
            raise ModelError(f"There is no prior {family!r}.{hint} The priors are {', '.join(_FAMILIES)}.")
        arguments = _FAMILIES[family].arguments
        rest = arguments[len(values) :]
        optional = {"lower": -_INF, "upper": _INF} if family == "TruncatedNormal" else {}
        named = {name: value for name, value in optional.items() if name in rest} | named
        if len(values) > len(arguments) or set(named) != set(rest):
            raise ModelError(f"The prior {text!r} should be written {family}({', '.join(arguments)}).")
        prior = cls(family, *values, *(named[name] for name in rest))
        if not prior._is_proper():
            raise ModelError(f"The prior {text!r} is no distribution. Scales are positive, and lower < upper.")
        return prior

    @property
    def form(self) -> tuple[Shape, float, float, float, float, float, float]:
        """Shape, location, scale, the shape's two arguments, and the support."""
        return _FAMILIES[self.family].form(*self.values)

    @property
    def arguments(self) -> dict[str, float]:
        return dict(zip(_FAMILIES[self.family].arguments, self.values, strict=True))

    def untruncated(self) -> tuple[Any, tuple[float, ...]]:
        """SciPy's distribution and its arguments, before any truncation."""
        from scipy import stats

        shape, location, scale, a, b, _, _ = self.form
        distribution, arguments = {
            Shape.NORMAL: (stats.norm, ()),
            Shape.LOGNORMAL: (stats.lognorm, (a,)),
            Shape.STUDENT: (stats.t, (a,)),
            Shape.LAPLACE: (stats.laplace, ()),
            Shape.GAMMA: (stats.gamma, (a,)),
            Shape.INVERSE_GAMMA: (stats.invgamma, (a,)),
            Shape.BETA: (stats.beta, (a, b)),
        }[shape]
        return distribution, (*arguments, location, scale)

    def _is_proper(self) -> bool:
        try:
            _, location, scale, a, b, lower, upper = self.form
        except (ZeroDivisionError, OverflowError):
            return False
        return math.isfinite(location + scale + a + b) and min(scale, a, b) > 0 and lower < upper
