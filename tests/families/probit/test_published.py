"""Real data: the IV probit of Sarrias (2023), and the Montreal-Toronto corridor with its observed sets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_ndtr, softmax

import bayeschoice as bc
from tests.reference_data import reference_table

CONTROLS = ["educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
MROZ = bc.Probit(
    choice="inlf",
    codes={"home": 0, "work": 1},
    utilities={"home": 0, "work": " + ".join(["asc", *(f"b_{x} * {x}" for x in [*CONTROLS, "nwifeinc"])])},
    endogenous={"nwifeinc": " + ".join(["asc_first", *(f"b_first_{x} * {x}" for x in [*CONTROLS, "huseduc"])])},
)
PUBLISHED = pd.DataFrame.from_dict(
    {
        "asc": (0.0165, 0.5301),
        "b_educ": (0.16403, 0.03123),
        "b_exper": (0.11209, 0.02120),
        "b_expersq": (-0.0018751, 0.0005915),
        "b_age": (-0.043319, 0.011331),
        "b_kidslt6": (-0.81375, 0.12994),
        "b_kidsge6": (0.046054, 0.043139),
        "b_nwifeinc": (-0.035524, 0.016190),
        "asc_first": (-14.720, 3.767),
        "b_first_educ": (0.67469, 0.21254),
        "b_first_huseduc": (1.1782, 0.1601),
        "sigma[nwifeinc]": (10.379, 0.267),
    },
    orient="index",
    columns=["mean", "sd"],
)


def test_mroz_by_maximum_likelihood():
    fit = MROZ.fit(reference_table("mroz.csv"), "ml")
    ours = fit.summary().loc[PUBLISHED.index]
    assert fit.statistics["log_likelihood"] == pytest.approx(-3230.642, abs=1e-3)
    assert ((ours["mean"] - PUBLISHED["mean"]).abs() < 0.005 * PUBLISHED["sd"]).all()
    np.testing.assert_allclose(ours["sd"], PUBLISHED["sd"], rtol=0.005)
    correlation = fit.estimates["cov[work, nwifeinc]"] / fit.estimates["sigma[nwifeinc]"]
    assert correlation == pytest.approx(0.2671, abs=1e-4)
    assert fit.problem.identification.first_stages[0].f == pytest.approx(53.59, abs=0.01)


def flat_posterior_mean(table, ml):
    """By importance sampling from round the maximum, on a likelihood written out here."""
    sd = ml.summary()["sd"].to_numpy()
    proposal = stats.multivariate_t(shape=1.2 * ml.covariance.to_numpy() / np.outer(sd, sd), df=8, seed=0)
    steps = proposal.rvs(8_000)
    draws = pd.DataFrame(ml.estimates.to_numpy() + steps * sd, columns=ml.estimates.index)

    def index(constant, prefix, columns):
        return (
            draws[[constant]].to_numpy() + draws[[prefix + x for x in columns]].to_numpy() @ table[columns].T.to_numpy()
        )

    sigma = draws[["sigma[nwifeinc]"]].to_numpy()
    rho = draws[["cov[work, nwifeinc]"]].to_numpy().clip(-0.999 * sigma, 0.999 * sigma) / sigma
    error = (table["nwifeinc"].to_numpy() - index("asc_first", "b_first_", [*CONTROLS, "huseduc"])) / sigma
    utility = (index("asc", "b_", [*CONTROLS, "nwifeinc"]) + rho * error) / np.sqrt(1 - rho**2)
    terms = log_ndtr((2 * table["inlf"].to_numpy() - 1) * utility) - error**2 / 2 - np.log(sigma)
    return softmax(terms.sum(axis=1) - proposal.logpdf(steps)) @ draws


def test_mroz_posterior_is_close_to_it():
    table = reference_table("mroz.csv")
    fit = MROZ.fit(table, chains=2, cores=1, seed=1, progress=False)
    ours = fit.summary().loc[PUBLISHED.index]
    # The likelihood is skewed: under a flat prior too, the mean effect of income is 0.43 standard errors off the mode.
    assert ((ours["mean"] - PUBLISHED["mean"]).abs() < 0.55 * PUBLISHED["sd"]).all()
    assert (
        (fit.estimates - flat_posterior_mean(table, MROZ.fit(table, "ml"))).abs() < 0.15 * fit.summary()["sd"]
    ).all()
    np.testing.assert_allclose(ours["sd"], PUBLISHED["sd"], rtol=0.15)


def corridor():
    """A row a traveller. Attributes of the modes outside a set are blank."""
    long = reference_table("mode_canada.csv")
    wide = long.pivot(index="case", columns="alt", values=["cost", "ivt", "ovt", "freq"])
    wide.columns = [f"{name}_{mode}" for name, mode in wide.columns]
    wide = wide.assign(**{f"in_{mode}": wide[f"cost_{mode}"].notna() for mode in long["alt"].unique()})
    return wide.join(long[long["choice"] == 1].set_index("case")[["alt", "dist", "urban"]])


CORRIDOR = bc.Probit(
    choice="alt",
    alternatives=["car", "train", "air", "bus"],
    utilities="asc[alt] + b_cost * cost_{alt} + b_ivt * ivt_{alt} + b_ovt * ovt_{alt} + b_freq * freq_{alt}",
    considered="in_{alt}",
    consideration="asc_in[alt] + b_dist[alt] * dist + b_urban[alt] * urban",
)


def test_the_corridor_passes_its_checks_and_the_car_has_no_consideration_equation():
    assert CORRIDOR.check(corridor()) == ["Everyone considers 'car', so it has no consideration equation and no rho."]


@pytest.mark.slow
def test_the_corridor_converges_with_its_observed_sets():
    with pytest.warns(bc.DataNotice, match="Everyone considers 'car'"):
        summary = CORRIDOR.fit(corridor(), seed=1, progress=False).summary()
    print(summary)
    assert summary["r_hat"].max() <= 1.02
    assert summary["ess_bulk"].min() >= 400
    assert (summary.loc[["b_cost", "b_ivt", "b_ovt", "asc[bus]"], "upper"] < 0).all()


@pytest.mark.slow
def test_the_corridor_with_its_sets_given_fits_as_well_as_the_logit():
    utilities = CORRIDOR.utilities.replace("_{alt}", "")
    model = bc.Probit("choice", utilities, case="case", alternative="alt", reference="car")
    fit = model.fit(reference_table("mode_canada.csv"), seed=1, progress=False)
    assert fit.summary()["r_hat"].max() <= 1.02
    assert fit.statistics["log_likelihood"] > -2784.6
