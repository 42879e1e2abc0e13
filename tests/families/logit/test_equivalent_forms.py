"""One random model, written in several equivalent ways. All must reach the maximum of a likelihood written here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

import bayeschoice as bc

pytestmark = pytest.mark.filterwarnings("error::bayeschoice.FitWarning", "ignore:The fit does not give back")
LONG = {"case": "case", "alternative": "alt"}


def survey(rng):
    """Simulated choices, with a cost, a time, a brand whose levels differ by alternative, and a person's group."""
    count, size = rng.integers(300, 700), rng.integers(2, 6)
    table = pd.DataFrame({"case": np.repeat(range(count), size), "alt": np.tile(list("abcde")[:size], count)})
    table = table.assign(
        cost=rng.lognormal(1, 0.5, len(table)),
        time=rng.uniform(10, 60, len(table)),
        brand=np.array(list("pqrs"))[rng.integers(0, 3, len(table)) + (table["alt"] != "a")],
        group=np.repeat(rng.choice(["young", "old"], count), size),
    )
    tastes = pd.Series(rng.normal(0, 0.5, 9), list("pqrsabcde"))
    slope = rng.choice([-1, 1], p=[0.8, 0.2]) * rng.uniform(0.3, 0.9)
    utility = slope * table["cost"] + rng.normal(-0.02, 0.02) * table["time"] * (1 + (table["group"] == "old"))
    utility += table["brand"].map(tastes) + table["alt"].map(tastes) + rng.gumbel(size=len(table))
    return table.assign(y=1 * (utility == utility.groupby(table["case"]).transform("max"))), size


def widened(table):
    wide = table.pivot(index="case", columns="alt", values=["cost", "time", "brand"]).infer_objects()
    chosen = table.query("y == 1").set_index("case")
    return wide.set_axis(map("_".join, wide.columns), axis=1).assign(y=chosen["alt"], group=chosen["group"])


def forms(table, rng):
    dummies = pd.get_dummies(table[["brand", "group"]]) * 1
    by_hand = "b_q * brand_q + b_r * brand_r + b_s * brand_s + b_old * group_old * time + b_young * group_young * time"
    plain = "asc[alt] + b_cost * cost + b_time[group] * time + b_brand[brand]"
    money = "asc[alt] + b_cost * (cost + b_value[group] * time + b_brand[brand])"
    in_columns = {
        "cost ": "cost_{alt} ",
        "b_cost_{alt}": "b_cost",
        "* time": "* time_{alt}",
        "[brand]": "[brand_{alt}]",
    }
    wide = [plain, money]
    for old, new in in_columns.items():
        wide = [text.replace(old, new) for text in wide]
    other = table.assign(cost=table["cost"] * 10 ** rng.uniform(-3, 4), time=table["time"] * 10 ** rng.uniform(-3, 3))
    shuffled = other.sample(frac=1, random_state=rng)
    base = {"fixed": {f"b_brand[{rng.choice(list('pqrs'))}]": 0}, "reference": "b"}
    yield "long", bc.Logit("y", plain, **LONG), table
    yield "wide", bc.Logit("y", wide[0]), widened(table)
    yield "dummies", bc.Logit("y", f"asc[alt] + b_cost * cost + {by_hand}", **LONG), table.join(dummies)
    yield "offsets", bc.Logit("y", f"{plain} + b_all * time", **LONG), shuffled
    yield "another base", bc.Logit("y", plain, **LONG, **base), shuffled
    yield "money", bc.Logit("y", money, **LONG), table
    yield "money, wide, other units", bc.Logit("y", wide[1], **base), widened(other)
    yield "all in money", bc.Logit("y", f"b_cost * ({plain.replace('b_cost * ', '')})", **LONG), shuffled


def maximum(table, size):
    columns = [table["cost"], table["time"] / 30, (table["group"] == "old") * table["time"] / 30]
    columns += [table["brand"] == brand for brand in "qrs"] + [table["alt"] == alt for alt in "abcde"[1:size]]
    x, chosen = np.array(columns, dtype=float).reshape(len(columns), -1, size), table["y"].to_numpy().reshape(-1, size)

    def loss(b):
        logs = log_softmax(np.tensordot(b, x, 1), axis=1)
        return -(logs * chosen).sum(), np.tensordot(x, np.exp(logs) - chosen)

    return -minimize(loss, np.zeros(len(x)), jac=True).fun


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4)) for seed in range(200)])
def test_every_way_of_writing_a_model_reaches_its_maximum(seed):
    rng = np.random.default_rng(seed)
    table, size = survey(rng)
    right = maximum(table, size)
    for name, model, data in forms(table, rng):
        reached = model.fit(data, "ml", draws=10, seed=seed, progress=False).statistics["log_likelihood"]
        assert reached == pytest.approx(right, abs=1e-4), name
