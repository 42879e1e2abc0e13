"""The table and the figure of docs/calibration.md."""

import numpy as np
from matplotlib.figure import Figure

from tests.calibration.uniformity import CHANCES, at_most, band

_COLUMNS = 5


def table(results):
    rows = [["study", "samplers", "with a divergence", "quantities", "least uniform", "corrected p", "ranks"]]
    rows.append(["---"] * len(rows[0]))
    for name, result in results.items():
        samplers = ", ".join(f"{count} {sampler}" for sampler, count in sorted(result.samplers.items()))
        p = result.p_values
        verdict = "uniform" if result.uniform else "**not uniform**"
        title = f"`{name}`{' (wrong)' * result.wrong}"
        worst = f"`{p.idxmin()}`" if p.min() < 1 else ""
        rows.append([title, samplers, result.diverged, len(p), worst, f"{p.min():.2g}", verdict])
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def figure(results):
    rows = -(-len(results) // _COLUMNS)
    page = Figure(figsize=(2.1 * _COLUMNS, 1.8 * rows + 0.4), layout="constrained")
    for place, (name, result) in enumerate(results.items(), 1):
        _ecdf_differences(page.add_subplot(rows, _COLUMNS, place), name, result)
    page.supxlabel("rank of the truth among the draws, as a fraction", fontsize=10)
    page.supylabel("ECDF less the uniform's", fontsize=10)
    return page


def _ecdf_differences(axes, name, result):
    def difference(counts):
        return np.pad(counts / len(result.ranks) - CHANCES, 1)

    x = [0, *CHANCES, 1]
    axes.fill_between(x, *map(difference, band(*np.shape(result.ranks))), color="0.88", linewidth=0)
    *parameters, log_likelihood = map(difference, at_most(result.ranks))
    axes.plot(x, np.transpose(parameters), color="tab:red" if result.wrong else "tab:blue", linewidth=0.8)
    axes.plot(x, log_likelihood, color="black", linewidth=1.2)
    axes.set_title(name + " (wrong)" * result.wrong, fontsize=9)
    axes.set_xticks([0, 0.5, 1])
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
