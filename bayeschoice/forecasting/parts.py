"""Forecasting a table, or each partition of a large one, and joining the results."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract.counting import case_frequencies
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import DataError, ModelError
from bayeschoice.forecasting.columns import Column
from bayeschoice.forecasting.inputs import proportion_sums
from bayeschoice.forecasting.parquet_output import writing_part
from bayeschoice.forecasting.partition_index import Part, PartitionIndex
from bayeschoice.forecasting.plan import Plan
from bayeschoice.forecasting.scenarios import columns_read, in_scenario
from bayeschoice.forecasting.simulation import Recorder, populations_of, simulate
from bayeschoice.forecasting.sums import Axes, Individuals, Sums, added, check_room
from bayeschoice.numerics.compiled import Array

type Done = Callable[[float], None]
type Keep = bool | Path  # each case's predictions: not at all, in memory, or in a folder


@dataclass(frozen=True)
class Predicted:
    sums: xr.Dataset
    sizes: xr.Dataset
    individual: xr.Dataset | None


def forecast_table(
    plan: Plan, baseline: Problem, keep: Keep, part: Part | None = None, done: Done = lambda _: None
) -> Predicted:
    """Forecast the cases of ``baseline``: the whole data, or one ``part`` of it."""
    populations, at = populations_of(plan, baseline, whole=part is None), part or Part(0)
    axes = Axes(plan, baseline, populations)
    sums, individuals = Sums(axes, list(plan.by)), Individuals(axes, baseline) if keep is True else None
    with ExitStack() as stack:
        recorders: list[Recorder] = [individuals] if individuals else []
        if isinstance(keep, Path):
            recorders.append(stack.enter_context(writing_part(keep, at.number, axes, baseline.cases, at.first_place)))
        simulate(plan, populations, sums, recorders, at.first_place, done)
    return Predicted(*sums.result(), individuals.result() if individuals else None)


def forecast_partitions(plan: Plan, sample: Problem, index: PartitionIndex, keep: Keep, done: Done) -> Predicted:
    """The same result as `forecast_table` would give for the whole data. ``sample`` is the model on a little of it."""
    for name, scenario in plan.scenarios.items():
        if not isinstance(scenario, Mapping) or any(np.ndim(value) for value in scenario.values()):
            with in_scenario(name):
                raise ModelError("Partitioned data takes numbers and expressions. Add the new values as a column.")
    axes = Axes(plan, sample, populations_of(plan, sample, whole=False))
    if keep is True:
        check_room(axes, index.cases)
    sums, sizes, individuals = None, None, []
    for found in _narrowed(index, plan, sample).map(partial(_forecast_part, plan, keep), done):
        sums = found.sums if sums is None else added(sums, found.sums)
        sizes = found.sizes if sizes is None else added(sizes, found.sizes)
        individuals += [] if found.individual is None else [found.individual]
    assert sums is not None and sizes is not None
    if not sums["weight"].any():
        words = f"weight {plan.weight!r}" if plan.weight else f"frequency {plan.frequency!r}"
        raise DataError(f"The {words} is 0 in every case. Some must be positive.")
    return Predicted(sums, sizes, xr.concat(individuals, "case") if individuals else None)


def proportions_of(plan: Plan, columns: list[Column], data: pd.DataFrame | PartitionIndex) -> Array:
    """The `proportion_sums` of the whole data."""
    if not columns:
        return np.zeros((0, 2))
    work = partial(_proportions, plan, columns)
    return np.sum(list(data.map(work)), axis=0) if isinstance(data, PartitionIndex) else work(Part(0), data)


def total_frequency(plan: Plan, data: pd.DataFrame | PartitionIndex) -> float:
    """How many cases the whole data stands for."""
    work = partial(_frequency, plan)
    return sum(data.map(work)) if isinstance(data, PartitionIndex) else work(Part(0), data)


def _frequency(plan: Plan, part: Part, frame: pd.DataFrame) -> float:
    return float(case_frequencies(plan.arrange(frame), plan.frequency, whole=False).sum())


def _proportions(plan: Plan, columns: list[Column], part: Part, frame: pd.DataFrame) -> Array:
    cases = plan.arrange(frame)
    return proportion_sums(columns, cases, plan.weights(cases, whole=False))


def _forecast_part(plan: Plan, keep: Keep, part: Part, frame: pd.DataFrame) -> Predicted:
    return forecast_table(plan, plan.bind(frame), keep, part)


def _narrowed(index: PartitionIndex, plan: Plan, sample: Problem) -> PartitionIndex:
    """With only the columns that the forecast reads, since a population's file may hold hundreds."""
    if plan.conditional:
        return index
    changes = [value for each in plan.scenarios.values() if isinstance(each, Mapping) for value in each.values()]
    read = set(sample.cases.used).union(
        *(columns_read(t, sample.cases) for t in (*plan.by, plan.weight, plan.frequency, *changes))
    )
    columns = [column for column in index.sample.columns if column in read]
    return index.with_columns(columns) if columns else index
