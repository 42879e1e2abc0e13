"""Models on real data converge at the defaults, follow the likelihood, and give one answer in any units."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.inference import convergence
from tests.families.discrete_continuous import real_models

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")

AMOUNT, MONEY = 1 / 60, 1_000.0


def flat_medians(fit):
    """By weighting the draws against their independent priors. The joint one of r stays as it is."""
    space = fit.problem.space
    thetas, logs = fit.thetas(fit.problem), 0.0
    for at, prior in zip(space.singles, space.priors, strict=True):
        distribution, arguments = prior.untruncated()
        logs = logs - distribution.logpdf(thetas[:, at], *arguments)
    medians = np.quantile(thetas[:, space.free], 0.5, axis=0, weights=np.exp(logs - logs.max()), method="inverted_cdf")
    return pd.Series(medians, space.labels)


def answers(fit, amount):
    """What units cannot change, draw by draw: shares, quantities in the first units, and the log likelihood."""
    found = bc.forecast(fit, draws=400, seed=1, progress=False).aggregate.isel(scenario=0)
    each = [fit.problem.log_likelihoods(theta).mean() for theta in fit.thetas(fit.problem, 400)]
    return np.column_stack([found["share"], found["quantity_given_choice"] / amount, each + np.log(amount)])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wages", "trips", "neighbourhoods", "outings", "days"])
def test_a_real_model_at_the_defaults(name):
    found = []
    for amount, money in ((AMOUNT, MONEY), (1.0, 1.0)):
        model, data = getattr(real_models, name)(amount, money)
        assert model.check(data) == []
        fit = model.fit(data, seed=1, cores=1, progress=False)
        print(name, fit.details, fit.notes, fit.doubts, fit.diagnostics.agg(["min", "max"]).round(3).to_dict("list"))
        assert convergence.complaints(fit.diagnostics, fit.sample_stats) == []
        assert not fit.misses
        found.append(answers(fit, amount))
    assert (np.abs(np.median(found[0], axis=0) - np.median(found[1], axis=0)) < 0.3 * found[0].std(axis=0)).all()

    medians, sd = fit.draws.median(["chain", "draw"]).to_pandas(), fit.summary()["sd"]
    from_flat = ((medians - flat_medians(fit)) / sd).abs()
    from_ml = ((medians - model.fit(data, "ml", seed=1, draws=2).estimates) / sd).abs()
    print(f"at most {from_ml.max():.2f} sd from ML, and {from_flat.max():.2f} ({from_flat.idxmax()}) from a flat prior")
    worst = np.minimum(from_ml, from_flat).max()
    if name == "neighbourhoods" and worst >= 0.3:
        pytest.xfail("The chance of the suburbs hardly varies, so the prior is what bounds their r.")
    assert worst < 0.3


@pytest.mark.parametrize("units", [(1.0, 1.0), (AMOUNT, MONEY)])
def test_one_fuel_price_and_household_traits_cannot_tell_mu(units):
    model, data = real_models.mileage(*units)
    assert "can hardly tell mu" in model.check(data)[0]


def test_a_likelihood_that_rises_with_mu_for_ever_is_doubted():
    model, data = real_models.outings()
    with pytest.warns(bc.FitWarning, match="barely tells mu"):
        model.fit(data, "ml", seed=1, draws=100)
