"""On real data, at the defaults, the posterior is where the likelihood is."""

import numpy as np
import pytest

import bayeschoice as bc
from tests.reference_data import reference_table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice"),
]

ROUTE = "b_tt * tt{alt} + b_tc * tc{alt} + b_hw * hw{alt} + b_ch * ch{alt}"


def swissmetro(**keywords):
    utilities = "asc[alt] + b_time * {alt}_TT + b_cost * {alt}_CO * (GA == 0 or alt == 'CAR')"
    model = bc.Logit("CHOICE", utilities, codes={"SM": 2, "TRAIN": 1, "CAR": 3}, available="{alt}_AV", **keywords)
    return model, reference_table("swissmetro.csv").query("PURPOSE in (1, 3) and CHOICE > 0")


def nested():
    return swissmetro(nests={"existing": ["TRAIN", "CAR"]})


def routes(utilities=ROUTE, **keywords):
    return bc.Logit("choice", utilities, alternatives=["1", "2"], **keywords), reference_table("swiss_route.csv")


def money_space():
    return routes("b_tc * (tc{alt} + b_vt * tt{alt} + b_vh * hw{alt} + b_vc * ch{alt})")


def optima():
    utilities = {
        "pt": "b_pt * TimePT + b_cost * MarginalCostPT",
        "car": "asc_car + b_car * TimeCar + b_cost * CostCarCHF",
        "slow": "asc_slow + b_distance * distance_km",
    }
    data = reference_table("optima.csv").query("Choice >= 0 and not (CarAvail == 3 and Choice == 1)")
    return bc.Logit("Choice", utilities, codes={"pt": 0, "car": 1, "slow": 2}), data


def canada():
    utilities = "asc[alt] + b_cost * cost + b_ivt * ivt + b_ovt * ovt + b_freq * freq + b_income[alt] * income"
    return bc.Logit("choice", utilities, case="case", alternative="alt"), reference_table("mode_canada.csv")


def housing():
    utilities = "asc[alt] + b_influence[alt, Infl] + b_type[alt, Type] + b_contact[alt, Cont]"
    return bc.Logit("Sat", utilities, frequency="Freq"), reference_table("housing_satisfaction.csv")


def regret():
    pairs = {i: [(x, j) for x in ("tc", "tt") for j in "123" if j != i] for i in "123"}
    utilities = {i: " ".join(f"- log(1 + exp(b_{x} * ({x}{j} - {x}{i})))" for x, j in pairs[i]) for i in pairs}
    return bc.Logit("choice", utilities), reference_table("regret_routes.csv")


def three_classes():
    model, data = routes()
    return bc.LatentClass(model, classes=3, person="ID"), data


def random_tastes():
    return routes(person="ID", random={"b_tc": "-lognormal", "b_tt": "normal"})


def time_use():
    goods = {"work": "t_a02", "shopping": "t_a04", "leisure": "t_a07", "exercise": "t_a09", "escort": "t_a01"}
    utilities = "asc[alt] + b_weekend[alt] * weekend + b_employed[alt] * occ_full_time"
    return bc.MDCEV(goods, 1440, utilities), reference_table("time_use.csv").query("t_a10 > 0")


def recreation():
    model = bc.MDCEV("quant", "income", "asc[alt]", case="id", alternative="alt", prices="price", outside="power")
    return model, reference_table("recreation.csv").query("id <= 1000")


def episodes():
    diaries = reference_table("atus_episodes.csv").merge(reference_table("atus_persons.csv")).query("person <= 1500")
    counts, utilities = {"shopping": 2, "eating": 3, "sports": 2}, "asc[alt] + b_weekend[alt] * weekend"
    return bc.OMDCEV("person", "activity", "minutes", counts, 1440, utilities, extra_episodes="merge"), diaries


def mroz():
    controls = " + ".join(f"b_{x}{{0}} * {x}" for x in ("educ", "exper", "expersq", "age", "kidslt6", "kidsge6"))
    model = bc.Probit(
        "inlf",
        {"no": 0, "yes": f"asc + b_income * nwifeinc + {controls.format('')}"},
        codes={"no": 0, "yes": 1},
        endogenous={"nwifeinc": f"asc_first + b_husband * huseduc + {controls.format('_first')}"},
    )
    return model, reference_table("mroz.csv")


def vehicles():
    logit = bc.Logit("type", "asc[alt] + b_size[alt] * household_size + b_urban[alt] * urban + b_d[alt] * log(density)")
    demand = "asc_miles[alt] + b_fuel * log(fuel_price) + b_income * log(income_class) + b_workers * workers"
    return bc.DiscreteContinuous(logit, quantity="log(miles)", demand=demand), reference_table("vehicle_miles.csv")


def buses():
    model = bc.DynamicLogit(
        "replaced",
        {"keep": "-0.001 * b_wear * state", "replace": "-b_cost"},
        codes={"keep": 0, "replace": 1},
        person="bus",
        period="month",
        state="state",
        states=90,
        transitions=bc.Renewal(increment="increment", action="replace"),
        discount=0.9999,
    )
    return model, reference_table("rust_bus.csv")


PLAIN = [swissmetro, nested, money_space, optima, canada, housing, regret]
PLAIN += [time_use, recreation, episodes, mroz, vehicles, buses]


@pytest.mark.parametrize("study", [*PLAIN, three_classes, random_tastes])
def test_the_median_is_near_the_maximum_or_a_flat_priors_median(study):
    (model, data), limit, options = study(), 0.3 if study in PLAIN else 0.5, {"seed": 1, "cores": 1, "progress": False}
    fit, ml = model.fit(data, **options), model.fit(data, "ml", **options)
    median, sd = (statistic(["chain", "draw"]).to_pandas() for statistic in (fit.draws.median, fit.draws.std))
    gaps = from_ml = ((median - ml.estimates) / sd).abs()
    if gaps.max() > limit:
        space = fit.problem.space
        single = [space.layout.labels[position] for position in space.singles]
        flat = model.replace(priors={label: f"Normal({median[label]}, {1_000 * sd[label]})" for label in single})
        gaps = np.minimum(gaps, (median - flat.fit(data, **options).draws.median(["chain", "draw"])).abs() / sd)
    print(f"\n{study.__name__}: {len(sd)} parameters, {from_ml.max():.2f} from ML, {gaps.max():.2f} at most")
    assert gaps.max() < limit, gaps.idxmax()
    assert not [doubt for doubt in fit.doubts if "prior" in doubt or "R-hat" in doubt or "ESS" in doubt]
