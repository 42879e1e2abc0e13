"""The transition matrices as a function of the parameters, however they were specified."""

from collections.abc import Sequence

import numpy as np

from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Layout, Parameter
from bayeschoice.terms.simplexes import Simplexes

NO_MOVE = -1
_ROUNDING = 1e-3  # published probabilities may miss 1 by this much

IGNORE_HINT = 'impossible_moves="ignore" leaves such moves out, and keeps the choices.'


class Transitions:
    """Matrices that are known. Subclasses estimate theirs.

    ``observed`` holds, for each row of the data, the probability that scores the move into it, or `NO_MOVE`.
    """

    def __init__(self, pattern: Moves, panel: Panel) -> None:
        self.pattern, self.panel = pattern, panel
        self.positions = np.zeros(0, dtype=int)
        self.observed = np.full(len(panel.unit), NO_MOVE)

    def probabilities(self, theta: Array) -> Array:
        """The estimated probabilities."""
        return theta[self.positions]

    def moves(self, probabilities: Array) -> Moves:
        return self.pattern

    def pullback(self, theta: Array, in_chances: Array, counts: Array) -> Array:
        """The gradient at ``positions``, from one in the entries of ``F``, plus that of ``counts @ ln p``."""
        return np.zeros(0)

    def frequencies(self, counts: Array) -> Array:
        return np.zeros(0)

    def blocks(self, fixed: dict[int, float]) -> list[Simplexes]:
        return []

    def completed(self, params: dict[str, float]) -> dict[str, float]:
        """A user's parameters, checked."""
        return params

    def columns(self, entries: Array) -> dict[str, Array]:
        """What a simulated panel records of the entry of ``F`` that led to each row, besides the state."""
        return {}

    def check_moves(self, action: Array, ends: Array, refuse: bool) -> None:
        """Is each row's state one that the row before could lead to? What follows a row that ``ends`` is no move."""
        panel, states = self.panel, self.panel.grid.size
        rows = np.flatnonzero((panel.previous >= 0) & ~ends[panel.previous] & panel.counted)
        before = panel.previous[rows]
        made = (action[before] * states + panel.state[before]) * states + panel.state[rows]
        rows = rows[~np.isin(made, self.pattern.rows * states + self.pattern.targets)]
        if rows.size == 0:
            return
        cases, names, before = panel.cases, panel.grid.labels, panel.previous[rows[0]]
        found = (
            f"The transitions forbid the move into {cases.name_rows(rows)}: the first is from state "
            f"{names[panel.state[before]]!r} to {names[panel.state[rows[0]]]!r} after "
            f"{cases.alternatives[action[before]]!r}."
        )
        if not panel.dated:
            cases.notes.append(
                f"{found} That is harmless if a unit's rows are shuffled or have gaps, since their order does not "
                "enter the likelihood. Give period= to have the moves checked."
            )
        elif refuse:
            cases.fault(f"{found} Correct the states or the transitions. {IGNORE_HINT}")
        else:
            cases.notes.append(f"{found} Those moves are left out.")


class EstimatedTransitions(Transitions):
    """Each entry of ``F`` is the probability that ``source`` names, or 1 where that is `NO_MOVE`."""

    def __init__(
        self, pattern: Moves, panel: Panel, source: Array, group: Array, parameters: Sequence[Parameter], layout: Layout
    ) -> None:
        super().__init__(pattern, panel)
        self.source, self.group, self.parameters = source, group, parameters
        self.positions = np.array([layout.add(parameter) for parameter in parameters], dtype=int)
        self.simplexes = Simplexes(self.positions, group)

    def probabilities(self, theta: Array) -> Array:
        values = theta[self.positions]
        return values / self.simplexes.sums(values)

    def moves(self, probabilities: Array) -> Moves:
        return Moves(self.pattern.starts, self.pattern.targets, np.concatenate((probabilities, (1.0,)))[self.source])

    def pullback(self, theta: Array, in_chances: Array, counts: Array) -> Array:
        sums = self.simplexes.sums(theta[self.positions])
        p = theta[self.positions] / sums
        in_p = np.bincount(self.source + 1, in_chances, len(p) + 1)[1:] + counts / np.maximum(p, 1e-300)
        return (in_p - self.simplexes.sums(p * in_p)) / sums

    def frequencies(self, counts: Array) -> Array:
        counts = np.maximum(counts, 1e-9)
        return counts / self.simplexes.sums(counts)

    def blocks(self, fixed: dict[int, float]) -> list[Simplexes]:
        held = np.isin(self.positions, list(fixed))
        values = np.array([fixed.get(int(position), 0.0) for position in self.positions])
        if (wrong := (self.simplexes.sums(1.0 * held) > 0) & ~(held & self._sum_to_one(values))).any():
            raise ModelError(f"fixed= must hold all of {self._named(wrong)}, with a sum of 1, or none of them.")
        return [] if held.all() else [Simplexes(self.positions[~held], self.group[~held])]

    def completed(self, params: dict[str, float]) -> dict[str, float]:
        """One probability of a set may be left out, as published tables do."""
        values = np.array([params.get(parameter.label, np.nan) for parameter in self.parameters])
        absent, sums = np.isnan(values), self.simplexes.sums
        lone = absent & (sums(1.0 * absent) == 1)
        values[lone] = np.maximum(1 - sums(np.nan_to_num(values)), 0)[lone]
        if (wrong := ~np.isnan(sums(values)) & ~self._sum_to_one(values)).any():
            raise ModelError(f"{self._named(wrong)} must sum to 1, not {sums(values)[wrong][0]:g}. Give them all.")
        if forbidden := [i for i in np.flatnonzero(lone & (values < 1e-12)).tolist() if i in self.observed]:
            rows = self.panel.cases.name_cases(self.observed == forbidden[0])
            raise MismatchError(
                f"The parameters forbid the move into {rows}: they leave nothing for "
                f"{self.parameters[forbidden[0]].label}. Give it a probability, or correct the data."
            )
        return params | {self.parameters[i].label: float(values[i]) for i in np.flatnonzero(lone).tolist()}

    def _sum_to_one(self, values: Array) -> Array:
        return np.abs(self.simplexes.sums(values) - 1) <= _ROUNDING

    def _named(self, wrong: Array) -> str:
        """The first set at fault."""
        return listing(self.parameters[i].label for i in np.flatnonzero(self.group == self.group[wrong][0]).tolist())


def stated_indices(name: str, labels: Sequence[str]) -> list[str]:
    """What stands in the brackets of a user's labels for ``name``."""
    parameters = map(Parameter.from_label, labels)
    return [parameter.index[0].strip() for parameter in parameters if parameter.name == name and parameter.index]
