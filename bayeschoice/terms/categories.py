"""Coefficients with a value for each level of a column: which levels they have, and which is the base."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import identification
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import MOST_PARAMETERS, Coding, Parameter, squeezed

type Index = tuple[str, ...]


@dataclass(frozen=True)
class IndexPart:
    """One part of ``b[...]``. Without a ``column`` it has one level, such as the alternative."""

    dim: str
    levels: Sequence[str]
    column: str | None = None
    codes: Array | int = 0  # each case's place among the levels; -1 if it has none


@dataclass
class Mention:
    """One place in one alternative's expression where such a coefficient stands, and the ``cells`` that it reads."""

    name: str
    parts: Sequence[IndexPart]
    cells: Array

    def parameter(self, index: Index) -> Parameter:
        return Parameter(self.name, index, "_".join(part.dim for part in self.parts))

    def indices(self) -> Iterator[Index]:
        """All that it could read."""
        return itertools.product(*(part.levels for part in self.parts))

    def may_read(self, index: Index) -> bool:
        """In some data."""
        pairs = zip(self.parts, index, strict=False)
        return len(index) == len(self.parts) and all(part.column or level in part.levels for part, level in pairs)

    def read(self) -> Iterator[tuple[Index, Array]]:
        """Each index that occurs, with a mask of its cases."""
        flat, valid = np.zeros(len(self.cells), dtype=np.int64), self.cells
        for part in self.parts:
            flat, valid = flat * len(part.levels) + part.codes, valid & (part.codes >= 0)
        flat = np.where(valid, flat, -1)
        for code in np.sort(pd.unique(flat[valid])):
            places = np.unravel_index(code, [len(part.levels) for part in self.parts])
            yield tuple(part.levels[at] for part, at in zip(self.parts, places, strict=True)), flat == code


class Categories:
    """Those of one design. What it learns of each is kept in the coding: ``levels`` by place, ``indices``, ``bases``.

    ``stated`` holds labels that the user gave a value: they exist whether or not the data reads them.
    """

    def __init__(self, cases: Cases, coding: Coding, keyword: str, stated: Iterable[str]) -> None:
        self.cases, self.coding, self.keyword = cases, coding, keyword
        self.stated = {squeezed(label) for label in (*stated, *(coding.labels or ()))}
        self.learnt: dict[str, dict[str, Any]] = dict(coding.learnt.get("categories", {}).get(keyword, {}))
        self.mentions: dict[str, list[Mention]] = defaultdict(list)
        self._candidates: dict[str, list[str]] = {}  # for a base, by name, in the order in which to keep them
        self._unread: set[str] = set()

    def levels(self, name: str, place: int, parts: int, column: str) -> list[str]:
        """What the column may hold."""
        if name in self.learnt:
            return self.learnt[name]["levels"].get(str(place), [])
        seen = self.cases.levels(column)
        if len(seen) > MOST_PARAMETERS:
            raise MismatchError(f"{name}[{column}] has {len(seen):,} levels. For a number, write {name} * {column}.")
        given = [p.index[0] for p in map(Parameter.from_label, self.coding.labels or ()) if p.name == name and p.index]
        split = [index.split(",") if parts > 1 else [index] for index in given]
        known = set(map(squeezed, seen))
        further = dict.fromkeys(index[place].strip() for index in split if len(index) == parts)
        return [*seen, *(level for level in further if squeezed(level) not in known)]

    def parameters(self, name: str) -> list[Parameter]:
        """Bases included, in the order of the levels."""
        mentions = self.mentions[name]
        if name not in self.learnt:
            self._learn(name, mentions)
        indices = list(map(tuple, self.learnt[name]["indices"]))
        known = set(indices)
        for mention in mentions:
            for index, cells in mention.read():
                if index not in known:
                    self.cases.fault(
                        f"{self.cases.name_cases(cells)} would need {mention.parameter(index).label}, which the fit "
                        "does not have. Recode or leave out those rows, or fit the model to data that has them."
                    )
        return [mentions[0].parameter(index) for index in indices]

    @property
    def undecided(self) -> bool:
        return bool(self._candidates)

    def choose_bases(self, trial: Design, zeros: Collection[str], taken: Collection[str]) -> None:
        """Leave out first levels where the design cannot identify them. ``taken`` labels are estimated elsewhere."""
        out = {*zeros, *trial.known.fixed, *taken}
        candidates = [label for labels in self._candidates.values() for label in labels if label not in out]
        if self.coding.labels is not None:
            candidates = [label for label in candidates if squeezed(label) not in self.stated]
        rest = [label for label in trial.positions if label not in {*zeros, *trial.known.fixed, *candidates}]
        bases = identification.redundant(trial, rest, candidates)
        if self.coding.labels is not None:
            if freed := [label for label in candidates if label not in bases and label not in self._unread]:
                self.cases.notes.append(
                    f"There is no value for {listing(freed)}, so {'it is' if len(freed) == 1 else 'they are'} taken "
                    "as 0. No other term stands in for that level, and a fit would estimate it: give it a value."
                )
            bases = candidates
        for name, own in self._candidates.items():
            self.learnt[name]["bases"] = [label for label in reversed(own) if label in bases]
            if len(self.learnt[name]["indices"]) == 1 and own[0] in bases and self.coding.labels is None:
                column = next(part.column for part in self.mentions[name][0].parts if part.column)
                self.cases.notes.append(f"The column {column!r} is always the same, so {name} has no level to fit.")
        self.coding.learnt.setdefault("categories", {})[self.keyword] = self.learnt

    def bases(self) -> list[str]:
        return [label for name in self.mentions for label in self.learnt[name]["bases"]]

    def _learn(self, name: str, mentions: Sequence[Mention]) -> None:
        read = [{index for index, _ in mention.read()} for mention in mentions]
        label = {index: m.parameter(index).label for m in mentions for index in m.indices()}
        indices = set().union(*read) | {index for index in label if squeezed(label[index]) in self.stated}
        if not any(read) and self.coding.labels is None:  # it is kept, to be refused as moving nothing
            indices = set(label)
        ranks = self._ranks(mentions)

        def rank(index: Index) -> list[int]:
            return [ranks[place][level] for place, level in enumerate(index)]

        # The candidates: each column's first level, beside every value of the other parts of the index.
        firsts: dict[tuple[Any, ...], Index] = {}
        for mention, own in zip(mentions, read, strict=True):
            for place, part in enumerate(mention.parts):
                if part.column and own and self.coding.labels is not None:  # other data may read it elsewhere
                    first = min(own, key=lambda index: ranks[place][index[place]])[place]
                    own = own | {index for index in mention.indices() if index[place] == first}
                for index in own if part.column else ():
                    key = (part.column, *index[:place], None, *index[place + 1 :])
                    firsts[key] = min(firsts.get(key, index), index, key=rank)
        self._unread |= {label[index] for index in firsts.values() if index not in indices}
        indices |= set(firsts.values())
        if self.coding.labels is not None:  # the reference's are 0, and are never given
            alts = [place for place, part in enumerate(mentions[0].parts) if part.dim == "alt" and not part.column]
            for place in alts:
                others = {(*index[:place], *index[place + 1 :]) for index in indices}
                indices |= {index for index in label if (*index[:place], *index[place + 1 :]) in others}
        ordered = sorted(indices, key=rank)
        preferred = set(map(squeezed, self.coding.zeros))
        candidates = [label[index] for index in reversed(ordered) if index in set(firsts.values())]
        last = [label[index] for index in ordered if squeezed(label[index]) in preferred]
        self._candidates[name] = [*(each for each in candidates if each not in last), *last]
        places = {place for mention in mentions for place, part in enumerate(mention.parts) if part.column}
        levels = {str(p): sorted({i[p] for i in ordered if len(i) > p}, key=ranks[p].__getitem__) for p in places}
        self.learnt[name] = {"levels": levels, "indices": list(map(list, ordered)), "bases": []}

    def _ranks(self, mentions: Sequence[Mention]) -> dict[int, dict[str, int]]:
        """By place, one order for the levels of all the columns that stand there."""
        parts: dict[int, list[IndexPart]] = defaultdict(list)
        for mention in mentions:
            for place, part in enumerate(mention.parts):
                parts[place].append(part)
        ranks = {}
        for place, own in parts.items():
            columns = [self.cases.column(column) for column in dict.fromkeys(p.column for p in own if p.column)]
            alone = len(columns) == 1 and self.coding.labels is None
            order = dict.fromkeys(
                [*(() if alone else _merged_order(columns)), *(level for part in own for level in part.levels)]
            )
            ranks[place] = {level: rank for rank, level in enumerate(order)}
        return ranks


def _merged_order(columns: Sequence[pd.Series]) -> list[str]:
    """That of the categories, for those columns that have them; then sorted."""
    sorter = graphlib.TopologicalSorter[str]()
    orders = [list(map(labels.label_text, c.cat.categories)) for c in columns if hasattr(c, "cat")]
    for order in orders:
        for place, level in enumerate(order):
            sorter.add(level, *order[:place][-1:])
    try:
        stated = list(sorter.static_order())
    except graphlib.CycleError:
        stated = [level for order in orders for level in order]
    plain = [column.drop_duplicates().astype(object) for column in columns if not hasattr(column, "cat")]
    return [*stated, *(labels.levels(pd.concat(plain)) if plain else ())]
