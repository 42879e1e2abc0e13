"""A fit's parameters and their prior, in the form in which PyMC and ArviZ look for them."""

import contextlib

import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import ModelError
from bayeschoice.inference.prior_groups import prior_groups
from bayeschoice.numerics.compiled import Array


def parameter_group(problem: Problem, thetas: Array) -> xr.Dataset:
    """From chains by draws by ``theta``: a variable for each name, and the `joint_variables`."""
    space = problem.flat_space
    return labelled.parameter_dataset(thetas[:, :, space.free], space.parameters).assign(
        joint_variables(problem, thetas)
    )


def joint_variables(problem: Problem, thetas: Array) -> dict[str, xr.DataArray]:
    """Names that share a prior, once more side by side. That is the free variable of their PyMC model."""
    with contextlib.suppress(ModelError):  # a point estimate may have priors that no model could be built with
        return {
            group.name: xr.DataArray(
                thetas[:, :, group.positions],
                {f"{group.name}_label": problem.layout.labels_at(group.positions)},
                ("chain", "draw", f"{group.name}_label"),
            )
            for group in prior_groups(problem.space)
            if len(group.names) > 1
        }
    return {}


def log_prior(problem: Problem, thetas: Array) -> xr.Dataset:
    """The log density of each free variable of the PyMC model, up to a constant: chains by draws."""
    rows, shape = thetas.reshape(-1, thetas.shape[2]), thetas.shape[:2]
    densities = {group.name: group.log_densities(rows).reshape(shape) for group in prior_groups(problem.space)}
    return labelled.by_draw({name: (("chain", "draw"), values) for name, values in densities.items()}, shape)
