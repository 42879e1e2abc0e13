"""Studies of the bounded and the ordered MDCEV, and of a wrong likelihood for each."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

import bayeschoice as bc
from bayeschoice.families.mdcev.kernels.arrays import CAPPED, INTERIOR
from bayeschoice.families.mdcev.kernels.caps import find_caps
from bayeschoice.families.mdcev.omdcev import OMDCEVProblem
from bayeschoice.terms.priors import Link, Prior
from tests.calibration.replication import Study
from tests.families.mdcev.variants import GOODS, PRICES, UTILITIES, people

_SHAPE = {"gamma": "LogNormal(0.8, 0.5)", "sigma": "LogNormal(-0.4, 0.3)"}


def mdcev():
    model = bc.MDCEV(
        GOODS,
        10,
        UTILITIES,
        prices=PRICES,
        minimum={"a": 1},
        maximum={"a": 2.5, "b": 3},
        priors={"asc": "Normal(-1.8, 0.5)", "b_x": "Normal(0, 0.5)"} | _SHAPE,
    )
    return Study(model, people(100).assign(qa=2.0, qb=1.0))


def mdcev_by_nuts():
    return replace(mdcev(), options={"sampler": "nuts", "tune": 100})


def caps_as_interior():
    study = mdcev()
    return replace(study, wrong=study.model.replace(maximum=None))


class HeldLevel(OMDCEVProblem):
    """The default joint prior of the constants, but with a level that is not centred on the data."""

    def default_priors(self):
        priors = super().default_priors()
        level = Prior("Normal", -0.8, 0.4, link=Link("sigma"))
        return priors | {label: level for label in priors if label.startswith("asc")}


class UnorderedClocks(HeldLevel):
    """Capped episodes may ring in any order in Q. The rest of the likelihood is still conditioned on the order."""

    def value_and_gradient(self, theta):
        unordered, ordered_uncapped, uncapped = (HeldLevel.value_and_gradient(part, theta) for part in self._parts)
        return tuple(a + b - c for a, b, c in zip(unordered, ordered_uncapped, uncapped, strict=True))

    @cached_property
    def _parts(self):
        """Without caps there is no Q, so the last two differ by the chance of the order alone."""
        role, alone = self.regimes.role, np.zeros_like(self.follows)
        uncapped = np.where(role == CAPPED, INTERIOR, role).astype(role.dtype)
        return [self._with(role, alone), self._with(uncapped, self.follows), self._with(uncapped, alone)]

    def _with(self, role, follows):
        part = copy.copy(self)
        part.regimes = self.regimes._replace(role=role, follows=follows, caps=find_caps(role[:-1] == CAPPED, follows))
        return part


def _episodes(problem_class):
    class Episodes(bc.OMDCEV):
        def join(self, cases, coding, outcomes):
            slots = super().join(cases, coding, outcomes).slots
            return problem_class(self, cases, coding, outcomes, slots)

    return Episodes(
        case="id",
        activity="activity",
        duration="minutes",
        episodes={"a": 2},
        budget=10,
        utilities="asc[alt, episode] + b_x * x",
        maximum=1.5,
        priors={"b_x": "Normal(0, 0.5)"} | _SHAPE,
    )


def omdcev():
    return Study(_episodes(HeldLevel), people(150).assign(activity="a", minutes=1.0))


def unordered_clocks():
    """With ``sigma`` free, chains on this likelihood often stick, which would fail the check for another reason."""
    held = {"fixed": {"sigma": 0.7}, "priors": {"b_x": "Normal(0, 0.5)", "gamma": _SHAPE["gamma"]}}
    right, wrong = (_episodes(problem_class).replace(**held) for problem_class in (HeldLevel, UnorderedClocks))
    return replace(omdcev(), model=right, wrong=wrong)
