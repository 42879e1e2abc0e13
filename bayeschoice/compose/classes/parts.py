"""Each class's own problem and membership utility, and where their parameters stand in the whole."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschoice.compose.classes.keywords import ClassKeywords
from bayeschoice.contract.abilities import censoring, objective
from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.model.model import Model
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import OTHERS, Binder, Slot
from bayeschoice.terms.design import Design, Varying
from bayeschoice.terms.parameters import Coding, Layout, Parameter, setting_for, squeezed
from bayeschoice.terms.space import check_keys


@dataclass(frozen=True)
class ClassPart:
    """A class's problem, whose own ``theta`` is ``theta[positions]``. Classes of one model share the problem."""

    name: str
    problem: Problem
    positions: Array

    def own(self, varying: Varying | None) -> Varying:
        """Those of the whole's varying coefficients that this class has, by its own positions."""
        return {own: varying[at] for own, at in enumerate(self.positions.tolist()) if at in varying} if varying else {}


@dataclass(frozen=True)
class Membership:
    """A class's utility for each unit, ``offset + theta[positions] @ x``."""

    design: Design
    positions: Array
    x: Array
    offset: Array


def class_coding(coding: Coding, name: str, model: ClassKeywords) -> Coding:
    """What one class's model learns, as a part of ``coding``."""
    learnt = coding.learnt.setdefault("classes", {}).setdefault(name, {})
    if not model.alike:  # or else one class could take the alternatives by place, and another by name
        learnt["by_name"] = True
    return _within(coding, learnt, model, by_class=model.alike)


def _within(coding: Coding, learnt: dict[str, Any], model: ClassKeywords, by_class: bool) -> Coding:
    zeros = tuple(label for label, value in (model.fixed or {}).items() if value == 0)
    if not by_class:
        return Coding(learnt, coding.labels, coding.version, zeros)
    own = _without_class(coding.labels, model)
    return Coding(learnt, own, coding.version, _without_class(zeros, model) or ())


def read_parts(model: ClassKeywords, cases: Cases, coding: Coding, outcomes: bool, layout: Layout) -> list[ClassPart]:
    named = zip(model.names, model.class_models, strict=False)
    problems = [_joined(own, cases, class_coding(coding, name, model), outcomes) for name, own in named]
    cases.faults.raise_any()
    if model.alike:
        shared = dict.fromkeys(model.shared or (), True)
        check_keys(problems[0].layout, shared, "shared=")
        return [ClassPart(name, problems[0], _placed(problems[0].layout, layout, name, shared)) for name in model.names]
    for name, problem in zip(model.names[1:], problems[1:], strict=True):
        _check_same_outcomes(model.names[0], problems[0], name, problem)
    return [
        ClassPart(name, p, _placed(p.layout, layout, None, {})) for name, p in zip(model.names, problems, strict=True)
    ]


def read_membership(model: ClassKeywords, cases: Cases, coding: Coding, layout: Layout) -> list[Membership]:
    """One expression serves every class but the first, with coefficients by class. A dict is taken as written."""
    setting, names, taken = model.membership, model.names, len(layout)
    by_class = not isinstance(setting, Mapping)
    texts = setting if isinstance(setting, Mapping) else dict.fromkeys(names[1:], setting)
    if unknown := [name for name in texts if name not in (*names, OTHERS)]:
        raise ModelError(f"membership= names {listing(map(repr, unknown))}, but the classes are {listing(names)}.")
    own = _within(coding, coding.learnt.setdefault("membership", {}), model, by_class)
    found = []
    for name in names:
        binder = Binder(cases, own, {**(model.priors or {}), **dict.fromkeys(model.bounds or (), "")}, model.fixed)
        text = texts.get(name, texts.get(OTHERS, 0))
        design = binder.design(text, [Slot()], np.ones((1, len(cases)), dtype=bool), "membership")
        positions = _placed(binder.layout, layout, name if by_class else None, {})
        if by_class and (clashes := [layout.labels[position] for position in positions if position < taken]):
            raise ModelError(f"{listing(clashes)} stands in both the utilities and membership=. Rename one of them.")
        found.append(_by_unit(design, positions, cases))
    return found


def _joined(model: Model, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
    own = model.arrange(cases.frame, coding)
    if set(own.alternatives) != set(cases.alternatives) or not np.array_equal(own.case_of_row, cases.case_of_row):
        raise MismatchError("The classes' models must have the same cases and alternatives, and these differ.")
    problem = model.problem(cases, coding, outcomes)
    if objective(problem) is not problem:
        raise ModelError(
            "Classes mix likelihoods, and this model's weighted objective is none. Leave choice_weight= out."
        )
    model.check_keys(problem)
    return problem


def _check_same_outcomes(name: str, problem: Problem, other_name: str, other: Problem) -> None:
    same = {k: list(v) for k, v in problem.coords().items()} == {k: list(v) for k, v in other.coords().items()}
    same = same and problem.outcome_name == other.outcome_name
    if same and problem.outcomes:
        same = np.array_equal(problem.observed(), other.observed(), equal_nan=True)
        same = same and np.array_equal(censoring(problem), censoring(other))
    if not same:
        raise MismatchError(
            f"The classes {name!r} and {other_name!r} do not describe the same outcomes. Give their models the same "
            "outcome columns, codes and bounds."
        )


def _placed(own: Layout, layout: Layout, name: str | None, shared: Mapping[str, bool]) -> Array:
    """Add parameters to the whole layout, with the class's ``name`` as a last index unless they are ``shared``."""

    def indexed(p: Parameter) -> Parameter:
        if name is None or setting_for(p, shared):
            return p
        return dataclasses.replace(p, index=(*p.index, name), dim=f"{p.dim}_class" if p.index else "class")

    layout.zeros.update(indexed(Parameter.from_label(label)).label for label in own.zeros)
    layout.bases |= {indexed(Parameter.from_label(label)).label: None for label in own.bases}
    positions = np.array([layout.add(indexed(parameter)) for parameter in own.parameters], dtype=int)
    layout.curved.update(positions[list(own.curved)].tolist())
    return positions


def _without_class(labels: tuple[str, ...] | None, model: ClassKeywords) -> tuple[str, ...] | None:
    """Labels as the classes' one model knows them: ``asc[bus, 2]`` is its ``asc[bus]``. Shared ones have no class."""
    shared = dict.fromkeys(model.shared or (), True)

    def stripped(label: str) -> str:
        for name in () if setting_for(Parameter.from_label(label), shared) else model.names:
            for ending, rest in ((f"[{name}]", ""), (f",{name}]", "]")):
                if squeezed(label).endswith(squeezed(ending)):
                    return squeezed(label).removesuffix(squeezed(ending)) + rest
        return label

    return None if labels is None else tuple(dict.fromkeys(map(stripped, labels)))


def _by_unit(design: Design, positions: Array, cases: Cases) -> Membership:
    if not design.linear:
        raise ModelError("membership= must be linear in its coefficients. Apply functions to columns only.")
    x = np.zeros((len(positions) + 1, len(cases)))
    for _, column, position in design.entries:
        x[len(positions) if position == design_matrix.OFFSET else position] += design.columns[column]
    if cases.person_of is not None:
        by_person = x[:, np.unique(cases.person_of, return_index=True)[1]]
        if (varies := (by_person[:, cases.person_of] != x).any(axis=0)).any():
            cases.fault(
                f"membership= uses a column that varies within a person, in {cases.name_cases(varies)}. A person "
                "stays in one class: use columns that describe the person, such as a mean over their rows."
            )
        x = by_person
    return Membership(design, positions, np.ascontiguousarray(x[:-1]), x[-1])
