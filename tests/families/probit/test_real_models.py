"""Models unlike the examples, on real data at the defaults: each converges, and to one answer in two sets of units."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayeschoice as bc
from tests.reference_data import reference_table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice"),
]


class Study(NamedTuple):
    """``units`` multiplies the columns that match each pattern. ``factors`` is what that does to the parameters."""

    model: bc.Probit
    table: Callable[[], pd.DataFrame]
    units: dict[str, float]
    factors: dict[str, float]


def terms(prefix, columns):
    return " + ".join(f"{prefix}_{column} * {column}" for column in columns.split())


def canada(every):
    return reference_table("mode_canada.csv").query(f"case % {every} == 0")


def canada_with_sets():
    """The modes that were on offer stand in for a set, and the bus and its few users are left out."""
    trips = canada(6)
    trips = trips[~trips["case"].isin(trips.query("alt == 'bus' and choice == 1")["case"])].query("alt != 'bus'")
    wide = trips.pivot(index="case", columns="alt", values=["cost", "ivt"])
    wide.columns = ["_".join(pair) for pair in wide.columns]
    own = trips.query("choice == 1").set_index("case")[["alt", "dist", "income", "urban"]]
    return wide.join(own).assign(in_air=lambda t: 1 * t["cost_air"].notna())


def diaries():
    days = reference_table("time_use.csv").iloc[::4]
    return days.assign(**{f"did_{name}": 1 * (days[column] > 0) for name, column in ACTIVITIES.items()})


ACTIVITIES = {"work": "t_a02", "shopping": "t_a04", "leisure": "t_a07", "petrol": "t_a06"}
RARE_BUS = bc.Probit(
    "choice",
    "asc[alt] + b_cost * cost + b_ivt * ivt + b_ovt * ovt + b_freq * freq + b_income[alt] * income",
    case="case",
    alternative="alt",
)
MROZ_COLUMNS = "age exper kidslt6 huseduc motheduc fatheduc city"
STUDIES = {
    "two endogenous variables": Study(
        bc.Probit(
            "inlf",
            {"home": 0, "work": "asc + " + terms("b", "nwifeinc educ age exper kidslt6")},
            codes={"home": 0, "work": 1},
            endogenous={name: f"asc_{name} + " + terms(f"b_{name}", MROZ_COLUMNS) for name in ("nwifeinc", "educ")},
        ),
        lambda: reference_table("mroz.csv"),
        {"nwifeinc": 1e3, "age": 12},
        {r"b_nwifeinc$": 1e-3, r"nwifeinc[_\],]|asc_nwifeinc": 1e3, r"_age$": 1 / 12},
    ),
    "a rare alternative": Study(
        RARE_BUS, lambda: canada(3), {"cost": 100, "income": 1e3}, {"b_cost": 1e-2, "b_income": 1e-3}
    ),
    "a rare reference": Study(
        RARE_BUS.replace(reference="bus"), lambda: canada(4), {"ivt|ovt": 1 / 60}, {"b_ivt|b_ovt": 60}
    ),
    "a variance that the likelihood does not bound": Study(
        bc.Probit(
            "Choice",
            {
                "transit": "b_time_transit * TimePT + b_cost * MarginalCostPT",
                "car": "asc_car + b_time_car * TimeCar + b_cost * CostCarCHF",
                "slow": "asc_slow + b_distance * distance_km",
            },
            codes={"transit": 0, "car": 1, "slow": 2},
            available={"car": "CarAvail != 3"},
        ),
        lambda: reference_table("optima.csv").query("Choice != -1 and not (Choice == 1 and CarAvail == 3)").iloc[::2],
        {"distance_km": 1e3, "TimePT|TimeCar": 60},
        {"b_distance": 1e-3, "b_time": 1 / 60},
    ),
    "endogenous costs with a car that some lack": Study(
        bc.Probit(
            "CHOICE",
            "asc[alt] + b_time * {alt}_TT + b_cost * {alt}_CO",
            codes={"TRAIN": 1, "SM": 2, "CAR": 3},
            available="{alt}_AV",
            endogenous={
                "{alt}_CO": "asc_cost[alt] + b_first[alt] * FIRST + b_by_train[alt] * TRAIN_TT"
                " + b_by_metro[alt] * SM_TT + b_by_car[alt] * CAR_TT"
            },
        ),
        lambda: reference_table("swissmetro.csv").query("CHOICE != 0 and GA == 0").iloc[::11],
        {r"\w+_CO": 100},
        {"b_cost": 1e-2, r"asc_cost|b_by_|b_first|_CO\]": 100, "_CO,": 100},
    ),
    "four activities": Study(
        bc.Probit(
            alternatives=list(ACTIVITIES),
            considered="did_{alt}",
            consideration="asc[alt] + b_age[alt] * age + b_weekend[alt] * weekend + b_job[alt] * occ_full_time",
        ),
        diaries,
        {"age": 365},
        {"b_age": 1 / 365},
    ),
    "sets and choices": Study(
        bc.Probit(
            "alt",
            "asc[alt] + b_cost * cost_{alt} + b_ivt * ivt_{alt} + b_income[alt] * income",
            alternatives=["car", "air", "train"],
            available={"train": "has_train"},
            considered={"air": "in_air"},
            consideration="asc_in + b_dist * dist + b_urban * urban",
        ),
        lambda: canada_with_sets().assign(has_train=lambda t: 1 * t["cost_train"].notna()),
        {"dist": 1e3, r"cost_\w+": 0.01},
        {"b_dist": 1e-3, "b_cost": 100},
    ),
}


def multiplier(name, patterns, match):
    return np.prod([factor for pattern, factor in patterns.items() if match(pattern, name)])


def converged(model, table, seed):
    """At the first attempt."""
    fit = model.fit(table, seed=seed, cores=1, progress=False)
    summary = fit.summary()
    ess, r_hat = summary[["ess_bulk", "ess_tail"]].min(axis=None), summary["r_hat"].max()
    print(f"least ESS {ess:.0f}, R-hat {r_hat:.4f}", *fit.doubts, *fit.notes, sep="\n")
    assert fit.draws.sizes["draw"] == 1_000
    assert ess >= 400
    assert r_hat <= 1.01
    return fit.draws.stack(sample=["chain", "draw"]).T.to_pandas()


@pytest.mark.parametrize("name", STUDIES)
def test_a_default_fit_converges_to_the_same_answer_in_other_units(name):
    model, table, units, factors = STUDIES[name]
    table = table()
    other = table.assign(**{c: table[c] * by for c in table if (by := multiplier(c, units, re.fullmatch)) != 1})
    first, second = converged(model, table, 1), converged(model, other, 2)
    second /= [multiplier(label, factors, re.search) for label in second]
    assert ((first.median() - second.median()) / first.std()).abs().max(skipna=False) < 0.2


def flat_medians(fit, draws):
    """By reweighting to a prior that is flat in coefficients, correlations and log standard deviations."""
    space, covariance, log_weights = fit.problem.space, fit.problem.covariance, []
    off_diagonal = [not entry.diagonal for entry in covariance.free_entries]
    for _, draw in draws.iterrows():
        theta = fit.problem.vector(draw)
        correlations = covariance.correlations(theta[covariance.positions])[off_diagonal]
        log_weights.append(np.log(1 - correlations**2).sum() - space.log_prior(space.unconstrain(theta))[0])
    weights = softmax(log_weights)
    assert 1 / (weights @ weights) > len(draws) / 2
    return np.quantile(draws, 0.5, axis=0, weights=weights, method="inverted_cdf")


@pytest.mark.parametrize("name", ["swissmetro", "canada"])
def test_where_the_data_decides_the_posterior_is_that_of_a_flat_prior(name):
    """The likelihood is skewed along the scale of utility, so even a flat prior's medians lie off the maximum."""
    if name == "canada":
        trips = canada(2)
        riders = trips.query("alt == 'bus' and choice == 1")["case"]
        model, table = RARE_BUS, trips[~trips["case"].isin(riders)].query("alt != 'bus'")
    else:
        model = STUDIES["endogenous costs with a car that some lack"].model.replace(endogenous=None)
        table = reference_table("swissmetro.csv").query("CHOICE != 0 and GA == 0 and PURPOSE in (1, 3)")
    fit = model.fit(table, chains=2, cores=1, seed=1, progress=False)
    draws = fit.draws.stack(sample=["chain", "draw"]).T.to_pandas()
    gaps = (draws.median() - flat_medians(fit, draws)) / draws.std()
    print(gaps.round(2).to_dict(), *fit.doubts)
    assert gaps.abs().max(skipna=False) < 0.3
    assert not [doubt for doubt in fit.doubts if "prior" in doubt]


def test_all_the_canadian_trips_converge():
    converged(RARE_BUS, canada(1), 1)
