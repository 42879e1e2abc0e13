"""Models unlike the examples, at the defaults and in two sets of units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayeschoice as bc
from bayeschoice.terms.priors import Prior
from tests.families.dynamic import buses, studies

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")]

KM = 1.609344e-3  # thousands of kilometres in a mile

# The power of the unit of distance in each coefficient.
BUSES = {
    "quadratic": {"b_1": 1, "b_2": 2},
    "cubic": {"b_1": 1, "b_2": 2, "b_3": 3},
    "by_group": {"b_wear": 0.5, "b_older_wear": 0.5},
    "first_engines": {"b_wear": 1},
    "counted": {"b_wear": 1},
    "finite_life": {"b_wear": 1},
    "saturating": {"b_rate": 1},
    "patience": {"b_wear": 1},
}
# The data leaves these a long ridge, and a warning says what rests on it.
WARNINGS = {"saturating": "prior", "patience": "moves the future without moving the present|prior"}
SKEWED = ["quadratic", "cubic"]


def posterior(model, data):
    return model.fit(data, seed=1, cores=1, progress=False)


def coefficients(fit):
    draws = fit.draws.stack(sample=("chain", "draw")).T.to_pandas().reset_index(drop=True)
    return draws.loc[:, ~draws.columns.str.startswith("p_")]


def assert_alike(one, other):
    """Within about three Monte Carlo errors, for an ESS of 800 each."""
    assert ((one.median() - other.median()).abs() < 0.2 * one.std()).all()
    assert_allclose(one.quantile(0.75) - one.quantile(0.25), other.quantile(0.75) - other.quantile(0.25), rtol=0.2)


def flat_medians(fit, draws):
    """The draws reweighted to a flat prior."""
    priors = {label: Prior.parse(fit.priors[label]).values for label in draws}
    weights = 1 / np.prod([stats.t.pdf(draws[label], *priors[label]) for label in draws], axis=0)
    assert weights.sum() ** 2 / (weights**2).sum() > len(weights) / 4
    return draws.apply(lambda values: np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
@pytest.mark.parametrize("name", BUSES)
def test_the_buses_in_miles_and_in_thousands_of_kilometres(name):
    (model, data), metric = (getattr(buses, name)(unit) for unit in (1, KM))
    fits = [posterior(model, data), posterior(*metric)]
    for fit in fits:
        assert fit.diagnostics["r_hat"].max() < 1.01
        assert not any("run again" in note for note in fit.notes)
        assert pd.Series(fit.doubts, dtype=str).str.contains(WARNINGS.get(name, "^$")).all()
    miles, kilometres = map(coefficients, fits)
    factors = KM ** pd.Series(BUSES[name]).reindex(miles.columns, fill_value=0)
    assert_alike(miles, kilometres * factors)
    ml, metric_ml = model.fit(data, "ml", draws=1), metric[0].fit(metric[1], "ml", draws=1)
    assert_allclose(metric_ml.estimates[miles.columns] * factors, ml.estimates[miles.columns], rtol=1e-3)
    if name not in WARNINGS:
        centre = flat_medians(fits[0], miles) if name in SKEWED else ml.estimates[miles.columns]
        assert ((miles.median() - centre).abs() < 0.3 * miles.std()).all()


def test_a_power_of_distance_has_no_maximum_but_a_posterior():
    """The likelihood rises as the power falls to 0, towards a logarithm."""
    model, data = buses.power(1)
    with pytest.raises(bc.ModelError, match=r"no (single )?finite maximum"):
        model.fit(data, "ml")
    assert not posterior(model, data).doubts


@pytest.mark.parametrize("name", ["retirement", "adoption", "entry"])
def test_simulated_panels_in_thousands_and_in_ones(name):
    found = []
    for unit in (1, 1_000):
        model, data, truth = getattr(studies, name)(0, unit=unit)
        fit = posterior(model, data)
        assert not fit.doubts
        assert not any("run again" in note for note in fit.notes)
        draws = coefficients(fit)
        assert (((draws.mean() - pd.Series(truth)) / draws.std()).abs() < 3).all()
        # With many counted moves, the flat Dirichlet prior's own median is off the maximum.
        centre = flat_medians(fit, draws) if name == "entry" else model.fit(data, "ml").estimates[draws.columns]
        assert ((draws.median() - centre).abs() < 0.3 * draws.std()).all()
        found.append(draws / pd.Series(truth))
    assert_alike(*found)


def test_the_posterior_beside_a_cliff_is_that_of_quadrature():
    """With wear that falls at high mileage, a bus may do best never to be renewed, and the likelihood drops."""
    model, data = buses.quadratic(1e-5)
    model = model.replace(fixed={"p_increment[0]": 0.35, "p_increment[1]": 0.64, "p_increment[2]": 0.01})
    fit, problem = posterior(model, data), model.bind(data)
    assert fit.details["sampler"] == "elliptical slices"
    draws, steps = coefficients(fit), np.linspace(-5.5, 5.5, 23)
    cube = np.reshape(np.meshgrid(steps, steps, steps), (3, -1)).T
    grid = draws.mean().to_numpy() + cube[np.linalg.norm(cube, axis=1) <= 5.5] @ np.linalg.cholesky(draws.cov()).T
    thetas = np.pad(grid, ((0, 0), (0, 3))) + problem.space.base
    heights = [problem.log_likelihoods(t).sum() + problem.space.log_prior(t[:3])[0] for t in thetas]
    weights = np.exp(heights - np.max(heights))
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    assert (np.abs(draws.mean() - mean) < 0.08 * sd).all()
    assert_allclose(draws.std(), sd, rtol=0.06)
