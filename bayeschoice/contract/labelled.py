"""Between bare arrays and ArviZ's labelled ones."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Parameter

_RESERVED = {"chain", "draw", "sample", "case", "person", "occasion"}


@dataclass(frozen=True)
class Variable:
    """The parameters that share a name: their places in a list, and their dimension unless they are one."""

    name: str
    places: list[int]
    dim: str | None
    coords: list[str]


def variables(parameters: Sequence[Parameter]) -> list[Variable]:
    """Group by name. A variable that runs over only part of a dimension gets a dimension of its own."""
    places: dict[str, list[int]] = {}
    for place, parameter in enumerate(parameters):
        places.setdefault(parameter.name, []).append(place)
    claimed: dict[str, list[str]] = {}
    found = {}
    for name in sorted(places, key=lambda name: -len(places[name])):
        first = parameters[places[name][0]]
        coords = [", ".join(parameters[place].index) for place in places[name]]
        dim = first.dim if first.index else None
        if dim is not None and (not dim or dim in places or dim in _RESERVED or claimed.get(dim, coords) != coords):
            dim = f"{name}_{dim or 'dim'}"
        if dim is not None:
            claimed[dim] = coords
        found[name] = Variable(name, places[name], dim, coords)
    return [found[name] for name in places]


def by_draw(arrays: dict[str, Any], shape: tuple[int, ...]) -> xr.Dataset:
    return xr.Dataset(arrays, coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})


def parameter_dataset(draws: Array, parameters: Sequence[Parameter]) -> xr.Dataset:
    """Chains by draws by parameters, as a variable for each name."""
    arrays = {}
    for variable in variables(parameters):
        values = draws[:, :, variable.places]
        if variable.dim is None:
            arrays[variable.name] = xr.DataArray(values[:, :, 0], dims=("chain", "draw"))
        else:
            dims = ("chain", "draw", variable.dim)
            arrays[variable.name] = xr.DataArray(values, {variable.dim: variable.coords}, dims)
    return by_draw(arrays, draws.shape)


def parameter_array(dataset: xr.Dataset) -> xr.DataArray:
    """The reverse: chains by draws by labels."""
    labels, blocks = [], []
    for name, values in dataset.data_vars.items():
        values = values.transpose("chain", "draw", ...)
        labels += [str(name)] if values.ndim == 2 else [f"{name}[{at}]" for at in values[values.dims[2]].values]
        blocks.append(values.to_numpy().reshape(*values.shape[:2], -1))
    return xr.DataArray(np.concatenate(blocks, axis=2), {"label": labels}, ("chain", "draw", "label"))


def coordinate(ids: pd.Index) -> Array:
    """Users' ids in a form that NetCDF can hold."""
    if isinstance(ids, pd.MultiIndex):
        return np.array([", ".join(map(str, parts)) for parts in ids], dtype=object)
    plain = isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iuf"
    return ids.to_numpy() if plain else np.array([str(name) for name in ids], dtype=object)


def outcome_array(problem: Problem, outcome: Array, leading: tuple[str, ...] = ()) -> xr.DataArray:
    """Outcomes with cases, which come last in kernels, moved to where ArviZ's users expect them."""
    coords = {dim: list(problem.coords()[dim]) for dim in problem.outcome_dims}
    values = np.moveaxis(outcome, -1, len(leading)).astype(int if problem.discrete else float, copy=False)
    dims = (*leading, "case", *problem.outcome_dims)
    return xr.DataArray(values, {"case": coordinate(problem.cases.ids), **coords}, dims, problem.outcome_name)


def inside(values: xr.DataArray, remainder: str | None) -> xr.DataArray:
    """Without a problem's ``remainder``."""
    return values.drop_sel(alt=remainder, errors="ignore") if remainder and "alt" in values.dims else values


def with_ratios(means: xr.Dataset, measures: Mapping[str, Measure]) -> xr.Dataset:
    """Means over cases, with the measures that are ratios of them."""
    ratios = {name: m.ratio for name, m in measures.items() if m.ratio and all(part in means for part in m.ratio)}
    return means.assign({name: means[a] / means[b].where(means[b] > 0) for name, (a, b) in ratios.items()})


def cells(values: xr.DataArray, leading: Sequence[str]) -> tuple[list[str], Array]:
    """All dimensions but the ``leading`` ones as one, last, and a name for each of its cells."""
    values = values.transpose(*leading, ...)
    parts = [
        [str(at) if dim == "alt" else f"{dim} {at}" for at in values[dim].to_numpy()]
        for dim in values.dims[len(leading) :]
    ]
    names = [", ".join(cell) for cell in itertools.product(*parts)]
    return names, values.to_numpy().reshape(*values.shape[: len(leading)], -1).copy()
