"""What the first release (commit 89b9395) computed, on simulated data.

The files here were written by running this module on that commit, and are never written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayeschoice as bc
from bayeschoice import examples

HERE = Path(__file__).parent
FITS = {
    "mdcev": "posterior",
    "omdcev": "ml",
    "nested": "ml",
    "random": "posterior",
    "missing": "em",
    "latent_class": "ml",
    "consideration": "posterior",
    "discrete_continuous": "two-step",
    "dubin_mcfadden": "ml",
    "dynamic": "npl",
}
_OF_LOGITS = {
    "ratio": lambda fit: fit.ratio("b_age[bus]", "b_cost"),
    "elasticities": lambda fit: fit.elasticities("cost_{alt}", draws=5),
    "marginal_effects": lambda fit: fit.marginal_effects("cost_bus", draws=5),
}
_OF_DEMANDS = _OF_LOGITS | {
    "side_by_side": lambda fit: fit.side_by_side(),
    "selection_test": lambda fit: fit.selection_test(),
}
_OWN_METHODS = {
    "nested": _OF_LOGITS,
    "random": _OF_LOGITS | {"individual": lambda fit: fit.individual().head(10)},
    "missing": _OF_LOGITS | {"imputed": lambda fit: fit.imputed("age").head(30)},
    "latent_class": _OF_LOGITS | {"classes": lambda fit: fit.classes().head(10), "modes": lambda fit: fit.modes()},
    "discrete_continuous": _OF_DEMANDS,
    "dubin_mcfadden": _OF_DEMANDS,
    "dynamic": {"demand_curve": lambda fit: fit.demand_curve("bus", "b_cost", [0.5, 1], draws=5).summary()},
}


def forecast_means(fit, data=None):
    means = bc.forecast(fit, data, draws=3, seed=1, progress=False).aggregate.mean("draw")
    return {f"forecast of {name}": means[name].to_numpy().ravel()[:30] for name in means}


def of_example(name):
    model, data, truth = examples.model(name), examples.data(name), examples.truth(name)
    fit = bc.Fit.from_estimates(model, truth)
    problem = model.bind(data, fit.new_coding())
    value, gradient = problem.value_and_gradient(problem.vector(truth))
    return {
        "log likelihood": [value, *model.log_likelihood(data, truth).head(5)],
        "gradient": pd.Series(gradient, problem.layout.labels).sort_index(),
        **forecast_means(fit, data),
    }


def of_fit(name, fit):
    found = {
        "summary": fit.summary()[["mean", "sd", "lower", "upper"]],
        "statistics": fit.statistics,
        "loo": [fit.loo().elpd],
        "pointwise": fit.pointwise_log_likelihood()["log_likelihood"].to_dataset().mean().to_dataarray(),
        "replicates": fit.posterior_predictive(3, seed=1)["posterior_predictive"].to_dataset().mean().to_dataarray(),
    }
    return found | forecast_means(fit) | {key: call(fit) for key, call in _OWN_METHODS.get(name, {}).items()}


def plain(figures):
    return {key: [float(f"{x:.10g}") for x in np.asarray(values, float).ravel()] for key, values in figures.items()}


def write():
    from tests.faults.studies import STUDIES

    warnings.simplefilter("ignore")
    record = {f"example {name}": plain(of_example(name)) for name in examples.names()}
    for study in (study for study in STUDIES if study.name in FITS):
        lengths = {"draws": 100} | ({"chains": 1, "tune": 60} if FITS[study.name] == "posterior" else {})
        fit = study.model().fit(study.data(), FITS[study.name], seed=1, progress=False, **lengths, **study.options)
        bc.save(fit, path := HERE / "fits" / f"simulated_{study.name}.nc")
        record[f"fit {study.name}"] = plain(of_fit(study.name, bc.load(path)))
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(figures)}" for key, figures in record.items())
    (HERE / "figures.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    write()
