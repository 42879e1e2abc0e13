"""A simulated panel of two classes."""

import bayeschoice as bc
from tests.families.logit.surveys import TRUTH, trip_logit


def by_class(*classes):
    """Each class's parameters under the labels of the whole."""
    return {
        f"{label[:-1]}, {number}]" if label.endswith("]") else f"{label}[{number}]": value
        for number, own in enumerate(classes, start=1)
        for label, value in own.items()
    }


def two_classes(**keywords):
    return bc.LatentClass(trip_logit(), 2, **({"person": "id", "membership": "asc_class + b_age * age"} | keywords))


TWO_CLASSES = by_class(TRUTH | {"b_time": -1.6, "b_cost": -0.1}, TRUTH | {"b_time": -0.1, "b_cost": -1.4}) | {
    "asc_class[2]": -0.6,
    "b_age[2]": 1.0,
}
