"""The descriptions of the free and the structural form."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases, Table
from bayeschoice.errors import DataNotice, listing, warn
from bayeschoice.families.discrete_continuous import review
from bayeschoice.families.discrete_continuous.free import FreeProblem
from bayeschoice.families.discrete_continuous.keywords import FreeKeywords, JointKeywords, StructuralKeywords
from bayeschoice.families.discrete_continuous.posterior import sample_joint
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.sections import joint_sections
from bayeschoice.families.discrete_continuous.structural import StructuralProblem
from bayeschoice.families.discrete_continuous.two_step import two_step
from bayeschoice.inference.settings import Method, PosteriorSettings
from bayeschoice.results.fit import Fit, Selectivity
from bayeschoice.results.record import Record
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding, Params, checked_params


@dataclass(frozen=True, kw_only=True, repr=False)
class JointModel(JointKeywords, Selectivity):
    """What the two forms share."""

    @property
    def methods(self) -> Mapping[str, Method]:
        return {**super().methods, "posterior": Method(sample_joint, PosteriorSettings), "two-step": Method(two_step)}

    def review(self, fit: Fit) -> list[str]:
        return review.review(fit)

    def outcome_sections(self, fit: Fit) -> list[Section]:
        return joint_sections(fit)

    def side_by_side(self, fit: Record) -> pd.DataFrame:
        return review.side_by_side(fit)

    def selection_test(self, fit: Record) -> pd.Series:
        return review.selection_test(fit)

    def restriction_tests(self, fit: Record) -> pd.DataFrame:
        return review.restriction_tests(fit)

    def simulate(self, data: Table, params: Params, seed: int | None = None) -> pd.DataFrame:
        """A copy of ``data`` with choices and quantities drawn under true nested errors, ready to fit.

        Parameters
        ----------
        data : DataFrame or path
            It need not hold outcomes.
        params : dict or Series
            A number for each label. ``sigma[alt]`` is the whole standard deviation, given the choice.
        seed : int, optional
        """
        table = super().simulate(data, params, seed)
        problem = self.bind(table, Coding(labels=tuple(checked_params(params))))
        assert isinstance(problem, JointProblem)
        theta = problem.vector(params)
        least = np.sqrt(problem.selection.variances(problem.equations(theta).v, theta))
        if (short := theta[problem.sigmas] < least).any():
            warn(
                f"The errors of the choice alone spread the quantity by more than "
                f"{listing(problem.layout.labels_at(problem.sigmas[short]))}, so a fit will find about "
                f"{listing(f'{sd:.3g}' for sd in least[short])}. Raise sigma, or make r smaller."
            )
        if (negative := problem.quantities.amount < 0).any():
            warn(
                f"{negative.sum():,} of {negative.size:,} simulated quantities are negative, as a demand in levels "
                "allows. They are left so; one in logarithms has none.",
                DataNotice,
            )
        return table


@dataclass(frozen=True, repr=False)
class DiscreteContinuous(FreeKeywords, JointModel):
    """A logit, and a regression for the quantity of the chosen alternative that allows for its being chosen.

    Parameters
    ----------
    logit : Logit
        The choice. Its priors, fixed values, bounds, weights, frequencies and people hold for the whole model.
    quantity : str
        The column of quantities. ``"log(miles)"`` makes the demand one in logarithms.
    demand : str or dict
        An expression for every alternative, or one for each. A name that the utilities use too is one coefficient.
    selectivity : {"sum_to_zero", "free", "by_alternative", None}
        How the demand's error depends on the choice's errors: by ``r[alt]`` that sum to 0 or are free, by
        ``r[chosen, other]``, or not at all. A fit warns if the data rejects its form against a wider one.
    choice_weight : float, default 0.5
        The weight of the choices in the objective; the quantities have the rest. 0.5 is the joint likelihood.
    priors, fixed, bounds : dict, optional
        By label or by name. They take precedence over the logit's.
    weight, frequency, person : str, optional
        Columns. People are the units of robust errors, LOO and hold-out samples.
    """

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return FreeProblem(self, cases, coding, outcomes)


@dataclass(frozen=True, kw_only=True, repr=False)
class DubinMcFadden(StructuralKeywords, JointModel):
    """A nested logit and a demand that follow from one indirect utility, by Roy's identity.

    The demand is ``utilities + b_price[alt] * price + theta * income``, and ``mu`` turns it into utility.

    Parameters
    ----------
    choice, quantity : str
        Columns.
    price, income : str or dict
        Columns or expressions, for every alternative or for each. Price times quantity is in the unit of income.
    utilities : str or dict
        The rest of the demand, in the unit of the quantity: constants and attributes, without price and income.
    shared_slope : bool, default False
        Give all alternatives one slope in price, ``b_price``.
    choice_terms : str, dict or None, default "asc_choice[alt]"
        What enters the choice alone, in the logit's unit. It can hold neither price nor income. With None the
        choice has only the constants ``mu * b_price[alt] / theta``, which need a ``theta`` well away from 0.
    selectivity, choice_weight
        As in `DiscreteContinuous`.
    nests, shared_lambda, codes, alternatives, available, reference, case, alternative
        As in `Logit`.
    priors, fixed, bounds, weight, frequency, person
        As in every family.
    """

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return StructuralProblem(self, cases, coding, outcomes)
