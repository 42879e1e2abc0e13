"""Pictures of the draws: whether the chains mix, and what the data added to the priors."""

from typing import Any

import numpy as np

from bayeschoice.drawing import style
from bayeschoice.errors import listing
from bayeschoice.inference.prior_conflict import MOST_SHIFT, prior_shifts
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section

_WORST, _LEAST_INFORMED = 4, 9
_MOST_TRACE_POINTS, _RANK_BINS, _PRIOR_DRAWS = 1_000, 20, 20_000
_WEAK = 0.5  # a posterior that keeps this share of its prior's width says little


def chains_section(fit: Fit) -> Section:
    from scipy.stats import rankdata

    table, draws = fit.diagnostics, fit.sampled_draws
    # R-hat and ESS, each as a multiple of what is just tolerable.
    badness = np.fmax((table["r_hat"] - 1) / 0.01, 400 / table[["ess_bulk", "ess_tail"]].min(axis=1))
    worst = badness.sort_values(ascending=False).index[:_WORST]
    with style.panels(2 * len(worst), 2, (4.5, 1.45)) as (figure, panels):
        for label, trace, ranks in zip(worst, panels[::2], panels[1::2], strict=True):
            values = draws.sel(label=label).to_numpy()
            at = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_TRACE_POINTS))
            trace.plot(at, values[:, at].T, linewidth=0.4, alpha=0.8)
            trace.set_title(label, loc="left")
            for chain in rankdata(values).reshape(values.shape):
                ranks.stairs(*np.histogram(chain / values.size, _RANK_BINS, (0, 1), density=True), baseline=None)
            ranks.axhline(1, color=style.OBSERVED, linewidth=0.6, linestyle="--")
            ranks.set(ylim=(0, max(2, ranks.get_ylim()[1])), yticks=[])
            ranks.set_title(f"R-hat {table.at[label, 'r_hat']:.3f}, ESS {table.at[label, 'ess_bulk']:,.0f}", loc="left")
        panels[-2].set_xlabel("draw")
        panels[-1].set_xlabel("rank among all chains' draws")
    words = (
        "The parameters that mix worst come first, with a colour for each chain. Traces should overlap in one band of "
        "noise, and each chain's ranks should lie near the dashed line."
    )
    return Section("Trace and rank plots", [words, figure])


def priors_section(fit: Fit) -> Section:
    if fit.given_in_pymc:
        words = f"A PyMC model gave {listing(fit.given_in_pymc)}, so the priors can be checked only in that model."
        return Section("Prior against posterior", [words])
    space = fit.problem.space
    prior = space.draw(np.random.default_rng(0), _PRIOR_DRAWS)[:, space.free]
    thetas = fit.thetas(fit.problem, as_sampled=True)
    posterior, shifts = thetas[:, space.free], prior_shifts(fit.problem, thetas)
    kept = np.ptp(np.quantile(posterior, [0.1, 0.9], axis=0), axis=0) / np.ptp(
        np.quantile(prior, [0.1, 0.9], axis=0), axis=0
    )
    order = np.argsort(-np.fmax(np.nan_to_num(kept) / _WEAK, np.abs(shifts.total) / MOST_SHIFT))
    with style.panels(min(len(order), _LEAST_INFORMED), size=(3.1, 1.8)) as (figure, panels):
        for axes, i in zip(panels, order, strict=False):
            _densities(axes, prior[:, i], posterior[:, i])
            axes.set_title(f"{space.labels[i]}\nwidth {kept[i]:.1%}, shift {shifts.total[i]:+.2f} sd")
        style.legend(figure, panels[0])
    words = (
        "The parameters on which the priors bear most. The width is the posterior's, as a share of the prior's. The "
        "shift is how far the priors have moved the estimate, in posterior standard deviations. "
    )
    if moved := [f"{space.labels[i]} ({shifts.total[i]:+.1f} sd)" for i in order if shifts.large[i]]:
        words += f"The priors have shifted {listing(moved)}. "
    if weak := [space.labels[i] for i in order if kept[i] > _WEAK or shifts.large[i]]:
        words += f"The prior matters for {listing(weak)}: try another, to see whether your conclusions hold."
    elif resting := [label for label in space.labels if label in shifts.resting]:
        words += f"The data decides, but for {listing(resting)}, where it may set a limit on one side only."
    else:
        words += "In every case the data, not the prior, decides."
    return Section("Prior against posterior", [words, figure])


def _densities(axes: Any, prior: Array, posterior: Array) -> None:
    low, high = np.quantile(posterior, [0.001, 0.999])
    width = (high - low) or 1.0
    span = max(low - width, min(low, prior.min())), min(high + width, max(high, prior.max()))
    for values, bins, look in (
        (posterior, 60, {"fill": True, "color": style.COLOURS[0], "alpha": 0.7, "label": "posterior"}),
        (prior, 15, {"color": style.COLOURS[1], "linewidth": 1.5, "baseline": None, "label": "prior"}),
    ):
        counts, edges = np.histogram(values, bins, span)
        axes.stairs(counts / (len(values) * np.diff(edges)), edges, **look)
    axes.set_yticks([])
    axes.locator_params(axis="x", nbins=4)
