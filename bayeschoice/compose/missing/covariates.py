"""The distribution of a covariate that some people did not give, as weights on a few values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError, MismatchError, ModelError, warn
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding, Layout, Parameter
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.simplexes import Simplexes
from bayeschoice.terms.space import Block

KINDS = ("categorical", "normal", "lognormal", "continuous")
MOST_LEVELS = 200

_REACH = 5.0
_GRID = np.linspace(-_REACH, _REACH, 31)  # in standard deviations of the answers

# Log weights, and the gradient in the covariate's own parameters of their weighted sum.
type Weighing = tuple[Array, Callable[[Array], Array]]


class Covariate(ABC):
    """``answers`` has a value for each unit, missing at the ``gaps``. A gap can hold any of the ``support``."""

    support: Array
    parameters: list[Parameter]
    positions: list[int]
    usual: Array  # the parameters that the answers alone give

    def __init__(self, name: str, cases: Cases, unit_of_row: Array) -> None:
        self.name = name
        self.column = cases.column(name)
        self.answers = _by_unit(name, self.column, cases, unit_of_row)
        self.gaps = self.answers.isna().to_numpy()

    def place(self, layout: Layout) -> None:
        if any(parameter.label in layout.position for parameter in self.parameters):
            raise ModelError(f"{self.parameters[0].label} belongs to missing=. Rename the coefficient.")
        self.positions = [layout.add(parameter) for parameter in self.parameters]

    def filled(self, units: Array, states: Array) -> Any:
        """A column with these units' answers, or where they gave none, these ``states`` of the support."""
        values = np.where(self.gaps[units], self.support[states], self.answers.to_numpy(self.support.dtype)[units])
        if isinstance(self.column.dtype, pd.CategoricalDtype):  # its order says which level comes first
            return pd.Categorical(values, list(dict.fromkeys([*self.column.cat.categories, *self.support])))
        return values

    @property
    def typical(self) -> int:
        """A state to stand in for every gap, where only the data's shape matters."""
        return len(self.support) // 2

    @abstractmethod
    def of_support(self, values: Array) -> Weighing:
        """``ln f`` over the support."""

    @abstractmethod
    def of_answers(self, values: Array) -> Weighing:
        """``ln f`` of each unit's answer; 0 at the gaps."""

    @abstractmethod
    def check(self, values: Array) -> None:
        """Refuse, or warn of, parameters that a user gave."""

    def priors(self) -> dict[str, Prior]:
        return {}

    def blocks(self) -> Sequence[Block]:
        return ()


class Categorical(Covariate):
    """A share ``p_name[level]`` for each value that was given."""

    def __init__(self, name: str, cases: Cases, unit_of_row: Array, coding: Coding) -> None:
        super().__init__(name, cases, unit_of_row)
        known = coding.learnt.setdefault("missing", {})
        if name not in known:
            known[name] = self._learn(coding)
        self.levels: list[str] = known[name]["levels"]
        self.usual = np.array(known[name]["shares"])
        self.parameters = [Parameter(self._prefix, (level,), self._prefix[2:], 0.0, 1.0) for level in self.levels]
        numbers = pd.to_numeric(pd.Series(self.levels), errors="coerce").to_numpy(dtype=float)
        numeric = [labels.label_text(number) for number in numbers] == self.levels
        numeric &= self.answers.dropna().infer_objects().dtype.kind in "biuf" or bool(self.gaps.all())
        self.support = numbers if numeric else np.array(self.levels, dtype=object)
        self.codes = labels.positions(self.answers, self.levels)
        self.unlisted = (self.codes < 0) & ~self.gaps

    @property
    def _prefix(self) -> str:
        return "p_" + self.name.translate(str.maketrans("[]/", "___"))

    def of_support(self, values: Array) -> Weighing:
        return np.log(np.maximum(values, 1e-300) / values.sum()), lambda w: w / values - w.sum() / values.sum()

    def of_answers(self, values: Array) -> Weighing:
        logs, pullback = self.of_support(values)
        return np.append(logs, 0.0)[self.codes], lambda w: pullback(np.bincount(self.codes + 1, w, len(logs) + 1)[1:])

    def check(self, values: Array) -> None:
        if abs(values.sum() - 1) > 0.01:
            raise ModelError(f"The shares {self._prefix}[...] sum to {values.sum():g}. They must sum to 1.")

    def blocks(self) -> Sequence[Block]:
        return [Simplexes(np.array(self.positions))]

    def _learn(self, coding: Coding) -> dict[str, list]:
        given = [p.index[0] for p in map(Parameter.from_label, coding.labels or ()) if p.name == self._prefix]
        levels = given or labels.levels(self.answers)
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise MismatchError(
                f"missing= calls {self.name!r} categorical, which needs 2 to {MOST_LEVELS} different answers, and it "
                f"has {len(levels):,}. For a measured amount, write 'normal' or 'lognormal'."
            )
        counts = np.bincount(labels.positions(self.answers, levels) + 1, minlength=len(levels) + 1)[1:]
        return {"levels": levels, "shares": (counts / (counts.sum() or 1)).tolist()}


class Continuous(Covariate):
    """Normal, or normal in logs, with ``mean[name]`` and ``sd[name]``. The integral is the trapezoid rule.

    The grid stays where the answers put it and only its weights move, so the data is expanded once.
    """

    def __init__(self, name: str, cases: Cases, unit_of_row: Array, coding: Coding, logged: bool) -> None:
        super().__init__(name, cases, unit_of_row)
        numbers = pd.to_numeric(self.answers.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        bad = ~self.gaps & ~(np.isfinite(numbers) & (numbers > (0 if logged else -np.inf)))
        if bad.any():
            rows = np.flatnonzero(bad[unit_of_row])
            raise DataError(
                f"The column {name!r} must hold {'positive' if logged else 'finite'} numbers or gaps, but has "
                f"{labels.counted(self.column.iloc[rows])} in {cases.name_rows(rows)}. Correct them, or empty them."
            )
        self.answers = pd.Series(numbers)
        self.scores = np.log(numbers) if logged else numbers
        self.log_slopes = np.nan_to_num(self.scores) if logged else 0.0
        known = coding.learnt.setdefault("missing", {})
        if name not in known:
            if len(np.unique(self.scores[~self.gaps])) < 2:
                raise DataError(f"The column {name!r} needs two different answers or more to learn its spread from.")
            known[name] = {"mean": float(np.nanmean(self.scores)), "sd": float(np.nanstd(self.scores))}
        self.usual = np.array([known[name]["mean"], known[name]["sd"]])
        self.grid = self.usual[0] + self.usual[1] * _GRID
        self.support = np.exp(self.grid) if logged else self.grid
        self.parameters = [Parameter("mean", (name,), "covariate"), Parameter("sd", (name,), "covariate", 0.0)]

    def of_support(self, values: Array) -> Weighing:
        logs, slopes = _normal(self.grid, *values)
        logs = logs - np.logaddexp.reduce(logs)
        return logs, lambda w: slopes @ (w - w.sum() * np.exp(logs))

    def of_answers(self, values: Array) -> Weighing:
        logs, slopes = _normal(np.nan_to_num(self.scores), *values)
        return (logs - self.log_slopes) * ~self.gaps, lambda w: slopes @ (w * ~self.gaps)

    def check(self, values: Array) -> None:
        (mean, sd), (centre, spread) = values, self.usual
        if self.gaps.any() and (abs(mean - centre) + 3 * sd > _REACH * spread or sd < spread / 4):
            warn(
                f"mean[{self.name}] and sd[{self.name}] are {mean:g} and {sd:g}, far from those of the answers, "
                f"{centre:g} and {spread:g}. The integral over the gaps covers the answers' range, and is inexact."
            )

    def priors(self) -> dict[str, Prior]:
        (mean, sd), (centre, spread) = self.parameters, self.usual
        return {mean.label: Prior("Normal", centre, 2.5 * spread), sd.label: Prior("HalfNormal", 2.5 * spread)}


def read_covariate(name: str, kind: str, cases: Cases, unit_of_row: Array, coding: Coding) -> Covariate:
    if kind == "categorical":
        return Categorical(name, cases, unit_of_row, coding)
    return Continuous(name, cases, unit_of_row, coding, logged=kind == "lognormal")


def _normal(x: Array, mean: float, sd: float) -> tuple[Array, Array]:
    """The log density, and its derivatives in the mean and the standard deviation."""
    z = (x - mean) / sd
    return -0.5 * z * z - np.log(sd * np.sqrt(2 * np.pi)), np.array([z, z * z - 1]) / sd


def _by_unit(name: str, column: pd.Series, cases: Cases, unit_of_row: Array) -> pd.Series:
    codes, seen = pd.factorize(column)
    by_unit = np.full(unit_of_row.max() + 1, -1)
    np.maximum.at(by_unit, unit_of_row, codes)
    differs, unit = by_unit[unit_of_row] != codes, "case" if cases.persons is None else "person"
    if (differs & (codes >= 0)).any():
        raise DataError(
            f"The column {name!r} varies within a {unit}, in {cases.name_rows(np.flatnonzero(differs & (codes >= 0)))}."
            f" missing= is for what describes a {unit}: give each one value, or none."
        )
    if differs.any():
        rows = cases.name_rows(np.flatnonzero(differs))
        cases.notes.append(f"The column {name!r} is empty in {rows}, where the same {unit}'s other rows give it.")
    return pd.Series(np.append(np.asarray(seen, dtype=object), np.nan)[by_unit])
