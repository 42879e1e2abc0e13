"""A problem as part of a PyMC model: a variable for each name, and an observed one whose likelihood reads them."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import objective
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import ModelError, listing
from bayeschoice.inference import by_pymc, nuts
from bayeschoice.inference.callbacks import Callback
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.posterior import identified_mode
from bayeschoice.inference.prior_groups import PriorGroup, prior_groups
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.model.by_case import ByCaseProblem
from bayeschoice.model.in_pymc.draws import parameter_draws
from bayeschoice.model.in_pymc.given import check_by_case, check_identified, is_constrained, prior_space, record_names
from bayeschoice.model.in_pymc.outcomes import ObservedOutcomes
from bayeschoice.model.in_pymc.priors import Theta, is_plain, plain_variable
from bayeschoice.model.in_pymc.tensors import Given, given_by_case, given_params
from bayeschoice.model.in_pymc.variables import JointPrior, Law
from bayeschoice.results.groups import parameter_group


def build(problem: Problem, params: Any = None, by_case: Any = None, name: str | None = None) -> pm.Model:
    """Within the model in context, if there is one. Nothing is added to it unless all is well."""
    if name is not None and not (isinstance(name, str) and name.strip(":") == name != "" and "/" not in name):
        raise ModelError(f"name={name!r} cannot start the names of PyMC's variables. Use a word, such as 'diary'.")
    context = pm.Model.get_context(error_if_none=False)
    assembly = _Assembly(problem, given_params(problem, params, context), given_by_case(problem, by_case, context))
    outer = pm.Model() if context is None else context
    with outer, pm.Model(name) if name else contextlib.nullcontext(outer) as own:
        assembly.add_to(own)
    return outer


def sample_built(problem: Problem, settings: PosteriorSettings) -> Estimate:
    """``pm.sample`` on the model from `build`, starting at the mode."""
    density = Density(problem, problem.space)
    start = parameter_group(problem, density.space.theta(identified_mode(density, settings).u)[None, None])
    with pm.Model(model=None) as model:
        _Assembly(problem, [], []).add_to(model)
    options = dict(settings.pymc_options)
    if isinstance(own := options.get("initvals") or {}, dict):
        at_mode = {rv.name: start[rv.name].to_numpy()[0, 0] for rv in model.free_RVs}
        options["initvals"] = at_mode | {getattr(key, "name", key): value for key, value in own.items()}
    planned = settings.chains or nuts.CHAINS, settings.draws or nuts.DRAWS
    idata = by_pymc.sample_model(model, replace(settings, chains=planned[0], draws=planned[1], pymc_options=options))
    estimate = nuts.from_pymc(idata, parameter_draws(problem, idata["posterior"].to_dataset(), ""), planned)
    asked = (name for name in idata.children if name.startswith(("warmup", "log_", "unconstrained")))
    estimate.groups |= {name: idata[name].to_dataset().drop_attrs() for name in asked}
    return estimate


class _Likelihood(Law):
    def __init__(self, outcomes: ObservedOutcomes) -> None:
        title, observed = f"Bayeschoice{type(outcomes.problem.model).__name__}", outcomes.observed
        super().__init__(title, observed.shape, observed.dtype.name, outcomes.draw)
        self.observed = observed
        self.terms, self.check = Callback(outcomes.evaluate, len(observed)), Callback(outcomes.check, 1)

    def logp(self, value: Any, parameters: Any) -> Any:
        return self.terms(parameters) + self.check(value)[0]  # the check is constant, and runs once, in compiling

    def start(self, parameters: Any) -> Any:
        return pt.as_tensor(self.observed)


class _Assembly:
    def __init__(self, problem: Problem, params: Sequence[Given], by_case: Sequence[Given]) -> None:
        given = [at for each in (*params, *by_case) for at in each.positions]
        if twice := problem.layout.labels_at(sorted({at for at in given if given.count(at) > 1})):
            raise ModelError(f"{listing(twice)} is given twice. Keep it in one place of params= and by_case=.")
        varying = [each.positions[0] for each in by_case]
        check_by_case(problem, varying)
        check_identified(problem, given)
        self.params, self.by_case, self.layout = params, by_case, problem.layout
        space = prior_space(problem, given)
        self.groups, self.start = prior_groups(space, given), space.theta(Density(problem, space).unchecked_start())
        seen = objective(problem)
        if by_case:
            seen = ByCaseProblem(seen, self.layout.labels_at(varying), np.arange(len(problem.cases)))
        self.outcomes, self.free = ObservedOutcomes(seen, guarded=is_constrained(problem, given)), seen.flat_space
        self.variables = {each.name: each for each in labelled.variables(self.free.parameters)}
        self.theta = Theta(self.free.base)

    def add_to(self, model: pm.Model) -> None:
        self.model, problem = model, self.outcomes.problem
        theirs = {self._name_of(each) for each in self.params if self._is_ours_already(each)}
        self.names = [name for name in self.variables if name not in theirs]
        extra = [self._free_name(group) for group in self.groups if not self._is_whole(group)]
        given_name, by_case_name = record_names(problem)
        extra += [given_name] * bool(self.params) + [by_case_name] * bool(self.by_case)
        self._check_names([*self.names, *extra, problem.outcome_name])

        for each in self.params:
            self.theta.put(each.positions, each.values)
        drawn = {name for group in self.groups for name in group.names}
        self._add_names([name for name in self.names if name not in drawn])
        for group in self.groups:
            self._add_prior(group)
        parts = [self.theta.take(range(len(self.layout)))]
        if self.by_case:
            labels = self.layout.labels_at(each.positions[0] for each in self.by_case)
            dims = self._dim("by_case_label", labels), self._dim("case", labelled.coordinate(problem.cases.ids))
            values = pm.Deterministic(by_case_name, pt.stack([each.values for each in self.by_case]), dims=dims)
            parts += [values[row] for row in range(len(labels))]
        if self.params:
            labels = self.layout.labels_at(at for each in self.params for at in each.positions)
            pm.Data(given_name, np.ones(len(labels)), dims=self._dim("given_label", labels))
        model.register_rv(
            _Likelihood(self.outcomes).variable(pt.concatenate(parts)),
            problem.outcome_name,
            observed=self.outcomes.observed,
            dims=[self._dim(dim, values) for dim, values in self.outcomes.coords.items()],
        )

    def _add_prior(self, group: PriorGroup) -> None:
        if whole := self._is_whole(group):
            name, dim = group.name, self._dim_of(self.variables[group.name])
        else:
            name = self._free_name(group)
            dim = self._dim(f"{name}_label", self.layout.labels_at(group.positions))
        if is_plain(group):
            variable = plain_variable(name, group.space, self.theta, dim)
        else:
            prior = JointPrior(group, (len(group.positions),) if dim else (), self.start)
            variable = prior.variable(self.theta.take(group.context))
            self.model.register_rv(variable, name, dims=(dim,) if dim else None, default_transform=prior)
        self.theta.put(group.positions, variable)
        self._add_names([] if whole else group.names)

    def _add_names(self, names: Sequence[str]) -> None:
        """The likelihood reads these from now on, so that ``pm.do`` reaches it."""
        for variable in map(self.variables.__getitem__, names):
            positions = self.free.free[variable.places].tolist()
            values, dim = self.theta.take(positions), self._dim_of(variable)
            self.theta.put(positions, pm.Deterministic(variable.name, values if dim else values[0], dims=dim))

    def _is_whole(self, group: PriorGroup) -> bool:
        return len(group.names) == 1 and len(group.positions) == len(self.variables[group.name].places)

    def _free_name(self, group: PriorGroup) -> str:
        return group.name if len(group.names) > 1 else f"rest_of_{group.name}"

    def _name_of(self, given: Given) -> str:
        return self.layout.parameters[given.positions[0]].name

    def _is_ours_already(self, given: Given) -> bool:
        """Has the user given a name the variable that bears it?"""
        variable = self.variables[self._name_of(given)]
        bearer = self.model.root.named_vars.get(self.model.name_for(variable.name))
        return bearer is given.original and len(given.positions) == len(variable.places)

    def _check_names(self, names: Collection[str]) -> None:
        self.taken = {*self.model.root.named_vars, *map(self.model.name_for, names)}
        if len(set(names)) < len(names):
            twice = next(name for name in names if list(names).count(name) > 1)
            raise ModelError(f"In PyMC, {twice!r} names something else than a coefficient. Rename the coefficient.")
        held = {*self.model.root.named_vars, *self.model.coords}
        if clashes := [name for name in map(self.model.name_for, names) if name in held]:
            raise ModelError(
                f"The PyMC model has {listing(map(repr, clashes))} already. Give build another name=, which goes "
                "before the names of its variables. To use a variable of yours for a parameter, give it in params=."
            )

    def _dim_of(self, variable: labelled.Variable) -> str | None:
        return None if variable.dim is None else self._dim(variable.dim, variable.coords)

    def _dim(self, wanted: str, values: Collection[Any]) -> str:
        """A dimension with these coordinates, under another name if the model has that for something else."""
        coords, dim = self.model.coords, wanted
        while dim in self.taken or (dim in coords and tuple(coords[dim] or ()) != tuple(values)):
            dim = f"{self.model.name or self.outcomes.problem.outcome_name}_{dim}"
        self.model.add_coord(dim, values)
        return dim
