"""NumPy functions as nodes of a PyTensor graph."""

import itertools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.random.op import RandomVariable

from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array

_MOST_THREADS = 64
_VERSION = 2  # of the compiled calls below, which PyTensor caches on disk
_SLOTS: "weakref.WeakValueDictionary[int, Held[Any]]" = weakref.WeakValueDictionary()


class Held[T](weakref.ref[T]):
    """How an Op knows its data. PyTensor keeps Ops in caches for good, so it is their nodes that keep the data."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (self.target,)

    def __repr__(self) -> str:
        return repr(self())  # it is part of the keys of PyTensor's cache on disk

    @property
    def target(self) -> T:
        target = self()
        if target is None:
            raise ModelError(
                "This graph is part of a PyMC model that has been dropped. Keep the model while it is used."
            )
        return target

    def kept_by(self, node: Apply) -> Apply:
        node.tag.bayeschoice = self.target
        return node

    @property
    def slot(self) -> int:
        """How compiled code finds it. A number is used again, so that the code can be, once no Op has it."""
        own = (slot for slot, held in list(_SLOTS.items()) if held is self)
        slot = next(itertools.chain(own, itertools.filterfalse(_SLOTS.__contains__, itertools.count())))
        _SLOTS[slot] = self
        return slot


class Callback:
    """A function from a vector to ``size`` values. It has a gradient if it gives them as an `Evaluation`.

    It remembers each thread's last call, so that a value and its gradient share one pass over the data.
    """

    def __init__(self, function: Callable[[Array], Evaluation | Array], size: int) -> None:
        self.function, self.size = function, size
        self._last: dict[int, tuple[bytes, Any]] = {}
        self._lock = threading.Lock()  # nutpie's chains are threads, and a problem may keep a solver's state

    def __reduce__(self) -> tuple[Any, ...]:
        return Callback, (self.function, self.size)

    def __call__(self, *parts: Any) -> Any:
        """The values at the parts, joined end to end, as a tensor."""
        return _Values(Held(self))(pt.concatenate([pt.as_tensor(part).ravel().astype("float64") for part in parts]))

    def release(self) -> None:
        """Free its slots at once. That is for an owner who knows that nothing compiled will call it again."""
        for slot, held in list(_SLOTS.items()):
            if held() is self:
                del _SLOTS[slot]

    def values(self, x: Array) -> Array:
        with self._lock, np.errstate(all="ignore"):
            found = self._at(x)
        return np.array(found.values if isinstance(found, Evaluation) else found, dtype=float)

    def gradient(self, x: Array, weights: Array) -> Array:
        with self._lock, np.errstate(all="ignore"):
            return np.array(self._at(x).pullback(np.array(weights)), dtype=float)

    def _at(self, x: Array) -> Any:
        key, thread = x.tobytes(), threading.get_ident()
        if thread not in self._last or self._last[thread][0] != key:
            if len(self._last) > _MOST_THREADS:
                self._last.clear()
            self._last[thread] = key, self.function(np.array(x))
        return self._last[thread][1]


class _Node(Op):
    __props__ = ("callback",)  # so that equal nodes are merged

    def __init__(self, callback: Held[Callback]) -> None:
        self.callback = callback

    def __str__(self) -> str:
        return f"bayeschoice{type(self).__name__}"


class _Values(_Node):
    def make_node(self, *inputs: Any) -> Apply:
        values = pt.tensor(dtype="float64", shape=(self.callback.target.size,))
        return self.callback.kept_by(Apply(self, inputs, [values]))

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.callback.target.values(*inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [_Gradient(self.callback)(inputs[0], cotangents[0].astype("float64"))]


class _Gradient(_Node):
    def make_node(self, *inputs: Any) -> Apply:
        return self.callback.kept_by(Apply(self, inputs, [inputs[0].type()]))

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.callback.target.gradient(*inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]


@node_rewriter([_Node, RandomVariable])
def _hand_over(graph: FunctionGraph, node: Apply) -> None:
    """Numba keeps the nodes that it compiles for good, too. So from here on their function's graph keeps the data."""
    if (target := vars(node.tag).pop("bayeschoice", None)) is not None:
        vars(graph).setdefault("bayeschoice", []).append(target)


optdb.register("bayeschoice_hand_over", dfs_rewriter(_hand_over), "numba", position=99.99)


def _values(slot: int, x: Array) -> Array:
    return _SLOTS[slot].target.values(x)


def _gradient(slot: int, x: Array, weights: Array) -> Array:
    return _SLOTS[slot].target.gradient(x, weights)


def compiled_values(slot: int) -> Any:
    """PyTensor's own way into Python would copy the pickled function, with all its data, at every call."""

    @numba.njit
    def values(x: Array) -> Array:
        with numba.objmode(result="float64[::1]"):
            result = _values(slot, x)
        return result

    return values


@register_funcify_and_cache_key(_Values)
def _values_in_numba(op: _Values, **context: Any) -> tuple[Any, str]:
    slot = op.callback.slot
    return compiled_values(slot), f"bayeschoice_values_{_VERSION}_{slot}"


@register_funcify_and_cache_key(_Gradient)
def _gradient_in_numba(op: _Gradient, **context: Any) -> tuple[Any, str]:
    slot = op.callback.slot

    @numba.njit
    def gradient(x: Array, weights: Array) -> Array:
        with numba.objmode(result="float64[::1]"):
            result = _gradient(slot, x, weights)
        return result

    return gradient, f"bayeschoice_gradient_{_VERSION}_{slot}"
