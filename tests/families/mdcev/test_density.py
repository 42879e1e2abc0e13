"""The likelihood against its simulator, finite differences and published results."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.numerics.streams import Stream
from tests.families.mdcev.variants import VARIANTS, as_table, people
from tests.reference_data import reference_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def stretches(lo, hi):
    """What a good can do: sit at a point, or lie in a range."""
    return [(0, 0), *[(0, lo)] * int(lo > 0), (lo, hi), *[(hi, hi)] * int(hi < np.inf)]


def grid(ranges, prices, budget, exhausted, ordered):
    """Gauss-Legendre points and weights over a regime. If it is ``exhausted``, its first free good takes the rest."""
    free = [k for k, (low, high) in enumerate(ranges) if low < high]
    omitted = free.pop(0) if exhausted else None
    points, weights = np.array([[low] for low, _ in ranges], dtype=float), np.ones(1)
    for place, k in enumerate(free):
        left = budget - prices @ points + prices[k] * ranges[k][0]
        low, high = np.full_like(left, ranges[k][0]), np.minimum(ranges[k][1], left / prices[k])
        if ordered and k:
            high = np.minimum(high, points[k - 1])
        if exhausted and place == len(free) - 1:
            room = prices[omitted] * (ranges[omitted][1] - ranges[omitted][0])
            low = np.maximum(low, (left - room) / prices[k])
        width, share = np.maximum(high - low, 0), (NODES + 1) / 2
        points = np.repeat(points, len(NODES), axis=1)
        points[k] = (low[:, None] + width[:, None] * share).ravel()
        weights = (weights[:, None] * width[:, None] * WEIGHTS / 2).ravel()
    if exhausted:
        points[omitted] += (budget - prices @ points) / prices[omitted]
        weights = weights * (ranges[omitted][0] < points[omitted]) * (points[omitted] < ranges[omitted][1])
    valid = (weights > 0) & (prices @ points <= budget * (1 + 1e-12))
    valid &= (np.diff(points, axis=0) <= 0).all(axis=0) | (not ordered)
    return points[:, valid], weights[valid]


@pytest.mark.parametrize("name", VARIANTS)
def test_regimes_sum_to_one_and_match_the_simulator(name):
    model, params = VARIANTS[name]
    problem = model.bind(people(200_000, same=True), outcomes=False)
    drawn = problem.to_amounts(problem.replicate(problem.vector(params), Stream(1, 0, np.arange(200_000))))
    market, budget = problem.constraints, problem.constraints.budget[0]
    prices, minimums = market.price[:, 0], market.minimum[:, 0]
    spent = np.isclose(prices @ drawn, budget, rtol=1e-12)
    ends = {"linear": [False, True][: 1 + (budget < np.inf)], None: [True]}.get(model.outside, [False])

    total = 0.0
    for *ranges, exhausted in itertools.product(*map(stretches, minimums, market.maximum[:, 0]), ends):
        flat = sum(low == 0 < high == lo for (low, high), lo in zip(ranges, minimums, strict=True))
        within = [
            x == low if low == high else (x > low) & (x < high) for x, (low, high) in zip(drawn, ranges, strict=True)
        ]
        seen = np.all(within, axis=0) & (spent == exhausted)
        impossible = flat + (model.outside == "linear" and not exhausted) > 1
        if impossible or (exhausted and all(low == high for low, high in ranges)):
            assert not seen.any()
            continue
        points, weights = grid(ranges, prices, budget, exhausted, isinstance(model, bc.OMDCEV))
        density = np.exp(model.log_likelihood(as_table(model, points), params).to_numpy()) if weights.size else weights
        mass = density @ weights
        assert abs(seen.mean() - mass) <= 4.5 * np.sqrt(mass * (1 - mass) / len(seen)), ranges
        moments = drawn * seen
        error = moments.std(axis=1) / np.sqrt(len(seen))
        assert (np.abs(moments.mean(axis=1) - points @ (density * weights)) <= 4.5 * error + 1e-9).all(), ranges
        total += mass
    assert total == pytest.approx(1, abs=3e-4)  # what the quadrature leaves, at kinks and at an empty outside good


@pytest.mark.parametrize("name", VARIANTS)
def test_gradient_agrees_with_finite_differences(name):
    model, params = VARIANTS[name]
    data = model.simulate(people(600), params, seed=2)
    problem = model.replace(weight="1 + id / 600").bind(data)
    theta = problem.vector(params)
    steps = 1e-6 * np.eye(theta.size)
    numeric = [
        (problem.log_likelihoods(theta + s) - problem.log_likelihoods(theta - s)) @ problem.weights / 2e-6
        for s in steps
    ]
    value, gradient = problem.value_and_gradient(theta)
    assert value == pytest.approx(problem.log_likelihoods(theta) @ problem.weights, rel=1e-12)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(problem.evaluate(theta).pullback(problem.weights), gradient, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", VARIANTS)
def test_maximum_likelihood_recovers_the_truth(name):
    model, params = VARIANTS[name]
    table = model.fit(model.simulate(people(5_000), params, seed=3), "ml").summary()
    assert ((table["mean"] - pd.Series(params)).abs() / table["sd"] < 4).all()


def test_one_episode_an_activity_is_the_mdcev():
    model, params = VARIANTS["minimums and caps"]
    wide = model.simulate(people(300), params, seed=4)
    diaries = wide.rename(columns={"qa": "a", "qb": "b"}).melt(["id", "x"], var_name="activity", value_name="minutes")
    shared = {key: value for key, value in model.keywords().items() if key != "quantities"}
    ordered = bc.OMDCEV("id", "activity", "minutes", {"a": 1, "b": 1}, **shared)
    np.testing.assert_allclose(ordered.log_likelihood(diaries, params), model.log_likelihood(wide, params), rtol=1e-13)


@pytest.mark.parametrize(
    ("profile", "log_likelihood", "published"),
    [
        ("gamma", -5119.11, {"b_garden": 0.513, "alpha[outside]": 0.667, "sigma": 0.607, "asc[golf]": 0.553}),
        ("alpha", -5354.33, {"alpha[outside]": 0.658, "sigma": 0.602}),
        ("hybrid", -5230.91, {"alpha": 0.648, "sigma": 0.431}),
    ],
)
def test_recreation_gives_the_results_of_rmdcev(profile, log_likelihood, published):
    model = bc.MDCEV(
        case="id",
        alternative="alt",
        quantities="quant",
        prices="price",
        budget="income",
        utilities="asc[alt] + b_garden * ageindex * (alt == 'garden')",
        outside="power",
        profile=profile,
        fixed={"asc[beach]": 0},
    )
    fit = model.fit(reference_table("recreation.csv").query("id <= 200"), "ml")
    assert fit.statistics["log_likelihood"] == pytest.approx(log_likelihood, abs=0.006)
    assert fit.estimates[list(published)].to_dict() == pytest.approx(published, abs=0.002)
    if profile == "gamma":
        errors = fit.summary()["sd"][["b_garden", "alpha[outside]", "sigma"]]
        np.testing.assert_allclose(errors, [0.155, 0.008, 0.027], atol=0.001)
        assert fit.estimates["gamma[birding]"] == pytest.approx(22.366, rel=0.002)


def test_time_use_gives_the_computed_result():
    columns = {f"{k:02}": f"t_a{k:02}" for k in range(1, 13)}
    hours = reference_table("time_use.csv")[list(columns.values())] / 60
    fit = bc.MDCEV(columns, outside=None, reference="10", fixed={"sigma": 1}).fit(hours, "ml")
    assert fit.statistics["log_likelihood"] == pytest.approx(-24018.620, abs=0.001)
    assert fit.estimates[["asc[02]", "gamma[02]"]].tolist() == pytest.approx([-2.352, 6.920], abs=0.001)
