"""Models unlike the examples, each with its real data. ``amount`` scales the quantity, and ``money`` the rest."""

import numpy as np

import bayeschoice as bc
from tests.families.discrete_continuous.shipments import vehicles
from tests.reference_data import reference_table


def wages(amount=1.0, money=1.0):
    """Mroz's working wives: part time or full time, with a wage equation for each. Small, and binary."""
    data = reference_table("mroz.csv").query("inlf == 1")
    data = data.assign(job=np.where(data["hours"] < 1_500, "part", "full"))
    logit = bc.Logit(
        "job", {"part": 0, "full": "asc + b_young * kidslt6 + b_older * kidsge6 + b_other * nwifeinc + b_x * exper"}
    )
    model = bc.DiscreteContinuous(
        logit, quantity="log(wage)", demand="asc_wage[alt] + b_school[alt] * educ + b_years * exper"
    )
    return model, data.assign(wage=data["wage"] * amount, nwifeinc=data["nwifeinc"] * money)


def trips(amount=1.0, money=1.0):
    """Swiss round trips: the mode, and the time that was reported for it. Weighted, and not all have a car."""
    data = reference_table("optima.csv").query("Choice >= 0 and ReportedDuration > 0 and distance_km > 0")
    data = data.query("Choice != 1 or CarAvail != 3")
    logit = bc.Logit(
        "Choice",
        {
            "transit": "b_cost * MarginalCostPT + b_changes * NbTransf + b_pass * (GenAbST == 1)",
            "car": "asc_car + b_cost * CostCarCHF + b_french * (LangCode == 1)",
            "slow": "asc_slow + b_far * log(distance_km)",
        },
        codes={"transit": 0, "car": 1, "slow": 2},
        available={"car": "CarAvail != 3"},
        weight="Weight",
    )
    model = bc.DiscreteContinuous(
        logit,
        quantity="log(ReportedDuration)",
        demand="asc_time[alt] + b_length[alt] * log(distance_km)",
        selectivity="free",
    )
    scaled = {name: data[name] * money for name in ("MarginalCostPT", "CostCarCHF")}
    return model, data.assign(ReportedDuration=data["ReportedDuration"] * amount, **scaled)


def neighbourhoods(amount=1.0, money=1.0):
    """Households with one vehicle: where they live, and how far they drive, in levels and with r by alternative."""
    data = vehicles().query("vehicles == 1")
    data = data.assign(place=np.select([data["density"] < 1_000, data["density"] < 5_000], ["rural", "suburb"], "city"))
    logit = bc.Logit(
        "place", "asc[alt] + b_region[alt] * (region == 3) + b_fuel[alt] * fuel_price + b_rich[alt] * income"
    )
    model = bc.DiscreteContinuous(
        logit,
        quantity="miles",
        demand="asc_miles[alt] + b_income * income + b_workers * workers + b_size * household_size",
        selectivity="by_alternative",
    )
    scaled = {name: data[name] * money for name in ("income", "fuel_price")}
    return model, data.assign(miles=data["miles"] * amount, **scaled)


def outings(amount=1.0, money=1.0):
    """Canadians' favourite of four outdoor activities, and the days given to it: structural, in long data."""
    data = reference_table("recreation.csv").query("alt in ['beach', 'camping', 'fish', 'golf']")
    data = data[data.groupby("id")["quant"].transform("max") > 0]
    data = data.assign(favourite=data.index.isin(data.groupby("id")["quant"].idxmax()))
    model = bc.DubinMcFadden(
        choice="favourite",
        case="id",
        alternative="alt",
        quantity="quant",
        price="price",
        income="income",
        utilities="asc[alt] + b_age[alt] * ageindex + b_urban * urban",
        shared_slope=True,
    )
    return model, data.assign(
        quant=data["quant"] * amount, price=data["price"] * money / amount, income=data["income"] * money
    )


def days(amount=1.0, money=1.0):
    """A diary day's longest activity away from home, and its minutes: a panel, with a nest."""
    data = reference_table("time_use.csv")
    minutes = data[["t_a02", "t_a04", "t_a07", "t_a09"]].set_axis(["work", "shopping", "leisure", "exercise"], axis=1)
    data = data.assign(main=minutes.idxmax(axis=1), minutes=minutes.max(axis=1) * amount, age=data["age"] * money)
    logit = bc.Logit(
        "main",
        "asc[alt] + b_weekend[alt] * weekend + b_job[alt] * occ_full_time + b_age[alt] * age",
        nests={"free_time": ["leisure", "exercise"]},
        person="indivID",
    )
    model = bc.DiscreteContinuous(
        logit, quantity="minutes", demand="asc_long[alt] + b_rest[alt] * weekend + b_female * female"
    )
    return model, data.query("minutes > 0")


def mileage(amount=1.0, money=1.0):
    """Vehicle types and miles, structural. Every type's cost of a mile follows one fuel price, so mu is loose."""
    data = vehicles().sample(1_500, random_state=0)
    model = bc.DubinMcFadden(
        choice="type",
        alternatives=["car", "pickup", "suv", "van"],
        quantity="miles",
        price="cost_{alt}",
        income="income",
        utilities="asc[alt] + b_size[alt] * household_size + b_urban[alt] * urban",
    )
    costs = {name: data[name] * money / amount for name in data.filter(like="cost_")}
    return model, data.assign(miles=data["miles"] * amount, income=data["income"] * money, **costs)
