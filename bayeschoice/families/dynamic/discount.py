"""The discount factor: a number that the user gives, or a parameter."""

from bayeschoice.errors import ModelError, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Layout, Parameter
from bayeschoice.terms.priors import Prior

DISCOUNT, ESTIMATE = "discount", "estimate"

_USUAL = 0.9
_MOST_PATIENT = 0.999999  # at 1 the values of an infinite horizon are infinite


class Discount:
    """``position`` is its place in ``theta``, if it has one."""

    def __init__(self, setting: float | str, finite: bool, layout: Layout) -> None:
        self._parameter = Parameter(DISCOUNT, lower=0.0, upper=1.0 if finite else _MOST_PATIENT)
        self.position = layout.add(self._parameter) if setting == ESTIMATE else None
        if self.position is not None:
            layout.curved.add(self.position)  # several discounts may fit (Abbring and Daljord 2020)
        self._given = _USUAL if setting == ESTIMATE else float(setting)

    def at(self, theta: Array) -> float:
        return self._given if self.position is None else float(theta[self.position])

    def nominal(self, fixed: dict[int, float]) -> float:
        """Its value if that is known, or else a usual one."""
        return self._given if self.position is None else fixed.get(self.position, _USUAL)

    def priors(self) -> dict[str, Prior]:
        return {} if self.position is None else {DISCOUNT: Prior("Uniform", 0, self._parameter.upper)}

    def start(self) -> dict[str, float]:
        return {} if self.position is None else {DISCOUNT: _USUAL}


def check_discount(setting: object, finite: bool) -> None:
    if isinstance(setting, str) and setting == ESTIMATE:
        return
    if isinstance(setting, bool) or not isinstance(setting, int | float) or not 0 <= setting <= 1:
        raise ModelError(
            f"discount={setting!r} must be a number from 0 to 1, and below 1 with an infinite horizon, or "
            f"{ESTIMATE!r}.{suggestion(setting, [ESTIMATE])}"
        )
    if setting == 1 and not finite:
        raise ModelError(
            "With discount=1 and an infinite horizon, values are infinite. Use a discount below 1, such as 0.9999, "
            "or give horizon=."
        )
