"""Covariates that some people did not give, integrated out: ``L_n = sum_x f(x) prod_t P(y_nt | x)``.

A person with a gap is copied once for each value that it could hold, and the model is joined to all the copies. So
the covariate can stand anywhere that a column can: under a function, in square brackets, in a membership model.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from bayeschoice.compose.missing.covariates import KINDS, Categorical, Covariate, read_covariate
from bayeschoice.compose.wrapper import FiniteMixture, Wrapper, pick
from bayeschoice.contract.abilities import Imputing, States, by_state
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Problem, Request, Specification, passed
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.blocks import free_blocks
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Coding, Params, checked_params, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Block

MOST_ROWS = 20_000_000


def check_missing(missing: object) -> None:
    if not isinstance(missing, Mapping | None):
        raise ModelError(f"missing= takes a dict by column, as {{'age': 'categorical'}}, not {missing!r}.")
    for name, kind in (missing or {}).items():
        check_option(f"missing[{name!r}]", kind, KINDS)


class Completions:
    """Each unit once for every way to fill its gaps.

    A copy belongs to the unit ``owner``, and has one of the ``states`` of each covariate. A unit's copies begin at
    ``starts``. ``rows`` lists the table's rows, copy by copy, and ``of_row`` the copy that each is in.
    """

    def __init__(self, covariates: Sequence[Covariate], unit_of_row: Array) -> None:
        ways = np.array([np.where(covariate.gaps, len(covariate.support), 1) for covariate in covariates])
        lengths = np.bincount(unit_of_row)
        if (size := ways.astype(float).prod(axis=0) @ lengths) > max(MOST_ROWS, len(unit_of_row)):
            raise MismatchError(
                f"Filling the gaps in {listing(repr(c.name) for c in covariates)} in every way makes {size:,.0f} rows, "
                f"and the limit is {MOST_ROWS:,}. Group their values into fewer categories, or list fewer columns."
            )
        self.owner, self.starts, number = _runs(ways.prod(axis=0))
        self.strides = np.cumprod(ways, axis=0) // ways
        self.states = number // self.strides[:, self.owner] % ways[:, self.owner]
        self.of_row, _, within = _runs(lengths[self.owner])
        first_rows = np.cumsum(lengths) - lengths
        self.rows = np.argsort(unit_of_row, kind="stable")[first_rows[self.owner][self.of_row] + within]


class MissingProblem(FiniteMixture, Imputing):
    """``complete(cases)`` joins the model to cases that have no gaps. ``inner`` is that problem for the copies."""

    def __init__(
        self,
        model: Specification,
        missing: Mapping[str, str],
        cases: Cases,
        coding: Coding,
        complete: Callable[[Cases], Problem],
    ) -> None:
        unit_of_row = cases.case_of_row if cases.person_of is None else cases.person_of[cases.case_of_row]
        self.covariates = [read_covariate(name, kind, cases, unit_of_row, coding) for name, kind in missing.items()]
        base = self._stand_in(model, cases, coding, unit_of_row, complete)
        super().__init__(model, cases, base.layout.copy(), base)
        self.coding = coding
        self.integrated_columns = tuple(missing)
        for covariate in self.covariates:
            covariate.place(self.layout)
            if self.outcomes and isinstance(covariate, Categorical) and covariate.unlisted.any():
                cases.codes(covariate.name, covariate.levels, needed=covariate.unlisted[self.unit_of])
        self.copies = Completions(self.covariates, unit_of_row)
        self.inner = self._of_copies(complete)
        self.cost = self.inner.cost
        self.case_of = cases.case_of_row[self.copies.rows[self.inner.cases.first_row]]
        self.copy_of = self.copies.of_row[self.inner.cases.first_row]
        self._own = len(base.layout)

    def joint(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        copies, given = self.copies, self.inner.evaluate(theta[: self._own], **passed(self._copied(varying)))
        values, pullbacks = self.inner.by_unit(given.values), []
        for covariate, states in zip(self.covariates, copies.states, strict=True):
            support, in_support = covariate.of_support(theta[covariate.positions])
            answers, in_answers = covariate.of_answers(theta[covariate.positions])
            values = values + np.where(covariate.gaps[copies.owner], support[states], answers[copies.owner])
            pullbacks.append((in_support, in_answers))

        def pullback(weights: Array) -> Array:
            gradient, by_unit = np.zeros(theta.size), np.add.reduceat(weights, copies.starts)
            within = given.pullback(self.inner.for_terms(weights))
            gradient[: self._own], by_copy = within[: self._own], within[self._own :].reshape(-1, self.case_of.size)
            for covariate, states, (in_support, in_answers) in zip(
                self.covariates, copies.states, pullbacks, strict=True
            ):
                by_state = np.bincount(states, weights * covariate.gaps[copies.owner], len(covariate.support))
                gradient[covariate.positions] = in_support(by_state) + in_answers(by_unit)
            return np.concatenate([gradient, *(np.bincount(self.case_of, row) for row in by_copy)])

        return Evaluation(values, pullback)

    def marginalise(self, joint: Array) -> tuple[Array, Array]:
        top = np.maximum.reduceat(joint, self.copies.starts)
        terms = np.exp(joint - self.for_states(top))
        totals = np.add.reduceat(terms, self.copies.starts)
        return top + np.log(totals), terms / self.for_states(totals)

    def for_states(self, by_unit: Array) -> Array:
        return by_unit[self.copies.owner]

    def unseen(self, theta: Array, varying: Varying | None = None) -> dict[str, Array]:
        """For each covariate, the probabilities of its support (0 for those who answered); and the inner problem's."""
        copies, posterior = self.copies, self.marginalise(self.joint(theta, varying).values)[1]
        within = self.inner.unseen(theta[: self._own], self._copied(varying)) if isinstance(self.inner, Wrapper) else {}
        found = {name: np.add.reduceat(rows * posterior, copies.starts, axis=1) for name, rows in within.items()}
        for covariate, states in zip(self.covariates, copies.states, strict=True):
            shape = (len(covariate.support), len(copies.starts))
            table = np.bincount(states * shape[1] + copies.owner, posterior, shape[0] * shape[1]).reshape(shape)
            found[f"missing {covariate.name}"] = table * covariate.gaps
        return found

    def imputed(self, column: str, unseen: Mapping[str, Array], probabilities: bool) -> pd.Series | pd.DataFrame:
        names = [covariate.name for covariate in self.covariates]
        if (place := labels.find(column, names)) is None:
            raise ModelError(f"{column!r} is not in missing=, which lists {listing(map(repr, names))}.")
        covariate = self.covariates[place]
        table, support = unseen[f"missing {covariate.name}"], covariate.support
        if probabilities:
            whole = isinstance(covariate, Categorical) and support.dtype == float and not (support % 1).any()
            values = pd.Index(support.astype(int) if whole else support, name=covariate.name)
            return pd.DataFrame(table.T, self.units, values)[covariate.gaps]
        guess = support @ table if support.dtype == float else support[table.argmax(axis=0)]
        values = np.where(covariate.gaps, guess, covariate.answers.to_numpy(support.dtype))
        return pd.Series(values, self.units, name=covariate.name)

    def default_priors(self) -> dict[str, Prior]:
        return self.base.default_priors() | {k: v for c in self.covariates for k, v in c.priors().items()}

    def stated_priors(self) -> dict[str, Prior]:
        return self.base.stated_priors() | super().stated_priors()

    @cached_property
    def fixed(self) -> dict[int, float]:
        return self.base.fixed | super().fixed

    def blocks(self) -> Sequence[Block]:
        own = [block for covariate in self.covariates for block in covariate.blocks()]
        return [*self.base.blocks(), *free_blocks(own, self.layout, self.fixed)]

    def start(self) -> dict[str, float]:
        return self.base.start() | self._usual(self.covariates)

    def check(self) -> None:
        self.inner.check()

    def unsupported(self) -> dict[str, list[str]]:
        return self.inner.unsupported()

    def admissible(self, theta: Array) -> bool:
        return super().admissible(theta) and self.base.admissible(theta[: self._own])

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """A covariate's parameters may be left out together. They are then those of the answers."""
        given = checked_params(params)
        known = {squeezed(label) for label in [*given, *(self.layout.labels[at] for at in self.fixed)]}
        absent = [c for c in self.covariates if known.isdisjoint(squeezed(p.label) for p in c.parameters)]
        theta = super().vector(given if base is not None else self._usual(absent) | given, base)
        for covariate in self.covariates if base is None else ():
            covariate.check(theta[covariate.positions])
        return theta

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        drawn = self.copies.starts.copy()
        for covariate, strides in zip(self.covariates, self.copies.strides, strict=True):
            shares = np.exp(covariate.of_support(theta[covariate.positions])[0])
            states = pick(shares[:, None], self.unit_stream(stream).uniform(f"missing {covariate.name}", 1))
            drawn += covariate.gaps * states * strides
        kept = np.flatnonzero(drawn[self.copies.owner[self.copy_of]] == self.copy_of)
        outcome = self.inner.replicate(theta[: self._own], stream.at(self.case_of), **passed(self._copied(varying)))
        return outcome[..., kept[np.argsort(self.case_of[kept])]]

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        table = self.base.write_outcomes(outcome)
        case_of_row = self.model.arrange(table, self.coding).case_of_row
        same_rows = np.array_equal(case_of_row, self.cases.case_of_row)  # a diary's outcomes make their own
        for covariate in self.covariates:
            values = (
                covariate.column if same_rows else covariate.answers.infer_objects().iloc[self.unit_of[case_of_row]]
            )
            table[covariate.column.name] = values.array
        return table

    def measures(self, request: Request) -> dict[str, Measure]:
        return {name: measure for name, measure in super().measures(request).items() if measure.by_case}

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        within, copied = self._for_copies(request), passed(self._copied(varying))
        found = self.inner.predict(theta[: self._own], stream.at(self.case_of), within, **copied)
        order, chances, kept = np.argsort(self.case_of, kind="stable"), self._chances(theta), self.measures(request)
        starts = np.searchsorted(self.case_of[order], np.arange(len(self.cases)))
        return {k: np.add.reduceat((v * chances)[..., order], starts, axis=-1) for k, v in found.items() if k in kept}

    def by_state(self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None) -> States:
        case, chance, found = by_state(
            self.inner, theta[: self._own], stream.at(self.case_of), self._for_copies(request), self._copied(varying)
        )
        return self.case_of[case], self._chances(theta)[case] * chance, found

    def statistics(self, theta: Array) -> dict[str, float]:
        """The likelihood covers the answers too. Rho-squared is that of the outcomes alone."""
        found = super().statistics(theta)
        answers = sum(float(c.of_answers(theta[c.positions])[0] @ self.weights) for c in self.covariates)
        found["outcome_log_likelihood"] = value = float(self.log_likelihoods(theta) @ self.weights - answers)
        if null := found.get("null_log_likelihood"):
            found["rho_squared"] = 1 - value / null
            found["adjusted_rho_squared"] = 1 - (value - self.base.flat_space.size) / null
            found["null_log_likelihood"] += answers
        return found

    def _usual(self, covariates: Sequence[Covariate]) -> dict[str, float]:
        return {p.label: float(value) for c in covariates for p, value in zip(c.parameters, c.usual, strict=True)}

    def _stand_in(
        self,
        model: Specification,
        cases: Cases,
        coding: Coding,
        unit_of_row: Array,
        complete: Callable[[Cases], Problem],
    ) -> Problem:
        """The problem with one value in every gap. Its faults name the user's own rows."""
        columns = {c.name: c.filled(unit_of_row, np.full(len(unit_of_row), c.typical)) for c in self.covariates}
        filled = model.arrange(cases.with_columns(columns), coding)
        filled.faults, filled.notes, filled.counts = cases.faults, cases.notes, cases.counts
        problem = complete(filled)
        if unused := [c.name for c in self.covariates if c.column.name not in filled.used]:
            raise ModelError(f"missing= names {listing(map(repr, unused))}, which the model does not use. Remove it.")
        if problem.outcomes:
            problem.weights  # noqa: B018 (read now, so that the copies have the column)
        cases.used.update(filled.used)
        cases.faults.raise_any()
        return problem

    def _of_copies(self, complete: Callable[[Cases], Problem]) -> Problem:
        cases, copies = self.cases, self.copies
        frame = cases.frame[list(cases.used)].iloc[copies.rows]
        for covariate, states in zip(self.covariates, copies.states, strict=True):
            frame[covariate.column.name] = covariate.filled(copies.owner[copies.of_row], states[copies.of_row])
        if cases.persons is not None or cases.grouped:
            frame[cases.header(self.units.name)] = copies.of_row
        arranged = self.model.arrange(frame, self.coding)
        arranged.origin = (cases, copies.rows)
        if cases.counts is not None:
            arranged.counts = cases.counts[cases.case_of_row[copies.rows[arranged.first_row]]]
        problem = complete(arranged)
        try:
            arranged.faults.raise_any()
        except ValueError as fault:
            raise MismatchError(
                f"The model fails for a value that a gap could hold. If the column is always positive, write "
                f"'lognormal' in missing=. {fault}"
            ) from None
        return problem

    def _copied(self, varying: Varying | None) -> Varying:
        return {position: values[self.case_of] for position, values in (varying or {}).items()}

    def _chances(self, theta: Array) -> Array:
        """For each of the inner problem's cases, the probability of what its gaps hold."""
        logs = np.zeros(len(self.copies.owner))
        for covariate, states in zip(self.covariates, self.copies.states, strict=True):
            logs += covariate.of_support(theta[covariate.positions])[0][states] * covariate.gaps[self.copies.owner]
        return np.exp(logs)[self.copy_of]

    def _for_copies(self, request: Request) -> Request:
        """With the baseline's copies, unless a scenario has filled or made gaps."""
        if request.options.conditional:
            raise ModelError("conditional=True is not available with missing=. Forecast without it.")
        whole = request.baseline
        if isinstance(whole, MissingProblem) and np.array_equal(whole.copies.states, self.copies.states):
            return Request(request.options, whole.inner)
        return Request(request.options)


def _runs(counts: Array) -> tuple[Array, Array, Array]:
    """For runs of these lengths laid end to end: each item's run, each run's start, each item's place in its run."""
    run, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    return run, starts, np.arange(len(run)) - starts[run]
