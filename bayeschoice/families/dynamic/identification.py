"""A static logit that stands in for the dynamic one, so that the usual checks of a design apply to it.

A term that is equal across actions can be identified by the states that they lead to, and terms that differ can
cancel once the future is counted. So what is checked is the slope of ``v``, not that of ``u``.
"""

from functools import cached_property
from itertools import combinations, compress

import numpy as np
import pandas as pd

from bayeschoice.errors import MismatchError
from bayeschoice.families.dynamic.discount import DISCOUNT
from bayeschoice.families.dynamic.events import PanelEvents
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.design_matrix import OFFSET
from bayeschoice.terms.algebra import Linear
from bayeschoice.terms.design import Design
from bayeschoice.terms.identification import check_design

_MOST_SWEEPS = 300

_EXCLUSION = (
    "a state variable that changes where the actions lead, or what they will pay later, and leaves today's utilities "
    "as they are"
)


class StaticEquivalent:
    """The ``design`` holds the slopes of ``v``, if units later followed an arbitrary policy.

    Its cases are ``rows`` of the data: one for each action seen in each cell.
    """

    def __init__(self, problem: PanelEvents) -> None:
        self._problem, utilities, panel = problem, problem.utilities, problem.panel
        events = np.ravel_multi_index((utilities.type_of, panel.stage, problem.action, panel.state), utilities.shape)
        events, rows = np.unique(events, return_index=True)
        counts = problem.event_counts[events]
        self.rows, self._counts = rows[counts > 0], counts[counts > 0]
        self._sweeps = _Sweeps(problem, self.rows)
        policy = utilities.is_open * np.random.default_rng(0).uniform(0.5, 1.5, utilities.shape)
        policy[:, :, ~problem.choices.chosen[:, self.rows].any(axis=1)] *= 1e-100  # as at the likelihood's maximum
        self._slopes = self._sweeps.slopes(_slopes(problem), policy / policy.sum(axis=2, keepdims=True))
        self.design = self._design(self._slopes)

    def own_effects(self, labels: list[str]) -> dict[str, float]:
        """How far each coefficient moves a row's log odds, once the others have undone what they can."""
        is_open = self.design.available
        weights = np.sqrt(2 * self._counts / self._counts.sum()) * is_open
        slopes = np.reshape([self._slopes[label] * is_open for label in labels], (-1, *is_open.shape))
        moving = ((slopes - slopes.sum(axis=1, keepdims=True) / is_open.sum(axis=0)) * weights).reshape(
            -1, is_open.size
        )
        sizes = np.linalg.norm(moving, axis=1)
        acts = sizes > 1e-6 * np.linalg.norm(slopes * weights, axis=(1, 2))
        scaled = moving[acts] / sizes[acts, None]
        effects = sizes[acts] / np.sqrt(np.linalg.pinv(scaled @ scaled.T, rtol=1e-12).diagonal())
        return dict(zip(compress(labels, acts), effects.tolist(), strict=True))

    def check_discount(self) -> None:
        """Refuse a discount whose slope in ``v`` is that of some coefficients, or the same for every action."""
        _, policy, ahead = self._generic
        slopes = self._sweeps.slopes(_slopes(self._problem) | {DISCOUNT: ahead}, policy)
        try:
            check_design(self._design(slopes), self._problem.held_labels)
        except MismatchError:
            raise MismatchError(
                f"{DISCOUNT} is not identified: the actions lead to equally good futures, or the coefficients can undo "
                f"any change in it. Give discount= a number, or add {_EXCLUSION}."
            ) from None

    def discount_doubts(self) -> list[str]:
        """Look for two cells of the data in which two actions pay the same now, and differ in their futures."""
        flows, _, ahead = map(self._sweeps.seen, self._generic)
        now, is_open = flows.round(10), self.design.available
        for a, b in combinations(range(len(now)), 2):
            both = is_open[a] & is_open[b]
            gaps = pd.Series((ahead[a] - ahead[b])[both]).groupby([now[a, both], now[b, both]])
            if (gaps.max() - gaps.min() > 1e-7).any():
                return []
        return [
            f"Nothing in this data moves the future without moving the present, so {DISCOUNT} is identified by the "
            "form of the utilities alone, and another form would fit as well with any other discount (Magnac and "
            f"Thesmar 2002; Abbring and Daljord 2020). Give discount= a number and try several, or add {_EXCLUSION}."
        ]

    @cached_property
    def _generic(self) -> tuple[Array, Array, Array]:
        """Utilities with nothing special about them, the best policy under them, and its ``F_a V``."""
        flows = _generic_utilities(self._problem, self._sweeps)
        return flows, *self._sweeps.optimum(flows)

    def _design(self, slopes: dict[str, Array]) -> Design:
        is_open = self._sweeps.seen(self._problem.utilities.is_open)
        forms = [Linear(0.0, {label: x[a] for label, x in slopes.items()}) for a in range(len(is_open))]
        positions = {label: self._problem.layout.position[label] for label in slopes}
        return Design(forms, positions, is_open, differences=True)


def _slopes(problem: PanelEvents) -> dict[str, Array]:
    """Those of ``u``, by label."""
    utilities, design = problem.utilities, problem.utilities.design
    slopes = {position: np.zeros(design.available.shape) for position in design.positions.values()}
    for slot, position, slope in design.generic.slopes():
        slopes[position][slot] += slope
    return {label: utilities.arranged(slopes[position]) for label, position in design.positions.items()}


def _generic_utilities(problem: PanelEvents, sweeps: "_Sweeps") -> Array:
    """Utilities of about 1, which are equal in two cells only if they are so whatever the coefficients."""
    design = problem.utilities.design
    offsets = np.zeros(design.available.shape)
    for slot, column, _ in design.entries[design.entries[:, 2] == OFFSET]:
        offsets[slot] += design.columns[column]
    terms = [slope for label, slope in _slopes(problem).items() if problem.fixed.get(design.positions[label]) != 0]
    terms = [np.nan_to_num(term, posinf=0, neginf=0) for term in (*terms, problem.utilities.arranged(offsets))]
    sizes = np.random.default_rng(0).uniform(-2, -1, len(terms))
    scaled = (term / (np.abs(sweeps.seen(term)).max() or np.abs(term).max() or 1.0) for term in terms)
    return np.add.reduce([size * term for size, term in zip(sizes, scaled, strict=True)])


class _Sweeps:
    """Values by plain iteration, since a check compiles nothing. Arrays have the solver's shape."""

    def __init__(self, problem: PanelEvents, rows: Array) -> None:
        self._problem, transitions, panel = problem, problem.transitions, problem.panel
        self._cells = (problem.utilities.type_of[rows], panel.stage[rows], slice(None), panel.state[rows])
        frequencies = transitions.frequencies(problem.likelihood.split(problem.event_counts)[1])
        self._matrix = transitions.moves(frequencies).matrix(panel.grid.size)
        self._discount = problem.discount.nominal(problem.fixed)

    def seen(self, arranged: Array) -> Array:
        """Actions by the rows."""
        return arranged[self._cells].T

    def slopes(self, of_flows: dict[str, Array], policy: Array) -> dict[str, Array]:
        """Those of ``v`` in the rows, from those of one period."""
        return {label: self.seen(self._values(slope, policy)[0]) for label, slope in of_flows.items()}

    def optimum(self, flows: Array) -> tuple[Array, Array]:
        """The best policy, and ``F_a V``."""
        from scipy.special import softmax

        v, ahead = self._values(np.where(self._problem.utilities.is_open, flows, -np.inf), None)
        return softmax(v, axis=2), ahead

    def _values(self, flows: Array, policy: Array | None) -> tuple[Array, Array]:
        """``v`` and ``F_a V`` under a policy, or else under the best one."""
        types, periods, actions, states = flows.shape
        programme = self._problem.likelihood.programme
        v, ahead, future = np.empty(flows.shape), np.empty(flows.shape), np.zeros((types, states))
        for t in range(periods - 1, -1, -1) if programme.finite else [0] * _MOST_SWEEPS:
            ahead[:, t] = (self._matrix @ future.T).T.reshape(types, actions, states)
            v[:, t] = flows[:, t] + self._discount * ahead[:, t]
            value = np.logaddexp.reduce(v[:, t], axis=1) if policy is None else (policy[:, t] * v[:, t]).sum(axis=1)
            before, future = future, value - value[:, :1] if programme.relative else value
            if not programme.finite and np.abs(future - before).max() <= 1e-13 * np.abs(value).max():
                break
        return v, ahead
