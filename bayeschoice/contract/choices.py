"""What every family of discrete choices shares: reading who chose what from what, and writing it back."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_column
from bayeschoice.contract.problem import Problem, Request
from bayeschoice.contract.records import Measure
from bayeschoice.data import labels
from bayeschoice.data.cases import MOST_ALTERNATIVES, Cases
from bayeschoice.errors import DataError, ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import REPLICATION, Stream
from bayeschoice.terms.binding import OTHERS
from bayeschoice.terms.parameters import Coding

type Codes = Mapping[str, str | float]

SHARE = Measure("Share", total=True, kind="choice", subject="share of {}", responds="by default")
LOGSUM = Measure("Logsum", dims=())

_FLAGS = {"0": 0, "1": 1, "no": 0, "yes": 1, "false": 0, "true": 1}


def check_choice_keywords(
    choice: str,
    codes: Codes | None,
    alternatives: Sequence[str] | None,
    case: str | None,
    alternative: str | None,
    by_name: bool = True,
) -> None:
    """Refuse keywords that no data could satisfy. A family that goes ``by_name`` needs its rows named."""
    if not isinstance(choice, str):
        raise ModelError(f"choice= takes the name of a column, not {choice!r}.")
    check_column("case", case)
    check_column("alternative", alternative)
    if (case is None) != (alternative is None) and (by_name or case is None):
        raise ModelError("Long data needs both case= and alternative=, and wide data neither.")
    if not isinstance(codes, Mapping | None) or not all(
        isinstance(c, str | int | float) for c in (codes or {}).values()
    ):
        raise ModelError(f"codes= takes a dict from each alternative to its one code, not {codes!r}.")
    if isinstance(alternatives, str) or not isinstance(alternatives, Sequence | None):
        raise ModelError(f"alternatives= takes a list of names, not {alternatives!r}.")
    for keyword, given in (("codes", None if codes is None else codes.values()), ("alternatives", alternatives)):
        texts = [labels.label_text(value) for value in given or ()]
        if given is not None and not (2 <= len(texts) <= MOST_ALTERNATIVES and len(set(texts)) == len(texts)):
            raise ModelError(f"{keyword}= needs 2 to {MOST_ALTERNATIVES:,} different values, not {listing(texts, 20)}.")
    if codes and alternatives and set(codes) != set(map(labels.label_text, alternatives)):
        raise ModelError("codes= and alternatives= name different alternatives. codes= alone is enough.")


def declared_alternatives(*settings: object) -> list[str] | None:
    """The names in the first of ``settings`` that lists them: ``alternatives``, ``codes``, a dict of utilities."""
    for setting in settings:
        if isinstance(setting, tuple | list) or (isinstance(setting, Mapping) and OTHERS not in setting):
            return [labels.label_text(name) for name in setting]
    return None


def arrange_choices(
    frame: pd.DataFrame,
    coding: Coding,
    names: Sequence[str] | None,
    *,
    choice: str,
    codes: Codes | None = None,
    case: str | None = None,
    alternative: str | None = None,
    person: str | None = None,
) -> Cases:
    """Wide or long choices as cases. Without ``names``, the alternatives are learnt from the fitting data."""
    names = coding.learnt.get("alternatives") or names
    listed = names
    if codes and names and alternative and (place := labels.find(alternative, frame.columns)) is not None:
        by_code = [labels.label_text(codes[name]) for name in names]
        listed = by_code if (labels.positions(frame.iloc[:, place], by_code) >= 0).any() else names
    cases = Cases(frame, listed, case=case, alternative=alternative, person=person)
    cases.alternatives = tuple(names or cases.alternatives or _chosen_names(cases, choice))
    if len(cases.alternatives) < 2:
        raise DataError(f"The only alternative is {listing(cases.alternatives)}. List them all in alternatives=.")
    coding.learnt["alternatives"] = list(cases.alternatives)
    return cases


def reference_of(reference: str | None, alternatives: Sequence[str]) -> str:
    """The alternative whose constants are 0."""
    place = 0 if reference is None else labels.find(reference, alternatives)
    if place is None:
        hint = suggestion(reference, alternatives) or f" They are {listing(alternatives, 20)}."
        raise ModelError(f"reference={reference!r} is not an alternative.{hint}")
    return alternatives[place]


def without_choice(cases: Cases, available: Array) -> Array:
    """A mask of the cases in which nothing is available, each of which is a fault."""
    if (empty := ~available.any(axis=0)).any():
        cases.fault(f"Nothing is available in {cases.name_cases(empty)}. Correct that, or leave them out.")
    return empty


def one_hot(picked: Array, count: int) -> Array:
    """Alternatives by cases, from each case's position among them."""
    return (np.arange(count)[:, None] == picked).astype(float)


class Choices:
    """Who chose what. ``available`` (bool) and ``chosen`` (one-hot; 0 without outcomes) are alternatives by cases.

    In long data the column ``choice`` marks the chosen row with 1, or names the chosen alternative on every row.
    """

    def __init__(self, cases: Cases, choice: str, codes: Codes | None, available: Array, outcomes: bool) -> None:
        self.cases = cases
        self.column = choice
        self.values = [codes[name] for name in cases.alternatives] if codes else list(cases.alternatives)
        self.available = available
        self.chosen = np.zeros(available.shape)
        empty = without_choice(cases, available)
        if outcomes:
            with cases.faults.gathering():
                self.chosen = self._read()
                self._check_available(~empty)

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        """The user's table with these one-hot choices in it."""
        if self.cases.row_of is not None:
            return self.cases.with_columns({self.column: self.cases.to_rows(outcome.astype(int))})
        return self.cases.with_columns({self.column: pd.Index(self.values).take(outcome.argmax(axis=0)).to_numpy()})

    def never_chosen(self) -> list[str]:
        return [name for name, row in zip(self.cases.alternatives, self.chosen, strict=True) if not row.any()]

    def statistics(self, shares: Array, weights: Array) -> dict[str, float]:
        """From probabilities and a weight for each case. The null model picks evenly among what is available."""
        best = shares >= shares.max(axis=0) - 1e-12
        hits = (best * self.chosen).sum(axis=0) / best.sum(axis=0)
        return {
            "null_log_likelihood": float(-np.log(self.available.sum(axis=0)) @ weights),
            "hit_rate": float(np.average(hits, weights=weights)),
        }

    def _read(self) -> Array:
        cases = self.cases
        column = cases.column(self.column)
        if cases.row_of is not None:
            flags = labels.positions(column, list(_FLAGS))
            if cases.by_place and cases.id_column is not None and (flags < 0).any():  # it may name the chosen id
                named = labels.levels(column)
                same = labels.positions(column, named) == labels.positions(cases.column(cases.id_column), named)
                flags = np.where(column.isna(), -1, same) if (same & column.notna()).any() else flags
            if cases.by_place:
                return self._read_flags(column, flags)
            if (flags >= 0).all() or (labels.positions(column, self.values) < 0).any():
                return self._read_flags(column, flags)
        picked = cases.codes(self.column, self.values)
        return one_hot(picked, len(self.values)) * (labels.positions(column, self.values)[cases.first_row] >= 0)

    def _read_flags(self, column: pd.Series, flags: Array) -> Array:
        cases = self.cases
        assert cases.row_of is not None
        if (flags < 0).any():
            raise DataError(
                f"The column {self.column!r} holds {labels.counted(column[flags < 0])} in "
                f"{cases.name_rows(np.flatnonzero(flags < 0))}. Mark the chosen row with 1, and the others with 0."
            )
        chosen = np.array(list(_FLAGS.values()), dtype=float)[flags][cases.row_of] * (cases.row_of >= 0)
        count = chosen.sum(axis=0)
        for wrong, words in ((count == 0, "no alternative"), (count > 1, "more than one alternative")):
            if wrong.any():
                cases.fault(
                    f"The column {self.column!r} marks {words} as chosen in {cases.name_cases(wrong)}. Mark exactly "
                    "one row of each case, or leave those cases out."
                )
        return chosen

    def _check_available(self, among: Array) -> None:
        for name, wrong in zip(self.cases.alternatives, (self.chosen > 0) & ~self.available & among, strict=True):
            if wrong.any():
                self.cases.fault(
                    f"{name!r} is chosen but not available in {self.cases.name_cases(wrong)}. Correct the choice or "
                    "the availability, or leave those cases out."
                )


class ChoiceProblem(Problem):
    """A problem whose outcome is one choice a case. A family sets ``choices``, and predicts ``share``."""

    simulated = False
    discrete = True
    outcome_name = "choice"
    choices: Choices

    def observed(self) -> Array:
        return self.choices.chosen

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        return self.choices.write_outcomes(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        return {"share": outcome}

    def statistics(self, theta: Array) -> dict[str, float]:
        return self.choices.statistics(shares(self, theta), self.weights)


def shares(problem: Problem, theta: Array) -> Array:
    """Each case's probabilities: alternatives by cases."""
    stream = Stream(0, REPLICATION, np.arange(len(problem.cases)))
    return problem.predict(theta, stream, Request(problem.model.forecast_options()))["share"]


def choice_statistics(problem: Problem, theta: Array) -> dict[str, float]:
    """Those of a problem that wraps a choice."""
    if not isinstance(problem.innermost, ChoiceProblem):
        return {}
    return problem.innermost.choices.statistics(shares(problem, theta), problem.weights[problem.term_of])


def _chosen_names(cases: Cases, choice: str) -> list[str]:
    if cases.header(choice) is None:
        raise ModelError(
            f"The data has no column {choice!r} to learn the alternatives from."
            f"{suggestion(choice, cases.frame.columns)} To do without it, list them in alternatives= or codes=."
        )
    names = cases.levels(choice)
    if len(names) > MOST_ALTERNATIVES:
        raise DataError(
            f"The column {choice!r} has {len(names):,} different values, and the limit is {MOST_ALTERNATIVES:,} "
            "alternatives. Check that it is the right column, or group the alternatives."
        )
    return names
