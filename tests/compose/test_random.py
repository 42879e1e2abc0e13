import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeschoice as bc
from bayeschoice.compose.random import hierarchical
from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.contract.choices import shares
from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode
from tests.families.logit.surveys import (
    MODES,
    TRUTH,
    assert_gradient,
    assert_recovers,
    electricity_logit,
    maximised,
    sampled,
    swissmetro,
    swissmetro_logit,
    trip_logit,
    trips,
)
from tests.reference_data import reference_table

TWO = {"b_time": "normal", "b_cost": "-lognormal"}
SPREADS = TRUTH | {"sd[b_time]": 0.5, "sd[b_cost]": 0.6}
CASES = {
    "one": (trip_logit(random={"b_time": "normal"}, person="id"), TRUTH | {"sd[b_time]": 0.6}),
    "correlated": (trip_logit(random=TWO, correlated=True, person="id"), SPREADS | {"corr[b_time, b_cost]": 0.5}),
    "nested": (
        trip_logit(random=TWO, nests={"transit": ["bus", "tram"]}, person="id", points=80),
        SPREADS | {"lambda[transit]": 0.6},
    ),
    "willingness to pay": (
        trip_logit("asc[alt] + b_cost * (cost_{alt} - b_time * time_{alt})", random=TWO, points=80),
        SPREADS,
    ),
    "some correlated": (
        trip_logit(random={"b_time": "lognormal", "asc": "normal"}, correlated=["asc"], person="id", points=64),
        TRUTH
        | {"sd[b_time]": 0.4, "sd[asc[bus]]": 1, "sd[asc[tram]]": 0.7, "sd[asc[walk]]": 0.5}
        | {"corr[asc[bus], asc[tram]]": 0.6, "corr[asc[bus], asc[walk]]": -0.2, "corr[asc[tram], asc[walk]]": 0.1},
    ),
}


def joined(name, people=30, each=4):
    model, truth = CASES[name]
    problem = model.bind(model.simulate(trips(people, each), truth, seed=1).sample(frac=1, random_state=0))
    return problem, problem.vector(truth)


@pytest.mark.parametrize("name", CASES)
def test_gradient_of_the_integrated_likelihood(name):
    assert_gradient(*joined(name))


@pytest.mark.parametrize("name", CASES)
def test_gradient_of_the_hierarchy(name):
    problem, theta = joined(name)
    rng, size = np.random.default_rng(0), problem.space.size
    mode = Mode(problem.space.unconstrain(theta), 0.0, 0.05 * rng.normal(size=(size, size)), True)
    hierarchy = hierarchical.Hierarchy(problem, mode, rng)
    x = rng.normal(size=hierarchy.size)
    steps = 1e-6 * np.eye(hierarchy.size)[: size + 40]
    expected = [(hierarchy(x + h)[0] - hierarchy(x - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(hierarchy(x)[1][: len(steps)], expected, atol=1e-5, rtol=1e-5)


def test_the_hierarchys_change_of_variables_carries_its_jacobian():
    problem, theta = joined("correlated", people=5)
    rng, size = np.random.default_rng(0), problem.space.size
    hierarchy = hierarchical.Hierarchy(
        problem, Mode(problem.space.unconstrain(theta), 0, 0.3 * np.eye(size), True), rng
    )

    def flat(x):
        return np.concatenate([part.ravel() for part in hierarchy.split(x)])

    gaps = []
    for x in rng.normal(size=(3, hierarchy.size)):
        jacobian = np.array([(flat(x + h) - flat(x - h)) / 2e-6 for h in 1e-6 * np.eye(x.size)])
        gaps.append(hierarchy(x)[0] - hierarchy.joint(*hierarchy.split(x))[0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-6


def test_the_fused_kernels_agree_with_the_general_way():
    problem, theta = joined("some correlated")
    general, beta = RandomProblem(problem.model, problem.base), np.random.default_rng(0).normal(size=(4, 30))
    assert type(problem) is not RandomProblem
    np.testing.assert_allclose(problem.log_likelihoods(theta), general.log_likelihoods(theta))
    for ours, theirs in zip(problem.given_people(theta, beta), general.given_people(theta, beta), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_the_likelihood_of_a_panel_matches_simulated_frequencies():
    model, truth = CASES["correlated"]
    person, copies = trips(1, 2, seed=3), 40_000
    drawn = model.simulate(person.iloc[np.tile([0, 1], copies)].assign(id=np.arange(2 * copies) // 2), truth, seed=1)
    sequences = pd.DataFrame(drawn["mode"].to_numpy().reshape(-1, 2)).value_counts(normalize=True)
    for sequence, frequency in sequences.items():
        probability = np.exp(model.log_likelihood(person.assign(mode=sequence), truth).iloc[0])
        assert abs(frequency - probability) < 4 * np.sqrt(probability / copies)
    problem = model.bind(person, outcomes=False)
    first = sequences.groupby(level=0).sum().reindex(MODES).fillna(0)
    np.testing.assert_allclose(shares(problem, problem.vector(truth))[:, 0], first, atol=0.01)


def test_no_spread_is_the_plain_logit():
    model, truth = CASES["one"]
    data = model.simulate(trips(50, 3), truth, seed=1)
    expected = trip_logit(person="id").log_likelihood(data, TRUTH)
    np.testing.assert_allclose(model.log_likelihood(data, TRUTH | {"sd[b_time]": 0}), expected)


def importance_sampled(problem, count=600):
    """The means and standard deviations of the posterior under the integrated likelihood."""
    density = Density(problem, problem.space)
    mode = density.mode(density.start())
    proposal = stats.multivariate_t(mode.u, mode.factor @ mode.factor.T, df=10, seed=0)
    draws = proposal.rvs(count)
    weights = special.softmax([density(u)[0] for u in draws] - proposal.logpdf(draws))
    values = np.array([problem.space.theta(u)[problem.space.free] for u in draws])
    return weights @ values, np.sqrt(weights @ (values - weights @ values) ** 2)


def test_the_hierarchy_samples_the_posterior_of_the_integrated_likelihood():
    model, truth = CASES["correlated"]
    data = model.simulate(trips(300, 8), truth, seed=1)
    point, posterior = maximised(model, data), sampled(model, data, tune=150)
    assert_recovers(point, truth)
    table, (means, sds) = posterior.summary(), importance_sampled(point.problem.with_points(200))
    np.testing.assert_allclose((table["mean"] - means) / sds, 0, atol=0.3)
    np.testing.assert_allclose(table["sd"], sds, rtol=0.2)
    assert (posterior.individual()["b_cost"] < 0).all()
    assert ((posterior.individual() - point.individual()).std() < 0.1 * point.individual().std()).all()
    by_points = posterior.individual("sd", data)  # unlike ML's, it includes the population's uncertainty
    np.testing.assert_allclose(posterior.individual("sd").mean(), by_points.mean(), rtol=0.06)


def test_peoples_own_coefficients_are_calibrated(monkeypatch):
    monkeypatch.setattr(hierarchical, "_KEPT_CELLS", 40_000)  # each draw keeps a third of the people
    own = np.random.default_rng(5).normal(-0.8, 0.6, 200)
    data = trips(200, 12).assign(own=lambda d: own[d["id"]], id=lambda d: "p" + d["id"].astype(str))
    known = {label: value for label, value in TRUTH.items() if label != "b_time"}
    data = trip_logit("asc[alt] + own * time_{alt} + b_cost * cost_{alt}").simulate(data, known, seed=1)
    fit = sampled(CASES["one"][0], data, tune=200)
    assert list(fit.individual().index[:2]) == ["p0", "p1"]
    scores = (fit.individual()["b_time"] - own) / fit.individual("sd")["b_time"]
    assert scores.std() == pytest.approx(1, abs=0.15)
    assert stats.linregress(fit.individual()["b_time"], own).slope == pytest.approx(1, abs=0.15)
    assert fit.individual("sd")["b_time"].mean() < 0.7 * own.std()


def test_order_ids_and_units_do_not_matter():
    model, truth = CASES["correlated"]
    data = model.simulate(trips(100, 6), truth, seed=1)
    other = data.sample(frac=1, random_state=0).assign(id=lambda d: "p" + (999 - d["id"]).astype(str))
    other[[f"time_{mode}" for mode in MODES]] *= 3_600
    estimates = maximised(model, other).estimates
    estimates[["b_time", "sd[b_time]"]] *= 3_600
    np.testing.assert_allclose(estimates, maximised(model, data).estimates, atol=1e-4)


def test_a_weight_of_two_counts_a_person_twice():
    model, truth = CASES["one"]
    data = model.simulate(trips(60, 5), truth, seed=1).assign(w=lambda d: 1 + (d["id"] < 20))
    doubled = pd.concat([data, data[data["w"] == 2].assign(id=lambda d: d["id"] + 100)])
    weighted = model.replace(weight="w", points=30)
    point = maximised(weighted, data)
    np.testing.assert_allclose(point.estimates, maximised(model.replace(points=30), doubled).estimates, atol=1e-4)
    table = sampled(weighted, data).summary()
    np.testing.assert_allclose((table["mean"] - point.estimates) / table["sd"], 0, atol=0.45)


def test_too_few_points_are_reported():
    model = CASES["correlated"][0].replace(points=8)
    with pytest.warns(bc.FitWarning, match="integral over the random coefficients is coarse"):
        model.fit(model.simulate(trips(200, 20), CASES["correlated"][1], seed=1), "ml")


def test_swissmetro_with_a_normal_time_coefficient():
    fit = maximised(swissmetro_logit(random={"b_time": "normal"}), swissmetro())
    assert fit.statistics["log_likelihood"] == pytest.approx(-5214.89, abs=0.01)
    table = fit.summary().loc[["asc_train", "asc_car", "b_time", "b_cost", "sd[b_time]"]]
    np.testing.assert_allclose(table["mean"], [-0.4026, 0.1363, -2.2568, -1.2846, 1.6543], atol=0.005)
    np.testing.assert_allclose(table["sd"], [0.0634, 0.0516, 0.1190, 0.0630, 0.1383], atol=2e-4)


@pytest.mark.slow
def test_the_electricity_panel_converges_by_default():
    model = electricity_logit(random={f"b_{name}": "normal" for name in ("pf", "cl", "loc", "wk", "tod", "seas")})
    data = reference_table("electricity.csv")
    fit, point = model.fit(data, seed=1, progress=False), model.fit(data, "ml")
    assert not fit.doubts
    assert point.statistics["log_likelihood"] > -3895.4  # at the published estimates, made with only 100 draws
    np.testing.assert_allclose((fit.estimates - point.estimates) / fit.summary()["sd"], 0, atol=0.75)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"random": {"b_tim": "normal"}}, "Did you mean 'b_time'"),
        ({"random": {"b_time": "triangular"}}, "does not know 'triangular'"),
        ({"random": ["b_time"]}, "takes a dict"),
        ({"random": {"b_time": "normal"}, "correlated": True}, "two random coefficients or more"),
        ({"random": TWO, "correlated": ["b_time", "asc"]}, "'asc', which is not in random="),
        ({"correlated": True}, "Give random="),
        ({"random": {"lambda": "normal"}, "nests": {"a": ["bus", "tram"]}}, "not a coefficient of the utilities"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises(bc.ModelError, match=message):
        trip_logit(**keywords).check(trip_logit().simulate(trips(50), TRUTH, seed=1))


def test_impossible_correlations_are_refused():
    model, truth = CASES["some correlated"]
    with pytest.raises(bc.ModelError, match="correlations together"):
        model.simulate(trips(5), truth | {label: -0.9 for label in truth if label.startswith("corr")})
