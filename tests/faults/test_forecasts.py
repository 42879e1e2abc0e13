"""Data to forecast for, which is seldom shaped like the survey."""

import numpy as np
import pytest
import xarray as xr

import bayeschoice as bc
from tests.faults.studies import every, quick_forecast


def headline(study, fit, data, **keywords):
    return quick_forecast(fit, data, **keywords).aggregate["share" if study.chooses else "quantity"]


@every()
def test_outcomes_are_not_needed(study):
    data, expected = study.data(), quick_forecast(study.fit()).aggregate
    for table in (data.drop(columns=list(study.outcomes)), data.assign(**dict.fromkeys(study.outcomes, np.nan))):
        xr.testing.assert_identical(quick_forecast(study.fit(), table).aggregate, expected)


@every()
@pytest.mark.filterwarnings("ignore:The data has no column 'person'")
def test_people_are_needed_to_fit_and_to_simulate_but_not_to_forecast(study):
    named = study.data().query("day == 0")
    data, model, fit = named.drop(columns="person"), study.model(), study.fit()
    xr.testing.assert_allclose(headline(study, fit, data), headline(study, fit, named))
    with pytest.raises(bc.DataError, match="no column 'person'"):
        model.check(data)
    with pytest.raises(bc.DataError, match="no column 'person'"):
        model.simulate(data, fit.estimates)


@every()
@pytest.mark.parametrize("source", ["fitted", "published"])
def test_one_case_with_one_level_keeps_the_coding_of_the_fit(study, source):
    fit = study.fit() if source == "fitted" else bc.Fit.from_estimates(study.model(), study.fit().estimates)
    data, name = study.data(), "share" if study.chooses else "quantity"
    assert data["region"].iloc[0] == "west"  # which would be the first level, and have no coefficient, by itself
    among_all = quick_forecast(fit, data, individual=True).individual[name].isel(case=0)
    alone = quick_forecast(fit, data[data["trip"] == 1], individual=True).individual[name].isel(case=0)
    xr.testing.assert_allclose(alone, among_all)


@every()
def test_a_new_level_is_named(study):
    data = study.data().replace({"west": "south"})
    with pytest.raises(bc.DataError, match=r"^The column 'region' holds 'south' .* rows \(0, "):
        quick_forecast(study.fit(), data)
    with pytest.raises(bc.ModelError, match=r"b_region\[south\]"):
        quick_forecast(bc.Fit.from_estimates(study.model(), study.fit().estimates), data)


@every()
def test_a_scenario_that_would_change_nothing_is_refused(study):
    for column in ("expansion", "no_such_column", "person", "trip", study.outcomes[-1]):
        with pytest.raises(bc.ModelError, match=f"does not use a column '{column}'"):
            quick_forecast(study.fit(), study.data(), {"idle": {column: 1}})
    with pytest.warns(bc.DataNotice, match="only in 'expansion', which the model does not use"):
        quick_forecast(study.fit(), study.data(), {"idle": study.data().assign(expansion=1)})


@every(lambda study: study.name != "latent_class")
def test_a_forgotten_coefficient_of_the_reference_is_not_taken_for_0(study):
    model = study.model(" + b_own[alt] * " + ("cost" if study.long else "cost_{alt}") + " ** 2")
    params = study.fit().estimates.to_dict() | {"b_own[bus]": 0.1, "b_own[rail]": 0.1}
    with pytest.raises(bc.ModelError, match=r"no value for b_own\[walk\]"):
        quick_forecast(bc.Fit.from_estimates(model, params), study.data())
