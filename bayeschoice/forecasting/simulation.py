"""Running a model's predictions over chunks of cases, draws and scenarios."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import WholePopulation, ability
from bayeschoice.contract.counting import case_frequencies
from bayeschoice.contract.problem import Problem, Request
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError
from bayeschoice.forecasting.plan import Plan, case_groups
from bayeschoice.forecasting.scenarios import BASELINE, for_rows, in_scenario, note_idle_table, scenario_frame
from bayeschoice.forecasting.welfare import MoneyValue
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.results.by_case import PLACE
from bayeschoice.results.copies import batches, copies, copy_counts

CHUNK = 4_096  # cases at a time, so that a draw's arrays stay in the processor's cache
MOST_REPEATS = 1_000_000
_NEXT_COPY = 2**40  # beyond the places of any data
_NEXT_REPEAT = 2**42  # beyond the draw numbers of simulations and replicates

type Predictions = dict[str, Array]


@dataclass(frozen=True)
class Population:
    """One scenario's cases. ``paired`` ones are the baseline's, in the same order."""

    cases: Cases
    weights: Array
    frequencies: Array
    groups: list[pd.Series]
    paired: bool

    def rows(self, chunk: Array) -> Array:
        """The rows of some cases, in the table's order, found in a time that does not grow with the table."""
        if not self.cases.grouped:
            return chunk
        order, starts = self._rows_by_case
        counts = starts[chunk + 1] - starts[chunk]
        return np.sort(order[np.repeat(starts[chunk] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())])

    @cached_property
    def _rows_by_case(self) -> tuple[Array, Array]:
        case_of_row = self.cases.case_of_row
        return np.argsort(case_of_row, kind="stable"), np.append(0, np.cumsum(np.bincount(case_of_row)))


class Recorder(Protocol):
    def adder(self, scenario: str, chunk: Array) -> Callable[[int, Predictions], None]:
        """A function that takes each draw's predictions for the chunk."""


def populations_of(plan: Plan, baseline: Problem, whole: bool = True) -> dict[str, Population]:
    """Every scenario's cases, checked before any work starts. ``whole`` is False for a part of the data."""
    found = {BASELINE: _population(plan, baseline.cases.frame, None, whole)}
    for name, scenario in plan.scenarios.items():
        with in_scenario(name):
            frame = scenario_frame(scenario, baseline)
            if not isinstance(scenario, Mapping):
                frame = _with_places(plan, _in_baseline_order(plan, frame, baseline.cases), baseline.cases)
            changed = plan.bind(frame)
            found[name] = _population(plan, frame, found[BASELINE], whole)
            if whole and not isinstance(scenario, Mapping):
                note_idle_table(name, changed.cases, baseline.cases, plan.weight, plan.frequency)
            if plan.prices and not found[name].paired:
                raise DataError("money= compares each case with itself, so every scenario needs the baseline's cases.")
    return found


def simulate(
    plan: Plan,
    populations: Mapping[str, Population],
    sums: Recorder,
    by_case: list[Recorder],
    first_place: int = 0,
    done: Callable[[float], None] = lambda _: None,
) -> None:
    """Forecast cases of which the first has the place ``first_place`` in the whole data.

    The crossed draws go to ``sums`` alone, numbered after the others.
    """
    crossed = {draw: len(plan.thetas) + number for number, draw in enumerate(plan.crossed)}
    steps = len(plan.thetas) * sum(len(population.cases) for population in populations.values())
    for together in _sets_of_same_cases(populations):
        for chunk in next(iter(together.values())).cases.chunks(
            2**62 if ability(plan.model, WholePopulation) else CHUNK
        ):
            adders = {name: [recorder.adder(name, chunk) for recorder in (sums, *by_case)] for name in together}
            bound, places = _BoundChunk(plan, together, chunk, 0), chunk + first_place
            for draw, theta in enumerate(plan.thetas):
                if draw and plan.errors:
                    bound = _BoundChunk(plan, together, chunk, draw)
                found, random = bound.averaged(theta, Stream(plan.seed, draw, places))
                for name, predictions in found.items():
                    for add in adders[name]:
                        add(draw, predictions)
                if draw in crossed:
                    if random:
                        found, _ = bound.averaged(theta, Stream(plan.seed, plan.crossed[draw], places))
                    for name, predictions in found.items():
                        adders[name][0](crossed[draw], predictions)
                done(len(together) * len(chunk) / steps)


def _sets_of_same_cases(populations: Mapping[str, Population]) -> Iterator[dict[str, Population]]:
    yield {name: population for name, population in populations.items() if population.paired}
    yield from ({name: population} for name, population in populations.items() if not population.paired)


@dataclass(frozen=True)
class _Watched(Stream):
    """Notes what its numbers are drawn for. A forecast of probabilities draws none, and need not be repeated."""

    purposes: set[str] = field(default_factory=set)

    def _address(self, purpose: str) -> Array:
        self.purposes.add(purpose)
        return super()._address(purpose)


class _BoundChunk:
    """The model joined to one chunk in each scenario, with one draw's input errors if there are any."""

    def __init__(self, plan: Plan, populations: Mapping[str, Population], chunk: Array, draw: int) -> None:
        self.plan = plan
        self.problems: dict[str, Problem] = {}
        self.requests: dict[str, Request] = {}
        for name, population in populations.items():
            with in_scenario(name):
                frame = self._frame(plan, name, population, chunk, draw)
                self.problems[name] = plan.bind(frame, plan.conditional and name == BASELINE)
            self.requests[name] = Request(plan.options, self.problems.get(BASELINE), population.weights[chunk])
        self.money = MoneyValue(plan.prices, self.problems[BASELINE], plan.bind) if plan.prices else None
        frequencies = np.max([population.frequencies[chunk] for population in populations.values()], axis=0)
        self.counts = copy_counts(frequencies, plan.copied)
        self.batches = [_Batch(self, *batch) for batch in batches(self.counts, CHUNK)] if self.counts.max() > 1 else []

    def averaged(self, theta: Array, first: Stream) -> tuple[dict[str, Predictions], bool]:
        """By scenario, the mean over the repeats of a draw's errors; and whether there are any errors."""
        stream, repeats = _Watched(first.seed, first.draw, first.places), self.plan.repeats
        found = dict(self._predictions(theta, stream))
        if repeats == 1 or not stream.purposes:
            return found, bool(stream.purposes)
        with np.errstate(over="ignore", invalid="ignore"):
            for repeat in range(1, repeats):
                for name, more in self._predictions(theta, replace(first, draw=first.draw + repeat * _NEXT_REPEAT)):
                    found[name] = {measure: values + more[measure] for measure, values in found[name].items()}
        return {name: {measure: sums / repeats for measure, sums in each.items()} for name, each in found.items()}, True

    def _predictions(self, theta: Array, stream: Stream) -> Iterator[tuple[str, Predictions]]:
        if self.batches:
            yield from ((name, self._over_copies(name, theta, stream)) for name in self.problems)
            return
        states = self.money.at(theta, stream, self.requests[BASELINE]) if self.money else None
        for name, problem in self.problems.items():
            with in_scenario(name):
                found = problem.predict(theta, stream, self.requests[name])
                if states:
                    found = found | {"surplus": states.surplus(problem, theta, stream, self.requests[name])}
            yield name, found

    @np.errstate(over="ignore", invalid="ignore")
    def _over_copies(self, name: str, theta: Array, stream: Stream) -> Predictions:
        """Each case's mean over its copies."""
        found: Predictions = {}
        for batch in self.batches:
            own = replace(stream, places=stream.places[batch.case] + batch.number * _NEXT_COPY)
            request = Request(self.plan.options, batch.problems.get(BASELINE))
            with in_scenario(name):
                predictions = batch.problems[name].predict(theta, own, request)
            for measure, values in predictions.items():
                if measure not in found:
                    found[measure] = np.zeros((*values.shape[:-1], len(self.counts)))
                found[measure][..., batch.case[batch.starts]] += np.add.reduceat(values, batch.starts, axis=-1)
        return {measure: sums / self.counts for measure, sums in found.items()}

    def _frame(self, plan: Plan, name: str, population: Population, chunk: Array, draw: int) -> pd.DataFrame:
        rows, scenario = population.rows(chunk), plan.scenarios.get(name)
        if plan.errors and isinstance(scenario, Mapping):  # it changes the true values, so what it sets has no error
            return scenario_frame(for_rows(scenario, rows), self.problems[BASELINE])
        frame = population.cases.frame.iloc[rows]
        return plan.errors.applied(plan.arrange(frame), plan.errors.drawn(plan.seed, draw)) if plan.errors else frame


class _Batch:
    """The model joined, in each scenario, to some of the copies that a chunk's frequencies call for."""

    def __init__(self, chunk: _BoundChunk, first: int, counts: Array) -> None:
        self.problems: dict[str, Problem] = {}
        for name, problem in chunk.problems.items():
            made = copies(problem.cases, counts)
            self.problems[name] = chunk.plan.bind(made.frame, problem.outcomes)
        self.case, self.number, self.starts = made.case, made.number + first, np.flatnonzero(made.number == 0)


def _in_baseline_order(plan: Plan, frame: pd.DataFrame, baseline: Cases) -> pd.DataFrame:
    """The baseline's cases in another order are put back in it, so that each keeps its random numbers."""
    cases = plan.arrange(frame)
    if len(cases) != len(baseline) or not (cases.ids.is_unique and baseline.ids.is_unique):
        return frame
    places = baseline.ids.get_indexer(cases.ids)
    return frame if (places < 0).any() else frame.iloc[np.argsort(places[cases.case_of_row], kind="stable")]


def _with_places(plan: Plan, frame: pd.DataFrame, baseline: Cases) -> pd.DataFrame:
    """Each case keeps its draws by case, if the fit has any."""
    if PLACE not in baseline.frame:
        return frame
    cases = plan.arrange(frame)
    if cases.ids.equals(baseline.ids):
        among = np.arange(len(cases))
    elif not baseline.ids.is_unique or ((among := baseline.ids.get_indexer(cases.ids)) < 0).any():
        raise DataError("Its cases are not all the baseline's, so they have no draws by case. Forecast them apart.")
    return frame.assign(**{PLACE: baseline.frame[PLACE].to_numpy()[baseline.first_row[among[cases.case_of_row]]]})


def _population(plan: Plan, frame: pd.DataFrame, baseline: Population | None, whole: bool) -> Population:
    cases = plan.arrange(frame)  # of its own, so that `by` does not count as used
    paired = baseline is None or cases.ids.equals(baseline.cases.ids)
    weights, frequencies = plan.weights(cases, whole), case_frequencies(cases, plan.frequency, whole)
    groups = baseline.groups if baseline and paired else [case_groups(cases, column) for column in plan.by]
    cases.faults.raise_any()
    return Population(cases, weights, frequencies, groups, paired)
