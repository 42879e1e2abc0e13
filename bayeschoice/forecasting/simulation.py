"""Running a model's predictions over scenarios, draws and chunks of cases, and summing them as they come."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.core import labelled
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem, read_weights
from bayeschoice.core.results import Measure, Request
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError, ModelError
from bayeschoice.forecasting.scenarios import BASELINE, Scenario, in_scenario, scenario_frame
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.parameters import Coding

CHUNK = 4_096  # cases at a time, so that a draw's arrays stay in the processor's cache
MOST_INDIVIDUAL_CELLS = 500_000_000
MOST_GROUPS = 20_000


@dataclass(frozen=True)
class Plan:
    """All that a forecast needs but the data. The coding is complete, so any part of the data is read alike."""

    model: Model
    coding: Coding
    thetas: Array
    scenarios: Mapping[str, Scenario]
    seed: int
    by: Sequence[str] = ()
    weight: str | None = None
    individual: bool = False
    options: Mapping[str, Any] | None = None

    def bind(self, frame: pd.DataFrame, outcomes: bool = False) -> Problem:
        return self.model.bind(frame, self.coding, outcomes)

    @property
    def conditional(self) -> bool:
        """Does the forecast look at what the baseline's cases were seen to do?"""
        return bool((self.options or {}).get("conditional"))


@dataclass(frozen=True)
class Sums:
    """Weighted sums over cases, with the sum of the weights as ``weight``. Parts of a population add up."""

    sums: xr.Dataset
    individual: xr.Dataset | None


@dataclass(frozen=True)
class _Population:
    """One scenario's cases. ``paired`` ones are the baseline's, in the same order."""

    cases: Cases
    weights: Array
    groups: list[pd.Series]
    paired: bool


def simulate(
    plan: Plan, baseline: Problem, first_place: int = 0, done: Callable[[float], None] = lambda _: None
) -> Sums:
    """Forecast the cases of ``baseline``, the first of which has the place ``first_place`` in the whole data."""
    populations = {BASELINE: _population(plan, baseline.cases, None)}
    for name, scenario in plan.scenarios.items():
        with in_scenario(name):
            frame = _in_baseline_order(plan, scenario_frame(scenario, baseline), baseline.cases)
            populations[name] = _population(plan, plan.bind(frame).cases, populations[BASELINE])
    tally = _Tally(plan, baseline, populations)
    steps = len(plan.thetas) * sum(len(population.cases) for population in populations.values())
    for scenario_place, (name, population) in enumerate(populations.items()):
        cases = population.cases
        for chunk in (baseline.cases if population.paired else cases).chunks(CHUNK if plan.model.separable else 2**62):
            with in_scenario(name):
                before = plan.bind(baseline.cases.take(chunk), plan.conditional) if population.paired else None
                problem = before if before and name == BASELINE else plan.bind(cases.take(chunk))
                request = Request(plan.options or {}, before, population.weights[chunk])
                add = tally.adder(scenario_place, population, chunk)
                for draw, theta in enumerate(plan.thetas):
                    add(draw, problem.predict(theta, Stream(plan.seed, draw, chunk + first_place), request))
                    done(len(chunk) / steps)
    return tally.result()


def _in_baseline_order(plan: Plan, frame: pd.DataFrame, baseline: Cases) -> pd.DataFrame:
    """The baseline's cases in another order are put back in it, so that each keeps its random numbers."""
    cases = plan.model.arrange(frame, plan.coding)
    if (
        cases.ids.equals(baseline.ids)
        or len(cases) != len(baseline)
        or not (cases.ids.is_unique and baseline.ids.is_unique)
    ):
        return frame
    places = baseline.ids.get_indexer(cases.ids)
    return frame if (places < 0).any() else frame.iloc[np.argsort(places[cases.case_of_row], kind="stable")]


def _population(plan: Plan, cases: Cases, baseline: "_Population | None") -> _Population:
    cases = plan.model.arrange(cases.frame, plan.coding)  # of its own, so that `by` does not count as used
    paired = baseline is None or cases.ids.equals(baseline.cases.ids)
    weights = np.ones(len(cases)) if plan.weight is None else read_weights(cases, plan.weight)
    groups = baseline.groups if baseline and paired else [_group(cases, column) for column in plan.by]
    cases.faults.raise_any()
    return _Population(cases, weights, groups, paired)


def _group(cases: Cases, column: str) -> pd.Series:
    values = cases.column(column)
    cases.codes(column, labels.levels(values))  # notes gaps, and values that vary within a case
    values = values.iloc[cases.first_row]
    return values if values.dtype.kind in "biuf" else values.map(labels.label_text).astype(str)


class _Tally:
    """Arrays of scenarios by draws by a measure's dimensions by groups (or cases), and their labels."""

    def __init__(self, plan: Plan, baseline: Problem, populations: Mapping[str, _Population]) -> None:
        self.measures = baseline.measures(Request(plan.options or {}, baseline))
        self.coords: dict[str, Any] = {"scenario": list(populations), "draw": np.arange(len(plan.thetas))}
        self.coords |= {dim: list(values) for dim, values in baseline.coords().items()}
        self.coords |= {dim: list(values) for m in self.measures.values() for dim, values in m.coords.items()}
        self.by = list(plan.by)
        for place, column in enumerate(self.by):
            if column in self.coords or column in self.measures or column == "weight":
                raise ModelError(f"by={column!r} is a name that the forecast uses itself. Rename the column.")
            self.coords[column] = np.unique(np.concatenate([p.groups[place].unique() for p in populations.values()]))
        self.group_shape = tuple(len(self.coords[column]) for column in self.by)
        if (groups := int(np.prod(self.group_shape, dtype=float))) > MOST_GROUPS:
            raise DataError(f"by= makes {groups:,} groups, and the limit is {MOST_GROUPS:,}. Use individual=True.")
        self.weights = np.zeros((len(populations), groups))
        averaged = {name: measure for name, measure in self.measures.items() if measure.averaged}
        self.sums = {name: np.zeros((*self._shape(m), groups if m.by_case else 1)) for name, m in averaged.items()}
        self.cases = self._room_for_cases(baseline, populations) if plan.individual else None
        self.predicted: set[str] = set()

    def adder(self, scenario: int, population: _Population, chunk: Array) -> Callable[[int, dict[str, Array]], None]:
        """A function that adds one draw's predictions for the chunk."""
        from scipy import sparse

        weights: Any = population.weights[chunk, None]
        if self.by:
            codes = [
                np.searchsorted(self.coords[c], g.to_numpy()[chunk])
                for c, g in zip(self.by, population.groups, strict=True)
            ]
            cells = (np.arange(len(chunk)), np.ravel_multi_index(codes, self.group_shape))
            weights = sparse.csr_array((weights[:, 0], cells), (len(chunk), self.weights.shape[1]))
        self.weights[scenario] += weights.sum(axis=0)

        def add(draw: int, predictions: dict[str, Array]) -> None:
            self.predicted.update(predictions)
            for name, values in predictions.items():
                if name in self.sums:
                    total = self.sums[name][scenario, draw]
                    summed = values.reshape(-1, len(chunk)) @ weights if self.measures[name].by_case else values
                    total += np.reshape(summed, total.shape)
                if self.cases is not None and name in self.cases:
                    self.cases[name][scenario, draw][..., chunk] = values

        return add

    def result(self) -> Sums:
        arrays = {"weight": (("scenario", *self.by), self.weights.reshape(-1, *self.group_shape))}
        for name in [name for name in self.sums if name in self.predicted]:
            measure = self.measures[name]
            dims = ("scenario", "draw", *measure.dims, *(self.by if measure.by_case else ()))
            arrays[name] = dims, self.sums[name].reshape([len(self.coords[dim]) for dim in dims])
        if self.cases is None:
            return Sums(self._labelled(arrays), None)
        by_case = {}
        for name in [name for name in self.cases if name in self.predicted]:
            kept_as, dims = self.measures[name].individual, ("scenario", "draw", "case", *self.measures[name].dims)
            by_case[kept_as if isinstance(kept_as, str) else name] = dims, np.moveaxis(self.cases[name], -1, 2)
        return Sums(self._labelled(arrays), self._labelled(by_case))

    def _labelled(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        dataset = xr.Dataset(arrays)
        return dataset.assign_coords({dim: self.coords[str(dim)] for dim in dataset.dims})

    def _shape(self, measure: Measure) -> list[int]:
        return [len(self.coords[dim]) for dim in ("scenario", "draw", *measure.dims)]

    def _room_for_cases(self, baseline: Problem, populations: Mapping[str, _Population]) -> dict[str, Array]:
        if others := [name for name, population in populations.items() if not population.paired]:
            raise DataError(f"individual=True needs the baseline's cases in {others[0]!r}. Forecast it separately.")
        shapes = {
            name: (*self._shape(m), len(baseline.cases))
            for name, m in self.measures.items()
            if m.by_case and m.individual
        }
        if (cells := sum(np.prod(shape, dtype=float) for shape in shapes.values())) > MOST_INDIVIDUAL_CELLS:
            raise ModelError(
                f"individual=True would hold {cells * 8e-9:,.1f} GB, and the limit is {MOST_INDIVIDUAL_CELLS * 8e-9:g} "
                "GB. Use fewer draws=, scenarios or cases, or by= for groups."
            )
        self.coords["case"] = labelled.coordinate(baseline.cases.ids)
        return {name: np.zeros(shape) for name, shape in shapes.items()}
