"""What every family offers its users."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import objective
from bayeschoice.contract.choices import ChoiceProblem
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Problem, Specification
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.errors import DataNotice, Faults, MismatchError, ModelError, listing, suggestion, warn
from bayeschoice.inference.maximum_likelihood import maximum_likelihood
from bayeschoice.inference.posterior import sample_posterior
from bayeschoice.inference.prior_conflict import conflicts
from bayeschoice.inference.retries import estimated
from bayeschoice.inference.room import check_room_for_draws
from bayeschoice.inference.sandwich import allow_for_sampling
from bayeschoice.inference.settings import Method, PosteriorSettings, Settings, chosen_seed
from bayeschoice.model.by_case import ByCaseProblem
from bayeschoice.model.in_pymc.draws import Adoption
from bayeschoice.numerics.streams import SIMULATION, Stream
from bayeschoice.results import choice_checks
from bayeschoice.results.by_case import PLACE, labels_by_case, lacking
from bayeschoice.results.fit import Fit
from bayeschoice.results.misses import misses
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding, Params, check_names, checked_params


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Specification):
    """A description of a model, with the calls that check, fit and simulate it."""

    @property
    def methods(self) -> Mapping[str, Method]:
        """The ways to fit it, the default first."""
        return {"posterior": Method(sample_posterior, PosteriorSettings), "ml": Method(maximum_likelihood)}

    def review(self, fit: Fit) -> list[str]:
        """The family's own doubts of a fit that has just been made."""
        return []

    def sections(self, fit: Fit) -> list[Section]:
        """The model's parts of the report."""
        return self.outcome_sections(fit)

    def outcome_sections(self, fit: Fit) -> list[Section]:
        """Those that check the outcomes, however the model is composed."""
        return choice_checks.sections(fit) if isinstance(fit.problem.innermost, ChoiceProblem) else []

    def check(self, data: Table) -> list[str]:
        """Check the model against the data, without sampling or compiling.

        Returns
        -------
        list of str
            What a fit would note or warn of. Mistakes are raised, all at once.
        """
        problem = self._checked(data, priors=True)
        return [*dict.fromkeys(problem.cases.notes), *_prior_doubts(problem), *problem.doubts()]

    def fit(
        self,
        data: Table,
        method: str | None = None,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        seed: int | None = None,
        progress: bool = True,
        robust: bool | None = None,
        **options: Any,
    ) -> Fit[Self]:
        """Estimate the model.

        Parameters
        ----------
        data : DataFrame or path
        method : str, default "posterior"
            ``"ml"`` maximises the likelihood, with no prior. Some families have further methods.
        draws, tune, chains : int, optional
            Draws and tuning steps for each chain; by default 4 chains of 1,000 draws. For a point
            estimate, ``draws`` is the number of normal draws round it.
        cores : int, optional
            Chains to run at a time; by default, as many as there are cores. It does not alter the result.
        seed : int, optional
            The same seed gives the same fit.
        progress : bool, default True
        robust : bool, optional
            Sandwich intervals and draws, which allow for weights and for a person's repeated choices. By default
            they are used under unequal weights, and for a point estimate also where people have several cases.
        **options
            ``start``, starting values by label. ``sampler="nuts"`` asks for NUTS even where the posterior is near
            enough to normal for a quicker exact sampler, and so does giving NUTS's ``target_accept``.
            ``sampler="pymc"`` samples by ``pm.sample``, and takes its other options.
        """
        method = method or next(iter(self.methods))
        check_option("method", method, self.methods)
        way = self.methods[method]
        options |= {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}
        if way.samples and options.get("sampler") == "pymc":
            way, options = _in_pymc(way, options)
        elif unknown := sorted(set(options) - set(way.settings.keywords())):
            hint = suggestion(unknown[0], way.settings.keywords())
            raise ModelError(f"fit(method={method!r}) takes no {unknown[0]}=.{hint}")
        settings = way.settings(progress=progress, robust=robust, **options | {"seed": chosen_seed(options["seed"])})
        problem = self._checked(data)
        check_room_for_draws(problem, way, settings)
        announce(problem)
        doubts = _prior_doubts(problem)
        if doubts and not way.samples:
            raise MismatchError(f"method={method!r} has no finite estimate here. " + "\n".join(doubts))
        doubts += problem.doubts()
        if not way.samples:
            doubts += _ignored_supports(problem, method)
        for doubt in doubts:
            warn(doubt)
        target = objective(problem)
        estimate = estimated(target, way, settings)
        if estimate.point is None:
            estimate.doubts += conflicts(target, estimate.draws.reshape(-1, len(problem.layout)))
        allow_for_sampling(target, settings, estimate)
        return self._reviewed(Fit.from_problem(problem, method, settings, estimate), doubts)

    def _reviewed(self, fit: Fit[Self], earlier: list[str]) -> Fit[Self]:
        """The fit with all its doubts, of which the ``earlier`` have been warned of already."""
        fit.doubts += self.review(fit)
        for doubt in fit.doubts:
            warn(doubt)
        fit.doubts[:0] = earlier
        for miss in misses(fit):
            warn(miss)
            fit.notes.append(miss)
            fit.details.setdefault("misses", []).append(miss)
        return fit

    def log_likelihood(self, data: Table, params: Params) -> pd.Series:
        """The log likelihood of each independent unit: each person if the model names them, or each case.

        Parameters
        ----------
        data : DataFrame or path
        params : dict or Series
            A number for each label. Weights are not applied.
        """
        problem = self.bind(data, Coding(labels=tuple(checked_params(params))))
        announce(problem)
        values = problem.by_unit(problem.log_likelihoods(problem.vector(params)))
        return pd.Series(values, index=problem.units, name="log_likelihood")

    def simulate(self, data: Table, params: Params, seed: int | None = None) -> pd.DataFrame:
        """A copy of ``data`` with outcomes drawn from the model, ready to fit.

        Parameters
        ----------
        data : DataFrame or path
            It need not hold outcomes.
        params : dict or Series
            A number for each label.
        seed : int, optional
        """
        problem = self.bind(self.with_people(as_frame(data)), Coding(labels=tuple(checked_params(params))), False)
        announce(problem)
        stream = Stream(chosen_seed(seed), SIMULATION, np.arange(len(problem.cases)))
        return problem.write_outcomes(problem.replicate(problem.vector(params), stream))

    def build(
        self,
        data: Table,
        params: Mapping[str, Any] | None = None,
        by_case: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> Any:
        """Add the model to the ``pymc.Model`` in context, or to a new one, which is returned.

        With nothing given, its posterior is the one that `fit` samples. `Fit.from_idata` makes a fit of its draws.

        Parameters
        ----------
        data : DataFrame or path
        params : dict, optional
            Variables of yours in place of priors: a scalar for a label, or for a name a vector over its free labels.
        by_case : dict, optional
            For the label of a coefficient in the utilities, a vector with its value in each case.
        name : str, optional
            It goes before the names of the variables, as in ``"diary::sigma"``, so that models can stand side by side.
        """
        from bayeschoice.model.in_pymc.build import build

        problem = self._free(data)
        announce(problem)
        return build(problem, params, by_case, name)

    def bind(self, data: Table, coding: Coding | None = None, outcomes: bool = True) -> Problem:
        problem = super().bind(data, coding, outcomes)
        if not (labels := labels_by_case(problem.coding)):
            return problem
        if PLACE not in (cases := problem.cases).frame:
            raise lacking(problem.coding)
        return ByCaseProblem(problem, labels, cases.frame[PLACE].to_numpy()[cases.first_row])

    def _adopted(self, data: Table, idata: Any, name: str | None) -> Fit[Self]:
        found = Adoption(self._free(data), idata, name)
        problem, estimate = found.problem, found.estimate
        announce(problem)
        if not (found.given or isinstance(problem, ByCaseProblem)):
            estimate.doubts += conflicts(objective(problem), np.concatenate(estimate.draws))
        estimate.doubts += problem.doubts()
        if np.ptp(problem.survey_weights[problem.counts > 0]) > 0:
            estimate.doubts.append(
                "These draws take weighted cases for so many independent ones, so their intervals may be too narrow. "
                "model.fit allows for the weights, also with sampler='pymc'."
            )
        fit = Fit.from_problem(problem, "posterior", Settings(seed=0), estimate)
        fit.priors = found.priors
        return self._reviewed(fit, [])

    def _free(self, data: Table) -> Problem:
        if not (problem := self.bind(data)).free_labels:
            raise ModelError("Every parameter is fixed. Free one, or use Fit.from_estimates to forecast.")
        check_names(problem.free_labels)
        return problem

    def _checked(self, data: Table, priors: bool = False) -> Problem:
        problem, faults = self._free(data), Faults()
        with faults.gathering():
            problem.check()
        if priors:
            with faults.gathering():
                problem.space  # noqa: B018 (the priors must fit their parameters)
        faults.raise_any()
        return problem


def announce(problem: Problem) -> None:
    """Tell the user what was detected or changed in the data."""
    for note in dict.fromkeys(problem.cases.notes):
        warn(note, DataNotice)


def _in_pymc(way: Method, options: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
    from bayeschoice.inference.by_pymc import BY_NAME, as_keywords
    from bayeschoice.model.in_pymc.build import sample_built

    by_name = BY_NAME & options.keys()
    return Method(sample_built, way.settings) if by_name else way, as_keywords(options, way.settings.keywords())


def _prior_doubts(problem: Problem) -> list[str]:
    free = set(problem.free_labels)
    return [
        f"{reason}, so {listing(resting, 20)} can rest on nothing but the prior. Remove or fix "
        f"{'it' if len(resting) == 1 else 'them'}, or choose a prior that you would defend."
        for reason, labels in problem.unsupported().items()
        if (resting := [label for label in labels if label in free])
    ]


def _ignored_supports(problem: Problem, method: str) -> list[str]:
    """A prior that is 0 somewhere is often meant as a bound."""
    free = dict(zip(problem.flat_space.labels, problem.flat_space.parameters, strict=True))
    cut = {
        label: prior
        for label, prior in problem.stated_priors().items()
        if label in free and (prior.form[5] > free[label].lower or prior.form[6] < free[label].upper)
    }
    if not cut:
        return []
    label, prior = next(iter(cut.items()))
    return [
        f"method={method!r} uses no prior, so it ignores the bounds that priors= puts on {listing(cut)}. To keep them, "
        f"give bounds=, as in bounds={{{label!r}: ({float(prior.form[5])}, {float(prior.form[6])})}}."
    ]
