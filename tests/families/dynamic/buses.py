"""Rust's buses under models that he did not publish, or not in these units. ``unit`` is that of distance, per mile."""

import bayeschoice as bc
from tests.families.dynamic.reference import rust_model
from tests.reference_data import reference_table


def _in_distance(data, keep, unit, **keywords):
    data = data.assign(distance=5_000 * unit * data["state"])
    usual = {
        "period": "month",
        "state": "distance",
        "states": [5_000 * unit * state for state in range(90)],
        "utilities": {"keep": keep, "replace": "-b_replace"},
    }
    return rust_model(**usual | keywords), data


def _buses():
    return reference_table("rust_bus.csv")


def quadratic(unit):
    return _in_distance(_buses(), "-b_1 * distance - b_2 * distance ** 2", unit)


def cubic(unit):
    return _in_distance(_buses(), "-b_1 * distance - b_2 * distance ** 2 - b_3 * distance ** 3", unit)


def by_group(unit):
    """Groups 1 and 2 had no engine replaced."""
    utilities = {
        "keep": "-(b_wear + b_older_wear * (group == 4)) * sqrt(distance)",
        "replace": "-b_replace - b_older * (group == 4)",
    }
    data = _buses().query("group >= 3")
    return _in_distance(data, None, unit, utilities=utilities, discount=0.99)


def saturating(unit):
    return _in_distance(_buses(), "-b_most * (1 - exp(-b_rate * distance))", unit, discount=0.95)


def power(unit):
    return _in_distance(_buses(), f"-b_wear * (distance / {200_000 * unit}) ** b_power", unit, discount=0.95)


def first_engines(unit):
    """The life of each bus's first engine, as optimal stopping."""
    data = _buses()
    data = data[data.groupby("bus")["replaced"].cumsum() == data["replaced"]]
    transitions = bc.Renewal(increment="increment")
    return _in_distance(data, "-b_wear * distance", unit, transitions=transitions, terminal=["replace"], discount=0.99)


def counted(unit):
    """Bands of 25,000 miles, with moves of no set form."""
    data = _buses()
    model, data = _in_distance(data.assign(state=data["state"] // 5 * 5), "-b_wear * distance", unit)
    return model.replace(states=model.states[:80:5], transitions="counts"), data


def finite_life(unit):
    """As if every bus were sold after month 119."""
    return _in_distance(_buses(), "-b_wear * distance", unit, horizon=120, discount=1)


def patience(unit):
    return _in_distance(_buses(), "-b_wear * distance", unit, discount="estimate")
