"""What every family offers its users."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeschoice.core.description import Description, check_column, check_option, check_setting, checked_bounds
from bayeschoice.core.fit import Fit
from bayeschoice.core.misses import misses
from bayeschoice.core.prior_conflict import conflicts
from bayeschoice.core.problem import Params, Problem, checked_params, read_counts, read_weights
from bayeschoice.core.retries import estimated
from bayeschoice.core.sandwich import allow_for_sampling
from bayeschoice.core.settings import Settings, chosen_seed
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import DataNotice, Faults, MismatchError, ModelError, listing, suggestion, warn
from bayeschoice.numerics.streams import SIMULATION, Stream
from bayeschoice.spec.binding import Binder
from bayeschoice.spec.parameters import Bounds, Coding
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.space import check_keys


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Description, ABC):
    """An immutable description of a model. It holds no data."""

    priors: Mapping[str, str] | None = None
    fixed: Mapping[str, float] | None = None
    bounds: Bounds | None = None
    weight: str | None = None
    frequency: str | None = None
    person: str | None = None

    # Each method of fitting, the default first, with the options that it takes.
    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "posterior": ("sampler", "target_accept", "start"),
        "ml": ("start",),
    }
    # The options that `forecast` passes on, with their defaults.
    forecast_options: ClassVar[Mapping[str, Any]] = {}
    # Can a forecast take people a chunk at a time?
    separable: ClassVar[bool] = True
    fit_class: ClassVar[type[Fit]] = Fit

    def __post_init__(self) -> None:
        super().__post_init__()
        check_column("weight", self.weight)
        check_column("frequency", self.frequency)
        check_column("person", self.person)
        for keyword in ("priors", "fixed", "bounds"):
            if not isinstance(getattr(self, keyword), Mapping | None):
                raise ModelError(f"{keyword}= takes a dict by parameter, not {getattr(self, keyword)!r}.")
        for text in (self.priors or {}).values():
            Prior.parse(text)
        checked_params(self.fixed or {})
        check_setting("fixed", self.fixed)
        object.__setattr__(self, "bounds", checked_bounds(self.bounds))
        if both := set(self.priors or ()) & set(self.fixed or ()):
            raise ModelError(f"{listing(sorted(both))} stands in both priors= and fixed=. Keep one of them.")

    @abstractmethod
    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        """Say which rows make which case."""

    @abstractmethod
    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        """Read the cases. Mistakes may be left in ``cases.faults``."""

    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None = None) -> None:
        """Before tables are forecast together: add any further alternatives of theirs to the coding, or these."""
        if alternatives is not None:
            raise ModelError(
                f"A {type(self).__name__} has parameters for each of its alternatives, so it takes no alternatives=."
            )

    def for_scoring(self) -> Self:
        """The model under which held-out outcomes are scored: one that recodes what it cannot take."""
        return self

    def with_caps(self, percentile: float | None) -> Self:
        """The model with its amounts capped at a percentile, or not at all."""
        raise ModelError(f"{type(self).__name__} has no caps to vary. This is for MDCEV and OMDCEV.")

    def options_for(self, fit: Fit, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """A forecast's options, with numbers in place of whatever refers to the data of the fit."""
        return options

    def binder(self, cases: Cases, coding: Coding) -> Binder:
        return Binder(cases, coding, self.priors, self.fixed, self.bounds)

    def with_people(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table, if it names its people as the model does. Only a forecast can do without them."""
        if self.person is not None:
            Cases(frame).column(self.person)
        return frame

    def bind(self, data: Table, coding: Coding | None = None, outcomes: bool = True) -> Problem:
        """Join the model to data. ``coding`` is applied as far as it goes, and learns the rest."""
        coding, frame = coding or Coding(), as_frame(data)
        cases = self.arrange(self.with_people(frame) if outcomes else frame, coding)
        if outcomes and self.weight is not None:
            read_weights(cases, self.weight)  # first, since some families stop at the faults that they find
        if outcomes and self.frequency is not None:
            cases.counts = read_counts(cases, self.frequency)
        with cases.faults.gathering():
            problem = self.problem(cases, coding, outcomes)
            if outcomes:
                problem.weights  # noqa: B018 (read now, so that their faults are reported with the rest)
            if coding.version > 1:
                problem.layout.check_labels()
            self.check_keys(problem)
        cases.faults.raise_any()
        return problem

    def check_keys(self, problem: Problem) -> None:
        """Note the keys of ``priors``, ``fixed`` and ``bounds`` that would do nothing."""
        for keyword in ("priors", "fixed", "bounds"):
            with problem.cases.faults.gathering():
                check_keys(problem.layout, getattr(self, keyword) or {}, f"{keyword}=")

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
    ) -> Fit:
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
        """
        method = method or next(iter(self.methods))
        check_option("method", method, self.methods)
        for option in set(options) - set(self.methods[method]):
            known = ["draws", "tune", "chains", "cores", "seed", "progress", "robust", *self.methods[method]]
            raise ModelError(f"fit(method={method!r}) takes no {option}=.{suggestion(option, known)}")
        settings = Settings(chosen_seed(seed), draws, tune, chains, cores, progress, options, robust)
        problem = self._checked(data)
        announce(problem)
        doubts = _prior_doubts(problem)
        if doubts and method not in ("posterior", "nuts"):
            raise MismatchError(f"method={method!r} has no finite estimate here. " + "\n".join(doubts))
        doubts += problem.doubts()
        if method not in ("posterior", "nuts"):
            doubts += _ignored_supports(problem, method)
        for doubt in doubts:
            warn(doubt)
        estimate = estimated(problem, method, settings)
        if estimate.point is None:
            estimate.doubts += conflicts(problem, estimate.draws.reshape(-1, len(problem.layout)))
        allow_for_sampling(problem, settings, estimate)
        fit = self.fit_class.from_problem(problem, method, settings, estimate)
        for doubt in fit.doubts:
            warn(doubt)
        fit.doubts[:0] = doubts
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
        return problem.table(problem.replicate(problem.vector(params), stream))

    def build(self, data: Table) -> Any:
        """The ``pymc.Model`` whose posterior `fit` samples, to extend or to sample in another way."""
        problem = self._checked(data)
        announce(problem)
        return problem.to_pymc()

    def _checked(self, data: Table, priors: bool = False) -> Problem:
        problem, faults = self.bind(data), Faults()
        if not problem.free_labels:
            raise ModelError("Every parameter is fixed. Free one, or use Fit.from_estimates to forecast.")
        with faults.gathering():
            problem.check()
        if priors:
            with faults.gathering():
                problem.space  # noqa: B018 (the priors must fit their parameters)
        faults.raise_any()
        return problem


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"This takes a model, not a {type(model).__name__}. For the model of a fit, pass fit.model.")


def announce(problem: Problem) -> None:
    """Tell the user what was detected or changed in the data."""
    for note in dict.fromkeys(problem.cases.notes):
        warn(note, DataNotice)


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
