"""A problem's independent units, and how much each of them counts."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayeschoice.contract.keywords import Keywords
from bayeschoice.data.cases import Cases
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder
from bayeschoice.terms.parameters import Coding


class Units:
    """The log likelihood is a sum of *terms*: one a case, or one a person if ``by_person``."""

    model: Keywords
    cases: Cases
    by_person = False

    @property
    def units(self) -> pd.Index:
        """The independent units: people if the model names them, or else cases."""
        return self.cases.ids if self.cases.persons is None else self.cases.persons

    @cached_property
    def unit_of(self) -> Array:
        """Each case's unit."""
        return np.arange(len(self.cases)) if self.cases.person_of is None else self.cases.person_of

    @property
    def term_of(self) -> Array:
        """Each case's term."""
        return self.unit_of if self.by_person else np.arange(len(self.cases))

    def by_unit(self, terms: Array) -> Array:
        """Sum a value for each term into one for each unit."""
        if self.by_person or self.cases.person_of is None:
            return terms
        return np.bincount(self.cases.person_of, terms)

    def for_terms(self, by_unit: Array) -> Array:
        """A value for each unit, repeated for each of its terms."""
        return by_unit if self.by_person or self.cases.person_of is None else by_unit[self.cases.person_of]

    @cached_property
    def case_counts(self) -> Array:
        """How many equal cases each stands for: ``frequency``, or 1."""
        return np.ones(len(self.cases)) if self.cases.counts is None else self.cases.counts

    @cached_property
    def case_weights(self) -> Array:
        """The user's weights as they were given, times the counts."""
        return self._given_weights * self.case_counts

    @cached_property
    def counts(self) -> Array:
        """How many equal terms each stands for."""
        return self._by_term(self.case_counts, f"frequency {self.model.frequency!r}")

    @cached_property
    def survey_weights(self) -> Array:
        """The weight of each term, and of each of its copies. Over all the copies, their mean is 1."""
        weights = self._by_term(self._given_weights, f"weight {self.model.weight!r}")
        return weights / (weights @ self.counts / (self.counts.sum() or 1.0) or 1.0)

    @cached_property
    def weights(self) -> Array:
        """What multiplies each term's log likelihood: its weight times its count."""
        return self.survey_weights * self.counts

    @cached_property
    def unit_counts(self) -> Array:
        """How many equal units each stands for.

        A frequency that is the same on all of each person's rows counts people. One that is not counts their cases.
        """
        person_of = self.cases.person_of
        if self.by_person or person_of is None:
            return self.counts
        first = self.counts[np.unique(person_of, return_index=True)[1]]
        return first if (first[person_of] == self.counts).all() else 1.0 * (self.by_unit(self.counts) > 0)

    @cached_property
    def unit_weights(self) -> Array:
        """The mean survey weight of each unit's terms."""
        return self.by_unit(self.weights) / np.maximum(self.by_unit(self.counts), 1)

    @cached_property
    def _given_weights(self) -> Array:
        return np.ones(len(self.cases)) if self.model.weight is None else read_weights(self.cases, self.model.weight)

    def _by_term(self, values: Array, what: str) -> Array:
        if not self.by_person or self.cases.person_of is None:
            return values
        by_person = values[np.unique(self.cases.person_of, return_index=True)[1]]
        if (varies := by_person[self.cases.person_of] != values).any():
            self.cases.fault(
                f"The {what} varies within a person, in {self.cases.name_cases(varies)}. This model treats a "
                f"person's rows as one observation: give each person one {what.split()[0]}."
            )
        return by_person


def read_weights(cases: Cases, weight: str) -> Array:
    weights = Binder(cases, Coding()).per_case(weight, "weight")
    if (weights < 0).any():
        cases.fault(f"The weight {weight!r} is negative in {cases.name_cases(weights < 0)}. Use 0 or more.")
    elif not weights.any():
        cases.fault(f"The weight {weight!r} is 0 in every case. Some must be positive.")
    return weights


def read_counts(cases: Cases, frequency: str) -> Array:
    counts = Binder(cases, Coding()).per_case(frequency, "frequency")
    if (odd := (counts < 0) | (np.abs(counts - counts.round()) > 1e-9)).any():
        cases.fault(
            f"The frequency {frequency!r} is negative or not whole in {cases.name_cases(odd)}. It counts equal cases. "
            "For survey weights, use weight=."
        )
    elif not counts.any():
        cases.fault(f"The frequency {frequency!r} is 0 in every case. Some must be positive.")
    return np.where(odd, 1.0, counts.round())
