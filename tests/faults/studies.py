"""One small simulated survey, as every family would see it. Each test of a user's mistake runs over all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc

PEOPLE, TRIPS = 150, 4
NAMES = ("walk", "bus", "rail")  # not in sorted order. The last is not always available.
WIDE = "asc[alt] + b_cost * `cost_{alt}` + b_age[alt] * age + b_region[region] * `cost_{alt}`"
LONG = WIDE.replace("`cost_{alt}`", "cost")
_BY_ROW = {"case": "trip", "alternative": "option"}


def mdcev(names, term, **keywords):
    quantities = {name: f"time_{name}" for name in names}
    return bc.MDCEV(quantities, 1440, WIDE + term, available={names[2]: "open"}, person="person", **keywords)


def mdcev_long(names, term):
    return bc.MDCEV("time", 1440, LONG + term, available="open", person="person", **_BY_ROW)


def omdcev(names, term):
    episodes = dict(zip(names, (2, 1, 1), strict=True))
    return bc.OMDCEV(
        "trip", "activity", "time", episodes, 1440, WIDE + term, available={names[2]: "open"}, person="person"
    )


def logit(names, term, **keywords):
    return bc.Logit("mode", WIDE + term, alternatives=names, available={names[2]: "open"}, person="person", **keywords)


def logit_long(names, term):
    return bc.Logit("mode", LONG + term, alternatives=names, available="open", person="person", **_BY_ROW)


def nested(names, term):
    return logit(names, term, nests={"transit": names[1:]})


def latent_class(names, term):
    return bc.LatentClass(logit(names, term), classes=2, shared=["asc", "b_age", "b_region"])


def missing(names, term):
    return logit(names, term, missing={"age": "categorical"})


def random(names, term):
    return logit(names, term, random={"b_cost": "normal"}, points=16)


def random_mdcev(names, term):
    return mdcev(names, term, random={"b_cost": "normal"}, points=8)


def probit(names, term, **keywords):
    common = {"alternatives": names, "available": {names[2]: "open"}, "person": "person", "points": 8}
    return bc.Probit("mode", WIDE + term, **common, **keywords)


def probit_long(names, term):
    return probit(names, term).replace(utilities=LONG + term, available="open", **_BY_ROW)


def consideration(names, term):
    sets = {"considered": {names[1]: "known"}, "consideration": "asc_in + b_age_in * age"}
    return probit(names, term, **sets, switch_off=["cov", "rho"])


def discrete_continuous(names, term):
    return bc.DiscreteContinuous(logit(names, term), quantity="miles", demand="asc_miles[alt] + b_miles * age")


def dubin_mcfadden(names, term):
    return bc.DubinMcFadden(
        choice="mode",
        quantity="miles",
        price="`fare_{alt}`",
        income="income",
        utilities=WIDE.replace("asc", "asc_miles") + term,
        alternatives=names,
        available={names[2]: "open"},
        shared_slope=True,
        person="person",
    )


def dynamic(names, term):
    return bc.DynamicLogit(
        "mode",
        WIDE + term + f" + b_wear * state * (alt == '{names[0]}')",
        alternatives=names,
        available={names[2]: "open"},
        person="person",
        period="day",
        state="state",
        states=4,
        transitions=bc.Renewal(increment="increment", action=names[1]),
        discount=0.8,
    )


def survey(names):
    """A row for each trip, without outcomes."""
    rng = np.random.default_rng(1)
    person, day = np.divmod(np.arange(PEOPLE * TRIPS), TRIPS)
    of_people = {
        "age": rng.integers(0, 3, PEOPLE).astype(float),
        "region": rng.choice(["east", "north", "west"], PEOPLE),
        "income": rng.uniform(200, 800, PEOPLE).round(),
        "open": rng.binomial(1, 0.8, PEOPLE),
        "expansion": rng.uniform(1, 3, PEOPLE).round(1),
    }
    columns = {"person": person + 1, "trip": np.arange(len(person)) + 1, "day": day}
    columns |= {name: values[person] for name, values in of_people.items()}
    prices = {f"{kind}_{name}": rng.uniform(1, 4, len(person)).round(2) for kind in ("cost", "fare") for name in names}
    return pd.DataFrame(columns | prices)


def lengthened(wide, names):
    """A row for each trip and alternative."""
    common = wide.filter(regex="^(?!cost_|fare_)")
    parts = [common.assign(option=name, cost=wide[f"cost_{name}"]) for name in names]
    parts = [part if part is parts[-1] else part.assign(open=1) for part in parts]
    return pd.concat(parts).sort_values("trip", kind="stable", ignore_index=True)


def _lasting(wide, names):
    """A dynamic model takes only columns that do not change within a person, and is quickest with few kinds."""
    kinds = wide.groupby(["age", "region", "open"])
    return wide.assign(**kinds[[f"cost_{name}" for name in names]].transform("first"))


def _each(name, names, values):
    return {f"{name}[{alt}]": value for alt, value in zip(names, values, strict=True) if value is not None}


def _slopes(names, first=None):
    return _each("b_age", names, (first, 0.2, -0.2)) | {"b_cost": -1.0, "b_region[north]": 0.1, "b_region[west]": -0.1}


def _choices(names):
    return _each("asc", names, (None, 0.2, 0.4)) | _slopes(names)


def _amounts(names):
    return _each("asc", names, (-5, -5, -5)) | _each("gamma", names, (20, 30, 40)) | _slopes(names, 0.1) | {"sigma": 1}


def _classes(names):
    shared = {label: value for label, value in _choices(names).items() if label != "b_cost"}
    return shared | {"b_cost[1]": -2.0, "b_cost[2]": 1.0, "asc_class[2]": -0.5}


def _probit(names):
    return _choices(names) | {f"cov[{names[1]}, {names[2]}]": 0.5, f"cov[{names[2]}, {names[2]}]": 1.0}


def _demand(names):
    found = _each("asc_miles", names, (30, 31, 32)) | _each("r", names, (-0.5, 0, 0.5))
    return found | _each("sigma", names, (2, 2, 2))


def _structural(names):
    tied = {"b_price": -1.0, "theta": 0.002, "mu": 0.6}
    return _demand(names) | _slopes(names, 0.1) | _each("asc_choice", names, (None, -0.5, -1.0)) | tied


@dataclass(frozen=True)
class Study:
    """A family's model, its true parameters and its table. ``term`` is added to every utility."""

    make: Callable
    parameters: Callable
    outcomes: tuple[str, ...] = ("mode",)
    arrange: Callable | None = None
    names: tuple = NAMES
    options: dict = field(default_factory=dict, hash=False)

    @property
    def name(self):
        return self.make.__name__

    @property
    def long(self):
        return self.arrange is lengthened

    @property
    def grouped(self):
        """Has a case several rows?"""
        return self.long or self.make is omdcev

    @property
    def stands_for_family(self):
        """For the slower tests: one study of each constructor."""
        return self.make in (
            mdcev,
            omdcev,
            nested,
            latent_class,
            consideration,
            discrete_continuous,
            dubin_mcfadden,
            dynamic,
        )

    @property
    def chooses(self):
        return "mode" in self.outcomes

    @property
    def truth(self):
        return self.parameters(self.names)

    def named(self, names):
        return replace(self, names=names)

    def model(self, term=""):
        return self.make(self.names, term)

    def cost(self, place):
        """The column of an alternative's cost."""
        return "cost" if self.long else f"cost_{self.names[place]}"

    def rows_of(self, data, place):
        """A mask of the rows that hold an alternative's attributes."""
        return data["option"] == self.names[place] if self.long else pd.Series(True, data.index)

    def took(self, data, place):
        """A mask of the rows in which an alternative is chosen or consumed."""
        name = self.names[place]
        if self.long:
            return self.rows_of(data, place) & (data[self.outcomes[0]] > 0)
        return data[f"time_{name}"] > 0 if f"time_{name}" in data else data[self.outcomes[0]] == name

    def simulated(self, params):
        model = logit(self.names, "") if self.make is missing else self.model()
        data = model.simulate(self.population(), params, seed=1)
        return data.assign(age=data["age"].mask(data["person"] % 7 == 0)) if self.make is missing else data

    def population(self):
        """The table without outcomes."""
        wide = survey(self.names)
        return wide if self.arrange is None else self.arrange(wide, self.names)

    def data(self):
        return _simulated(self).copy()

    def fit(self, data=None, model=None):
        """By maximum likelihood. That of the study's own model and data is made once."""
        if data is None and model is None:
            return _fitted(self)
        model, data = model or self.model(), self.data() if data is None else data
        return model.fit(data, "ml", draws=20, seed=1, progress=False, **self.options)


@cache
def _simulated(study):
    return study.simulated(study.truth)


@cache
def _fitted(study):
    return study.fit(study.data())


_TIMES = tuple(f"time_{name}" for name in NAMES)
STUDIES = [
    Study(mdcev, _amounts, _TIMES),
    Study(mdcev_long, _amounts, ("time",), lengthened),
    Study(omdcev, _amounts, ("activity", "time")),
    Study(random_mdcev, lambda names: _amounts(names) | {"sd[b_cost]": 0.4}, _TIMES),
    Study(logit, _choices),
    Study(logit_long, _choices, arrange=lengthened),
    Study(nested, lambda names: _choices(names) | {"lambda[transit]": 0.5}),
    Study(latent_class, _classes, options={"starts": 2}),
    Study(missing, _choices),
    Study(random, lambda names: _choices(names) | {"sd[b_cost]": 1.0}),
    Study(probit, _probit),
    Study(probit_long, _probit, arrange=lengthened),
    Study(consideration, lambda names: _choices(names) | {"asc_in": 0.5, "b_age_in": 0.3}, ("mode", "known")),
    Study(discrete_continuous, lambda names: _choices(names) | _demand(names) | {"b_miles": 1}, ("mode", "miles")),
    Study(dubin_mcfadden, _structural, ("mode", "miles")),
    Study(
        dynamic,
        lambda names: _choices(names) | {"b_wear": -0.5, "p_increment[0]": 0.4, "p_increment[1]": 0.6},
        ("mode", "increment"),
        _lasting,
    ),
]


def study_of(name):
    return next(study for study in STUDIES if study.name == name)


def quick_forecast(fit, data=None, scenarios=None, **keywords):
    return bc.forecast(fit, data, scenarios, draws=2, seed=1, progress=False, **keywords)


def every(wanted=lambda study: True):
    """Run a test over the studies to which it applies."""
    return pytest.mark.parametrize("study", list(filter(wanted, STUDIES)), ids=lambda study: study.name)
