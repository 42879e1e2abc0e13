"""The likelihood against dense value iteration, its gradient against differences, and the simulator against both."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import logsumexp

import bayeschoice as bc
from bayeschoice.families.dynamic.kernels import bellman, skyline
from tests.families.dynamic.reference import (
    GENERAL_TRUTH,
    RENEWAL_TRUTH,
    general_model,
    general_utilities,
    random_matrices,
    renewal_matrices,
    renewal_model,
    scattered,
    skeleton,
    value_iteration,
)


def by_unit(data, log_p):
    return pd.Series(log_p).groupby(data["unit"].to_numpy()).sum().to_numpy()


def actions(data):
    return data["action"].map({"a": 0, "b": 1, "c": 2, "keep": 0, "renew": 1}).to_numpy()


def renewal_log_p(cost=4.0):
    u = np.array([-0.3 * np.arange(12), np.full(12, -cost)])
    return value_iteration(u, renewal_matrices([0.3, 0.5, 0.2], 12), 0.9)[0]


def test_a_renewal_scores_every_choice_and_every_increment(renewals):
    moves = np.nan_to_num(np.log(renewals["step"].map({0: 0.3, 1: 0.5, 2: 0.2})))
    expected = by_unit(renewals, renewal_log_p()[actions(renewals), renewals["x"]] + moves)
    assert_allclose(renewal_model().log_likelihood(renewals, RENEWAL_TRUTH), expected, rtol=1e-10)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array, pd.DataFrame])
def test_given_matrices_in_any_form(general, form):
    log_p, _ = value_iteration(general_utilities(), random_matrices(), 0.9)
    model = general_model(transitions=[form(matrix) for matrix in random_matrices()])
    expected = by_unit(general, log_p[actions(general), general["x"]])
    assert_allclose(model.log_likelihood(general, GENERAL_TRUTH), expected, rtol=1e-10)


@pytest.mark.parametrize("discount", [0.8, 1])
def test_a_finite_horizon_is_solved_backwards(general, discount):
    log_p, value = np.empty((20, 3, 6)), np.zeros(6)
    for t in reversed(range(20)):
        v = general_utilities() + discount * random_matrices() @ value
        value = logsumexp(v, axis=0)
        log_p[t] = v - value
    model = general_model(horizon=range(2001, 2021), discount=discount)
    found = model.log_likelihood(general.assign(t=general["t"] + 2001), GENERAL_TRUTH)
    assert_allclose(found, by_unit(general, log_p[general["t"], actions(general), general["x"]]), rtol=1e-10)


def test_each_type_of_unit_has_its_own_solution(renewals):
    model = renewal_model(utilities={"keep": "-b_wear * x", "renew": "-b_new * price"})
    data = renewals.assign(price=np.where(renewals["unit"] % 2, 1.0, 0.5))
    found = model.log_likelihood(data, RENEWAL_TRUTH)
    for price, units in ((1.0, slice(1, None, 2)), (0.5, slice(0, None, 2))):
        alone = renewal_model().log_likelihood(renewals, RENEWAL_TRUTH | {"b_new": 4 * price})
        assert_allclose(found.iloc[units], alone.iloc[units], rtol=1e-12)


def test_two_state_variables_are_one_with_the_last_changing_fastest(general):
    data = general.assign(side=np.where(general["x"] >= 3, "east", "west"), level=general["x"] % 3)
    x = "(3 * (side == 'east') + level)"
    utilities = {name: text.replace("* x", f"* {x}") for name, text in general_model().utilities.items()}
    states = {"side": ["west", "east"], "level": 3}
    model = general_model(state=list(states), states=states, utilities=utilities, available={"c": f"{x} >= 2"})
    assert_allclose(model.log_likelihood(data, GENERAL_TRUTH), general_model().log_likelihood(general, GENERAL_TRUTH))


def test_a_matrix_for_each_variable_is_their_kronecker_product():
    first, second = random_matrices(2)[0], random_matrices(3)[0]
    keywords = {"state": ["x", "y"], "states": [2, 3], "available": None}
    parts = general_model(
        transitions={"a": {"x": first}, "b": {"y": second}, "c": {"y": second, "x": first}}, **keywords
    )
    joint = [np.kron(first, np.eye(3)), np.kron(np.eye(2), second), np.kron(first, second)]
    assert_allclose(parts.given_moves.matrix(6).toarray(), np.vstack(joint))


def test_counted_moves_are_the_frequencies(general):
    fit = general_model(transitions="counts").fit(general, "ccp", draws=10)
    moves = general.assign(to=general.groupby("unit")["x"].shift(-1)).dropna()
    shares = moves.groupby(["action", "x"])["to"].value_counts(normalize=True)
    labels = [f"p_move[{action}, {origin}, {target:.0f}]" for action, origin, target in shares.index]
    assert_allclose(fit.estimates[labels], shares, rtol=1e-9)


MODELS = {
    "renewal": (renewal_model(discount=0.9999), "renewals"),
    "finite renewal": (renewal_model(period="t", horizon=40), "renewals"),
    "curved, with types": (
        renewal_model(utilities={"keep": "-exp(b_wear) * x ** b_power", "renew": "-b_new * (1 + big)"}, weight="w"),
        "renewals",
    ),
    "an estimated discount": (renewal_model(discount="estimate"), "renewals"),
    "the same, finite": (general_model(discount="estimate", horizon=20, transitions="counts"), "general"),
    "the same, ending": (renewal_model(discount="estimate", terminal=["renew"], person=None), "renewals"),
    "given": (general_model(), "general"),
    "counts": (general_model(transitions="counts"), "general"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_adjoint_gradient(name, request):
    model, fixture = MODELS[name]
    data = request.getfixturevalue(fixture)
    problem = model.bind(data.assign(big=data["unit"] % 3, w=1 + data["unit"] % 4))
    rng = np.random.default_rng(0)
    theta, weights = rng.uniform(0.2, 0.6, len(problem.layout)), rng.uniform(size=len(problem.units))
    steps = 1e-6 * np.eye(len(theta))
    slopes = np.array([problem.log_likelihoods(theta + h) - problem.log_likelihoods(theta - h) for h in steps]) / 2e-6
    value, gradient = problem.value_and_gradient(theta)
    assert value == pytest.approx(problem.log_likelihoods(theta) @ problem.weights)
    assert_allclose(gradient, slopes @ problem.weights, rtol=1e-6, atol=1e-5)
    assert_allclose(problem.evaluate(theta).pullback(weights), slopes @ weights, rtol=1e-6, atol=1e-5)


def test_the_prior_of_the_transitions_is_dirichlet(general):
    (block,) = general_model(transitions="counts").bind(general).blocks()
    rng = np.random.default_rng(0)
    u, steps = rng.normal(size=block.size), 1e-6 * np.eye(block.size)
    assert_allclose(block.unconstrain(block.constrain(u)), u, atol=1e-12)
    jacobian = np.array([block.constrain(u + h) - block.constrain(u - h) for h in steps]) / 2e-6
    # A flat density in the values is, in the coordinates, the determinant of the map between them.
    independent = block.contrasts().argmax(axis=1)
    assert block.log_prior(u)[0] == pytest.approx(np.linalg.slogdet(jacobian[:, independent])[1])
    slopes = [(block.log_prior(u + h)[0] - block.log_prior(u - h)[0]) / 2e-6 for h in steps]
    assert_allclose(block.log_prior(u)[1], slopes, atol=1e-6)
    gradient = rng.normal(size=len(block.positions))
    assert_allclose(block.pullback(u, gradient), jacobian @ gradient, atol=1e-8)


def test_iterating_agrees_with_factoring(renewals, monkeypatch):
    model = renewal_model(discount=0.9999)
    theta = model.bind(renewals).vector(RENEWAL_TRUTH)
    value, gradient = model.bind(renewals).value_and_gradient(theta)
    monkeypatch.setattr(skyline, "_MOST_WORK", 0)
    iterated = model.bind(renewals).value_and_gradient(theta)
    assert_allclose([iterated[0], *iterated[1]], [value, *gradient], rtol=1e-7)


@pytest.mark.parametrize("transitions", ["renewal", "scattered"])
def test_ten_thousand_states_form_no_dense_matrix(renewals, transitions):
    model = renewal_model(states=10_000, discount=0.9999, utilities={"keep": "-b_wear * log(1 + x)", "renew": "-b_new"})
    params = RENEWAL_TRUTH
    if transitions == "scattered":
        model = model.replace(transitions=[scattered(10_000, seed) for seed in (1, 2)])
        params = {"b_wear": 0.3, "b_new": 4.0}
    tracemalloc.start()
    problem = model.bind(renewals)
    theta, step = problem.vector(params), 1e-5 * np.eye(len(params))[0]
    gradient = problem.value_and_gradient(theta)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 8
    rise = problem.value_and_gradient(theta + step)[0] - problem.value_and_gradient(theta - step)[0]
    assert gradient[0] == pytest.approx(rise / 2e-5, rel=1e-5)


def test_a_fixed_point_that_is_not_reached(renewals, monkeypatch):
    monkeypatch.setattr(bellman, "MOST_NEWTON_STEPS", 1)
    with pytest.raises(bc.ModelError, match=r"fixed point .* not reached"):
        renewal_model().log_likelihood(renewals, RENEWAL_TRUTH)
    with pytest.raises(bc.ModelError, match=r"fixed point .* not reached"):
        renewal_model().fit(renewals, "ml", start={"b_wear": 0.3, "b_new": 4})


def test_simulated_choices_and_moves_have_the_models_frequencies():
    data = general_model().simulate(skeleton(2_000, 25), GENERAL_TRUTH, seed=2)
    p = np.exp(value_iteration(general_utilities(), random_matrices(), 0.9)[0])
    moved = data.assign(to=data.groupby("unit")["x"].shift(-1)).dropna()
    seen = np.zeros((3, 6, 6))
    np.add.at(seen, (actions(moved), moved["x"], moved["to"].astype(int)), 1)
    expected = seen.sum(axis=(0, 2))[:, None] * p[:, :, None] * random_matrices()
    assert not seen[expected == 0].any()
    assert stats.chisquare(seen[expected > 0], expected[expected > 0], ddof=5).pvalue > 0.001


def test_a_simulated_unit_starts_where_its_first_row_is_and_records_its_increments():
    model = renewal_model(period="t")
    starts = skeleton(50, 30).assign(x=lambda d: (d["unit"] % 5).where(d["t"] == 0)).sample(frac=1, random_state=0)
    data = model.simulate(starts, RENEWAL_TRUTH, seed=1)
    assert data.index.equals(starts.index)
    assert data.equals(model.simulate(starts, RENEWAL_TRUTH, seed=1))
    data = data.sort_index()
    first = data["t"] == 0
    assert (data["x"] == data["unit"] % 5)[first].all()
    assert data["step"].isna().equals(first)
    origin = data["x"].shift().where(data["action"].shift() == "keep", 0)
    assert (data["x"] == np.minimum(origin + data["step"], 11))[~first].all()
