"""Ratios of coefficients, such as the value of time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Classes, LogCoefficients
from bayeschoice.errors import ModelError, listing, suggestion, warn
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.record import Record
from bayeschoice.terms.parameters import Parameter, setting_for, squeezed


def ratio(fit: Record, numerator: str, denominator: str, scale: float, prob: float) -> pd.DataFrame:
    rows = {}
    for group in map(str, fit.model.class_index) if isinstance(fit.model, Classes) else [None]:
        (top, above), (bottom, below) = (_coefficient(fit, label, group) for label in (numerator, denominator))
        low, high = np.quantile(below[1:], [0.005, 0.995])
        if low <= 0 <= high:
            warn(f"{bottom} may be 0, so a ratio to it has no stable mean. Rely on the interval, if on anything.")
        with np.errstate(all="ignore"):
            rows[f"{top} / {bottom}"] = scale * above / below
    return fit.derived(np.array(list(rows.values())).T, pd.Index(rows, name="ratio"), prob)


def _coefficient(fit: Record, label: str, group: str | None) -> tuple[str, Array]:
    """Its label, and its estimate followed by its draws."""
    plain = Parameter.from_label(label)
    known = {squeezed(name): place for place, name in enumerate(fit.estimates.index)}
    draws = np.vstack([fit.estimates, fit.draws.to_numpy().reshape(-1, len(known))])
    sign = next(filter(None, (m.log_sign(plain) for m in fit.model.nested() if isinstance(m, LogCoefficients))), 0)
    options = [plain] if group is None else [Parameter(plain.name, (*plain.index, group)), plain]
    fixed: Mapping[str, Any] = {k: v for model in fit.model.nested() for k, v in (model.fixed or {}).items()}
    for parameter in options:
        if (place := known.get(squeezed(parameter.label))) is not None:
            values = draws[:, place]
        elif (value := setting_for(parameter, fixed)) is not None:
            values = np.full(len(draws), float(value))
        else:
            continue
        return parameter.label, sign * np.exp(values) if sign else values
    hint = suggestion(label, fit.estimates.index) or f" They are {listing(fit.estimates.index, 12)}."
    raise ModelError(f"{label!r} is not a parameter of the model.{hint}")
