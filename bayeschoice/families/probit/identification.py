"""What the data can tell apart: instruments, exclusions, and parameters that rest on the prior."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayeschoice.errors import MismatchError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.algebra import Linear
from bayeschoice.spec.design import Design
from bayeschoice.spec.identification import check_design
from bayeschoice.spec.separation import separating

if TYPE_CHECKING:
    from bayeschoice.families.probit.problem import ProbitProblem

type Regressors = tuple[Array, list[Array]]  # an equation's cases, and its columns that vary among them

WEAK_F = 10.0  # Staiger and Stock's (1997) rule of thumb


@dataclass(frozen=True)
class FirstStage:
    """The strength of a variable's instruments, given the other first stages (Sanderson and Windmeijer 2016)."""

    variable: str
    instruments: list[str]
    f: float
    partial_r_squared: float


class Identification:
    def __init__(self, problem: "ProbitProblem") -> None:
        self.problem = problem
        self.equations = problem.equations
        # A coefficient that stands in several equations may be known from any one of them.
        uses = Counter(label for design in self.equations.parts for label in design.positions)
        self.shared = {label for label, count in uses.items() if count > 1}

    def check(self) -> None:
        faults, equations, held = self.problem.cases.faults, self.equations, self.problem.held_labels
        for design in equations.parts:
            with faults.gathering():
                check_design(design, held | self.shared)
        if equations.rows.size == equations.rows.endogenous:
            faults.add(MismatchError("Everyone considers everything, so there is nothing to explain. Check the sets."))
        for name, values in zip(equations.variables, equations.responses.endogenous, strict=True):
            if np.ptp(values) == 0:
                faults.add(MismatchError(f"The endogenous variable {name!r} is the same in every case. Leave it out."))
        faults.raise_any()
        for stage in self.first_stages:
            if stage.partial_r_squared > 1 - 1e-12:
                faults.add(MismatchError(f"The first stage of {stage.variable!r} fits it exactly. Remove its copy."))
            elif not stage.instruments and self._needs_instrument(stage.variable):
                faults.add(
                    MismatchError(
                        f"The endogenous variable {stage.variable!r} has no excluded instrument of its own, so its "
                        "effect cannot be told from its errors' correlation. Add to its first stage a column that "
                        "utilities= and consideration= leave out: at least one for each endogenous variable."
                    )
                )
        faults.raise_any()

    def doubts(self) -> list[str]:
        return [*self._instrument_doubts(), *self._exclusion_doubts()]

    @cached_property
    def first_stages(self) -> list[FirstStage]:
        observed = self.equations.responses.endogenous
        terms = [_slot_terms(design)[0] for design in self.equations.first_stages]
        fitted = [d - _residual(d, list(own.values())) for d, own in zip(observed, terms, strict=True)]
        outcome_equations = _regressors(self.equations.utilities) + _regressors(self.equations.consideration)
        stages = []
        for k, (name, own) in enumerate(zip(self.equations.variables, terms, strict=True)):
            instruments = [label for label, column in own.items() if _is_new(column, outcome_equations)]
            controls = [np.ones(observed.shape[1]), *(x for label, x in own.items() if label not in instruments)]
            controls += fitted[:k] + fitted[k + 1 :]
            without, within = _basis(controls), _basis([*controls, *own.values()])
            added, left = len(within) - len(without), max(observed.shape[1] - len(within), 1)
            before, after = (np.sum(_residual(observed[k], basis) ** 2) for basis in (without, within))
            f = (before - after) / max(added, 1) / max(after / left, 1e-300)
            stages.append(FirstStage(name, instruments if added else [], f, 1 - after / before if before else 1.0))
        return stages

    @cached_property
    def unsupported(self) -> dict[str, list[str]]:
        problem, responses, names = self.problem, self.equations.responses, self.problem.cases.alternatives
        found: dict[str, list[str]] = {}
        for j in np.flatnonzero(~responses.considered.any(axis=1) & responses.offered.any(axis=1)):
            found[f"Nobody considers {names[j]!r}"] = self._labels_of(names[j])
        if self.equations.has_utility.any():
            for j in np.flatnonzero(~responses.chosen.any(axis=1) & responses.considered.any(axis=1)):
                own = self._labels_of(names[j], ["cov", "rho", *(label.partition("[")[0] for label in self._utility)])
                found[f"Nobody chose {names[j]!r}"] = own
            found |= self._pairs_never_compared()
            varying = any(own for _, own in _regressors(self.equations.utilities))
            if not (varying or np.ptp(1 * responses.considered, axis=1).any()):
                found["Neither the utilities nor the sets vary between cases"] = self._free("cov")
        named = {problem.layout.position[label] for own in (*found.values(), self.shared) for label in own}
        for what, arguments in self._choices_to_separate():
            if labels := separating(*arguments, named | set(problem.fixed))[0]:
                found[f"{what} is ruled in or out perfectly (separation)"] = labels
        return found

    @property
    def _utility(self) -> list[str]:
        return list(self.equations.utilities.positions)

    def _labels_of(self, alternative: str, names: Sequence[str] | None = None) -> list[str]:
        parameters = self.problem.layout.parameters
        return [p.label for p in parameters if alternative in p.index and (names is None or p.name in names)]

    def _pairs_never_compared(self) -> dict[str, list[str]]:
        considered, names = self.equations.responses.considered, self.problem.cases.alternatives
        found = {}
        for j, k in itertools.combinations(np.flatnonzero(considered.any(axis=1)), 2):
            if not (considered[j] & considered[k]).any():
                pair = [names[i] for i in (j, k) if names[i] != self.equations.reference]
                found[f"No set holds both {names[j]!r} and {names[k]!r}"] = [f"cov[{pair[0]}, {pair[-1]}]"]
        return found

    def _choices_to_separate(self) -> Iterator[tuple[str, tuple[Design, Array, Array]]]:
        """The choices; and considering, as a choice between 0 and the index in each case for each alternative."""
        equations, counted = self.equations, self.problem.case_weights > 0
        if equations.utilities.positions:
            yield "An alternative", (equations.utilities, equations.responses.chosen, counted)
        if (design := equations.consideration).positions and design.linear:
            terms, zeros = _slot_terms(design), np.zeros(len(counted))
            slopes = {label: np.concatenate([own.get(label, zeros) for own in terms]) for label in design.positions}
            stacked = Design(
                [Linear(), Linear(0.0, {**slopes})], design.positions, np.tile(design.available.ravel(), (2, 1))
            )
            inside = equations.responses.considered[equations.has_index].ravel()
            yield "Considering", (stacked, 1.0 * np.array([~inside, inside]), np.tile(counted, len(terms)))

    def _free(self, switch: str) -> list[str]:
        return [entry.parameter.label for entry in self.problem.covariance.free_entries if entry.switch == switch]

    def _needs_instrument(self, variable: str) -> bool:
        entries = self.problem.covariance.free_entries
        correlated = any(e.switch == "endogeneity" and e.parameter.index[1] == variable for e in entries)
        return correlated and self.equations.uses(variable)

    def _instrument_doubts(self) -> Iterator[str]:
        for stage, values in zip(self.first_stages, self.equations.responses.endogenous, strict=True):
            if stage.f < WEAK_F and self._needs_instrument(stage.variable):
                yield (
                    f"The instrument for {stage.variable!r} is weak: the first-stage F of {listing(stage.instruments)} "
                    f"is {stage.f:.1f}, under {WEAK_F:g}. Its effect then leans on the prior and on the errors being "
                    "normal. Look for a stronger instrument."
                )
            if len(np.unique(values)) == 2:
                yield (
                    f"The endogenous variable {stage.variable!r} takes only two values, but its error is modelled as "
                    "normal, so the correction for endogeneity may be wrong. Use a continuous measure of it."
                )

    def _exclusion_doubts(self) -> Iterator[str]:
        utilities, indices = _regressors(self.equations.utilities), _regressors(self.equations.consideration)
        if self._free("rho") and not any(_is_new(x, utilities, mask) for mask, own in indices for x in own):
            yield (
                "Nothing moves consideration alone: every column of consideration= is in utilities= too. rho is then "
                "known only through the errors being normal. Add such a column, or set switch_off=['rho']."
            )
        pairs = itertools.permutations([(mask, own) for mask, own in utilities if own], 2)
        specific = any(_is_new(x, [other], mask) for (mask, own), other in pairs for x in own)
        if self._free("cov") and not specific:
            yield (
                "No column of utilities= differs between alternatives, so the covariance of utilities is barely "
                "identified (Keane 1992). Add an attribute such as cost_{alt}, or set switch_off=['cov']."
            )


def _slot_terms(design: Design) -> list[dict[str, Array]]:
    """For each slot, the column of each coefficient in it."""
    label_at = {position: label for label, position in design.positions.items()}
    terms: list[dict[str, Array]] = [{} for _ in design.forms]
    for slot, position, slope in design.generic.slopes():
        terms[slot][label_at[position]] = terms[slot].get(label_at[position], 0.0) + slope
    return terms


def _regressors(design: Design) -> list[Regressors]:
    slots = [(mask, own) for mask, own in zip(design.available, _slot_terms(design), strict=True) if mask.any()]
    return [(mask, [x for x in own.values() if np.ptp(x[mask]) > 0]) for mask, own in slots]


def _basis(columns: Sequence[Array]) -> Array:
    """Orthonormal rows that span the columns, by Gram and Schmidt's method."""
    basis = np.empty((0, len(columns[0])))
    for column in columns:
        rest = column - (basis @ column) @ basis
        rest -= (basis @ rest) @ basis
        if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(column):
            basis = np.vstack([basis, rest / length])
    return basis


def _residual(values: Array, columns: Sequence[Array] | Array) -> Array:
    basis = _basis([np.zeros(len(values)), *columns])
    return values - (basis @ values) @ basis


def _is_new(column: Array, equations: Sequence[Regressors], known: Array | bool = True) -> bool:
    """Does the column vary, where it is ``known``, in a way that none of these equations' columns could copy?"""
    for mask, own in equations:
        both = mask & known
        if both.sum() > 2 * (len(own) + 1) and np.ptp(column[both]) > 0:
            rest = _residual(column[both], [np.ones(both.sum()), *(x[both] for x in own)])
            if np.linalg.norm(rest) < 1e-7 * np.linalg.norm(column[both] - column[both].mean()):
                return False
    return bool(np.ptp(column) > 0)
