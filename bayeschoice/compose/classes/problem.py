"""Latent classes joined to data: ``L_n = sum_c pi_c(s_n) prod_t P_c(y_nt)``."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayeschoice.compose.classes.keywords import ClassKeywords
from bayeschoice.compose.classes.parts import ClassPart, read_membership, read_parts
from bayeschoice.compose.wrapper import FiniteMixture, pick, side_by_side
from bayeschoice.contract.abilities import Limits, States, by_state, limits
from bayeschoice.contract.problem import Problem, Request, may_vary, passed
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.softmax import softmax
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms import identification
from bayeschoice.terms.blocks import Moved, free_blocks
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Coding, Layout
from bayeschoice.terms.priors import Link, Prior
from bayeschoice.terms.scaling import coefficient_priors
from bayeschoice.terms.space import Block, fixed_values

_MEMBERSHIP_SPREAD = 0.5  # a wider prior on log odds would put most of its mass on empty classes


class ClassProblem(FiniteMixture, Limits):
    """Arrays of states are classes by units."""

    model: ClassKeywords

    def __init__(self, model: ClassKeywords, cases: Cases, coding: Coding, outcomes: bool) -> None:
        layout = Layout(bounds=model.bounds)
        self.parts = read_parts(model, cases, coding, outcomes, layout)
        self.membership = read_membership(model, cases, coding, layout)
        super().__init__(model, cases, layout, self.parts[0].problem)
        self.coding = coding
        self.cost = max(part.problem.cost for part in self.parts)

    @property
    def within(self) -> Problem:
        """What a class knows of its own people says nothing of the whole's."""
        return self.base.innermost

    # The likelihood

    def class_shares(self, theta: Array) -> tuple[Array, Array]:
        """``pi``, a logit in what describes the person, and its logarithm."""
        utilities = np.array([each.offset + theta[each.positions] @ each.x for each in self.membership])
        logsum, shares = self.marginalise(utilities)
        return shares, utilities - logsum

    def joint(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        shares, values = self.class_shares(theta)
        evaluations = [p.problem.evaluate(theta[p.positions], **passed(p.own(varying))) for p in self.parts]
        for row, part, evaluation in zip(values, self.parts, evaluations, strict=True):
            row += part.problem.by_unit(evaluation.values)

        def pullback(weights: Array) -> Array:
            gradient, surprise = np.zeros(theta.size), weights - shares * weights.sum(axis=0)
            by_case = {position: np.zeros(len(self.cases)) for position in varying or ()}
            for c, (part, membership) in enumerate(zip(self.parts, self.membership, strict=True)):
                own, size = evaluations[c].pullback(part.problem.for_terms(weights[c])), part.positions.size
                gradient[part.positions] += own[:size]
                gradient[membership.positions] += membership.x @ surprise[c]
                for total, row in zip(part.own(by_case).values(), own[size:].reshape(-1, len(self.cases)), strict=True):
                    total += row
            return np.concatenate([gradient, *by_case.values()])

        return Evaluation(values, pullback)

    def marginalise(self, joint: Array) -> tuple[Array, Array]:
        posterior, values = np.empty_like(joint), np.empty(joint.shape[1])
        softmax(joint, posterior, values, np.empty_like(values))
        return values, posterior

    def for_states(self, by_unit: Array) -> Array:
        return by_unit

    def unseen(self, theta: Array, varying: Varying | None = None) -> dict[str, Array]:
        return {"classes": self.marginalise(self.joint(theta, varying).values)[1]}

    # The parameters

    def may_vary(self) -> set[int]:
        barred = [np.delete(part.positions, sorted(may_vary(part.problem))) for part in self.parts]
        return set(
            np.setdiff1d(np.concatenate([part.positions for part in self.parts]), np.concatenate(barred)).tolist()
        )

    def default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = {}
        for part in reversed(self.parts):
            own = part.problem.default_priors()
            priors |= {self._label(part, k): prior.linked(self._link(part, k, prior.link)) for k, prior in own.items()}
        for each in self.membership:
            own = coefficient_priors(each.design, spread=_MEMBERSHIP_SPREAD) if each.positions.size else {}
            priors |= {
                self.layout.labels[each.positions[at]]: own[label] for label, at in each.design.positions.items()
            }
        return priors

    def stated_priors(self) -> dict[str, Prior]:
        return self._gathered(lambda problem: problem.stated_priors()) | super().stated_priors()

    def start(self) -> dict[str, float]:
        return self._gathered(lambda problem: problem.start())

    @cached_property
    def fixed(self) -> dict[int, float]:
        inherited: dict[int, float] = {}
        for part in self.parts:
            for position, value in zip(
                part.positions[list(part.problem.fixed)].tolist(), part.problem.fixed.values(), strict=True
            ):
                if inherited.setdefault(position, value) != value:
                    raise ModelError(f"Two classes fix {self.layout.labels[position]} at different values. Rename one.")
        for part in self.parts:
            loose = [at for own, at in enumerate(part.positions) if at in inherited and own not in part.problem.fixed]
            if loose:
                raise ModelError(
                    f"{self.layout.labels[loose[0]]} is fixed in one class and free in {part.name!r}, but the same "
                    "name is the same coefficient. Rename it in one, or leave its term out where it is 0."
                )
        return inherited | super().fixed

    def blocks(self) -> Sequence[Block]:
        moved: dict[tuple[int, ...], Any] = {}
        for part in self.parts:
            for block in part.problem.blocks():
                positions = part.positions[block.positions]
                moved.setdefault(tuple(positions), Moved(block, positions))
        # A block that classes partly share, or that the whole has a say in, yields to its independent default priors.
        held = Counter(at for positions in moved for at in positions)
        held.update(
            [
                *fixed_values(self.layout, self.model.fixed or {}),
                *(self.layout.position[label] for label in super().stated_priors()),
            ]
        )
        bounded = [
            at
            for part in self.parts
            for at, own in zip(part.positions, part.problem.layout.parameters, strict=True)
            if (own.lower, own.upper) != (self.layout.parameters[at].lower, self.layout.parameters[at].upper)
        ]
        kept = [
            block
            for positions, block in moved.items()
            if all(held[at] == 1 and at not in bounded for at in positions)
            or any(self.layout.labels[at] not in self._default_priors for at in positions)
        ]
        return free_blocks(kept, self.layout, self.fixed)

    def admissible(self, theta: Array) -> bool:
        return all(part.problem.admissible(theta[part.positions]) for part in self.parts)

    def check(self) -> None:
        held = self.held_labels
        for problem in self._as_held.values():
            with self.cases.faults.gathering():
                problem.check()
        for each in self.membership:
            skip = [own for own, at in each.design.positions.items() if self.layout.labels[each.positions[at]] in held]
            with self.cases.faults.gathering():
                identification.check_design(each.design, skip)
        self.cases.faults.raise_any()

    def unsupported(self) -> dict[str, list[str]]:
        return self._by_reason(lambda problem: problem.unsupported())

    def limits(self) -> dict[str, list[str]]:
        return self._by_reason(limits)

    # Outcomes and forecasts

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        drawn = pick(self.class_shares(theta)[0], self.unit_stream(stream).uniform("class", 1))[self.unit_of]
        outcomes = [p.problem.replicate(theta[p.positions], stream, **passed(p.own(varying))) for p in self.parts]
        return np.select([drawn == c for c in range(len(outcomes))], outcomes)

    def measures(self, request: Request) -> dict[str, Measure]:
        """Those that every class gives case by case, and so can be mixed."""
        each = [part.problem.measures(self._request(request, c)) for c, part in enumerate(self.parts)]
        return {name: m for name, m in each[0].items() if m.by_case and all(name in other for other in each)}

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        """The classes' predictions, weighted by ``pi``; given the outcomes, by the posterior of the classes."""
        conditional = request.baseline if request.options.conditional else None
        shares = conditional.unseen(theta, varying)["classes"] if isinstance(conditional, ClassProblem) else None
        weights = (self.class_shares(theta)[0] if shares is None else shares).take(self.unit_of, axis=1)
        each = [
            p.problem.predict(theta[p.positions], stream, self._request(request, c), **passed(p.own(varying)))
            for c, p in enumerate(self.parts)
        ]
        names = [name for name in self.measures(request) if name in each[0]]
        return {
            name: np.sum([w * found[name] for w, found in zip(weights, each, strict=True)], axis=0) for name in names
        }

    def by_state(self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None) -> States:
        shares, each = self.class_shares(theta)[0].take(self.unit_of, axis=1), []
        for c, part in enumerate(self.parts):
            within = self._request(request, c)
            case, chance, found = by_state(part.problem, theta[part.positions], stream, within, part.own(varying))
            each.append((case, shares[c, case] * chance, found))
        return side_by_side(each)

    @cached_property
    def _as_held(self) -> dict[str, Problem]:
        """Each class's problem, told what the whole holds fixed, which may be what identifies it."""
        problems = {}
        for part in self.parts:
            fixed = {own: self.fixed[at] for own, at in enumerate(part.positions.tolist()) if at in self.fixed}
            problems[part.name] = part.problem if fixed == part.problem.fixed else _with_fixed(part.problem, fixed)
        return problems

    def _request(self, request: Request, c: int) -> Request:
        whole, own = request.baseline, self.parts[c].problem.model.forecast_options
        options = request.options if isinstance(request.options, own) else own()
        return Request(options, whole.parts[c].problem if isinstance(whole, ClassProblem) else None, request.weights)

    def _label(self, part: ClassPart, own: str) -> str:
        return self.layout.parameters[part.positions[part.problem.layout.position[own]]].label

    def _link(self, part: ClassPart, own: str, link: Link | None) -> Link | None:
        """A prior's link, by the whole's labels. What classes share cannot hang on one class's parameter."""

        def users(label: str) -> int:
            at = part.positions[part.problem.layout.position[label]]
            return sum(at in each.positions for each in self.parts)

        if link is None or users(own) > min(users(link.scale), users(link.mover or link.scale)):
            return None
        return Link(self._label(part, link.scale), link.mover and self._label(part, link.mover), link.slope)

    def _by_reason(self, read: Callable[[Problem], Mapping[str, list[str]]]) -> dict[str, list[str]]:
        found: dict[str, dict[str, None]] = {}
        for part in self.parts:
            for reason, labels in read(self._as_held[part.name]).items():
                found.setdefault(reason, {}).update(dict.fromkeys(self._label(part, label) for label in labels))
        return {reason: list(labels) for reason, labels in found.items()}

    def _gathered[T](self, read: Callable[[Problem], Mapping[str, T]]) -> dict[str, T]:
        """Values by each class's own labels, under those of the whole. The first class that has one decides."""
        return {self._label(part, k): v for part in reversed(self.parts) for k, v in read(part.problem).items()}


def _with_fixed(problem: Problem, fixed: Mapping[int, float]) -> Problem:
    held = {problem.layout.labels[position]: value for position, value in fixed.items()}
    priors = {key: text for key, text in (problem.model.priors or {}).items() if key not in held}
    return problem.model.replace(priors=priors, fixed=held).problem(problem.cases, problem.coding, problem.outcomes)
