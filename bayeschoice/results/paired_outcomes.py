"""One number for each unit, which is all that ArviZ can pair with a log likelihood.

Our outcomes have a number for each alternative, and a panel's likelihood is by person. ArviZ looks only at a group's
data variables, so the whole outcomes stay in their groups, under their own name, as coordinates.
"""

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Problem
from bayeschoice.numerics.compiled import Array

ALT = "alt"  # the attribute of the predictive draws that holds the alternative to be checked
_MARK = "figure_of"  # the attribute that tells our variable from any that the user has added
_OF_OUTCOMES = ("observed_data", "posterior_predictive", "prior_predictive")


class UnitFigure:
    """The number of a case's chosen alternative; or else one alternative's amount or count, over a unit's cases."""

    def __init__(self, problem: Problem, alt: str | None) -> None:
        seen, alts = problem.describe(problem.observed()), list(problem.coords()["alt"])
        measures = {
            name: m for name, m in problem.measures(problem.request).items() if name in seen and m.dims == ("alt",)
        }
        self.problem = problem
        self.measure = next((name for name, m in measures.items() if m.kind == "amount"), next(iter(measures)))
        kind = measures[self.measure].kind
        self.whole = problem.discrete or kind != "amount"
        if alt is not None:
            check_option("alt", alt, alts)
        if alt is None and kind == "choice" and len(problem.units) == len(problem.cases):
            self.name, self.row = "chosen", None
        else:
            self.row = alts.index(alt or alts[0])
            self.name = f"{'choices' if kind == 'choice' else self.measure} of {alts[self.row]}".replace("/", "|")

    def of(self, outcomes: xr.DataArray) -> xr.DataArray:
        leading = outcomes.dims[: outcomes.dims.index("case")]
        values = np.moveaxis(outcomes.to_numpy(), len(leading), -1)
        figures = np.array([self._of_one(values[at]) for at in np.ndindex(values.shape[: len(leading)])])
        figures = figures.reshape(*values.shape[: len(leading)], -1).astype(int if self.whole else float)
        dim = "case" if self.problem.cases.persons is None else "person"
        return xr.DataArray(figures, {dim: labelled.coordinate(self.problem.units)}, (*leading, dim))

    def _of_one(self, outcome: Array) -> Array:
        rows = self.problem.describe(outcome.astype(float))[self.measure]
        by_case = np.where(rows.any(axis=0), rows.argmax(axis=0), len(rows)) if self.row is None else rows[self.row]
        return np.bincount(self.problem.unit_of, by_case)


def pair(idata: xr.DataTree, problem: Problem) -> None:
    """Lay the groups out for ArviZ if the likelihood and the outcomes are of the same draws, or plainly if not."""
    name = problem.outcome_name
    groups = {
        group: idata[group].to_dataset() for group in (*_OF_OUTCOMES, "log_likelihood") if group in idata.children
    }
    whole = {group: _plain(each, name) for group, each in groups.items() if name in each.variables}
    drawn, likelihood = whole.get("posterior_predictive"), whole.get("log_likelihood")
    by_case = all("case" in whole[group][name].dims for group in _OF_OUTCOMES if group in whole)  # PyMC's may not be
    if drawn and likelihood and by_case and drawn[name].shape[:2] == likelihood[name].shape[:2]:
        figure = UnitFigure(problem, drawn[name].attrs.get(ALT))
        for group, each in whole.items():
            values = figure.of(each[name]) if group in _OF_OUTCOMES else each[name]
            whole[group] = each.assign({figure.name: values.assign_attrs({_MARK: name})}).set_coords(name)
    for group, each in whole.items():
        idata[group] = each


def _plain(group: xr.Dataset, name: str) -> xr.Dataset:
    """As it was before any pairing."""
    if name not in group.coords:
        return group
    group = group.reset_coords(name).drop_vars([key for key, values in group.items() if _MARK in values.attrs])
    return group.drop_dims(set(group.dims) - {dim for values in group.values() for dim in values.dims})
