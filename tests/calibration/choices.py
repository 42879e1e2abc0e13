"""Studies of the logit and its mixtures, the probit system and the dynamic logit."""

import numpy as np
import pandas as pd

import bayeschoice as bc
from bayeschoice.terms.parameters import Coding
from tests.calibration.replication import Study, simulated

ALTERNATIVES = ["a", "b", "c"]


def survey(people, tasks=1):
    """``x_{alt}``, ``w_{alt}`` and ``z`` are standard normal."""
    rng, rows = np.random.default_rng(0), np.arange(people * tasks)
    columns = [f"{name}_{alt}" for name in "xw" for alt in ALTERNATIVES] + ["z"]
    table = pd.DataFrame(rng.normal(size=(rows.size, len(columns))), columns=columns)
    return table.assign(id=rows // tasks, choice=np.resize(ALTERNATIVES, rows.size))


def logit(utilities, **keywords):
    return bc.Logit(choice="choice", alternatives=ALTERNATIVES, utilities=utilities, **keywords)


def nested():
    priors = {"asc": "Normal(0, 0.5)", "b_x": "Normal(-1, 0.5)"}  # lambda keeps its default, Beta(2, 1)
    return Study(logit("asc[alt] + b_x * x_{alt}", nests={"bc": ["b", "c"]}, priors=priors), survey(200))


def latent_class():
    priors = {"b_x": "Normal(0, 1.5)", "b_w": "Normal(0, 1.5)", "asc_class": "Normal(0, 0.5)"}
    model = bc.LatentClass(logit("b_x * x_{alt} + b_w * w_{alt}"), classes=2, person="id", priors=priors)
    return Study(model, survey(40, tasks=6), identified=_by_rising_slope)


def _by_rising_slope(parameters):
    """The prior treats the classes alike, so the truth and the draws are all put in the order of ``b_x``."""
    swapped = parameters.rename(columns={f"{b}[{c}]": f"{b}[{3 - c}]" for b in ("b_x", "b_w") for c in (1, 2)})
    swapped["asc_class[2]"] *= -1
    rising = parameters["b_x[1]"] < parameters["b_x[2]"]
    return pd.concat([parameters[rising], swapped[~rising]]).sort_index()


def missing():
    priors = dict.fromkeys(["b_group", "b_income", "mean[income]"], "Normal(0, 0.7)")
    model = logit(
        "b_group * group * x_{alt} + b_income * income * w_{alt}",
        missing={"group": "categorical", "income": "normal"},
        priors=priors | {"sd[income]": "LogNormal(0, 0.3)"},
    )
    design = survey(80)
    design = design.assign(group=design["id"] % 2 + 1, income=design["z"])
    return Study(model, design, simulate=_with_gaps, usable=lambda data: data["group"].nunique() == 2)


def _with_gaps(model, design, truth, rng):
    """The covariates' distribution is part of the model, so they are drawn too. A quarter of each is then hidden."""
    count = len(design)
    group = 1.0 + (rng.random(count) < truth["p_group[2]"])
    income = rng.normal(truth["mean[income]"], truth["sd[income]"], count)
    complete = model.replace(missing=None, priors=None)
    data = simulated(complete, design.assign(group=group, income=income), truth[["b_group", "b_income"]], rng)
    return data.assign(**{name: data[name].mask(rng.random(count) < 0.25) for name in model.missing})


def random_coefficients():
    model = logit(
        "b_x * x_{alt} + b_w * w_{alt}",
        person="id",
        random={"b_x": "normal", "b_w": "lognormal"},
        correlated=True,
        points=50,  # they only place the sampler's coordinates
        priors={"b_x": "Normal(0, 1)", "b_w": "Normal(-0.3, 0.4)", "sd": "HalfNormal(0.7)"},
    )
    return Study(model, survey(25, tasks=6), thin=5, options={"tune": 100})


class HeldScale(bc.Probit):
    """The covariance's default prior, but with ``sigma[d]`` centred on 1 and not on the data's spread."""

    def bind(self, data, coding=None, outcomes=True):
        coding = coding or Coding()
        coding.learnt["endogenous_sds"] = [1.0]
        return super().bind(data, coding, outcomes)


def probit():
    model = HeldScale(
        choice="choice",
        alternatives=ALTERNATIVES,
        utilities="asc[alt] + b_x * x_{alt} + b_d * d * w_{alt}",
        considered={"c": "in_c"},
        consideration="asc_in + b_in * z_in + b_d_in * d",
        endogenous={"d": "b_z * z"},
        points=32,  # for the ranked log likelihood; the sampler has no use for them
        priors=dict.fromkeys(["asc", "b_d", "b_d_in"], "Normal(0, 0.3)")
        | dict.fromkeys(["asc_in", "b_x", "b_in", "b_z"], "Normal(0.7, 0.3)"),
    )
    design = survey(60)
    design = design.assign(in_c=design["id"] % 3 > 0, d=design["z"] + design["x_a"], z_in=design["z"].to_numpy()[::-1])
    return Study(model, design, thin=5, options={"tune": 80})


def dynamic():
    model = bc.DynamicLogit(
        choice="replaced",
        codes={"keep": 0, "replace": 1},
        person="bus",
        state="state",
        states=10,
        utilities={"keep": "-b_wear * state", "replace": "-b_replace"},
        transitions=bc.Renewal(increment="increment", action="replace"),
        discount=0.95,
        priors={"b_wear": "Normal(0.3, 0.15)", "b_replace": "Normal(3, 0.7)"},
    )
    rows = np.arange(200)
    return Study(model, pd.DataFrame({"bus": rows // 20, "state": 0, "replaced": 1, "increment": rows % 3}))
