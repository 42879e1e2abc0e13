"""The draws of a PyMC model, as those of a problem that was built into it."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.inference import convergence
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.nuts import statistics_of
from bayeschoice.model.in_pymc.given import order_of, prior_space, record_names
from bayeschoice.model.in_pymc.outcomes import ObservedOutcomes
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.by_case import BY_CASE, PLACE, as_group, digests
from bayeschoice.results.record import PARAMETERS

_MOST_JUDGED = 2_000  # values of the user's own variables, beyond which a variable's convergence is left to them
_SAME = "Give from_idata the model, the data and the name= that build was given."


class Adoption:
    """``problem`` is the model on its data, with any coefficients by case, and ``estimate`` holds its draws."""

    def __init__(self, plain: Problem, idata: Any, name: str | None) -> None:
        if not (isinstance(idata, xr.DataTree) and "posterior" in idata.children):
            raise ModelError("from_idata takes what pm.sample returns: a DataTree that has the group 'posterior'.")
        self.idata, self.prefix = idata, f"{name}::" if name else ""
        self.posterior = _plain(idata["posterior"].to_dataset())
        if not {"chain", "draw"} <= set(self.posterior.dims) or 0 in self.posterior.sizes.values():
            raise ModelError("The posterior has no chains and draws. To choose some, select with lists or slices.")
        self._check_outcomes(plain)
        given_name, by_case_name = (self.prefix + each for each in record_names(plain))
        constants = _plain(idata["constant_data"].to_dataset()) if "constant_data" in idata.children else xr.Dataset()
        self.given = _labels(constants.get(given_name), 0, plain)
        varying = _labels(self.posterior.get(by_case_name), 2, plain)
        self.problem = _with_cases(plain, varying) if varying else plain
        draws = parameter_draws(self.problem, self.posterior, self.prefix)
        own = labelled.parameter_dataset(draws[:, :, self.problem.flat_space.free], self.problem.flat_space.parameters)
        groups = {"posterior": _with_own(self.posterior, own), PARAMETERS: own}
        groups |= {"constant_data": constants} if constants else {}
        if varying:
            by_case = self.posterior[by_case_name].to_numpy()
            groups[BY_CASE] = as_group(by_case, varying, plain.cases.ids)
            groups["posterior"] = groups["posterior"].drop_vars(by_case_name)
            draws = np.concatenate([draws, by_case.reshape(*draws.shape[:2], -1)], axis=2)
        if not all(np.isfinite(theta).all() and self.problem.admissible(theta) for theta in np.concatenate(draws)):
            raise ModelError(f"Some draws are not finite, or break the model's bounds. {_SAME}")
        self.estimate = Estimate(draws, statistics_of(idata), sampler="PyMC", groups=groups)
        self.estimate.details |= {"given": self.given} if self.given else {}
        self.estimate.doubts += _doubts_of_others(groups["posterior"], {*own, *(self.prefix + str(n) for n in own)})
        positions = {plain.layout.position[label] for label in (*self.given, *varying)}
        words = prior_space(plain, positions).describe()
        self.priors = (
            words | dict.fromkeys(self.given, "given in PyMC") | dict.fromkeys(varying, "given by case in PyMC")
        )

    def _check_outcomes(self, problem: Problem) -> None:
        if "observed_data" not in self.idata.children:
            return
        observed, name = self.idata["observed_data"].to_dataset(), self.prefix + problem.outcome_name
        if name not in observed:
            raise ModelError(f"These draws have no outcome {name!r}. {_hint(observed.data_vars, problem.outcome_name)}")
        layouts = (
            ObservedOutcomes(problem).observed,
            labelled.outcome_array(problem, problem.observed()),
        )  # PyMC's, and a fit's
        if not any(np.array_equal(np.nan_to_num(observed[name]), np.nan_to_num(ours)) for ours in layouts):
            raise MismatchError(f"These draws were made on other outcomes, or on rows in another order. {_SAME}")


def parameter_draws(problem: Problem, posterior: xr.Dataset, prefix: str) -> Array:
    """Chains by draws by ``theta``, without any values by case."""
    space = problem.flat_space
    thetas = np.tile(space.base, (posterior.sizes["chain"], posterior.sizes["draw"], 1))
    for variable in labelled.variables(space.parameters):
        if (name := prefix + variable.name) not in posterior:
            raise ModelError(f"There are no draws of {name!r}. {_hint(posterior.data_vars, variable.name)}")
        values, positions = posterior[name].transpose("chain", "draw", ...), space.free[variable.places]
        named = values.indexes.get(values.dims[-1], ()) if values.ndim == 3 else ()
        if values.ndim > 3 or values[0, 0].size != len(positions):
            raise ModelError(
                f"The draws of {name!r} are not those of {listing(space.layout.labels_at(positions))}. {_SAME}"
            )
        thetas[:, :, positions] = values.to_numpy().reshape(*thetas.shape[:2], -1)[
            ..., order_of(variable.coords, named)
        ]
    return thetas


def _labels(record: xr.DataArray | None, axis: int, problem: Problem) -> list[str]:
    labels = [] if record is None else [str(label) for label in record[record.dims[axis]].to_numpy()]
    if unknown := [label for label in labels if label not in problem.free_labels]:
        raise ModelError(f"The PyMC model gave {listing(unknown)}, which is not free in this model. {_SAME}")
    return labels


def _doubts_of_others(posterior: xr.Dataset, own: Collection[object]) -> list[str]:
    """The user's own variables must have converged too."""
    others = {
        f"{name}{list(at) or ''}": values.to_numpy()[:, :, *at]
        for name, values in posterior.data_vars.items()
        if name not in own and values.dtype.kind == "f"
        if values.dims[:2] == ("chain", "draw") and values[0, 0].size <= _MOST_JUDGED
        for at in np.ndindex(values.shape[2:])
    }
    if not (others := {label: values for label, values in others.items() if np.ptp(values) > 0}):
        return []
    draws = xr.DataArray(np.stack([*others.values()], axis=2), {"label": [*others]}, ("chain", "draw", "label"))
    return convergence.complaints(convergence.diagnostics(draws), xr.Dataset())


def _hint(known: Iterable[object], name: str) -> str:
    if others := [prefix for each in known for prefix, _, own in [str(each).rpartition("::")] if own == name]:
        return f"Give {' or '.join(f'name={prefix or None!r}' for prefix in others)}, as build was given."
    return f"{_SAME} Leave none of its variables out of pm.sample's var_names."


def _with_cases(problem: Problem, labels: list[str]) -> Problem:
    cases = problem.cases
    problem.coding.learnt[BY_CASE] = {"labels": labels, "digests": digests(cases.frame)}
    return problem.model.bind(cases.frame.assign(**{PLACE: cases.case_of_row}), problem.coding)


def _plain(group: xr.Dataset) -> xr.Dataset:
    """With chains and draws numbered from 0, and with nothing that a saved fit could not hold."""
    group = group.drop_attrs().transpose("chain", "draw", ..., missing_dims="ignore")
    texts = {dim: labelled.coordinate(pd.Index(at)) for dim, at in group.indexes.items() if at.dtype.kind not in "iufM"}
    return group.assign_coords(
        texts | {dim: np.arange(group.sizes[dim]) for dim in ("chain", "draw") if dim in group.dims}
    )


def _with_own(posterior: xr.Dataset, own: xr.Dataset) -> xr.Dataset:
    """The user's variables, and the model's under their plain names wherever those are free."""
    for name, values in own.data_vars.items():
        dims = [dim for dim in values.dims[2:] if dim in posterior.variables or dim in posterior.dims]
        alike = all(
            dim in posterior.indexes and list(posterior.indexes[dim]) == list(values.indexes[dim]) for dim in dims
        )
        if alike and name not in posterior.variables and name not in posterior.dims:
            posterior = posterior.assign({name: values})
    return posterior
