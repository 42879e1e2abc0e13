import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayeschoice as bc
from bayeschoice.contract.choices import shares
from tests.families.logit.surveys import (
    MODES,
    TRUTH,
    UTILITIES,
    assert_gradient,
    assert_recovers,
    maximised,
    sampled,
    trip_logit,
    trips,
)

WITH_AGE = UTILITIES + " + b_age * age * (alt == 'car')"
KINDS = {
    "categorical": (
        lambda z: np.digitize(z, [-0.5, 0.8]) * 1.0,
        {"p_age[0]": 0.31, "p_age[1]": 0.48, "p_age[2]": 0.21},
    ),
    "normal": (lambda z: z, {"mean[age]": 0.0, "sd[age]": 1.0}),
    "lognormal": (lambda z: np.exp(0.5 * z), {"mean[age]": 0.0, "sd[age]": 0.5}),
}


def survey(kind, people=150, each=3, **keywords):
    """Choices are simulated from the true ages, of which 40% are then hidden."""
    transform, own = KINDS[kind]
    data = trips(people, each).assign(age=lambda d: transform(d["age"]))
    data = trip_logit(WITH_AGE).simulate(data, TRUTH | {"b_age": 2.0}, seed=1)
    data = data.assign(true_age=data["age"], age=data["age"].mask(data["id"] % 5 < 2))
    return trip_logit(WITH_AGE, person="id", missing={"age": kind}, **keywords), data, TRUTH | {"b_age": 2.0} | own


def lunch(answers=1):
    ages = np.repeat([21.0, 22, 23, 24], np.array([4, 8, 3, 5]) * answers)
    data = pd.DataFrame({"age": np.append(ages, np.nan), "sex": 1, "place": "cafe"})
    utilities = {"cafe": "-0.2 * age - 4.5 * sex + 14.0", "b": "0.4 * age + 3 * sex - 5.6", "c": "0.2 * age + 2 * sex"}
    return bc.Logit("place", utilities, missing={"age": "categorical"}), data


def test_the_worked_check():
    model, data = lunch()
    fit = bc.Fit.from_estimates(model, {"p_age[21]": 0.2, "p_age[22]": 0.4, "p_age[23]": 0.15, "p_age[24]": 0.25})
    assert fit.imputed("age", data).iloc[-1] == pytest.approx(21.99594, abs=1e-5)
    posterior = fit.imputed("age", data, probabilities=True).loc[20]
    assert posterior.to_dict() == pytest.approx({21: 0.334930, 22: 0.445935, 23: 0.107400, 24: 0.111736}, abs=1e-6)
    expected = np.dot([0.2, 0.4, 0.15, 0.25], [0.195759, 0.130319, 0.083697, 0.052246])
    assert np.exp(model.log_likelihood(data, {}).iloc[-1]) == pytest.approx(expected, abs=1e-6)


def test_the_worked_check_by_em_when_the_answers_settle_the_shares():
    model, data = lunch(answers=2_000)
    assert maximised(model, data, "em").imputed("age").iloc[-1] == pytest.approx(21.99594, abs=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_gradient(kind):
    model, data, truth = survey(kind, people=40)
    problem = model.bind(data)
    assert_gradient(problem, problem.vector(truth))


@pytest.mark.parametrize("kind", KINDS)
def test_gradient_with_two_columns_whose_gaps_are_in_different_rows(kind):
    model, data, truth = survey(kind, people=40)
    data["cars"] = (data["id"] % 3).mask(data["id"] % 4 == 0)
    utilities = WITH_AGE + " + b_cars * cars * (alt == 'car')"
    problem = model.replace(utilities=utilities, missing={"age": kind, "cars": "categorical"}).bind(data)
    assert_gradient(problem, problem.vector(truth | {"b_cars": 0.5}))


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_a_continuous_gap_against_adaptive_quadrature(kind):
    model, data, truth = survey(kind)
    density = stats.norm() if kind == "normal" else stats.lognorm(0.5)
    found, plain = model.log_likelihood(data, truth), trip_logit(WITH_AGE)

    def given(age, person):
        return plain.log_likelihood(data[data["id"] == person].assign(age=age), TRUTH | {"b_age": 2.0}).sum()

    exact = integrate.quad(lambda q: np.exp(given(density.ppf(q), 0)), 0, 1, epsabs=0, epsrel=1e-4)[0]
    assert found[0] == pytest.approx(np.log(exact), abs=1e-3)
    age = data.loc[data["id"] == 2, "age"].iloc[0]
    assert found[2] == pytest.approx(given(age, 2) + density.logpdf(age))


@pytest.mark.parametrize("kind", KINDS)
def test_em_climbs_to_the_maximum_and_recovers_the_truth(kind):
    model, data, truth = survey(kind, people=500)
    direct, em = maximised(model, data), maximised(model, data, "em")
    trace = em.details["em_log_likelihoods"]
    assert np.diff(trace).min() > -1e-9
    assert trace[-1] == pytest.approx(direct.statistics["log_likelihood"], abs=1e-6)
    assert_recovers(em, truth)
    actual, gaps = data.groupby("id")["true_age"].first(), data.groupby("id")["age"].first().isna()
    imputed = em.imputed("age")
    np.testing.assert_array_equal(imputed[~gaps], actual[~gaps])
    assert ((imputed - actual)[gaps] ** 2).mean() < 0.8 * actual[gaps].var()


def test_the_posterior_agrees_with_the_maximum():
    model, data, _ = survey("categorical", people=500)
    table, point = sampled(model, data).summary(), maximised(model, data)
    np.testing.assert_allclose((table["mean"] - point.estimates) / table["sd"], 0, atol=0.3)


def test_two_columns_one_of_them_text_in_shuffled_long_data():
    _, wide, truth = survey("categorical", people=60)
    wide["zone"] = pd.Series(np.array(["east", "west"])[wide["id"] % 2]).mask(wide["id"] % 3 == 0)
    extra = " + b_age * age * (alt == 'car') + b_zone[zone] * (alt == 'bus')"
    truth |= {"b_zone[west]": 1.0, "p_zone[east]": 0.3, "p_zone[west]": 0.7}
    missing = {"age": "categorical", "zone": "categorical"}
    model = trip_logit(UTILITIES + extra, person="id", missing=missing)
    expected, person = model.log_likelihood(wide, truth), wide[wide["id"] == 0]
    ways = [
        (age, zone, truth[f"p_age[{age}]"] * truth[f"p_zone[{zone}]"]) for age in range(3) for zone in ("east", "west")
    ]
    plain = {label: value for label, value in truth.items() if not label.startswith("p_")}
    given = model.replace(missing=None).log_likelihood
    assert np.exp(expected[0]) == pytest.approx(
        sum(f * np.exp(given(person.assign(age=a, zone=z), plain)[0]) for a, z, f in ways)
    )

    long = pd.wide_to_long(wide.reset_index(), ["time", "cost", "on"], "index", "alt", "_", r"\w+").reset_index()
    long = long[long["on"] == 1].assign(mode=lambda d: 1 * (d["mode"] == d["alt"])).sample(frac=1, random_state=0)
    utilities = UTILITIES.replace("_{alt}", "") + extra
    model = bc.Logit(
        "mode", utilities, alternatives=MODES, case="index", alternative="alt", person="id", missing=missing
    )
    np.testing.assert_allclose(model.log_likelihood(long, truth).sort_index(), expected)
    assert set(bc.Fit.from_estimates(model, truth).imputed("zone", long)) == {"east", "west"}


def test_a_forecast_averages_over_the_gaps_and_simulation_agrees():
    model, data, truth = survey("categorical")
    fit, one = maximised(model, data), data.iloc[[0]].drop(columns="mode")
    problem = model.bind(one, fit.new_coding(), outcomes=False)
    theta = problem.vector(truth)
    each = [shares(model.bind(one.assign(age=age), fit.new_coding(), False), theta) for age in range(3)]
    expected = np.dot([0.31, 0.48, 0.21], np.array(each)[..., 0])
    np.testing.assert_allclose(shares(problem, theta)[:, 0], expected)

    drawn = model.simulate(one.iloc[[0] * 20_000].assign(id=np.arange(20_000)), truth, seed=1)
    assert drawn["age"].isna().all()
    np.testing.assert_allclose(
        drawn["mode"].value_counts(normalize=True).reindex(MODES).fillna(0), expected, atol=0.013
    )


def test_without_gaps_the_choices_are_fitted_as_before():
    model, data, _ = survey("categorical")
    data["age"] = data["true_age"]
    fit, plain = maximised(model, data), maximised(model.replace(missing=None), data)
    np.testing.assert_allclose(fit.estimates[plain.estimates.index], plain.estimates, atol=1e-5)
    assert fit.statistics["outcome_log_likelihood"] == pytest.approx(plain.statistics["log_likelihood"])
    assert fit.statistics["rho_squared"] == pytest.approx(plain.statistics["rho_squared"])


def test_a_value_given_on_some_of_a_persons_rows_is_used_with_a_notice():
    model, data, truth = survey("categorical")
    with pytest.warns(bc.DataNotice, match="'age' is empty in row 7"):
        found = model.log_likelihood(data.assign(age=data["age"].mask(data.index == 7)), truth)
    np.testing.assert_allclose(found, model.log_likelihood(data, truth))


@pytest.mark.parametrize(
    ("keywords", "columns", "message"),
    [
        ({"missing": {"age": "gaussian"}}, {}, "is not known"),
        ({"missing": {"age": "normal", "true_age": "normal"}}, {}, "'true_age', which the model does not use"),
        ({"missing": {"age": "lognormal"}}, {}, "must hold positive numbers"),
        ({}, {"age": lambda d: d.index * 1.0}, "varies within a person"),
        ({}, {"age": np.nan}, "two different answers"),
        ({}, {"time_car": lambda d: d["time_car"].mask(d.index == 1)}, r"'time_car' is missing \(NaN\) in row 1\."),
        ({"utilities": UTILITIES + " + b_age[alt] * log(age + 4)"}, {}, "write 'lognormal'"),
    ],
)
def test_mistakes(keywords, columns, message):
    model, data, _ = survey("normal")
    with pytest.raises((bc.DataError, bc.ModelError), match=message):
        model.replace(**keywords).check(data.assign(**columns))
