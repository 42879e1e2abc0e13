"""The parts of the report that are mostly tables: the model, its estimates, its statistics and LOO."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.drawing import style
from bayeschoice.errors import listing
from bayeschoice.results.fit import Fit
from bayeschoice.results.predictive import LOO_FEWEST_DRAWS
from bayeschoice.results.section import Section

_LONGEST_SETTING = 600


def model_section(fit: Fit) -> Section:
    settings = pd.DataFrame(_settings(fit.model.to_dict()), columns=["setting", "value"]).set_index("setting")
    parts: list[Any] = [settings]
    if fit.priors:
        by_prior: dict[str, list[str]] = {}
        for label, prior in fit.priors.items():
            by_prior.setdefault(prior, []).append(label)
        priors = pd.DataFrame({"parameters": {prior: listing(labels, 40) for prior, labels in by_prior.items()}})
        parts += ["Priors that priors= does not set are scaled to the data, so that its units do not matter."]
        parts += [priors.rename_axis("prior")]
    return Section("Model and priors" if fit.priors else "Model", parts)


def _settings(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and ("family" in value or len(_text(value)) > 200):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            text = _text(value)
            yield prefix + key, text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]} ..."


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_text(item)}" for key, item in value.items())
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else str(value)


def estimates_section(fit: Fit) -> Section:
    if fit.sampled:
        words = "Posterior means and standard deviations, with 95% equal-tailed intervals."
    else:
        words = "Point estimates (mean) and standard errors (sd), with 95% intervals from normal draws."
    table = fit.summary()
    return Section("Estimates", [words, table, *table.attrs["remarks"]])


def statistics_section(fit: Fit) -> Section:
    words = ["The log likelihood is that at the posterior means."] if fit.sampled else []
    shown = fit.statistics.map(lambda x: f"{x:,.0f}" if float(x).is_integer() else f"{x:,.3f}")
    return Section("Fit statistics", [*words, shown.rename("value").rename_axis("statistic").to_frame()])


def loo_section(fit: Fit) -> Section:
    title = "Leave-one-out cross-validation"
    if fit.draws.shape[0] * fit.draws.shape[1] < LOO_FEWEST_DRAWS:
        return Section(title, [f"LOO needs at least {LOO_FEWEST_DRAWS} draws. Raise draws=."])
    loo = fit.loo()
    k, unit = loo.pareto_k.to_numpy(), "cases" if fit.problem.cases.persons is None else "people"
    worst = [i for i in np.argsort(-k) if k[i] > loo.good_k]
    words = (
        f"The expected log predictive density (elpd) is {loo.elpd:,.1f} ± {loo.se:,.1f}, with {loo.p:,.1f} effective "
        f"parameters. It leaves out {unit}, one at a time. "
    )
    if worst:
        words += (
            f"It is unreliable for {len(worst):,} of {k.size:,} {unit}, whose Pareto k is above {loo.good_k:.2f}: "
            f"{listing(fit.problem.units[worst])}. Look at their data, or use bc.validate."
        )
    else:
        words += f"Every Pareto k is below {loo.good_k:.2f}, so the estimate is reliable."
    with style.panels(1, size=(8, 2.0)) as (figure, (axes,)):
        axes.plot(k, ".", markersize=3, alpha=0.6)
        axes.axhline(loo.good_k, color=style.COLOURS[1], linestyle="--", linewidth=1)
        axes.set(xlabel=f"{unit}, in the data's order", ylabel="Pareto k")
    return Section(title, [words, figure])
