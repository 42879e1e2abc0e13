import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import bayeschoice as bc
from bayeschoice import examples
from tests.forecasting.commuters import LOGIT, LONG_LOGIT, PARAMS, as_long, commuters, diarists, given, shares


def symmetric(names, *rows):
    matrix = np.zeros((len(names), len(names)))
    matrix[np.tril_indices(len(names))] = np.concatenate(rows)
    return pd.DataFrame(matrix + np.tril(matrix, -1).T, names, names)


# Hyodo's worked example of Koppelman's method: intercity trips by air, rail and car.
ESTIMATES = {
    "b_time": -0.9270,
    "b_cost": -3.6276,
    "b_biz[air]": 0.5230,
    "b_biz[rail]": 0.0180,
    "asc[air]": -2.1877,
    "asc[rail]": -0.7166,
}
COVARIANCE = symmetric(
    list(ESTIMATES),
    [6.35e-4],
    [-4.11e-4, 4.07e-1],
    [-2.22e-4, 2.88e-4, 9.15e-3],
    [4.79e-5, -2.95e-3, 6.25e-3, 7.79e-3],
    [1.79e-3, -1.79e-2, -5.48e-3, -2.96e-3, 1.06e-2],
    [8.32e-4, 6.55e-3, -3.51e-3, -3.91e-3, 5.27e-3, 5.14e-3],
)
LEVELS = pd.Series(
    {"time_air": 1.842, "cost_air": 0.23, "time_rail": 4.097, "cost_rail": 0.173, "time_car": 6.871, "cost_car": 0.269}
)
CORRELATION = symmetric(
    list(LEVELS.index),
    [1],
    [0.750, 1],
    [0.432, 0.623, 1],
    [0.592, 0.861, 0.760, 1],
    [0.553, 0.824, 0.899, 0.923, 1],
    [0.473, 0.758, 0.925, 0.883, 0.973, 1],
)
TRAVELLER = pd.DataFrame([{**LEVELS, "biz": 0.5, "biz_air": 0.5, "biz_rail": 0.5, "biz_car": 0}])
ERRORS = bc.InputErrors(cv={"time_{alt}": 0.1, "cost_{alt}": 0.1}, sampled={"biz": 100}, correlation=CORRELATION)
SD_WITH_INPUTS = [0.086052, 0.072755, 0.017646]


def intercity(biz="biz"):
    utilities = f"asc[alt] + b_time * time_{{alt}} + b_cost * cost_{{alt}} + b_biz[alt] * {biz}"
    model = bc.Logit("mode", utilities, alternatives=["air", "rail", "car"], reference="car")
    return bc.Fit.from_estimates(model, ESTIMATES, COVARIANCE)


def by_column(biz_with_itself):
    names = [*LEVELS.index, "biz_air", "biz_rail"]
    matrix = (CORRELATION * np.outer(0.1 * LEVELS, 0.1 * LEVELS)).reindex(index=names, columns=names, fill_value=0.0)
    matrix.iloc[6:, 6:] = [[0.0025, biz_with_itself], [biz_with_itself, 0.0025]]
    return matrix


def test_the_worked_example():
    found = bc.share_error(intercity(), TRAVELLER, ERRORS)
    assert list(found.index) == ["air", "rail", "car"]
    assert_allclose(found["share"], [0.636715, 0.327442, 0.035844], atol=5e-7)
    assert_allclose(found["sd_coefficients"], [0.010003, 0.008608, 0.002926], atol=5e-7)
    assert_allclose(found["sd"], SD_WITH_INPUTS, atol=5e-7)
    assert_allclose(bc.share_error(intercity(), TRAVELLER)["sd"], found["sd_coefficients"])


def test_its_covariance_matrix_gives_the_same_and_its_faulty_one_is_refused():
    fit = intercity("biz_{alt}")
    assert_allclose(bc.share_error(fit, TRAVELLER, by_column(0.0025))["sd"], SD_WITH_INPUTS, atol=5e-7)
    with pytest.raises(bc.DataError, match=r"\(biz_air, biz_rail\) = 1 "):
        bc.share_error(fit, TRAVELLER, by_column(1.0))


def test_the_covariance_between_shares_is_the_closed_form_with_the_multinomial():
    x = np.array([[1.842, 0.23, 0.5, 0, 1, 0], [4.097, 0.173, 0, 0.5, 0, 1], [6.871, 0.269, 0, 0, 0, 0]])
    p = softmax(x @ list(ESTIMATES.values()))
    d = np.diag(p) - np.outer(p, p)
    found = bc.share_error(intercity(), TRAVELLER, choosers=200)
    assert_allclose(found.filter(like="cov["), d @ x @ COVARIANCE.values @ x.T @ d + d / 200, rtol=1e-7)
    assert_allclose(found["sd_choosers"], np.sqrt(p * (1 - p) / 200))


def test_a_finite_population_shrinks_the_error_of_a_proportion():
    many, few = (bc.share_error(intercity(), TRAVELLER, bc.InputErrors(sampled={"biz": n})) for n in (100, (100, 400)))
    assert_allclose(few["sd_inputs"], many["sd_inputs"] * np.sqrt(300 / 399), rtol=1e-6)


def test_draws_agree_with_an_independent_simulation():
    rng, count, draws = np.random.default_rng(0), 200_000, 600
    b = rng.multivariate_normal(list(ESTIMATES.values()), COVARIANCE, count).T
    x = (LEVELS.values * (1 + 0.1 * rng.multivariate_normal(np.zeros(6), CORRELATION, count))).T
    v = b[0] * x[::2] + b[1] * x[1::2]
    v[:2] += b[4:] + b[2:4] * rng.normal(0.5, 0.05, count)
    p = softmax(v, axis=0)
    found = bc.share_error(intercity(), TRAVELLER, ERRORS, method="both", draws=draws, seed=1, progress=False)
    assert_allclose(found["sd"], SD_WITH_INPUTS, atol=5e-7)
    assert (abs(found["share_draws"] - p.mean(axis=1)) < 4 * p.std(axis=1) / np.sqrt(draws)).all()
    deviations = (p - p.mean(axis=1, keepdims=True)) ** 2
    assert (abs(found["sd_draws"] ** 2 - p.var(axis=1)) < 4 * deviations.std(axis=1) / np.sqrt(draws)).all()


def test_with_draws_the_sources_add_up_and_one_chooser_is_a_bernoulli_trial():
    found = bc.share_error(intercity(), TRAVELLER, method="draws", choosers=1, seed=1, progress=False)
    assert_allclose(found["sd"] ** 2, found["share"] * (1 - found["share"]), rtol=1e-5)
    assert_allclose(found["sd"] ** 2, found["sd_coefficients"] ** 2 + found["sd_choosers"] ** 2)
    assert (found["sd_inputs"] == 0).all()


def mean_person(data):
    numbers = data.select_dtypes("number")
    return pd.DataFrame([np.average(numbers, axis=0, weights=data.factor)], columns=numbers.columns)


@pytest.mark.parametrize("long", [False, True])
def test_the_three_ways_to_aggregate_and_their_bias(long):
    data = commuters()
    everyone = np.average(shares(data), axis=0, weights=data.factor)
    segments = sum(g.factor.sum() * shares(mean_person(g))[0] for _, g in data.groupby("region")) / data.factor.sum()
    fit, table = (given(LONG_LOGIT), as_long(data)) if long else (given(), data)
    for aggregate, share in {
        "average": shares(mean_person(data))[0],
        "segments": segments,
        "enumeration": everyone,
    }.items():
        by = "region" if aggregate == "segments" else None
        found = bc.share_error(fit, table, aggregate=aggregate, by=by, weight="factor")
        assert_allclose(found[["share", "bias"]].T, [share, share - everyone], atol=1e-12)


def test_categories_and_availability_are_never_averaged():
    model = LOGIT.replace(utilities=LOGIT.utilities + " + b_zone[zone] * (alt == 'bus')", available={"rail": "young"})
    data = commuters().assign(zone=np.arange(60) % 2 + 1, cost_rail=lambda d: d.cost_rail.where(d.young == 1, 9999))
    with pytest.warns(bc.DataNotice, match="no mean of .*'zone'.* 4 in all"):
        found = bc.share_error(given(model, PARAMS | {"b_zone[2]": 1.0}), data, weight="factor")
    expected = [
        group.factor.sum() * shares(mean_person(group), PARAMS | {"asc[bus]": PARAMS["asc[bus]"] + zone - 1})[0]
        for (zone, _), group in data.groupby(["zone", "young"])
    ]
    assert_allclose(found["share"], np.sum(expected, axis=0) / data.factor.sum())


def test_on_a_fitted_posterior_the_delta_method_is_close_to_the_draws():
    model = LOGIT.replace(nests={"transit": ["bus", "rail"]})
    data = model.simulate(commuters(1_500), PARAMS | {"lambda[transit]": 0.5}, seed=1)
    fit = model.fit(data, draws=500, cores=1, seed=1, progress=False)
    found = bc.share_error(fit, aggregate="enumeration", method="both", progress=False)
    assert_allclose(found["sd"], found["sd_draws"], rtol=0.03)


@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize("name", [name for name in examples.names() if name not in ("time_use", "episodes")])
def test_every_family_of_choices_has_share_errors(name):
    model, truth = examples.model(name), examples.truth(name)
    label = next(label for label in truth if label.startswith(("asc[", "b_")))
    fit = bc.Fit.from_estimates(model, truth, pd.DataFrame([[1e-3**2]], [label], [label]))
    data = examples.data(name).head(60)
    found = bc.share_error(fit, data, seed=1)
    shifted = [bc.Fit.from_estimates(model, truth | {label: truth[label] + step}) for step in (1e-3, -1e-3)]
    up, down = (bc.share_error(each, data, seed=1)["share"] for each in shifted)
    assert_allclose(found["sd"], abs(up - down) / 2, rtol=0.01, atol=1e-9)
    assert found["sd"].max() > 0


def test_a_threshold_at_the_mean_has_no_derivative():
    fit = given(LOGIT.replace(utilities=LOGIT.utilities + " + b_far * (time_{alt} > 30)"), PARAMS | {"b_far": -1})
    with pytest.raises(bc.ModelError, match="method='draws'"):
        bc.share_error(fit, commuters(1).assign(time_car=30), bc.InputErrors(cv={"time_car": 0.1}))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"aggregate": "segments"}, "go together"),
        ({"by": "region"}, "go together"),
        ({"aggregate": "enumerate"}, "Did you mean 'enumeration'"),
        ({"choosers": 0}, "1 or more"),
        ({"inputs": {"cost_car": 0.1}}, "bc.InputErrors"),
        ({"inputs": pd.DataFrame([[1.0]], ["cost_car"], ["cost_bus"])}, "same columns"),
        ({"inputs": pd.DataFrame([["x"]], ["cost_car"], ["cost_car"])}, r"\(cost_car, cost_car\)"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(bc.ModelError, match=message):
        bc.share_error(given(), commuters(), **keywords)


def test_a_model_of_amounts_is_sent_to_forecast():
    with pytest.raises(bc.ModelError, match="no shares"):
        bc.share_error(*diarists())
