"""The constructor calls of the public interface, keyword for keyword, on the shared survey under other headers."""

import numpy as np
import pytest

import bayeschoice as bc
from tests.faults.studies import quick_forecast, study_of


def diaries():
    data = study_of("mdcev").data().rename(columns={"time_walk": "t_a02", "time_bus": "t_a04", "time_rail": "t_a07"})
    return data.assign(weekend=data["day"] // 3, female=data["person"] % 2)


def long_diaries():
    data = study_of("mdcev_long").data().rename(columns={"trip": "id", "option": "alt", "time": "quant"})
    return data.assign(price=data["cost"], income=6_000)


def episodes():
    data = study_of("omdcev").named(("travel", "shopping", "other")).data()
    return data.assign(person=data["trip"], minutes=data["time"])


def trips():
    data = study_of("missing").named(("train", "metro", "car")).data()
    return data.assign(
        CHOICE=data["mode"].map({"train": 1, "metro": 2, "car": 3}), CAR_AV=data["open"], ID=data["person"]
    )


def panel():
    return study_of("latent_class").data().rename(columns={"person": "ID"})


def commuters():
    return bc.examples.data("consideration").query("in_bike == 0").head(800)


def shipments():
    return study_of("dubin_mcfadden").data().assign(urban=lambda data: data["person"] % 2)


def buses():
    return bc.examples.data("bus_engines").drop(columns=["month", "price"])


def logit(utilities="asc[alt] + b_cost * cost_{alt}"):
    return bc.Logit(choice="mode", utilities=utilities)


CASES = {
    "mdcev": (
        diaries,
        lambda: bc.MDCEV(
            quantities={"work": "t_a02", "shopping": "t_a04", "leisure": "t_a07"},
            budget=1440,
            utilities="asc[alt] + b_weekend[alt] * weekend + b_female[alt] * female",
            maximum={"shopping": 180, "leisure": "p90"},
            over_maximum="recode",
        ),
        {"asc[work]", "gamma[work]", "sigma"},
    ),
    "mdcev by position": (
        diaries,
        lambda: bc.MDCEV({"work": "t_a02", "shopping": "t_a04"}, 1440, "asc[alt]", outside="power", fixed={"sigma": 1}),
        {"alpha[outside]"},
    ),
    "long mdcev": (
        long_diaries,
        lambda: bc.MDCEV(
            case="id", alternative="alt", quantities="quant", prices="price", budget="income", utilities="asc[alt]"
        ),
        {"gamma[rail]"},
    ),
    "omdcev": (
        episodes,
        lambda: bc.OMDCEV(
            case="person",
            activity="activity",
            duration="minutes",
            episodes={"shopping": 1, "travel": 2},
            budget=1440,
            utilities="asc[alt, episode] + b_age[alt] * age",
            extra_episodes="refuse",
        ),
        {"asc[travel, 2]", "b_age[shopping]"},
    ),
    "logit": (
        trips,
        lambda: bc.Logit(
            choice="CHOICE",
            codes={"train": 1, "metro": 2, "car": 3},
            utilities={
                "train": "b_cost * cost_train",
                "metro": "asc_metro + b_cost * cost_metro + b_age * age",
                "car": "asc_car + b_cost * cost_car",
            },
            available={"car": "CAR_AV"},
            nests={"existing": ["train", "car"]},
            shared_lambda=False,
            missing={"age": "categorical"},
        ),
        {"lambda[existing]", "p_age[0]"},
    ),
    "classes": (
        panel,
        lambda: bc.LatentClass(logit(), classes=2, person="ID", membership="asc_class + b_age * age"),
        {"b_cost[2]", "b_age[2]"},
    ),
    "named classes": (
        panel,
        lambda: bc.LatentClass({"hurried": logit(), "idle": logit("asc[alt]")}, person="ID"),
        {"b_cost", "asc_class[idle]"},
    ),
    "probit": (
        commuters,
        lambda: bc.Probit(
            choice="mode",
            alternatives=["car", "bus", "rail"],
            utilities="asc[alt] + b_cost * cost_{alt} + b_d[alt] * density",
            considered="in_{alt}",
            consideration="asc_in[alt] + b_access * access_{alt} + b_d_in[alt] * density",
            endogenous={"density": "asc_density + b_slope * slope"},
            empty_sets="observed",
            points=32,
        ),
        {
            "cov[bus, rail]",
            "corr_in[bus, rail]",
            "rho[bus]",
            "cov[bus, density]",
            "cov_in[bus, density]",
            "sigma[density]",
        },
    ),
    "discrete-continuous": (
        shipments,
        lambda: bc.DiscreteContinuous(
            logit(), quantity="miles", demand="asc_miles[alt] + b_urban * urban", selectivity="sum_to_zero"
        ),
        {"r[bus]", "sigma[bus]"},
    ),
    "dubin-mcfadden": (
        shipments,
        lambda: bc.DubinMcFadden(
            choice="mode",
            quantity="miles",
            price="fare_{alt}",
            income="income",
            utilities="asc[alt] + b_cost * cost_{alt}",
            nests={"transit": ["bus", "rail"]},
        ),
        {"lambda[transit]", "r[bus]"},
    ),
    "dynamic": (
        buses,
        lambda: bc.DynamicLogit(
            choice="replaced",
            codes={"keep": 0, "replace": 1},
            person="bus",
            state="state",
            states=90,
            utilities={"keep": "-0.001 * b_mileage * state", "replace": "-b_replace"},
            transitions=bc.Renewal(increment="increment", action="replace"),
            discount=0.9999,
        ),
        {"b_replace", "p_increment[0]"},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice", "ignore::bayeschoice.FitWarning")
def test_the_call_fits_simulates_and_forecasts(name):
    table, call, labels = CASES[name]
    model, data = call(), table()
    fit = model.fit(data, method="ml", draws=20, seed=1, progress=False)
    assert labels <= set(fit.estimates.index)
    assert np.isfinite(model.log_likelihood(model.simulate(data, fit.estimates, seed=1), fit.estimates)).all()
    forecast = quick_forecast(bc.Fit.from_estimates(model, fit.estimates), data).aggregate
    assert (forecast["share" if "share" in forecast else "participation"].sum("alt") > 0.5).all()
