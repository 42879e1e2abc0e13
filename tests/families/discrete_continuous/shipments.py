"""Models and data that the tests share, and a reference that uses none of the package."""

import numpy as np
from scipy.integrate import quad

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.examples import freight
from tests.reference_data import reference_table

STRUCTURAL, STRUCTURAL_TRUTH = examples.model("freight"), examples.truth("freight")
ROUTES = list(STRUCTURAL.alternatives)


def by_route(name, values):
    return {f"{name}[{route}]": value for route, value in zip(ROUTES, values, strict=True) if value is not None}


LOGIT = bc.Logit(
    choice="route",
    alternatives=ROUTES,
    utilities="asc[alt] + b_rate * rate_{alt} + b_hours * hours_{alt}",
    nests=STRUCTURAL.nests,
    available=STRUCTURAL.available,
)
FREE = bc.DiscreteContinuous(
    LOGIT, quantity="tonnes", demand="asc_lot[alt] + b_rate_lot * rate_{alt} + b_budget * budget + b_bulk * bulk"
)
CHOICE_TRUTH = by_route("asc", [None, -0.3, 0.2, 0.1]) | {
    "b_rate": -0.3,
    "b_hours": -0.1,
    "lambda[truck]": 0.5,
    "lambda[ship]": 0.7,
}
_DEMAND = (
    by_route("asc_lot", [28, 28, 34, 36])
    | by_route("r", [-1.8, -0.9, 0.9, 1.8])
    | by_route("sigma", [4, 4, 4.5, 4.5])
    | {"b_rate_lot": -0.5, "b_budget": 0.015, "b_bulk": 4.0}
)
FREE_TRUTH = CHOICE_TRUTH | _DEMAND
LOGGED = FREE.replace(quantity="log(tonnes)")
LOGGED_TRUTH = CHOICE_TRUTH | {label: value / 10 for label, value in _DEMAND.items()}
FORMS = {"structural": (STRUCTURAL, STRUCTURAL_TRUTH), "free": (FREE, FREE_TRUTH), "logged": (LOGGED, LOGGED_TRUTH)}


def simulated(form, count=4_000, seed=1):
    model, truth = FORMS[form]
    return model.simulate(freight.shipments(seed, count), truth, seed)


def vehicles():
    """The survey's own ``mpg`` depends on the miles driven, so the cost of a mile uses each type's average."""
    data = reference_table("vehicle_miles.csv")
    for kind, mpg in data.groupby("type")["mpg"].mean().items():
        data[f"cost_{kind}"] = data["fuel_price"] / 100 / mpg
    data["income"] = data["income_class"].map(lambda c: {17: 90_000, 18: 125_000}.get(c, 5_000 * c - 2_500))
    return data


_HOUSEHOLD = "b_size[alt] * household_size + b_urban[alt] * urban + b_income[alt] * log(income)"
VEHICLE_MODEL = bc.DiscreteContinuous(
    bc.Logit(
        choice="type",
        alternatives=["car", "pickup", "suv", "van"],
        utilities=f"asc[alt] + b_cost * cost_{{alt}} + {_HOUSEHOLD} + b_density[alt] * log(density)",
        nests={"people_carrier": ["suv", "van"]},
        person="household",
    ),
    quantity="log(miles)",
    demand="asc_miles[alt] + b_cost_miles * log(cost_{alt}) + b_income_miles * log(income) + b_urban_miles * urban"
    " + b_workers * workers + b_vehicles * vehicles",
)


def nested_probabilities(v, nests, lambdas):
    """One case's probabilities and logsum. ``nests`` lists places; an unavailable alternative has ``v = -inf``."""
    p, inclusive = np.zeros(len(v)), np.full(len(nests), -np.inf)
    for k, (nest, scale) in enumerate(zip(nests, lambdas, strict=True)):
        if np.isfinite(v[nest]).any():
            inclusive[k] = scale * np.logaddexp.reduce(v[nest] / scale)
    logsum = np.logaddexp.reduce(inclusive)
    for nest, scale, own in zip(nests, lambdas, inclusive, strict=True):
        if np.isfinite(own):
            p[nest] = np.exp((v[nest] - own) / scale + own - logsum)
    return p, logsum


def integrated_terms(v, j, nests, lambdas):
    """Each ``m_ij`` from its definition, by adaptive integration."""
    p, logsum = nested_probabilities(v, nests, lambdas)

    def raised(d, i):
        return nested_probabilities(v + d * (np.arange(len(v)) == i), nests, lambdas)[0][j] / p[j]

    m = np.zeros(len(v))
    for i in np.flatnonzero(np.isfinite(v)):
        m[i] = logsum - v[i]
        if i != j:
            m[i] -= quad(raised, 0, 80, args=(i,), points=[1, 3, 10, 25], epsabs=1e-11, epsrel=1e-11, limit=200)[0]
    return m
