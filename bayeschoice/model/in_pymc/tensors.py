"""The user's tensors in ``params=`` and ``by_case=``, checked against the labels and the cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, Variable

from bayeschoice.contract.problem import Problem
from bayeschoice.errors import ModelError, listing
from bayeschoice.model.in_pymc.given import order_of, positions_of
from bayeschoice.terms.space import check_bounds


@dataclass(frozen=True)
class Given:
    """The ``values`` of the parameters at ``positions``, as a vector, and the ``original`` that the user gave."""

    positions: list[int]
    values: Any
    original: Any


def given_params(problem: Problem, params: Any, context: pm.Model | None) -> list[Given]:
    found = []
    for key, value in _items(params, "params="):
        positions, is_vector = positions_of(problem, key, "params=")
        tensor, labels = _tensor(value, key, context), problem.layout.labels_at(positions)
        if (shape := _shape(tensor)) != ((len(positions),) if is_vector else ()):
            wanted = f"a vector of {len(labels)}, for {listing(labels, 12)}" if is_vector else "one value"
            hint = " A value for each case goes in by_case=." if shape == (len(problem.cases),) else ""
            raise ModelError(f"params= gives {key!r} the shape {shape}. It takes {wanted}.{hint}")
        order = _order([", ".join(problem.layout.parameters[at].index) for at in positions], value, context)
        if isinstance(tensor, Constant):
            for at, number in zip(positions, tensor.data.ravel()[order], strict=True):
                check_bounds(problem.layout.parameters[at], number)
        found.append(Given(positions, tensor.ravel() if order == sorted(order) else tensor[order], value))
    return found


def given_by_case(problem: Problem, by_case: Any, context: pm.Model | None) -> list[Given]:
    found, count = [], len(problem.cases)
    for key, value in _items(by_case, "by_case="):
        positions, is_vector = positions_of(problem, key, "by_case=")
        if is_vector:
            raise ModelError(f"by_case= takes one label at a time: {listing(problem.layout.labels_at(positions))}.")
        if (shape := _shape(tensor := _tensor(value, key, context))) != (count,):
            raise ModelError(
                f"by_case= gives {key!r} the shape {shape}. It takes a vector with a value for each of the {count:,} "
                "cases, in the order in which they first appear. One value for all goes in params=."
            )
        found.append(Given(positions, pt.specify_shape(tensor, count), value))
    return found


def _items(given: Any, keyword: str) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping | pd.Series | None):
        raise ModelError(f"{keyword} is a dict from labels to PyMC's variables, such as {{'b_cost': b_cost}}.")
    return [] if given is None else list(given.items())


def _tensor(value: Any, key: object, context: pm.Model | None) -> Any:
    if isinstance(value, Variable):
        if context is None and not isinstance(value, Constant):
            raise ModelError(f"{key!r} is given a variable, so call build within the `with pm.Model():` that has it.")
        return pt.as_tensor(getattr(value, "values", value)).astype("float64")  # pymc.dims wraps its tensors
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ModelError(f"{key!r} must be given a variable of PyMC, or finite numbers. Stack a list with pt.stack.")
    return pt.as_tensor(numbers)


def _shape(tensor: Any) -> tuple[int, ...]:
    if None not in tensor.type.shape:
        return tensor.type.shape
    shape = pytensor.function([], tensor.shape, mode=Mode("py", "fast_run"), on_unused_input="ignore")()
    return tuple(shape.tolist())


def _order(wanted: Sequence[str], value: Any, context: pm.Model | None) -> list[int]:
    own = value.index if isinstance(value, pd.Series) else ()
    if context is not None and isinstance(value, Variable) and context.root.named_vars.get(value.name) is value:
        dims = context.root.named_vars_to_dims.get(value.name) or [None]
        own = context.coords.get(dims[0]) or ()
    return order_of(wanted, own)
