"""One timed fit in a process of its own: ``python logit.py TOOL MODEL METHOD DATA.csv``. It prints one line of JSON.

Each tool runs on one core, with its reports and files turned off. The clock starts once the tool is imported and the
data is read, and so covers compiling. ``again`` is a second fit in the same process.
"""

import json
import os
import sys
import time

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import numpy as np
import pandas as pd

MODES = {"TRAIN": 1, "SM": 2, "CAR": 3}
PEER_DRAWS = 1_000  # Halton draws for each person


def least_ess(posterior, names):
    import arviz

    return min(float(arviz.ess(posterior[name].to_numpy().reshape(4, -1))) for name in names)


def bayeschoice(model, method, data):
    from bayeschoice import Logit

    def fit():
        logit = Logit(
            "CHOICE",
            "asc[alt] + b_time * {alt}_TT + b_cost * {alt}_CO",
            codes=MODES,
            available="{alt}_AV",
            reference="SM",
            nests={"existing": ["TRAIN", "CAR"]} if model == "nested" else None,
            random={"b_time": "normal"} if model == "mixed" else None,
        )
        result = logit.fit(data, method, seed=1, cores=1, progress=False)
        return lambda: result.statistics["log_likelihood"] if method == "ml" else result.summary()["ess_bulk"].min()

    return fit


def biogeme(model, method, data):
    from biogeme import models
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.expressions import Beta, Variable
    from biogeme.nests import NestsForNestedLogit, OneNestForNestedLogit

    def fit():
        names = ["asc_TRAIN", "asc_CAR", "b_time", "b_cost"]
        b = {name: Beta(name, 0, None, None, 0) for name in names}
        v = {
            code: b.get(f"asc_{mode}", 0) + b["b_time"] * Variable(f"{mode}_TT") + b["b_cost"] * Variable(f"{mode}_CO")
            for mode, code in MODES.items()
        }
        available = {code: Variable(f"{mode}_AV") for mode, code in MODES.items()}
        likelihood = models.loglogit(v, available, Variable("CHOICE"))
        if model == "nested":
            nest = OneNestForNestedLogit(Beta("mu", 1.5, 1, 10, 0), [1, 3], "existing")
            likelihood = models.lognested(v, available, NestsForNestedLogit(list(v), (nest,)), Variable("CHOICE"))
            names.append("mu")
        off = ["generate_html", "generate_yaml", "generate_netcdf", "save_iterations", "sample_from_prior"]
        options = dict.fromkeys([*off, "calculate_loo", "calculate_likelihood"], False)
        estimator = BIOGEME(Database("swissmetro", data), likelihood, bayesian_draws=1_000, warmup=1_000, **options)
        estimator.model_name = model
        if method == "ml":
            point = estimator.estimate()
            return lambda: point.final_log_likelihood
        result = estimator.bayesian_estimation()
        return lambda: least_ess(result.idata["posterior"], names)

    return fit


def xlogit(model, method, data):
    from xlogit import MixedLogit, MultinomialLogit

    def long(column):
        return data[[f"{mode}_{column}" for mode in MODES]].to_numpy(dtype=float).ravel()

    alts, ids = np.tile(list(MODES.values()), len(data)), np.repeat(np.arange(len(data)), len(MODES))
    x = {"train": 1.0 * (alts == 1), "car": 1.0 * (alts == 3), "tt": long("TT"), "co": long("CO")}
    options = {"avail": long("AV")} | ({"randvars": {"tt": "n"}} if model == "mixed" else {})
    if model != "logit":
        options |= {"n_draws": PEER_DRAWS, "optim_method": "L-BFGS-B"}
    chosen = data["CHOICE"].to_numpy()[ids] == alts

    def fit():
        estimator = MultinomialLogit() if model == "logit" else MixedLogit()
        estimator.fit(np.column_stack(list(x.values())), chosen, list(x), alts, ids, verbose=0, **options)
        return lambda: estimator.loglikelihood

    return fit


def timed(fit):
    start = time.process_time()
    outcome = fit()
    return time.process_time() - start, float(outcome())


if __name__ == "__main__":
    tool, model, method, path = sys.argv[1:]
    fit = {"bayeschoice": bayeschoice, "biogeme": biogeme, "xlogit": xlogit}[tool](model, method, pd.read_csv(path))
    seconds, result = timed(fit)
    again = min(timed(fit)[0] for _ in range(3)) if method == "ml" and model in ("logit", "nested") else seconds
    print(json.dumps({"seconds": seconds, "again": again, "result": result}))
