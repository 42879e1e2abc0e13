"""What the data can tell apart: instruments, exclusions, and parameters that rest on the prior."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayeschoice.errors import MismatchError
from bayeschoice.families.probit.instruments import FirstStage, Instruments
from bayeschoice.families.probit.regressors import is_new, regressors, slot_terms
from bayeschoice.families.probit.system import ProbitSystem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.algebra import Linear
from bayeschoice.terms.design import Design
from bayeschoice.terms.identification import check_design
from bayeschoice.terms.separation import separating


class Identification:
    def __init__(self, problem: ProbitSystem) -> None:
        self.problem = problem
        self.equations = problem.equations
        # A coefficient that stands in several equations may be known from any one of them.
        self.blocks = [*_stacked(self.equations.first_stages), self.equations.consideration, self.equations.utilities]
        uses = Counter(label for design in self.blocks for label in design.positions)
        self.shared = {label for label, count in uses.items() if count > 1}

    def check(self) -> None:
        faults, equations, held = self.problem.cases.faults, self.equations, self.problem.held_labels
        for design in self.blocks:
            with faults.gathering():
                check_design(design, held | self.shared)
        if equations.rows.size == equations.rows.endogenous:
            faults.add(MismatchError("Everyone considers everything, so there is nothing to explain. Check the sets."))
        answers = equations.answers
        for variable, values, known in zip(equations.variables, answers.endogenous, answers.known, strict=True):
            if len(np.unique(values[known])) < 2:
                faults.add(
                    MismatchError(f"The endogenous variable {variable.name!r} is the same in every case. Leave it out.")
                )
        faults.raise_any()
        for mistake in self.instruments.mistakes():
            faults.add(MismatchError(mistake))
        faults.raise_any()

    def doubts(self) -> list[str]:
        return [*self.instruments.doubts(), *self._exclusion_doubts()]

    @cached_property
    def instruments(self) -> Instruments:
        return Instruments(self.problem)

    @property
    def first_stages(self) -> list[FirstStage]:
        return self.instruments.first_stages

    @cached_property
    def unsupported(self) -> dict[str, list[str]]:
        problem, names, counted = self.problem, self.problem.cases.alternatives, self.problem.case_weights > 0
        answers = self.equations.answers
        offered, considered, chosen = (x[:, counted] for x in (answers.offered, answers.considered, answers.chosen))
        found: dict[str, list[str]] = {}
        for j in np.flatnonzero(~considered.any(axis=1) & offered.any(axis=1)):
            found[f"Nobody considers {names[j]!r}"] = self._labels_of(names[j])
        if self.equations.has_utility.any():
            for j in np.flatnonzero(~chosen.any(axis=1) & considered.any(axis=1)):
                own = self._labels_of(names[j], ["cov", "rho", *map(self.equations.utilities.name_of, self._utility)])
                found[f"Nobody chose {names[j]!r}"] = own
            found |= self._pairs_never_compared(considered)
            varying = any(own for _, own in regressors(self.equations.utilities))
            if not (varying or np.ptp(1 * considered, axis=1).any()):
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

    def _pairs_never_compared(self, considered: Array) -> dict[str, list[str]]:
        names, found = self.problem.cases.alternatives, {}
        for j, k in itertools.combinations(np.flatnonzero(considered.any(axis=1)), 2):
            if not (considered[j] & considered[k]).any():
                pair = [names[i] for i in (j, k) if names[i] != self.equations.reference]
                found[f"No set holds both {names[j]!r} and {names[k]!r}"] = [
                    f"cov[{pair[0]}, {pair[-1]}]",
                    *self._between(names[j], names[k]),
                ]
        return found

    def _between(self, *pair: str) -> list[str]:
        """The covariances of each alternative's own endogenous variables with the other's, and with its utility."""
        owners = {variable.name: variable.alt for variable in self.equations.variables if variable.alt}
        own = [p for p in self.problem.layout.parameters if p.name == "cov" and p.index[-1] in owners]
        return [p.label for p in own if {owners.get(name, name) for name in p.index} == set(pair)]

    def _choices_to_separate(self) -> Iterator[tuple[str, tuple[Design, Array, Array]]]:
        """The choices; and considering, as a choice between 0 and the index in each case for each alternative."""
        equations, counted = self.equations, self.problem.case_weights > 0
        if equations.utilities.positions:
            yield "An alternative", (equations.utilities, equations.answers.chosen, counted)
        if (design := equations.consideration).positions and design.linear:
            terms, zeros = slot_terms(design), np.zeros(len(counted))
            slopes = {label: np.concatenate([own.get(label, zeros) for own in terms]) for label in design.positions}
            stacked = Design(
                [Linear(), Linear(0.0, {**slopes})], design.positions, np.tile(design.available.ravel(), (2, 1))
            )
            inside = equations.answers.considered[equations.has_index].ravel()
            yield "Considering", (stacked, 1.0 * np.array([~inside, inside]), np.tile(counted, len(terms)))

    def _free(self, switch: str) -> list[str]:
        return [entry.parameter.label for entry in self.problem.covariance.free_entries if entry.switch == switch]

    def _exclusion_doubts(self) -> Iterator[str]:
        utilities, indices = regressors(self.equations.utilities), regressors(self.equations.consideration)
        if self._free("rho") and not any(is_new(x, utilities, mask) for mask, own in indices for x in own):
            yield (
                "Nothing moves consideration alone: every column of consideration= is in utilities= too. rho is then "
                "known only through the errors being normal. Add such a column, or set switch_off=['rho']."
            )
        pairs = itertools.permutations([(mask, own) for mask, own in utilities if own], 2)
        specific = any(is_new(x, [other], mask) for (mask, own), other in pairs for x in own)
        if self._free("cov") and not specific:
            yield (
                "No column of utilities= differs between alternatives, so the covariance of utilities is barely "
                "identified (Keane 1992). Add an attribute such as cost_{alt}, or set switch_off=['cov']."
            )


def _stacked(stages: Sequence[Design]) -> list[Design]:
    """The first stages as one design, if there are any."""
    if not stages:
        return []
    positions = {label: at for stage in stages for label, at in stage.positions.items()}
    available = np.vstack([stage.available for stage in stages])
    return [Design([stage.forms[0] for stage in stages], positions, available, known=stages[0].known)]
