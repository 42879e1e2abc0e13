"""A fitted logit, and what modellers derive from one."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeschoice.core.mixing.fit import MixtureFit
from bayeschoice.core.mixing.tastes import sign_of
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Estimate
from bayeschoice.core.settings import Settings
from bayeschoice.errors import ModelError, listing, suggestion, warn
from bayeschoice.families.logit.nests import LAMBDA
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.parameters import Parameter, setting_for, squeezed


class LogitFit(MixtureFit):
    """A fit with ratios of its coefficients, beside its elasticities and marginal effects."""

    @classmethod
    def from_problem(cls, problem: Problem, method: str, settings: Settings, estimate: Estimate) -> Self:
        fit = super().from_problem(problem, method, settings, estimate)
        for position, parameter in enumerate(problem.layout.parameters):
            if parameter.name == LAMBDA and parameter.upper == 1 and position not in problem.fixed:
                draws = estimate.draws[..., position]
                if 1 - draws.mean() < 2 * draws.std() + 1e-4:
                    fit.doubts.append(
                        f"{parameter.label} is pressed against its bound of 1, where a nest is no nest: the data does "
                        "not show that these alternatives are closer substitutes. Remove the nest or group otherwise, "
                        "unless the sample is too small to tell."
                    )
        return fit

    def ratio(self, numerator: str, denominator: str, scale: float = 1.0, prob: float = 0.95) -> pd.DataFrame:
        """``scale * numerator / denominator``, such as the value of time: a row, or one for each class.

        Parameters
        ----------
        numerator, denominator : str
            Labels. A random coefficient is taken at its median over people.
        scale : float, default 1
            60 turns money a minute into money an hour.
        prob : float, default 0.95
        """
        rows = {}
        for group in self._groups():
            (top, above), (bottom, below) = self._coefficient(numerator, group), self._coefficient(denominator, group)
            low, high = np.quantile(below[1:], [0.005, 0.995])
            if low <= 0 <= high:
                warn(f"{bottom} may be 0, so a ratio to it has no stable mean. Rely on the interval, if on anything.")
            with np.errstate(all="ignore"):
                rows[f"{top} / {bottom}"] = scale * above / below
        return self._table(np.array(list(rows.values())).T, pd.Index(rows, name="ratio"), prob)

    def _groups(self) -> Sequence[str | None]:
        """The last indices under which a coefficient may stand."""
        return [None]

    def _models(self) -> Sequence[Model]:
        """Those whose ``fixed`` and ``random`` may speak of a coefficient."""
        return [self.model]

    def _coefficient(self, label: str, group: str | None) -> tuple[str, Array]:
        """Its label, and its estimate followed by its draws."""
        plain = Parameter.from_label(label)
        known = {squeezed(name): place for place, name in enumerate(self.estimates.index)}
        draws = np.vstack([self.estimates, self.draws.to_numpy().reshape(-1, len(known))])
        kinds = [setting_for(plain, getattr(model, "random", None) or {}) for model in self._models()]
        sign = sign_of(next(filter(None, kinds), "normal"))
        options = [plain] if group is None else [Parameter(plain.name, (*plain.index, group)), plain]
        fixed: Mapping[str, Any] = {k: v for model in self._models() for k, v in (model.fixed or {}).items()}
        for parameter in options:
            if (place := known.get(squeezed(parameter.label))) is not None:
                values = draws[:, place]
            elif (value := setting_for(parameter, fixed)) is not None:
                values = np.full(len(draws), float(value))
            else:
                continue
            return parameter.label, sign * np.exp(values) if sign else values
        hint = suggestion(label, self.estimates.index) or f" They are {listing(self.estimates.index, 12)}."
        raise ModelError(f"{label!r} is not a parameter of the model.{hint}")
