"""The OMDCEV on the American Time Use Survey: 7 activities, 21 episodes and 64 parameters."""

import time
import warnings

import bayeschoice as bc
from tests.benchmarks.ratio import Ratio, best_of_turns, exp_and_log
from tests.reference_data import reference_table

COVARIATES = ["female", "age", "weekend", "employed", "children"]
MODEL = bc.OMDCEV(
    case="person",
    activity="activity",
    duration="minutes",
    episodes={"travel": 4, "eating": 3, "shopping": 3, "work": 3, "household": 3, "leisure": 3, "sports": 2},
    budget=1440,
    utilities=" + ".join(["asc[alt, episode]", *(f"b_{name}[alt] * {name}" for name in COVARIATES)]),
    maximum="p90",
    over_maximum="recode",
    extra_episodes="merge",
)


def diaries():
    return reference_table("atus_episodes.csv").merge(reference_table("atus_persons.csv"), on="person")


def measure():
    warnings.simplefilter("ignore", bc.DataNotice)
    data = diaries()
    (problem := MODEL.bind(data)).value_and_gradient(problem.space.centre())  # loads the kernels
    start = time.perf_counter()
    fit = MODEL.fit(data, seed=1, cores=2, progress=False)
    seconds, table = time.perf_counter() - start, fit.summary()
    detail = f"R-hat {table['r_hat'].max():.3f}, ESS {table[['ess_bulk', 'ess_tail']].min().min():.0f}, {fit.doubts}"
    yield Ratio("fit on two cores, over two minutes", seconds / 120, 1, False, f"{seconds:.0f} s, {detail}")

    theta = fit.problem.vector(fit.estimates)
    floor, gradient = best_of_turns([exp_and_log(21, 3_000), lambda: fit.problem.value_and_gradient(theta)], 3, 100)
    share = fit.problem.censoring().any(axis=(0, 1)).mean()
    yield Ratio("gradient over one exp and log a cell", gradient / floor, 8, False, f"{share:.0%} of people capped")


def held_out_comparison():
    """The table in docs/episodes.md. Without caps, the two people who never sleep would have no outside good."""
    data = diaries()
    has_outside = ~data["activity"].isin(list(MODEL.episodes))
    data = data[has_outside.groupby(data["person"]).transform("any")]
    return bc.bound_sensitivity(MODEL, data, percentiles=[90, 95], holdout=500, repeats=5, seed=1)


if __name__ == "__main__":
    print(held_out_comparison().summary().T.to_string())
