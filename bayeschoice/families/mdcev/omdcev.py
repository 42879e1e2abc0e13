"""The ordered MDCEV: each activity's episodes, longest first."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Limits
from bayeschoice.contract.description import check_column, check_count, check_option
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.data.cases import MOST_ALTERNATIVES, Cases
from bayeschoice.errors import ModelError
from bayeschoice.families.mdcev.constants import is_constant, linear_slopes
from bayeschoice.families.mdcev.diaries import read_episodes, write_diaries
from bayeschoice.families.mdcev.episode_priors import find_steps
from bayeschoice.families.mdcev.keywords import AllocationModel
from bayeschoice.families.mdcev.priors import episode_blocks
from bayeschoice.families.mdcev.problem import AllocationProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot
from bayeschoice.terms.expressions import Name, names, parse
from bayeschoice.terms.parameters import Coding
from bayeschoice.terms.space import Block


@dataclass(frozen=True, repr=False)
class OMDCEV(AllocationModel):
    """How many episodes of each activity people have, and how long each is. Episode 1 is the longest.

    Parameters
    ----------
    case, activity, duration : str
        The columns of a diary with a row for each episode, in any order. Person variables repeat on every row.
    episodes : dict
        The most episodes of each activity. All other activities make up the outside good.
    budget : number or str, optional
        Not needed with a linear outside good.
    utilities : str or dict
        ``b[alt, episode]`` is a coefficient for each episode, and ``b[alt]`` one that an activity's episodes share.
        ``episode`` alone is the episode's number.
    outside : {"log", "linear", "power"}, default "log"
    minimum, maximum : number, str or dict, optional
        The bounds of each single episode.
    extra_episodes : {"refuse", "merge"}, default "refuse"
        Merging adds an activity's surplus episodes, which are its shortest, to the last one that the model allows.
    over_maximum, prices, profile, gamma, available : optional
        As in `MDCEV`.
    priors, fixed, bounds, weight, frequency, person, random, correlated, points, missing : optional
        As in `Logit`.
    """

    case: str
    activity: str
    duration: str
    episodes: Mapping[str, int]
    budget: Any = None  # type: ignore[misc]
    utilities: Any = "asc[alt, episode]"  # type: ignore[misc]
    outside: Any = "log"  # type: ignore[misc]
    _: KW_ONLY
    extra_episodes: str = "refuse"

    def __post_init__(self) -> None:
        super().__post_init__()
        for keyword in ("case", "activity", "duration"):
            check_column(keyword, getattr(self, keyword) or "")
        check_option("outside", self.outside, ("log", "linear", "power"))
        check_option("extra_episodes", self.extra_episodes, ("refuse", "merge"))
        if not isinstance(self.episodes, Mapping) or not self.episodes:
            raise ModelError("episodes= is a dict from each activity to its most episodes, as {'shopping': 3}.")
        for activity, count in self.episodes.items():
            check_count(f"episodes[{activity!r}]", count)
        if sum(self.episodes.values()) > MOST_ALTERNATIVES:
            raise ModelError(f"episodes= allows more than {MOST_ALTERNATIVES:,} episodes in all. Allow fewer.")
        self.check_names(self.episodes)
        for keyword in ("gamma", "prices", "minimum", "maximum", "available"):
            _check_shared(keyword, getattr(self, keyword))

    def for_scoring(self) -> Self:
        return super().for_scoring().replace(extra_episodes="merge")

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        return Cases(frame, list(self.episodes), case=self.case, person=self.person)

    def join(self, cases: Cases, coding: Coding, outcomes: bool) -> AllocationProblem:
        slots = [
            Slot(alt, {"episode": episode + 1}) for alt, count in self.episodes.items() for episode in range(count)
        ]
        return OMDCEVProblem(self, cases, coding, outcomes, slots)


def _check_shared(keyword: str, setting: Any) -> None:
    """Longer episodes have the larger psi only if all else about them is equal."""
    for text in setting.values() if isinstance(setting, Mapping) else [setting]:
        try:
            found = list(names(parse(text))) if isinstance(text, str) else []
        except ModelError:
            continue  # a column's name, or a mistake that is reported with the data's
        for name in (part for whole in found for part in (whole, *whole.index)):
            if isinstance(name, Name) and name.text == "episode":
                raise ModelError(
                    name.marked(f"An activity's episodes share their {keyword}=. Leave episode out of it.")
                )


class OMDCEVProblem(AllocationProblem, Limits):
    """Outcomes are alternatives by episodes by cases. The outside good is one episode; impossible ones are 0."""

    model: OMDCEV
    outcome_dims = ("alt", "episode")

    def read_amounts(self, available: Array) -> Array:
        model = self.model
        in_time = model.budget is not None and model.prices is None
        budget = model.binder(self.cases, self.coding).per_case(model.budget, "budget") if in_time else None
        return read_episodes(self.cases, model.activity, model.duration, model.episodes, model.extra_episodes, budget)

    def column_of(self, alt: str) -> str:
        return f"An episode of {alt!r} (column {self.model.duration!r})"

    def blocks(self) -> Sequence[Block]:
        return episode_blocks(self, self._default_priors)

    def limits(self) -> dict[str, list[str]]:
        """Coefficients that leave out the last episode; and trends, with the constants that undo them."""
        design, last = self.utilities, np.append(~self.follows[1:], True)
        slopes = linear_slopes(design)
        found = [at for at, by_slot in slopes.items() if not last[list(by_slot)].any()]
        for step in find_steps(design, slopes, self.follows).positions:
            slots = slopes[step].keys()
            if len(slots) > 1:
                found += [step, *(at for at, x in slopes.items() if slots & x.keys() and is_constant(design, x))]
        reason = (
            "Episodes come in equal pairs more often than the ordered model allows, so an earlier one adds nothing to "
            "the next. The limit is still a model to forecast with, but check its participation; for intervals use "
            "the posterior"
        )
        return {reason: [self.layout.labels[position] for position in dict.fromkeys(found)]}

    def coords(self) -> dict[str, Sequence[Any]]:
        most = max(self.model.episodes.values())
        return super().coords() | {"episode": range(1, most + 1), "episodes": range(most + 1)}

    def to_outcome(self, amounts: Array) -> Array:
        coords = self.coords()
        outcome = np.zeros((len(coords["alt"]), len(coords["episode"]), amounts.shape[1]))
        outcome[self._cells] = amounts[:-1]
        if self.has_outside:
            outcome[-1, 0] = amounts[-1]
        return outcome

    def to_amounts(self, outcome: Array) -> Array:
        return outcome[self._cells]

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        left = outcome[-1, 0] if self.has_outside else np.zeros(len(self.cases))
        amounts = np.vstack([self.to_amounts(outcome), left])
        return write_diaries(self.cases, self.model.activity, self.model.duration, self.slots, amounts)

    def describe(self, outcome: Array) -> dict[str, Array]:
        occurs = 1.0 * (outcome > 0)
        none, more = np.ones_like(occurs[:, :1]), np.zeros_like(occurs[:, :1])
        found = {
            "quantity": outcome.sum(axis=1),
            "participation": occurs[:, 0],
            "episode_quantity": outcome,
            "episode_participation": occurs,
            "episode_count": -np.diff(occurs, axis=1, prepend=none, append=more),
        }
        if self.model.maximum is not None:
            capped = self.at_cap(outcome)
            found |= {"at_cap": capped[:, 0], "episode_at_cap": capped}
        return found

    def measures(self, request: Request) -> dict[str, Measure]:
        measures, dims = super().measures(request), self.outcome_dims
        for name in ("quantity", "participation"):
            measures[name] = replace(measures[name], individual=False)
        measures |= {
            "episode_quantity": Measure("Mean amount, by episode", dims, total=True, individual="quantity"),
            "episode_participation": Measure(
                "Share who have the episode", dims, total=True, individual="participation"
            ),
            "episode_count": Measure("Share by number of episodes", ("alt", "episodes"), individual=False),
        }
        if "at_cap" in measures:
            measures["episode_at_cap"] = Measure("Share at the cap, by episode", dims, individual=False)
        return measures

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        counts = list(self.model.episodes.values())
        return np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(count) for count in counts])
