"""A logit joined to data."""

from functools import cached_property

import numpy as np

from bayeschoice.contract.choices import LOGSUM, SHARE, ChoiceProblem, Choices, one_hot, reference_of
from bayeschoice.contract.problem import Request, UtilityProblem
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, listing
from bayeschoice.families.logit.kernels import logit
from bayeschoice.families.logit.keywords import LogitKeywords
from bayeschoice.families.logit.nests import Tree
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.binding import Binder, Slot
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Coding
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.separation import separating

_LAMBDA_PRIOR, _UNBOUND_LAMBDA_PRIOR = Prior("Beta", 2, 1), Prior("Gamma", 2, 1.25)


class LogitProblem(ChoiceProblem, UtilityProblem):
    """A larger model can pass its own ``binder``, and go on adding parameters to the layout."""

    def __init__(
        self, model: LogitKeywords, cases: Cases, coding: Coding, outcomes: bool, binder: Binder | None = None
    ) -> None:
        binder = binder or model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        slots = [Slot(name) for name in cases.alternatives]
        available = binder.availability(model.available, slots)
        self.choices = Choices(cases, model.choice, model.codes, available, outcomes)
        reference = reference_of(model.reference, cases.alternatives)
        self.utilities = binder.design(model.utilities, slots, available, reference=reference)
        self.tree = Tree(model.nests, model.shared_lambda, cases.alternatives, self.layout)
        self.closed = np.where(available, 0.0, logit.CLOSED)
        if self.tree.unbound and outcomes:
            cases.notes.append(
                f"bounds= lets {listing(dict.fromkeys(self.tree.unbound))} pass 1. Above 1 a nest's alternatives are "
                "poorer substitutes for one another than for the rest. The probabilities still sum to 1, but need not "
                "come from maximising a random utility, so logsums and welfare are doubtful there."
            )

    def given(self, v: Array, theta: Array) -> tuple[Evaluation, Array]:
        tree = self.tree
        values, in_v, in_lambda = logit.log_likelihood(
            v, self.closed, self.choices.chosen, tree.members, tree.starts, tree.lambdas(theta), len(tree.groups)
        )

        def pullback(weights: Array) -> Array:
            return np.bincount(tree.positions, in_lambda @ weights, theta.size) if tree.groups else np.zeros(theta.size)

        return Evaluation(values, pullback), in_v

    def probabilities(self, v: Array, theta: Array) -> tuple[Array, Array]:
        """At utilities ``v``: the probabilities, and each case's logsum."""
        return logit.probabilities(v, self.closed, self.tree.members, self.tree.starts, self.tree.lambdas(theta))

    def default_priors(self) -> dict[str, Prior]:
        lambdas = {self.layout.parameters[position].label: _LAMBDA_PRIOR for position in self.tree.positions}
        return super().default_priors() | lambdas | dict.fromkeys(self.tree.unbound, _UNBOUND_LAMBDA_PRIOR)

    def check(self) -> None:
        with self.cases.faults.gathering():
            super().check()
        for position in sorted(set(self.tree.positions.tolist()) - set(self.fixed)):
            with self.cases.faults.gathering():
                self._check_lambda(position)
        self.cases.faults.raise_any()

    def unsupported(self) -> dict[str, list[str]]:
        return self._unsupported

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        v = self.utilities.at(theta, varying).value
        if self.tree.unbound:  # no errors have such a law, so the probabilities are drawn from directly
            with np.errstate(divide="ignore"):
                utilities = np.log(self.probabilities(v, theta)[0]) + stream.gumbel("choice", len(v))
        else:
            utilities = v + self.closed + self.tree.errors(theta, stream)
        return one_hot(utilities.argmax(axis=0), len(utilities))

    def measures(self, request: Request) -> dict[str, Measure]:
        return {"share": SHARE, "logsum": LOGSUM}

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        share, logsum = self.probabilities(self.utilities.at(theta, varying).value, theta)
        return {"share": share, "logsum": logsum}

    @cached_property
    def _unsupported(self) -> dict[str, list[str]]:
        labels, helped = separating(self.utilities, self.choices.chosen, self.case_weights > 0, self.fixed)
        if not labels:
            return {}
        if never := self.choices.never_chosen():
            return {f"Nobody chose {listing(map(repr, never))}": labels}
        return {f"An alternative is ruled in or out perfectly (separation) in {self.cases.name_cases(helped)}": labels}

    def _check_lambda(self, position: int) -> None:
        available, label = self.choices.available, self.layout.parameters[position].label
        groups = zip(self.tree.groups.values(), self.tree.positions, strict=True)
        inside = np.array([available[group].sum(axis=0) for group, at in groups if at == position])
        if not (inside > 1).any():
            raise MismatchError(
                f"{label} is not identified: no case has two alternatives of the nest available. Remove the nest."
            )
        scale_is_set = any(self.fixed.values()) or (self.utilities.entries[:, 2] < 0).any()
        if (inside.max(axis=0) == available.sum(axis=0)).all() and not scale_is_set:
            raise MismatchError(
                f"{label} is not identified: its nest holds all that is available, so it only rescales the "
                "utilities. Leave an alternative out of the nest."
            )
