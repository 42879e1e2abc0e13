"""What a solved model implies: choices by state, paths from a starting distribution, and the long run."""

import numpy as np

from bayeschoice.contract.choices import SHARE
from bayeschoice.contract.description import check_count, check_option
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.errors import DataError, ModelError
from bayeschoice.families.dynamic.events import PanelEvents
from bayeschoice.families.dynamic.kernels.moves import carry
from bayeschoice.families.dynamic.keywords import PathOptions
from bayeschoice.families.dynamic.likelihood import Solved
from bayeschoice.numerics.compiled import Array

_USUAL_PERIODS = 24
_MOST_PATH_CELLS = 1_000_000


def measures(problem: PanelEvents, request: Request[PathOptions]) -> dict[str, Measure]:
    check_option("start", request.options.start, ("first", "last"))
    periods = {"period": _periods(problem, request)}
    paths = {
        "path_share": Measure("Share, by period", ("period", "alt"), by_case=False, coords=periods),
        "path": Measure("Distribution of states, by period", ("period", "state"), by_case=False, coords=periods),
    }
    if problem.model.ending.any():
        paths["survival"] = Measure("Share that has not yet ended", ("period",), by_case=False, coords=periods)
    value = {"logsum": Measure("Expected discounted utility", ())}
    title = "Choice probability, by state"
    if problem.model.horizon is not None:
        return {"share": SHARE, **paths, "probability": Measure(title, ("period", "state", "alt"), False), **value}
    settled = {
        "stationary": Measure("Long-run distribution of states", ("state",), by_case=False),
        "stationary_share": Measure("Long-run share", by_case=False),
    }
    return {
        "share": SHARE,
        "probability": Measure(title, ("state", "alt"), by_case=False),
        **({} if problem.model.ending.any() else settled),
        **paths,
        **value,
    }


def predict(problem: PanelEvents, theta: Array, request: Request[PathOptions]) -> dict[str, Array]:
    solved, panel = problem.likelihood.at(theta), problem.panel
    weights = np.ones(len(panel.unit)) if request.weights is None else request.weights
    start = starting_mass(problem, weights, request.options.start == "last")
    p, values = solved.p, np.array([solution.value for solution in solved.solutions])
    by_state = np.einsum("k,ktas->tsa", start.sum(axis=(1, 2)), p)
    found = {
        "share": problem.by_row(p),
        "logsum": values[problem.utilities.type_of, panel.stage, panel.state],
        "probability": by_state if problem.model.horizon is not None else by_state[0],
        **_paths(solved, start, len(_periods(problem, request))),
    }
    if problem.model.ending.any():
        found["survival"] = found["path"].sum(axis=1)
    elif problem.model.horizon is None:
        mass = long_run(solved, start)
        found |= {"stationary": mass.sum(axis=0), "stationary_share": mass.sum(axis=1)}
    return found


def starting_mass(problem: PanelEvents, weights: Array, last: bool = False) -> Array:
    """Types by periods by states: the share of units whose first row, or last, is there.

    A unit that was seen to end has no path from its last row.
    """
    rows, (types, periods, _, states) = problem.panel.ends(last), problem.utilities.shape
    if last:
        rows = rows[~problem.ends[rows]]
        if not weights[rows].any():
            raise DataError('Every unit ends with a terminal action, so none goes on. Use start="first".')
    mass = np.zeros((types, periods, states))
    np.add.at(
        mass, (problem.utilities.type_of[rows], problem.panel.stage[rows], problem.panel.state[rows]), weights[rows]
    )
    return mass / mass.sum()


def long_run(solved: Solved, start: Array) -> Array:
    """Actions by states: their joint distribution in the long run."""
    return sum(
        mass.sum() * solution.p[0] * solved.likelihood.programme.stationary(solution, mass[0] / mass.sum())
        for solution, mass in zip(solved.solutions, start, strict=True)
        if mass.any()
    ) + np.zeros(solved.likelihood.utilities.shape[2:])


def _paths(solved: Solved, start: Array, periods: int) -> dict[str, Array]:
    """Units enter a finite horizon in their own period. Figures are shares of all who have entered, ended or not."""
    p, moves = solved.p, solved.solutions[0].moves
    mass = np.zeros_like(start[:, 0])
    states, shares = np.empty((periods, p.shape[3])), np.empty((periods, p.shape[2]))
    for t in range(periods):
        if t < start.shape[1]:
            mass = mass + start[:, t]
        joint = p[:, min(t, p.shape[1] - 1)] * mass[:, None]
        states[t], shares[t] = mass.sum(axis=0), joint.sum(axis=(0, 2))
        mass = carry(joint, *moves)
    entered = np.maximum(np.cumsum(start.sum(axis=(0, 2))), 1e-300)[:, None]
    return {"path": states / entered, "path_share": shares / entered}


def _periods(problem: PanelEvents, request: Request[PathOptions]) -> list:
    grid, count = problem.model.grid, request.options.periods
    if grid.horizon is not None:
        if count is not None:
            raise ModelError("With a finite horizon, paths run to its end. Leave periods= out.")
        return grid.horizon.levels.tolist()
    most = max(_MOST_PATH_CELLS // grid.size, 1)
    count = min(_USUAL_PERIODS, most) if count is None else count
    check_count("periods", count)
    if count > most:
        raise ModelError(f"periods={count:,} is more than the limit of {most:,} for this many states. Lower it.")
    return list(range(count))
