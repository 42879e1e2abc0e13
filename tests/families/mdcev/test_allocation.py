"""Seeded random markets: the solver keeps the budget and the bounds, and meets the optimality conditions."""

import itertools

import numpy as np
import pytest

from bayeschoice.families.mdcev.kernels import allocation as solver

GOODS, CASES = 5, 400
KINDS = [solver.NO_OUTSIDE, solver.CURVED_OUTSIDE, solver.LINEAR_OUTSIDE]
EVERY = pytest.mark.parametrize(("seed", "outside"), list(itertools.product(range(6), KINDS)))


def random_problem(seed, outside):
    rng, shape = np.random.default_rng(seed), (GOODS, CASES)
    unit = 10.0 ** rng.integers(-3, 5)
    minimum = rng.uniform(0, 3, shape) * (rng.random(shape) < 0.6) * unit
    maximum = np.where(rng.random(shape) < 0.5, minimum + rng.uniform(0.1, 4, shape) * unit, np.inf)
    available = rng.random(shape) < 0.85
    available[0], maximum[0], minimum[0] = True, np.inf, 0.0
    constraints = solver.Constraints(
        available, rng.lognormal(0, 0.5, shape), minimum, maximum, rng.uniform(1, 15, CASES) * unit, outside
    )
    alpha = rng.uniform(-1.5, 0.9, GOODS + 1) * (seed % 2)
    alpha[-1] = 1.0 if outside == solver.LINEAR_OUTSIDE else alpha[-1]
    log_psi = rng.normal(0, 1 + 4 * (seed % 3 == 0), (GOODS + 1, CASES))
    log_psi[-1] += (1 - alpha[-1]) * np.log(3 * unit)
    return constraints, solver.Preferences(log_psi, rng.lognormal(0, 1, shape) * unit, alpha)


def assert_feasible(constraints, amounts):
    np.testing.assert_allclose(
        (constraints.price * amounts[:-1]).sum(axis=0) + amounts[-1], constraints.budget, rtol=1e-10
    )
    assert (amounts >= 0).all()
    assert (amounts[:-1] <= constraints.maximum * constraints.available.astype(float).clip(1e-300)).all()
    assert not amounts[:-1][~constraints.available].any()


@EVERY
def test_no_shift_of_spending_gains(seed, outside):
    constraints, tastes = random_problem(seed, outside)
    amounts, moved = solver.allocate(constraints, tastes, False)
    assert_feasible(constraints, amounts)
    assert not moved.any()
    inside, bend = amounts[:-1], tastes.alpha[:, None] - 1
    satiation = np.log1p(np.maximum(inside - constraints.minimum, 0) / tastes.gamma)
    marginal = tastes.log_psi[:-1] - np.log(constraints.price) + bend[:-1] * satiation
    can_grow, can_shrink = constraints.available & (inside < constraints.maximum), inside > 0
    if outside != solver.NO_OUTSIDE:
        marginal = np.vstack([marginal, tastes.log_psi[-1] + bend[-1] * np.log(np.maximum(amounts[-1], 1e-300))])
        can_grow, can_shrink = np.vstack([can_grow, np.ones(CASES, bool)]), np.vstack([can_shrink, amounts[-1] > 0])
    assert (
        np.where(can_grow, marginal, -np.inf).max(axis=0) <= np.where(can_shrink, marginal, np.inf).min(axis=0) + 1e-8
    ).all()


@EVERY
def test_honoured_minimums_give_the_best_of_all_subsets(seed, outside):
    constraints, tastes = random_problem(seed, outside)
    amounts, moved = solver.allocate(constraints, tastes, True)
    assert_feasible(constraints, amounts)
    assert ((amounts[:-1] == 0) | (amounts[:-1] >= constraints.minimum)).all()
    soft = solver.allocate(constraints, tastes, False)[0][:-1]
    assert moved.any()
    np.testing.assert_array_equal(moved, ((soft > 0) & (soft < constraints.minimum)).any(axis=0))

    # Buy each subset's minimums first, and allocate the rest with no minimums.
    best = np.full(CASES, -np.inf)
    for subset in itertools.product([False, True], repeat=GOODS - 1):
        held = np.array([True, *subset])[:, None] & constraints.available
        bought = constraints.minimum * held
        left = constraints.budget - (constraints.price * bought).sum(axis=0)
        rest = solver.Constraints(
            held, constraints.price, 0 * bought, constraints.maximum - bought, np.abs(left), outside
        )
        candidate = solver.allocate(rest, tastes, False)[0] + np.vstack([bought, np.zeros(CASES)])
        best = np.maximum(best, np.where(left > 0, solver.utilities(constraints, tastes, candidate), -np.inf))
    np.testing.assert_allclose(solver.utilities(constraints, tastes, amounts), best, rtol=1e-9)


@EVERY
@pytest.mark.parametrize("honour", [False, True])
def test_the_budget_that_reaches_a_utility(seed, outside, honour):
    constraints, tastes = random_problem(seed, outside)
    other = constraints._replace(budget=constraints.budget * np.random.default_rng(seed).lognormal(0, 0.7, CASES))
    targets = solver.utilities(other, tastes, solver.allocate(other, tastes, honour)[0])
    found = constraints._replace(budget=solver.budgets_for(constraints, tastes, targets, honour))
    np.testing.assert_allclose(
        solver.utilities(found, tastes, solver.allocate(found, tastes, honour)[0]), targets, rtol=1e-8
    )
    assert np.median(np.abs(found.budget / other.budget - 1)) < 1e-9
