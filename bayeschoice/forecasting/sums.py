"""Keeping a forecast's predictions as they come: as sums over cases, or case by case."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError, ModelError
from bayeschoice.forecasting.plan import Plan
from bayeschoice.forecasting.simulation import Population, Predictions
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.memory import check_memory

MOST_CELLS = 500_000_000
MOST_GROUPS = 20_000
_EXAMINED = 3  # draws, in which the cases' sizes are kept
_OWN_NAMES = ("weight", "measure", "quantile", "mean", "sd", "lower", "upper", "difference")


class Axes:
    """A forecast's measures, and the labels of their dimensions."""

    def __init__(self, plan: Plan, baseline: Problem, populations: Mapping[str, Population]) -> None:
        self.populations = populations
        self.measures, self.crossed = plan.measures(baseline), len(plan.crossed)
        self.coords: dict[str, Any] = {"scenario": list(populations), "draw": np.arange(len(plan.thetas))}
        self.coords |= {dim: list(values) for dim, values in baseline.coords().items()}
        self.coords |= {dim: list(values) for m in self.measures.values() for dim, values in m.coords.items()}
        self.by_id = plan.sums_by_id
        if self.by_id:
            tables = [population.cases for population in populations.values()]
            self.coords["alt"] = list(dict.fromkeys(alt for t in tables for alt in t.listed(str(t.id_column), None)))

    def shape(self, measure: Measure, *in_place_of_draws: int) -> list[int]:
        scenarios, draws, *own = (len(self.coords[dim]) for dim in ("scenario", "draw", *measure.dims))
        return [scenarios, *(in_place_of_draws or [draws]), *own]

    def cells(self, measures: Mapping[str, Measure]) -> float:
        return sum(float(np.prod(self.shape(measure), dtype=float)) for measure in measures.values())

    def individual_measures(self) -> dict[str, Measure]:
        if others := [name for name, population in self.populations.items() if not population.paired]:
            raise DataError(f"individual= needs the baseline's cases in {others[0]!r}. Forecast it separately.")
        return {name: measure for name, measure in self.measures.items() if measure.by_case and measure.individual}

    def individual_name(self, name: str) -> str:
        kept_as = self.measures[name].individual
        return kept_as if isinstance(kept_as, str) else name

    def labelled(self, arrays: Mapping[str, Any], **coords: Any) -> xr.Dataset:
        dataset, coords = xr.Dataset(arrays), self.coords | coords
        return dataset.assign_coords({dim: coords[str(dim)] for dim in dataset.dims})


class Sums:
    """Weighted sums over cases, by group, with the sum of the weights as ``weight``. Parts of a population add up.

    The crossed draws follow the others. For the first few draws, ``sizes`` shows how evenly the cases contribute: the
    sum of their weighted sizes, that of the squares, and how many are not 0.
    """

    def __init__(self, axes: Axes, by: list[str]) -> None:
        self.axes = axes
        self.groups: dict[str, Array] = {}
        for place, column in enumerate(by):
            if column in (*axes.coords, *axes.measures, *_OWN_NAMES):
                raise ModelError(f"by={column!r} is a name that the forecast uses itself. Rename the column.")
            seen = [np.asarray(population.groups[place].unique()) for population in axes.populations.values()]
            if len({values.dtype == object for values in seen}) > 1:
                raise DataError(f"by={column!r} holds text in one scenario and numbers in another. Make them alike.")
            self.groups[column] = np.unique(np.concatenate(seen))
        self.group_shape = tuple(map(len, self.groups.values()))
        averaged = {name: measure for name, measure in axes.measures.items() if measure.averaged}
        count = check_groups(self.group_shape, axes.cells({n: m for n, m in averaged.items() if m.by_case}))
        check_memory(2 * axes.cells(averaged), "The sums of this forecast", "Lower draws=, or use fewer scenarios.")
        self.weights = np.zeros((len(axes.populations), count))
        draws = len(axes.coords["draw"])
        self.draws, self.examined = draws + axes.crossed, min(draws, _EXAMINED)
        self.sums = {n: np.zeros((*axes.shape(m, self.draws), count if m.by_case else 1)) for n, m in averaged.items()}
        self.sizes = {n: np.zeros((*axes.shape(m, self.examined, 3), count)) for n, m in averaged.items() if m.by_case}
        self.predicted: set[str] = set()

    def adder(self, scenario: str, chunk: Array) -> Callable[[int, Predictions], None]:
        population, place = self.axes.populations[scenario], self.axes.coords["scenario"].index(scenario)
        own, frequencies = population.weights[chunk], population.frequencies[chunk]
        counted = slice(None) if own.all() else np.flatnonzero(own)  # 0 times infinity would spoil a sum
        by_case = (own, own**2 / np.maximum(frequencies, 1), frequencies)
        weights, squares, counts = (matrix[counted] for matrix in self._by_group(population, chunk, by_case))
        self.weights[place] += weights.sum(axis=0)
        by_id = _by_id(population.cases, chunk[counted], self.axes.coords["alt"]) if self.axes.by_id else None

        @np.errstate(over="ignore", invalid="ignore")
        def add(draw: int, predictions: Predictions) -> None:
            self.predicted.update(predictions)
            for name in self.sums.keys() & predictions.keys():
                total, values = self.sums[name][place, draw], predictions[name]
                if name not in self.sizes:
                    total += np.reshape(values, total.shape)
                    continue
                values = values.reshape(-1, len(chunk))[:, counted]
                if by_id and self.axes.measures[name].dims:
                    values = by_id(values)
                total += np.reshape(_dense(values @ weights), total.shape)
                if draw < self.examined:
                    sizes = [abs(values) @ weights, values**2 @ squares, 1.0 * (values != 0) @ counts]
                    self.sizes[name][place, draw] += np.reshape(list(map(_dense, sizes)), (3, *total.shape))

        return add

    def _by_group(self, population: Population, chunk: Array, vectors: Sequence[Array]) -> list[Any]:
        """Each as a matrix of cases by groups."""
        if not self.groups:
            return [vector[:, None] for vector in vectors]
        from scipy import sparse

        pairs = zip(self.groups.values(), population.groups, strict=True)
        codes = [np.searchsorted(known, group.iloc[chunk].to_numpy()) for known, group in pairs]
        cells = (np.arange(len(chunk)), np.ravel_multi_index(codes, self.group_shape))
        return [sparse.csr_array((vector, cells), (len(chunk), self.weights.shape[1])) for vector in vectors]

    def result(self) -> tuple[xr.Dataset, xr.Dataset]:
        """The sums, and the sizes."""
        weight = {"weight": (("scenario", *self.groups), self.weights.reshape(-1, *self.group_shape))}
        sums, sizes = dict(weight), dict(weight)
        for name in [name for name in self.sums if name in self.predicted]:
            measure = self.axes.measures[name]
            dims, shape = (self.groups, self.group_shape) if measure.by_case else ((), ())
            values = self.sums[name].reshape(*self.sums[name].shape[:-1], *shape)
            sums[name] = ("scenario", "draw", *measure.dims, *dims), values
            if measure.by_case:
                values = self.sizes[name].reshape(*self.sizes[name].shape[:-1], *shape)
                sizes[name] = ("scenario", "draw", "measure", *measure.dims, *dims), values
        return (
            self.axes.labelled(sums, draw=np.arange(self.draws), **self.groups),
            self.axes.labelled(sizes, draw=np.arange(self.examined), measure=np.arange(3), **self.groups),
        )


def _by_id(cases: Cases, chunk: Array, ids: Sequence[str]) -> Callable[[Array], Any]:
    """A function from places by cases to a sparse array of ids by cases."""
    from scipy import sparse

    assert cases.row_of is not None
    place, case = np.nonzero(cases.row_of[:, chunk] >= 0)
    codes = labels.positions(cases.column(str(cases.id_column)).iloc[cases.row_of[place, chunk[case]]], ids)
    return lambda values: sparse.csr_array((values[place, case], (codes, case)), (len(ids), len(chunk)))


def _dense(values: Any) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()


class Individuals:
    """Every case's predictions, in memory."""

    def __init__(self, axes: Axes, baseline: Problem) -> None:
        self.axes, self.ids = axes, baseline.cases.ids
        check_room(axes, len(self.ids))
        self.values = {n: np.zeros((*axes.shape(m), len(self.ids))) for n, m in axes.individual_measures().items()}
        self.predicted: set[str] = set()

    def adder(self, scenario: str, chunk: Array) -> Callable[[int, Predictions], None]:
        place = self.axes.coords["scenario"].index(scenario)

        def add(draw: int, predictions: Predictions) -> None:
            self.predicted.update(predictions)
            for name in self.values.keys() & predictions.keys():
                self.values[name][place, draw][..., chunk] = predictions[name]

        return add

    def result(self) -> xr.Dataset:
        arrays = {}
        for name in [name for name in self.values if name in self.predicted]:
            dims = ("scenario", "draw", "case", *self.axes.measures[name].dims)
            arrays[self.axes.individual_name(name)] = dims, np.moveaxis(self.values[name], -1, 2)
        return self.axes.labelled(arrays, case=labelled.coordinate(self.ids))


def check_groups(shape: tuple[int, ...], cells_a_group: float = 0) -> int:
    """The number of groups, if their sums will fit in memory."""
    count, most = int(np.prod(shape, dtype=float)), min(MOST_GROUPS, int(MOST_CELLS // max(cells_a_group, 1)))
    if count > max(most, 1):
        raise DataError(
            f"by= makes {count:,} groups, and the limit for this forecast is {most:,}. Use fewer groups or draws, "
            "or write every case's result with individual='FOLDER'."
        )
    return count


def check_room(axes: Axes, cases: int) -> None:
    if (cells := axes.cells(axes.individual_measures()) * cases) > MOST_CELLS:
        raise ModelError(
            f"individual=True would hold {cells * 8e-9:,.1f} GB, and the limit is {MOST_CELLS * 8e-9:g} GB. Use fewer "
            "draws= or cases, by= for groups, or individual='FOLDER' to write Parquet."
        )
    check_memory(cells, "individual=True", "Lower draws=, or use individual='FOLDER' to write Parquet.")


def added(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """The sums of two parts of a population, which may hold different groups."""
    first, second = xr.align(first, second, join="outer", fill_value=0.0)
    by = first["weight"].dims[1:]
    check_groups(first["weight"].shape[1:])
    return (first + second).sortby(list(by)) if by else first + second
