"""Panels drawn from the model."""

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import one_hot
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError
from bayeschoice.families.dynamic.kernels.paths import ENDED, walk
from bayeschoice.families.dynamic.keywords import DynamicKeywords
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.families.dynamic.transitions import NO_MOVE
from bayeschoice.inference.settings import chosen_seed
from bayeschoice.model.model import announce
from bayeschoice.numerics.streams import SIMULATION, Stream
from bayeschoice.terms.parameters import Coding, Params, checked_params


def simulated_panel(model: DynamicKeywords, frame: pd.DataFrame, params: Params, seed: int | None) -> pd.DataFrame:
    coding = Coding(labels=tuple(checked_params(params)))
    if model.transitions == "counts":
        model.bind(frame, coding)  # to learn which moves there are
    problem = model.bind(_at_first_states(model, frame), coding, outcomes=False)
    assert isinstance(problem, DynamicProblem)
    announce(problem)
    panel, cases = problem.panel, problem.cases
    gaps = panel.previous < 0
    gaps[panel.ends()] = False
    cases.faults.raise_any()
    if gaps.any():
        raise DataError(f"A period is skipped before {cases.name_cases(gaps)}. Simulate them all, and drop rows after.")

    uniforms = Stream(chosen_seed(seed), SIMULATION, np.arange(len(cases))).uniform("path", 2)
    states, actions, entries = (np.empty(len(cases), dtype=int) for _ in range(3))
    for kind, solution in enumerate(problem.likelihood.at(problem.vector(params)).solutions):
        rows = panel.order[problem.utilities.type_of[panel.order] == kind]
        path, is_first = panel.state[rows], panel.previous[rows] < 0
        numbers = np.ascontiguousarray(uniforms[:, rows])
        actions[rows], entries[rows] = walk(solution.p, panel.stage[rows], path, is_first, numbers, *solution.moves)
        states[rows] = path
    arrivals = np.where(panel.previous < 0, NO_MOVE, entries[panel.previous])
    chosen = Cases(problem.write_outcomes(one_hot(actions, len(model.actions))))
    table = chosen.with_columns({**model.grid.columns(states), **problem.transitions.columns(arrivals)})
    return table[actions != ENDED]


def _at_first_states(model: DynamicKeywords, frame: pd.DataFrame) -> pd.DataFrame:
    """The table with each unit's starting state on all its rows, whatever they held."""
    cases = Cases(frame, person=model.person)
    panel = Panel(cases, model.grid, model.period)
    cases.faults.raise_any()
    first = panel.ends()[panel.unit]
    starts = {
        axis.column: cases.column(axis.column).to_numpy()[first] if cases.header(axis.column) else axis.levels[0]
        for axis in model.grid.variables
    }
    return cases.with_columns(starts)
