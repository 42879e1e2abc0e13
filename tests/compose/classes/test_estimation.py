import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.compose.classes import estimation
from bayeschoice.compose.classes.symmetry import Symmetry
from tests.compose.classes.panels import TWO_CLASSES, by_class, two_classes
from tests.families.logit.surveys import (
    TRUTH,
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


@pytest.fixture(scope="module")
def panel():
    return two_classes().simulate(trips(300, 6), TWO_CLASSES, seed=1)


@pytest.mark.parametrize("method", ["ml", "em", "posterior"])
def test_biogemes_two_classes(method):
    model = bc.LatentClass({"hurried": swissmetro_logit(), "idle": swissmetro_logit(time="0")})
    fit = sampled(model, swissmetro(), method=method, starts=3)
    table = fit.summary().loc[["asc_train", "asc_car", "b_time", "b_cost"]]
    means, errors = [-0.3976, 0.1246, -2.7979, -1.2641], np.array([0.0608, 0.0505, 0.1756, 0.0612])
    if method == "posterior":
        np.testing.assert_allclose((table["mean"] - means) / errors, 0, atol=0.25)
        np.testing.assert_allclose(table["sd"], errors, rtol=0.15)
        return
    assert fit.statistics["log_likelihood"] == pytest.approx(-5208.498, abs=1e-3)
    np.testing.assert_allclose(table[["mean", "sd"]], np.transpose([means, errors]), atol=1e-4)
    share = fit.classes()["idle"].mean()
    error = fit.summary().loc["asc_class[idle]", "sd"] * share * (1 - share)
    assert (share, error) == pytest.approx((0.2508, 0.0219), abs=1e-4)


def test_em_never_lowers_the_likelihood_and_ends_at_the_maximum(panel):
    direct, em = maximised(two_classes(), panel, starts=4), maximised(two_classes(), panel, "em", starts=4)
    trace = em.details["em_log_likelihoods"]
    assert len(trace) > 2
    assert np.diff(trace).min() > -1e-9
    assert trace[-1] == pytest.approx(direct.statistics["log_likelihood"], abs=1e-6)
    np.testing.assert_allclose(em.estimates, direct.estimates, atol=1e-4)
    assert_recovers(direct, TWO_CLASSES)
    assert not direct.doubts


def test_labels_depend_on_neither_the_seed_nor_the_rows_order(panel):
    fit = maximised(two_classes(), panel, starts=3)
    for seed in (2, 3):
        other = maximised(two_classes(), panel.sample(frac=1, random_state=seed), seed=seed, starts=3)
        np.testing.assert_allclose(other.estimates, fit.estimates, atol=1e-4)
    assert fit.classes().mean().is_monotonic_decreasing


def test_draws_that_swap_are_relabelled_before_any_summary(panel, monkeypatch):
    sample_from = estimation.sample_from

    def with_one_chain_mirrored(density, mode, settings):
        estimate, symmetry = sample_from(density, mode, settings), Symmetry(density.problem, density.problem, {})
        estimate.draws[1] = [symmetry.permuted(theta, np.array([1, 0])) for theta in estimate.draws[1]]
        return estimate

    monkeypatch.setattr(estimation, "sample_from", with_one_chain_mirrored)
    fit = sampled(two_classes(), panel, starts=3)
    assert fit.summary()["r_hat"].max() < 1.03
    assert_recovers(fit, TWO_CLASSES)
    assert any("classes swap places" in doubt and "50%" in doubt for doubt in fit.doubts)


@pytest.mark.parametrize(
    ("model", "groups"),
    [
        (bc.LatentClass(trip_logit(), 3, membership="asc_class + b_age * age"), [0, 0, 0]),
        (bc.LatentClass(trip_logit(), 3, fixed={"b_time[1]": 0}), [0, 1, 1]),
        (bc.LatentClass(trip_logit(), 3, priors={"b_time[3]": "Normal(-2, 1)"}), [0, 0, 2]),
        (
            bc.LatentClass(
                {c: trip_logit(f"b_{c} * {x}_{{alt}}") for c, x in zip("abc", ["time", "cost", "time"], strict=True)}
            ),
            [0, 1, 0],
        ),
    ],
)
def test_only_classes_that_are_alike_trade_labels(panel, model, groups):
    problem = model.bind(panel)
    assert Symmetry(problem, problem, problem.stated_priors()).group.tolist() == groups


@pytest.mark.filterwarnings("ignore:Only 1 of")
def test_near_ties_on_a_real_panel_are_listed_and_can_be_fitted():
    model, data = bc.LatentClass(electricity_logit(), 4), reference_table("electricity.csv")
    with pytest.warns(bc.FitWarning, match="nearly tie"):
        fit = model.fit(data, "ml", seed=1, cores=1, progress=False, starts=16)
    modes = fit.modes()
    assert modes["starts"].sum() == 16
    assert modes["log_likelihood"].is_monotonic_decreasing
    second = maximised(model, data, start=modes.loc[2, fit.estimates.index])
    assert second.statistics["log_likelihood"] == pytest.approx(modes.loc[2, "log_likelihood"], abs=1e-4)
    posterior = sampled(model, data, starts=16, draws=50, tune=50, chains=1)
    assert any("of the posterior, and the draws may miss the rest" in doubt for doubt in posterior.doubts)
    assert posterior.modes()["posterior_mass"].sum() == pytest.approx(1)


def test_a_class_too_many_is_said_in_plain_words():
    data = trip_logit().simulate(trips(150, 5), TRUTH, seed=1)
    fit = sampled(bc.LatentClass(trip_logit(), 2, person="id"), data, starts=4, draws=100, tune=100)
    assert any("collapse" in doubt for doubt in fit.doubts)
    assert "collapse" in repr(fit)


def test_classes_that_cannot_be_identified_are_refused():
    data = trip_logit().simulate(trips(300), TRUTH, seed=1).assign(on_bus=1, on_tram=1)
    with pytest.raises(bc.ModelError, match="not identified"):
        sampled(bc.LatentClass(trip_logit("asc[alt]"), 2), data, starts=2)


def test_classes_of_nested_logits_are_recovered():
    model = bc.LatentClass(trip_logit(nests={"transit": ["bus", "tram"]}), 2, person="id")
    truth = by_class({"lambda[transit]": 0.4}, {"lambda[transit]": 0.7}) | TWO_CLASSES
    del truth["b_age[2]"]
    assert_recovers(maximised(model, model.simulate(trips(500, 6), truth, seed=1), starts=4), truth)


@pytest.mark.parametrize("method", ["em", "posterior"])
def test_the_housing_examples_classes_are_recovered(method):
    fit = sampled(examples.model("housing"), examples.data("housing"), method=method, starts=3, tune=150)
    assert_recovers(fit, examples.truth("housing"))
    assert fit.classes().max(axis=1).mean() > 0.85
    assert fit.imputed("income").between(2, 9).all()
    assert list(fit.ratio("b_subsidy", "b_wait").index) == ["b_subsidy[1] / b_wait[1]", "b_subsidy[2] / b_wait[2]"]
