import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.contract.choices import shares
from tests.compose.classes.panels import TWO_CLASSES, by_class, two_classes
from tests.families.logit.surveys import MODES, TRUTH, UTILITIES, assert_gradient, trip_logit, trips

NESTED = trip_logit(nests={"transit": ["bus", "tram"]})
MIXED = trip_logit(random={"b_time": "normal", "b_cost": "normal"}, correlated=True, points=30)
SPREADS = {"sd[b_time]": 0.3, "sd[b_cost]": 0.4, "corr[b_time, b_cost]": 0.2}
CASES = {
    "alike": (two_classes(), TWO_CLASSES),
    "nested": (
        bc.LatentClass(NESTED, 2, person="id", shared=["asc"]),
        {label: TRUTH[label] for label in TRUTH if "asc" in label}
        | by_class(
            {"b_time": -1, "b_cost": -0.2, "lambda[transit]": 0.4}, {"b_time": 0, "b_cost": -1, "lambda[transit]": 0.9}
        )
        | {"asc_class[2]": 0.3},
    ),
    "mixed": (
        bc.LatentClass(MIXED, 2, person="id"),
        by_class(TRUTH | SPREADS, TRUTH | SPREADS | {"b_time": 0}) | {"asc_class[2]": 1},
    ),
    "named, without people": (
        bc.LatentClass(
            {"hurried": NESTED, "idle": trip_logit("asc[alt] + b_cost * cost_{alt}"), "whim": trip_logit("0")},
            membership={"hurried": "asc_hurried + b_age * age", "whim": "asc_whim - b_age * age"},
        ),
        TRUTH | {"lambda[transit]": 0.5, "asc_hurried": 0.5, "asc_whim": -1, "b_age": 0.7},
    ),
    "with gaps": (two_classes(missing={"age": "normal"}), TWO_CLASSES | {"mean[age]": 0, "sd[age]": 1}),
}


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    model, truth = CASES[name]
    data = model.simulate(trips(40, 3), truth, seed=1).sample(frac=1, random_state=0)
    problem = model.bind(data.assign(age=data["age"].mask((data["id"] < 9) & bool(model.missing))))
    assert_gradient(problem, problem.vector(truth))


def test_a_person_stays_in_one_class():
    model = two_classes()
    data = model.simulate(trips(50, 4), TWO_CLASSES, seed=1).iloc[::-1].iloc[3:]
    second = 1 / (1 + np.exp(0.6 - data.groupby("id")["age"].first()))
    own = [{label: TWO_CLASSES[next(iter(by_class(*[{}] * c, {label: 0})))] for label in TRUTH} for c in (0, 1)]
    first, other = (np.exp(trip_logit(person="id").log_likelihood(data, params)) for params in own)
    expected = (1 - second) * first + second * other
    np.testing.assert_allclose(np.exp(model.log_likelihood(data, TWO_CLASSES)).sort_index(), expected)
    classes = bc.Fit.from_estimates(model, TWO_CLASSES).classes(data)
    assert list(classes.index) == list(range(49, -1, -1))
    np.testing.assert_allclose(classes[2].sort_index(), second * other / expected)


@pytest.mark.parametrize("name", ["nested", "mixed"])
def test_simulated_panels_have_the_likelihoods_frequencies(name):
    model, truth = CASES[name]
    person, copies = trips(1, 2, seed=3), 30_000
    drawn = model.simulate(person.iloc[np.tile([0, 1], copies)].assign(id=np.arange(2 * copies) // 2), truth, seed=1)
    sequences = pd.DataFrame(drawn["mode"].to_numpy().reshape(-1, 2)).value_counts(normalize=True)
    seen = person.iloc[np.tile([0, 1], len(sequences))].assign(mode=np.ravel(sequences.index.tolist()))
    probabilities = np.exp(model.log_likelihood(seen.assign(id=np.arange(len(seen)) // 2), truth)).to_numpy()
    assert (abs(sequences - probabilities) < 4 * np.sqrt(probabilities / copies)).all()
    problem = model.bind(person, outcomes=False)
    first = sequences.groupby(level=0).sum().reindex(MODES).fillna(0)
    np.testing.assert_allclose(shares(problem, problem.vector(truth))[:, 0], first, atol=0.011)


def test_a_classs_own_priors_fixed_values_and_gaps_are_inherited():
    logit = trip_logit(
        UTILITIES.replace("b_time", "taste") + " + b_age * age * (alt == 'car')",
        priors={"taste": "Normal(-1, 0.5)"},
        fixed={"b_cost": -0.5},
        missing={"age": "normal"},
        person="id",
    )
    data = trip_logit().simulate(trips(60, 3), TRUTH, seed=1).assign(age=lambda d: d["age"].mask(d["id"] < 9))
    problem = bc.LatentClass(logit, 2, priors={"taste[2]": "Normal(0, 1)"}, fixed={"asc[bus, 1]": 0}).bind(data)
    priors = problem.space.describe()
    assert (priors["taste[1]"], priors["taste[2]"]) == ("Normal(-1, 0.5)", "Normal(0, 1)")
    assert {"mean[age]", "asc[bus, 2]"} <= set(priors)
    assert not {"b_cost[1]", "b_cost[2]", "asc[bus, 1]"} & set(priors)
    assert len(problem.units) == 60


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.LatentClass(trip_logit(), 1), "2 or more"),
        (lambda: bc.LatentClass("logit", 2), "takes a model"),
        (lambda: bc.LatentClass({"a": trip_logit(), "b": trip_logit()}, 3), "there are 2 models"),
        (lambda: bc.LatentClass(trip_logit(person="age"), 2, person="id"), "Give it once"),
        (lambda: two_classes(shared=["b_tim"]), "Did you mean 'b_time'"),
        (lambda: two_classes(membership="asc_class + b_x * time_car"), "varies within a person"),
        (lambda: two_classes(membership="asc_class + b_time * age"), "both the utilities and membership"),
        (lambda: two_classes(membership="asc_class + b_a * age + b_b * 2 * age"), "b_a, b_b are not identified"),
        (lambda: two_classes(membership="exp(asc_class)"), "must be linear"),
        (lambda: two_classes(membership={"3": "asc_class"}), "the classes are 1, 2"),
        (lambda: bc.LatentClass(trip_logit(UTILITIES + " + b_age * age"), 2), "b_age is not identified"),
        (lambda: bc.LatentClass(trip_logit(fixed={"b_tim": 0}), 2), "Did you mean 'b_time'"),
        (lambda: bc.LatentClass({"a": trip_logit(), "b": trip_logit(fixed={"b_time": 0})}), "fixed in one class"),
        (lambda: bc.LatentClass({"a": trip_logit(), "b": trip_logit().replace(choice="other")}), "same outcomes"),
    ],
)
def test_mistakes(make, message):
    data = trip_logit().simulate(trips(60, 3), TRUTH, seed=1).assign(other="car")
    with pytest.raises((bc.DataError, bc.ModelError), match=message):
        make().check(data)
