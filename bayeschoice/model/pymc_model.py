"""A problem as a PyMC model: its priors as named variables, and its likelihood as an observed one."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Space

# The kernels are compiled already, so PyTensor's warning that it calls them from Python is no news.
warnings.filterwarnings("ignore", "Numba will use object mode to run Bayeschoice")

_COMPILED: dict[int, "_KernelOp"] = {}


def build(problem: Problem) -> pm.Model:
    with pm.Model() as model:
        add_likelihood(problem, add_priors(problem.space))
    return model


def add_priors(space: Space) -> Any:
    """Add a variable for each name to the model in context, and return ``theta``."""
    model = pm.modelcontext(None)
    theta = pt.as_tensor(space.base)
    for block, _ in space.blocks:
        theta = theta[block.positions].set(block.to_pymc())
    single_of = {int(position): i for i, position in enumerate(space.singles)}
    # A linked prior is a conditional one, so what it depends on comes first.
    depth = {at: 1 + bool(prior.link and prior.link.mover) for at, prior in space.links.items()}
    variables = labelled.variables(space.parameters)
    for variable in sorted(variables, key=lambda each: max(depth.get(at, 0) for at in space.free[each.places])):
        positions = [int(position) for position in space.free[variable.places]]
        if joint := [position for position in positions if position in space.links and position not in single_of]:
            location = np.array([space.links[position].form[1] for position in joint])
            scale, shift = _links(space, [space.links[position] for position in joint], theta)
            theta = theta[joint].set(location + scale * (theta[joint] - location) + shift)
        if variable.dim is not None and variable.dim not in model.coords:
            model.add_coord(variable.dim, variable.coords)
        singles = [single_of[position] for position in positions if position in single_of]
        kinds = {(space.priors[i].family, *space.bounds[i]) for i in singles}
        if len(singles) == len(positions) and len(kinds) == 1:
            theta = theta[positions].set(_variable(variable.name, space, singles, theta, variable.dim))
            continue
        for i in singles:  # priors of different kinds under one name
            name = space.layout.parameters[space.singles[i]].label.replace("/", "|")
            theta = theta[space.singles[i]].set(_variable(name, space, [i], theta, None))
        if variable.name not in model.named_vars:
            pm.Deterministic(variable.name, theta[positions if variable.dim else positions[0]], dims=variable.dim)
    return theta


def add_likelihood(problem: Problem, theta: Any) -> None:
    """Add the outcomes to the model in context, with a weighted log likelihood for each term."""
    model = pm.modelcontext(None)
    arranged = _Arrangement(problem)
    observed = arranged(problem.observed())
    likelihood = _Likelihood(problem, observed)
    dims = []
    for dim, values in arranged.coords.items():
        dims.append(dim if tuple(model.coords.get(dim, values)) == tuple(values) else f"{problem.outcome_name}_{dim}")
        model.add_coord(dims[-1], values)

    def random(theta: Array, shaped: Array, rng: np.random.Generator, size: Any) -> Array:
        stream = Stream(int(rng.integers(2**63)), 0, np.arange(len(problem.cases)))
        return arranged(problem.replicate(np.asarray(theta, dtype=float).ravel(), stream))

    core = ",".join(f"d{i}" for i in range(1, observed.ndim))
    pm.CustomDist(
        problem.outcome_name,
        theta,
        np.zeros(observed.shape),  # PyTensor learns the outcomes' shape from an argument that has it
        logp=lambda value, theta, shaped: _Terms(likelihood)(theta.ravel()) + _SameOutcomes(likelihood)(value)[0],
        random=random,
        support_point=lambda rv, size, theta, shaped: pt.as_tensor(observed),
        signature=f"(p),({core})->({core})",
        class_name=f"Bayeschoice{type(problem.model).__name__}",
        observed=observed,
        dims=dims,
    )


def _links(space: Space, priors: Sequence[Prior], theta: Any) -> tuple[Any, Any]:
    """What multiplies each prior's scale, and what is added to its location."""
    links, place = [prior.link for prior in priors], space.layout.position
    scales = theta[[place[link.scale] if link else 0 for link in links]]
    movers = theta[[place[link.mover] if link and link.mover else 0 for link in links]]
    slopes = np.array([link.slope if link else 0.0 for link in links])
    return pt.where(np.array([link is not None for link in links]), scales, 1.0), slopes * movers


def _variable(name: str, space: Space, singles: Sequence[int], theta: Any, dim: str | None) -> Any:
    priors, bounds = [space.priors[i] for i in singles], space.bounds[singles[0]]
    first = priors[0]
    arguments = {key: np.array([prior.arguments[key] for prior in priors]) for key in first.arguments}
    if any(prior.link for prior in priors):
        scale, shift = _links(space, priors, theta)
        arguments |= {"mu": arguments["mu"] + shift, "sigma": arguments["sigma"] * scale}
    arguments = arguments if dim else {key: values[0] for key, values in arguments.items()}
    lower, upper = (float(bound) if np.isfinite(bound) else None for bound in bounds)
    uncut = all(prior.form[5:] == tuple(bounds) for prior in priors)
    if first.family == "TruncatedNormal" or (first.family in ("Normal", "Uniform") and not uncut):
        family = pm.Uniform if first.family == "Uniform" else pm.TruncatedNormal
        return family(name, **(arguments | {"lower": lower, "upper": upper}), dims=dim)
    if uncut:
        return getattr(pm, first.family)(name, **arguments, dims=dim)
    # PyMC starts at a prior's centre even where that is a bound, so the bound is put just past it.
    centres = {prior.form[1] for prior in priors}
    lower, upper = (
        end + nudge * (end in centres) if end is not None else None
        for end, nudge in ((lower, 1e-300), (upper, -1e-300))
    )
    whole = "StudentT" if first.family == "HalfStudentT" else first.family  # PyMC cannot truncate the half
    # Between two bounds that miss the centre, its own start may lie outside them.
    missed = np.isfinite(bounds).all() and not all(bounds[0] < prior.form[1] < bounds[1] for prior in priors)
    start = np.full(len(priors) if dim else (), bounds.mean()) if missed and bounds[0] else None
    return pm.Truncated(name, getattr(pm, whole).dist(**arguments), lower=lower, upper=upper, dims=dim, initval=start)


class _Arrangement:
    """Outcomes with the likelihood's terms first: cases, or people and their occasions, padded with 0."""

    def __init__(self, problem: Problem) -> None:
        cases = problem.cases
        self.person_of = cases.person_of if problem.by_person else None
        self.coords: dict[str, Any] = {"case": labelled.coordinate(cases.ids)}
        if self.person_of is not None:
            order = np.argsort(self.person_of, kind="stable")
            self.occasion = np.empty_like(order)
            self.occasion[order] = np.arange(len(order)) - np.searchsorted(self.person_of[order], self.person_of[order])
            self.coords = {
                "person": labelled.coordinate(problem.units),
                "occasion": range(self.occasion.max() + 1),
            }
        self.coords |= {dim: problem.coords()[dim] for dim in problem.outcome_dims}

    def __call__(self, outcome: Array) -> Array:
        by_case = np.moveaxis(outcome, -1, 0).astype(float)
        if self.person_of is None:
            return np.ascontiguousarray(by_case)
        padded = np.zeros([len(values) for values in self.coords.values()])
        padded[self.person_of, self.occasion] = by_case
        return padded


class _Likelihood:
    """Remembers each thread's last evaluation, so that value and gradient share one pass of the kernel."""

    def __init__(self, problem: Problem, observed: Array) -> None:
        self.problem = problem
        self.observed = observed
        self._last: dict[int, tuple[bytes, Evaluation]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": {}}

    def at(self, theta: Array) -> Evaluation:
        key, thread = theta.tobytes(), threading.get_ident()
        if thread not in self._last or self._last[thread][0] != key:
            with np.errstate(all="ignore"):
                self._last[thread] = key, self.problem.evaluate(np.array(theta, dtype=float))
        return self._last[thread][1]


class _KernelOp(Op):
    __props__ = ("likelihood",)  # so that equal nodes are merged

    def __init__(self, likelihood: _Likelihood) -> None:
        self.likelihood = likelihood

    def __str__(self) -> str:
        return f"bayeschoice{type(self).__name__}"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], [pt.dvector()])


def _perform(key: int, inputs: Sequence[Array]) -> Array:
    outputs: list[list[Any]] = [[None]]
    _COMPILED[key].perform(None, inputs, outputs)
    return outputs[0][0]


@numba_funcify.register(_KernelOp)
def _called_from_numba(op: _KernelOp, **context: Any) -> Any:
    """By a key. PyTensor's own way would copy the pickled Op, with all its data, at every call."""
    key = id(op)
    _COMPILED[key] = op

    @numba.njit
    def call(*inputs: Array) -> Array:
        with numba.objmode(result="float64[:]"):
            result = _perform(key, inputs)
        return result

    return call


class _SameOutcomes(_KernelOp):
    """Outcomes to a 0, or to an error. They are constant, so PyTensor runs this once, while it compiles."""

    def perform(self, node: Apply | None, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        if not np.array_equal(inputs[0], self.likelihood.observed, equal_nan=True):
            raise ModelError("This likelihood holds the data that it was built on. For other data, build again.")
        outputs[0][0] = np.zeros(1)


class _Terms(_KernelOp):
    """theta to each term's weighted log likelihood."""

    def perform(self, node: Apply | None, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.likelihood.at(inputs[0]).values * self.likelihood.problem.weights

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [_Gradient(self.likelihood)(inputs[0], cotangents[0])]

    def infer_shape(self, *arguments: Any) -> list[tuple[int]]:
        return [(len(self.likelihood.problem.weights),)]


class _Gradient(_KernelOp):
    """(theta, a weight for each term) to the gradient in theta."""

    def perform(self, node: Apply | None, inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.likelihood.at(inputs[0]).pullback(inputs[1] * self.likelihood.problem.weights)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
