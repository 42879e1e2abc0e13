"""The description of a probit system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataNotice, warn
from bayeschoice.families.probit.keywords import ProbitKeywords
from bayeschoice.families.probit.maximum import simulated_maximum
from bayeschoice.families.probit.points import coarseness_of_draws
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.families.probit.sampler import GibbsSettings, sample_with_latents
from bayeschoice.families.probit.sections import probit_sections
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.posterior import sample_posterior
from bayeschoice.inference.settings import Method, PosteriorSettings
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding

_FEW_COPIES = 5_000  # of cases, by frequency. Beyond it the GHK likelihood of a short table is the quicker.


@dataclass(frozen=True, repr=False)
class Probit(ProbitKeywords):
    """Which alternatives people consider, which they choose, and variables that share errors with both.

    Leaving equations out gives the binary, multinomial, multivariate and instrumental-variable probits.

    Parameters
    ----------
    choice : str, optional
        The column that holds the chosen alternative. In long data, it marks the chosen row with 1.
    utilities : str or dict, optional
        An expression for every alternative, or one for each. It goes with ``choice``.
    alternatives : list of str, optional
        Their names and order, where neither ``codes`` nor a dict of expressions gives them.
    codes : dict, optional
        Each alternative's code in the data. Without it, the data holds the names.
    considered : str or dict, optional
        The 0/1 columns that record each set, such as ``"in_{alt}"``. An alternative that a dict leaves out is
        considered by everyone. Without ``consideration``, the sets are taken as given.
    consideration : str or dict, optional
        The index that decides whether an alternative is considered.
    endogenous : dict, optional
        The first-stage expression of each endogenous column. It needs an instrument that the others leave out.
        ``"price_{alt}"``, or in long data ``"price"``, gives each alternative's price a first stage.
    empty_sets : {"observed", "excluded"}, optional
        Whether people who consider nothing can be in the data. By default, whichever the data shows.
    switch_off : list of str, optional
        Blocks of the covariance to hold at independence: ``"corr_in"`` (between consideration errors), ``"cov"``
        (between utility errors), ``"rho"`` (between the two) and ``"endogeneity"``.
    available : str or dict, optional
        A column or an expression that is 1 where an alternative is on offer, and 0 where it is not.
    reference : str, optional
        The alternative from which utilities are differences; by default the first.
    case, alternative : str, optional
        For long data: the columns that tell a row's case and its alternative.
    points : int, default 256
        Quasi-random points for each case in the GHK likelihood: a power of 2. The default sampler needs none.
    priors, fixed : dict, optional
        By label or by name. Entries of the covariance can be fixed, but share one prior.
    weight, person : str, optional
        Columns. People are the units of robust errors, LOO and hold-out samples.
    """

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return ProbitProblem(self, cases, coding, outcomes)

    @property
    def methods(self) -> Mapping[str, Method]:
        return {
            "posterior": Method(_sample, GibbsSettings),
            "nuts": Method(partial(_sample_by_ghk, sampler="nuts"), PosteriorSettings),
            "ml": Method(simulated_maximum),
        }

    def outcome_sections(self, fit: Fit) -> list[Section]:
        return probit_sections(cast(ProbitProblem, fit.problem), fit)


def _sample(problem: ProbitProblem, settings: GibbsSettings) -> Estimate:
    if settings.sampler in ("nuts", "pymc"):
        return _sample_by_ghk(problem, settings)
    if np.ptp(problem.survey_weights[problem.counts > 0]) > 0:
        note = "Latent draws cannot carry weights, so this posterior is sampled on the GHK likelihood, more slowly."
        problem.cases.notes.append(note)
        warn(note, DataNotice)
    elif problem.counts.sum() <= max(_FEW_COPIES, problem.cost * len(problem.cases)):
        return sample_with_latents(problem, settings)
    return _sample_by_ghk(problem, settings)


def _sample_by_ghk(problem: ProbitProblem, settings: PosteriorSettings, sampler: str | None = None) -> Estimate:
    estimate = sample_posterior(problem, replace(settings, sampler=settings.sampler or sampler))
    estimate.doubts += coarseness_of_draws(problem, estimate.draws)
    return estimate
