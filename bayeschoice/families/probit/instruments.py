"""How strong the instruments are given all else that the model holds, and what a first stage wrongly leaves out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bayeschoice.errors import listing
from bayeschoice.families.probit.endogenous import users, varies_within_cases
from bayeschoice.families.probit.regressors import Terms, basis_of, extended, is_new, regressors, residual, slot_terms
from bayeschoice.families.probit.system import ProbitSystem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import by_alternative
from bayeschoice.terms.design import Design
from bayeschoice.terms.expressions import Apply, Name, Node, names, parse

WEAK_F = 10.0  # Staiger and Stock's (1997) rule of thumb
_SIZES = (0.001, 0.01)  # of the tests for a first column that a first stage leaves out, and for further ones
_KEYWORDS = ("consideration", "utilities")


@dataclass(frozen=True)
class FirstStage:
    """The strength of the instruments for a variable, or for several that share their coefficients.

    ``f`` is conditional on the other endogenous variables (Sanderson and Windmeijer 2016), and on every exogenous
    column of the utilities and of consideration. ``needs`` has those that a variable depends on but leaves out.
    """

    variable: str
    instruments: list[str]
    f: float
    partial_r_squared: float
    needs: dict[str, list[str]]


class _Control(NamedTuple):
    """An exogenous column of an equation, which is 0 outside that equation's ``cases``."""

    label: str
    alt: str | None
    expression: object
    cases: Array
    values: Array


class Instruments:
    def __init__(self, problem: ProbitSystem) -> None:
        self.problem, self.equations = problem, problem.equations
        self.variables, self.alternatives = problem.equations.variables, problem.cases.alternatives
        self.values, self.known = problem.answers.endogenous, problem.answers.known
        self.zeros = {at for at, value in problem.fixed.items() if value == 0}
        self.own = [slot_terms(design, self.zeros)[0] for design in problem.equations.first_stages]
        self.users = [users(variable, problem.model, self.alternatives) for variable in self.variables]
        correlated = {e.parameter.index[1] for e in problem.covariance.free_entries if e.switch == "endogeneity"}
        self.instrumented = [k for k, v in enumerate(self.variables) if v.name in correlated and self.users[k]]

    @cached_property
    def first_stages(self) -> list[FirstStage]:
        return [self._first_stage(group) for group in self._groups]

    def mistakes(self) -> Iterator[str]:
        for variable, values, known, own in zip(self.variables, self.values, self.known, self.own, strict=True):
            rest = residual(values, basis_of([1.0 * known, *own.values()]))
            if rest @ rest < 1e-12 * known.sum() * values[known].var():
                yield (
                    f"The first stage of {variable.name!r} fits it exactly, so it has no error of its own. Remove its "
                    "copy from that expression, or leave the variable out of endogenous=."
                )
        for group, stage in zip(self._groups, self.first_stages, strict=True):
            if not stage.instruments and group[0] in self.instrumented:
                differing = ", and that differs between the alternatives" if len(group) > 1 else ""
                yield (
                    f"The endogenous variable {stage.variable!r} has no excluded instrument of its own, so its effect "
                    "cannot be told from its errors' correlation. Add to its first stage a column that utilities= and "
                    f"consideration= leave out{differing}: at least one for each endogenous variable."
                )

    def doubts(self) -> Iterator[str]:
        for group, stage in zip(self._groups, self.first_stages, strict=True):
            if stage.f < WEAK_F and group[0] in self.instrumented:
                others = " and the other endogenous variables" if set(self.instrumented) - set(group) else ""
                yield (
                    f"The instrument for {stage.variable!r} is weak: given the model's other columns{others}, the "
                    f"first-stage F of {listing(stage.instruments)} is {stage.f:.1f}, under {WEAK_F:g}. Its effect "
                    "then leans on the prior and on the errors being normal. Look for a stronger instrument."
                )
            for name, needs in stage.needs.items():
                foreign = any(column.endswith("]") for column in needs)
                yield (
                    f"The first stage of {name!r} leaves out {listing(map(repr, needs), 20)}, which the model holds "
                    "elsewhere and the data shows it to depend on. Its error is then not independent of those columns, "
                    "so effects are biased, however narrow their intervals. Add them to its expression in endogenous="
                    f"{'; give the value of another alternative a column of its own' if foreign else ''}."
                )
        for variable, values, known in zip(self.variables, self.values, self.known, strict=True):
            if len(np.unique(values[known])) == 2:
                yield (
                    f"The endogenous variable {variable.name!r} takes only two values, but its error is modelled as "
                    "normal, so the correction for endogeneity may be wrong. Use a continuous measure of it."
                )

    # Which columns are endogenous

    @cached_property
    def _designs(self) -> tuple[Design, Design]:
        return self.equations.designs_at(self.values)

    @cached_property
    def _terms(self) -> list[Terms]:
        return self._terms_of(self._designs)

    def _terms_of(self, designs: Sequence[Design]) -> list[Terms]:
        """At one point, so that they can be compared."""
        points = [None if own.linear else 0.5 * own.sizes for own in self._designs]
        return [
            slot_terms(d, self.zeros, None if at is None else d.slopes_at(at))
            for d, at in zip(designs, points, strict=True)
        ]

    @cached_property
    def _moved(self) -> list[set[tuple[int, int, str]]]:
        """For each variable, the (design, slot, label) of each column that changes when its values are passed round."""
        moved = []
        for k, known in enumerate(self.known):
            values = self.values.copy()
            values[k, known] = np.roll(values[k, known], 1)
            changed = self._terms_of(self.equations.designs_at(values, checked=False))
            moved.append(
                {
                    (part, slot, label)
                    for part, terms in enumerate(self._terms)
                    for slot, own in enumerate(terms)
                    for label, x in own.items()
                    if not np.array_equal(x, changed[part][slot].get(label, np.nan))
                }
            )
        return moved

    @cached_property
    def _controls(self) -> list[_Control]:
        """A utility that the data gives only within the sets is left aside, since the sets are outcomes."""
        found, moved, offered = [], set().union(*self._moved), self.problem.answers.offered
        for part, has in enumerate((self.equations.has_index, self.equations.has_utility)):
            given = by_alternative(getattr(self.problem.model, _KEYWORDS[part]), self.alternatives, _KEYWORDS[part])
            for slot, j in enumerate(np.flatnonzero(has)):
                alt, cases = self.alternatives[j], self._designs[part].available[slot]
                for label, x in self._terms[part][slot].items() if np.array_equal(cases, offered[j]) else ():
                    if (part, slot, label) not in moved and np.isfinite(x).all():
                        found.append(_Control(label, alt, given[alt], cases, x))
        return found

    @cached_property
    def _groups(self) -> list[list[int]]:
        """The variables, with those together that are different alternatives' values of one regressor."""
        groups = defaultdict(list)
        for k, variable in enumerate(self.variables):
            pooled = k in self.instrumented and self.users[k] == [variable.alt]
            groups[frozenset(label for *_, label in self._moved[k]) if pooled else k].append(k)
        found = []
        for group in groups.values():
            distinct = len({self.variables[k].alt for k in group}) == len(group)
            found += [group] if distinct else [[k] for k in group]
        return found

    # Strength

    def _first_stage(self, group: list[int]) -> FirstStage:
        strength = self._pooled(group) if len(group) > 1 else self._alone(group[0])
        needs = {self.variables[k].name: own for k in group if k in self.instrumented and (own := self._needs(k))}
        return FirstStage(", ".join(self.variables[k].name for k in group), *strength, needs)

    def _alone(self, k: int) -> tuple[list[str], float, float]:
        """Over the cases in which the variable has an effect."""
        offered, weights = self.problem.answers.offered, self.problem.weights
        cases = self.known[k] & (offered[np.isin(self.alternatives, self.users[k])].any(axis=0) | (not self.users[k]))
        others = [j for j in self.instrumented if j != k]
        equations = [equation for design in self._designs for equation in regressors(design, self.zeros)]
        excluded = {
            j: [name for name, x in self.own[j].items() if is_new(x, equations, self.known[j])] for j in (k, *others)
        }
        others = [j for j in others if excluded[j]]  # one with no instrument is refused by itself
        controls = [*offered, *self.known, *(control.values for control in self._controls)]
        controls += [x for j in (k, *others) for label, x in self.own[j].items() if label not in excluded[j]]
        instruments = [self.own[j][label] for j in (k, *others) for label in excluded[j]]
        root = cases * np.sqrt(weights)
        surplus, f, share = _strength(
            self.values[k] * root,
            list(self.values[others] * root),
            [x * root for x in instruments],
            [root, *(x * root for x in controls)],
            weights @ cases,
        )
        return excluded[k] if surplus > 0 else [], f, share

    def _pooled(self, group: list[int]) -> tuple[list[str], float, float]:
        """Over cases and alternatives at once. Where the variables stand in utilities, only differences count."""
        offered, weights = self.problem.answers.offered, self.problem.weights
        within = any(_KEYWORDS[part] == "utilities" for part, *_ in self._moved[group[0]])

        def stacked(parts: Sequence[tuple[str | None, Array]]) -> Array:
            x = np.zeros(offered.shape)
            for alt, values in parts:
                x[self.alternatives.index(str(alt))] += values
            size = np.abs(x).max()
            x = (x - within * (x * offered).sum(axis=0) / np.maximum(offered.sum(axis=0), 1)) * offered
            return (x * (np.abs(x) > 1e-12 * size) * np.sqrt(weights)).ravel()

        def by_label(parts: Iterator[tuple[str, str | None, Array]]) -> dict[str, Array]:
            found = defaultdict(list)
            for label, alt, values in parts:
                found[label].append((alt, values))
            return {label: stacked(own) for label, own in found.items()}

        def regression(members: list[int]) -> tuple[Array, dict[str, Array]]:
            places = [(k, alt) for k in members for alt in self.users[k]]
            own = by_label((label, alt, x) for k, alt in places for label, x in self.own[k].items())
            return stacked([(alt, self.values[k]) for k, alt in places]), own

        controls = [stacked([(alt, mask)]) for alt, mask in zip(self.alternatives, offered, strict=True)]
        controls += by_label((control.label, control.alt, control.values) for control in self._controls).values()
        values, own = regression(group)
        others = [regression(other) for other in self._groups if other != group and other[0] in self.instrumented]
        instruments = [*own.values(), *(x for _, theirs in others for x in theirs.values())]
        count = weights @ np.maximum(offered.sum(axis=0) - within, 0)
        surplus, f, share = _strength(values, [theirs for theirs, _ in others], instruments, controls, count)
        basis = basis_of(controls)
        return [label for label, x in own.items() if surplus > 0 and len(extended(basis, [x])) > len(basis)], f, share

    # What a first stage leaves out

    def _needs(self, k: int) -> list[str]:
        """The columns that the model holds elsewhere, and that explain the variable beyond its first stage."""
        known, own = self.known[k], list(self.own[k].values())
        theirs = [
            _Control(label, variable.alt, variable.first_stage, self.known[j], x)
            for j, variable in enumerate(self.variables)
            for label, x in self.own[j].items()
        ]
        left_out = [
            control
            for control in (*self._controls, *theirs)
            if (control.cases & known).any() and is_new(control.values, [(known, own)], control.cases & known)
        ]
        if not left_out:
            return []
        root, count = known * np.sqrt(self.problem.weights), self.problem.weights @ known
        basis = basis_of([x * root for x in (known, *self.problem.answers.offered, *own)])
        columns = np.array([control.values * root for control in left_out])
        taken = _selected(self.values[k] * root, basis, columns, count)
        return list(dict.fromkeys(self._words(left_out[i], k) for i in taken))

    def _words(self, control: _Control, k: int) -> str:
        """A control as the user would write it: its term without the coefficient, or else its columns."""
        cases, binder = self.problem.cases, self.problem.model.binder(self.problem.cases, self.problem.coding)
        layout, alt = self.problem.layout, str(control.alt)
        name = layout.parameters[layout.position[control.label]].name

        def is_it(node: Node) -> bool:
            return isinstance(node, Name) and node.name.replace("{alt}", alt) == name

        term = parse(str(control.expression))
        while isinstance(term, Apply):
            inner = next(part for part in term.arguments if any(map(is_it, names(part))))
            if is_it(inner) and term.operation not in ("+", "neg"):
                break
            term = inner
        read = [part for node in names(term) for part in (node, *node.index) if isinstance(part, Name)]
        columns = [node.name.replace("{alt}", alt) for node in read if not binder.is_coefficient(node)]
        columns = [column for column in dict.fromkeys(columns) if column != "alt" and cases.header(column) is not None]
        elsewhere = control.alt != self.variables[k].alt
        columns = [f"{c}[{alt}]" if elsewhere and varies_within_cases(cases, c) else c for c in columns]
        return " and ".join(columns) or control.label


def _selected(values: Array, basis: Array, columns: Array, count: float) -> list[int]:
    """Forward selection, for as long as the columns that are left explain ``values``, together or one alone."""
    whole, taken = extended(basis, columns), list[int]()
    least = np.sum(residual(values, whole) ** 2)
    if not (least > 1e-20 * values @ values and count > 2 * len(whole)):
        return []
    variance, shortest = least / (count - len(whole)), 1e-12 * np.sum(columns**2, axis=1) + 1e-300
    for left in range(len(whole) - len(basis), 0, -1):
        rest, size = residual(columns, basis), _SIZES[bool(taken)]
        alone = (rest @ values) ** 2 / np.maximum(np.sum(rest**2, axis=1), shortest) / variance
        together = (np.sum(residual(values, basis) ** 2) - least) / variance
        if together < chdtri(left, size) and alone.max() < chdtri(1, size / left):
            break
        taken.append(int(alone.argmax()))
        basis = extended(basis, [columns[taken[-1]]])
    return taken


def _strength(
    values: Array,
    others: Sequence[Array],
    instruments: Sequence[Array],
    controls: Sequence[Array],
    count: float,
) -> tuple[int, float, float]:
    """How many more instruments there are than ``others``, the conditional F, and the partial R squared."""
    without = basis_of(controls)
    excluded = extended(without, instruments)[len(without) :]
    rest, surplus = residual(values, without), len(excluded)
    theirs = extended(without, others)[len(without) :]
    if len(theirs):  # less what two-stage least squares puts down to the other variables
        rest = rest - np.linalg.lstsq(excluded @ theirs.T, excluded @ rest)[0] @ theirs
        surplus -= len(theirs)
    total, explained = rest @ rest, np.sum((excluded @ rest) ** 2)
    if surplus < 1 or not total > 0:
        return surplus, 0.0, 0.0
    variance = max(total - explained, 1e-15 * total) / max(count - len(without) - len(excluded), 1)
    return surplus, float(explained / surplus / variance), float(explained / total)
