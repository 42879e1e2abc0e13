"""What a fit says of selection: its tests, and the estimates of other methods beside its own."""

from typing import cast

import numpy as np
import pandas as pd

from bayeschoice.errors import ModelError
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.restrictions import Restrictions, ScoreTest
from bayeschoice.families.discrete_continuous.selection import BY_ALTERNATIVE
from bayeschoice.families.discrete_continuous.two_step import TwoStep
from bayeschoice.inference.maximum_likelihood import maximum_likelihood
from bayeschoice.inference.settings import Settings
from bayeschoice.results.fit import Fit
from bayeschoice.results.record import Record
from bayeschoice.terms.parameters import Parameter

_SMEARING_DRAWS, _CANDIDATES = 200, 20


def review(fit: Record) -> list[str]:
    """Learn the smearing factors of a new fit, and give its doubts."""
    problem = cast(JointProblem, fit.problem)
    if problem.quantities.logged:
        some = fit.stored_thetas(problem)[:: -(-fit.draws[..., 0].size // _SMEARING_DRAWS)]
        some = some if fit.sampled else problem.vector(fit.estimates)[None]
        residuals = np.mean([problem.residuals_at(theta) for theta in some], axis=0)
        problem.quantities.learn_smearing(residuals, some[:, problem.sigmas].mean(axis=0), problem.weights)
    rejected = [] if problem.selection.kind == BY_ALTERNATIVE else _restrictions(fit).doubts()
    return problem.doubts_of(fit.stored_thetas(problem)) + rejected


def selection_test(fit: Record) -> pd.Series:
    from scipy.stats import chi2

    labels, form = estimated_r(fit), fit.model.selectivity
    draws = fit.draws.sel(label=labels).to_numpy().reshape(fit.draws[..., 0].size, -1)
    if not labels or not np.ptp(draws):
        raise ModelError("This fit has estimated no r. Fit with a selectivity, or see restriction_tests().")
    if fit.data is not None and form != BY_ALTERNATIVE and (wider := _restrictions(fit).remedy()):
        return pd.Series(_restrictions(fit).test(None, wider)._asdict(), name=wider)
    robust = fit.robust_covariance
    covariance = np.atleast_2d(np.cov(draws.T) if robust is None else robust.loc[labels, labels])
    precision, r = np.linalg.pinv(covariance, 1e-10, hermitian=True), fit.estimates[labels].to_numpy()
    statistic, df = r @ precision @ r, round(np.trace(precision @ covariance))
    return pd.Series({"statistic": statistic, "df": df, "p_value": chi2.sf(statistic, df)}, name=form)


def estimated_r(fit: Record) -> list[str]:
    return [label for label in fit.estimates.index if Parameter.from_label(label).name == "r"]


def restriction_tests(fit: Record) -> pd.DataFrame:
    tests = _restrictions(fit).against_wider(fit.model.selectivity)
    return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="against"), list(ScoreTest._fields))


def side_by_side(fit: Record) -> pd.DataFrame:
    problem = cast(JointProblem, fit.problem)
    if fit.method == "two-step":
        settings = Settings(seed=fit.seed, start=fit.estimates)
        joint = Fit.from_problem(problem, "ml", settings, maximum_likelihood(problem.objective(), settings)).summary()
    else:
        joint = fit.summary()
    table = pd.DataFrame({"joint": joint["mean"], "joint_sd": joint.get("robust_sd", joint["sd"])})
    steps = TwoStep(problem)
    stages = {"choice_step": steps.choice_step, "demand_step": steps.demand_step, "least_squares": steps.uncorrected}
    for name, stage in stages.items():
        table[name], table[f"{name}_sd"] = steps.shown(stage)
    return table


def _restrictions(fit: Record) -> Restrictions:
    """At the estimates, or at a draw that fits better: the mean of a bent posterior can lie off its ridge."""
    problem = cast(JointProblem, fit.problem)

    def at_best() -> Restrictions:
        thetas = [problem.vector(fit.estimates), *(fit.stored_thetas(problem, _CANDIDATES) if fit.sampled else ())]
        return Restrictions(problem, max(thetas, key=lambda theta: problem.log_likelihoods(theta) @ problem.weights))

    return fit.remembered("restrictions", at_best)
