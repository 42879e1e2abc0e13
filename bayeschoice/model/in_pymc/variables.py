"""Random variables whose draws and densities are the package's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from bayeschoice.inference.callbacks import Callback, Held, compiled_values
from bayeschoice.inference.prior_groups import PriorGroup
from bayeschoice.numerics.compiled import Array

_SEEDS = 2.0**53


class Law(ABC):
    """A distribution with one vector of parameters. ``draw`` takes a seed and then those, and gives a flat vector."""

    def __init__(self, title: str, shape: tuple[int, ...], dtype: str, draw: Callable[[Array], Array]) -> None:
        self.title, self.shape, self.dtype = title, shape, dtype
        self.draw = Callback(draw, int(np.prod(shape)))

    def __repr__(self) -> str:
        return f"{self.title}{self.shape}"

    @abstractmethod
    def logp(self, value: Any, parameters: Any) -> Any: ...

    @abstractmethod
    def start(self, parameters: Any) -> Any: ...

    def values(self, x: Array) -> Array:
        return self.draw.values(x)

    def variable(self, parameters: Any) -> Any:
        signature = f"(p)->({','.join(f'd{axis}' for axis in range(len(self.shape)))})"
        op = _LawRV(Held(self), name=self.title, signature=signature, dtype=self.dtype)
        return op(parameters, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


class _LawRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "law")  # type: ignore[assignment]

    def __init__(self, law: Held[Law], **properties: Any) -> None:
        super().__init__(**properties)
        self.law, self._print_name = law, (self.name, rf"\operatorname{{{self.name}}}")

    def make_node(self, *inputs: Any) -> Any:
        return self.law.kept_by(super().make_node(*inputs))

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[Any]:
        return [pt.constant(length, dtype="int64") for length in self.law.target.shape]

    def rng_fn(self, rng: np.random.Generator, parameters: Array, size: Sequence[int] | None) -> Array:  # type: ignore[override]
        batch = parameters.shape[:-1] if size is None else tuple(size)
        rows = np.broadcast_to(parameters, (*batch, parameters.shape[-1]))
        drawn = [self.law.target.values(np.append(rng.random() * _SEEDS, rows[at])) for at in np.ndindex(batch)]
        return np.reshape(drawn, (*batch, *self.law.target.shape))


@_logprob.register(_LawRV)
def _law_logp(op: _LawRV, values: Sequence[Any], rng: Any, size: Any, parameters: Any, **options: Any) -> Any:
    return op.law.target.logp(values[0], parameters)


@_support_point.register(_LawRV)
def _law_start(op: _LawRV, variable: Any, rng: Any, size: Any, parameters: Any) -> Any:
    return op.law.target.start(parameters)


@numba_core_rv_funcify.register(_LawRV)
def _law_in_numba(op: _LawRV, node: Any) -> tuple[Any, int]:
    law, slot = op.law.target, op.law.slot
    values, shape, dtype = compiled_values(slot), law.shape, np.dtype(law.dtype).type

    def flat(rng: np.random.Generator, parameters: Array) -> Array:
        return values(np.concatenate((np.array([rng.random() * _SEEDS]), parameters))).astype(dtype)

    drawn = numba.njit(flat)
    if shape:
        return numba.njit(lambda rng, parameters: drawn(rng, parameters).reshape(shape)), slot
    return numba.njit(lambda rng, parameters: drawn(rng, parameters)[0]), slot


class JointPrior(Law, Transform):
    """A prior that PyMC has no distribution for. It is its own transform, to the coordinates that ``fit`` samples.

    Those are measured from ``start``, in units so small that PyMC's jitter leaves a covariance positive definite.
    """

    name = "coordinates"

    def __init__(self, group: PriorGroup, shape: tuple[int, ...], start: Array) -> None:
        super().__init__("BayeschoicePrior", shape, "float64", group.draw)
        self.origin = group.coordinates(start[group.positions + group.context])
        self.unit, self.count = 1 / (3 * np.sqrt(2 * self.origin.size)), len(group.positions)
        self.evaluate = Callback(group.evaluate, self.count + 2)
        self.coordinates = Callback(group.coordinates, self.origin.size)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (self.coordinates(value, inputs[-1]) - self.origin) / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._at(value, inputs[-1])[: self.count].reshape(self.shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._at(value, inputs[-1])[-1]

    def logp(self, value: Any, parameters: Any) -> Any:
        # Within a sampler the value comes with its coordinates, and need not be turned back into them.
        known = value.owner is not None and isinstance(value.owner.op, TransformedValue)
        found = self._at(value.owner.inputs[1] if known else self.forward(value, parameters), parameters)
        return pt.where(pt.isnan(found[-2] - found[-1]), -np.inf, found[-2] - found[-1])

    def start(self, parameters: Any) -> Any:
        return self.backward(pt.zeros(self.origin.size), parameters)

    def _at(self, steps: Any, context: Any) -> Any:
        return self.evaluate(self.origin + self.unit * steps, context)
