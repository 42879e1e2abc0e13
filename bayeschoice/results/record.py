"""What a fit holds, and its draws in the forms that tools need."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import Fitted, ImpliedDraws, Mixture, admit
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Problem, Specification
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.errors import ModelError, listing, warn
from bayeschoice.inference import convergence
from bayeschoice.inference.sandwich import UNADJUSTED
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.memory import check_memory
from bayeschoice.results.by_case import BY_CASE, PLACE, fitted_rows, labels_by_case, lacking
from bayeschoice.results.display import Annotated, Summarised
from bayeschoice.results.intervals import interval_table
from bayeschoice.terms.parameters import Coding, squeezed

PARAMETERS = "parameters"  # the group that holds the model's own, where the posterior is that of a larger model
NO_DATA = "This fit has no data: it was made from estimates, or saved with data=False."
_UNSEEN_DRAWS, _COSTLY_DRAWS = 1_000, 20


@dataclass(eq=False, repr=False, kw_only=True)
class Record[M: Specification](Summarised):
    """The data of a `Fit`, which describes it. Tools take this, so that the fit can offer them in its turn."""

    model: M
    method: str
    estimates: pd.Series
    statistics: pd.Series
    idata: xr.DataTree
    coding: Coding
    covariance: pd.DataFrame | None = None
    robust_covariance: pd.DataFrame | None = None
    data: pd.DataFrame | None = None
    priors: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    complete: bool = True
    seed: int = 0
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def bases(self) -> list[str]:
        """The levels of categories that are held at 0, and that the others are measured from."""
        return list(self.details.get("bases", ()))

    @property
    def intervals(self) -> str:
        """``"robust"`` if the draws allow for weights or for people's repeated choices, or else ``"classical"``."""
        released = self.coding.version == 1 and self.method in ("ml", "em") and self.model.weight is not None
        return self.details.get("intervals", "robust" if released else "classical")

    @property
    def misses(self) -> list[str]:
        return list(self.details.get("misses", ()))

    @property
    def sampler(self) -> str:
        return self.details.get("sampler", "MCMC")

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        size = f" to {self.statistics['n']:,.0f} cases" if "n" in self.statistics else ""
        title = f"{type(self.model).__name__} fitted{size}, method {self.method!r}"
        return [title, *self.doubts, *self.misses], self.summary()

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the equal-tailed interval from ``lower`` to ``upper``.

        Returns
        -------
        DataFrame
            ``mean``, ``sd`` and the interval; for MCMC ``ess_bulk``, ``ess_tail`` and ``r_hat``; for a point
            estimate ``t``, ``robust_sd`` and ``robust_t``. One that has no standard error has NaN. ``attrs`` holds the
            fit's ``doubts`` and ``bases``, and whether the ``intervals`` are robust.
        """
        draws, fitted = self.draws.to_numpy().reshape(-1, len(self.estimates)), self.method != "given"
        table = interval_table(draws, self.estimates.index, prob, self.estimates.to_numpy())
        if self.sampled:
            table = table.join(self.diagnostics)
        if UNADJUSTED in self.idata.children:
            table.insert(4, "classical_sd", self.sampled_draws.std(["chain", "draw"]).to_numpy())
        for prefix, matrix in (("", self.covariance), ("robust_", self.robust_covariance)):
            if matrix is not None:
                sd = np.sqrt(np.maximum(np.diag(matrix), 0))
                table[f"{prefix}sd"] = sd = np.where(sd > 1e-12 * table["mean"].abs(), sd, np.nan if fitted else 0.0)
                table[f"{prefix}t"] = table["mean"] / np.where(sd > 0, sd, np.nan)
        table.loc[table["sd"].isna(), ["lower", "upper"]] = np.nan
        remarks = self._remarks()
        table = Annotated(table.rename_axis("parameter")) if remarks else table.rename_axis("parameter")
        table.attrs = {
            "doubts": list(self.doubts),
            "bases": self.bases,
            "intervals": self.intervals,
            "remarks": remarks,
        }
        return table

    def _remarks(self) -> list[str]:
        remarks = [f"Base levels, held at 0: {listing(self.bases, 40)}."] if self.bases else []
        if self.intervals == "robust" and self.sampled:
            remarks.append("sd, lower and upper are robust (sandwich). classical_sd is that of the draws as sampled.")
        elif self.intervals == "robust":
            remarks.append("lower and upper are robust (sandwich), and go with robust_sd. sd and t are classical.")
        return remarks

    @property
    def sampled(self) -> bool:
        """Are the draws from MCMC, and not normal draws round a point?"""
        return self.covariance is None

    @property
    def draws(self) -> xr.DataArray:
        """Chains by draws by labels, in the order of ``estimates``."""
        return self._by_label(PARAMETERS if PARAMETERS in self.idata.children else "posterior")

    @property
    def sampled_draws(self) -> xr.DataArray:
        """The same before they were made robust. Convergence, LOO and the priors' effect belong to these."""
        return self._by_label(UNADJUSTED) if UNADJUSTED in self.idata.children else self.draws

    @property
    def by_case(self) -> dict[str, xr.DataArray]:
        """By label, the draws of the coefficients that PyMC gave case by case: chains by draws by cases."""
        if not (labels_by_case(self.coding) and BY_CASE in self.idata.children):
            return {}
        draws = self.idata[BY_CASE].to_dataset()["value"]
        return {label: draws.sel(label=label, drop=True) for label in labels_by_case(self.coding)}

    @property
    def given_in_pymc(self) -> list[str]:
        """The labels whose priors the fit does not know, since a larger model gave their values."""
        return [*self.details.get("given", ()), *labels_by_case(self.coding)]

    def _by_label(self, group: str) -> xr.DataArray:
        draws = labelled.parameter_array(self.idata[group].to_dataset())
        place = {squeezed(label): i for i, label in enumerate(draws["label"].values)}
        order = [place[squeezed(label)] for label in self.estimates.index]
        return draws.isel(label=order).assign_coords(label=list(self.estimates.index))

    @property
    def sample_stats(self) -> xr.Dataset:
        return self.idata["sample_stats"].to_dataset() if "sample_stats" in self.idata.children else xr.Dataset()

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return convergence.diagnostics(self.sampled_draws)

    @cached_property
    def problem(self) -> Problem:
        """The model joined to the data that it was fitted to."""
        if self.data is None:
            raise ModelError(f"{NO_DATA} This needs the fit with its data.")
        problem = self.model.bind(self.placed(self.data), self.new_coding())
        problem.kept_priors = self.priors
        return problem

    @property
    def fitted(self) -> Fitted:
        return None if self.data is None else lambda: self.problem

    def new_coding(self, *tables: Table, alternatives: Sequence[str] | None = None) -> Coding:
        """The fit's coding, as a copy that other data cannot alter. It admits the alternatives of ``tables``."""
        coding = copy.deepcopy(self.coding)
        if tables:
            admit(self.model, [as_frame(table) for table in tables], coding, alternatives)
        return coding

    def placed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table, ready to bind. For a fit with draws by case, it must be of the fitted cases."""
        if not labels_by_case(self.coding) or PLACE in frame:
            return frame
        if self.data is None or (rows := fitted_rows(frame, self.data, self.coding.learnt[BY_CASE]["digests"])) is None:
            raise lacking(self.coding)
        return frame.assign(**{PLACE: self.model.merged().arrange(self.data, self.new_coding()).case_of_row[rows]})

    def point(self, problem: Problem) -> Array:
        """``problem``'s whole parameter vector at the estimates."""
        return np.hstack([problem.vector(self.estimates), *(v.mean(["chain", "draw"]) for v in self.by_case.values())])

    def thetas(self, problem: Problem, count: int | None = None, as_sampled: bool = False) -> Array:
        """Draws by ``problem``'s whole parameter vector: all of them, or ``count`` evenly spaced."""
        thetas = self.stored_thetas(problem, count, as_sampled)
        return problem.completed(thetas, self.estimates, self.fitted) if isinstance(problem, ImpliedDraws) else thetas

    def stored_thetas(self, problem: Problem, count: int | None = None, as_sampled: bool = False) -> Array:
        """The same, before the problem has completed them."""
        point = problem.vector(self.estimates)
        position = {squeezed(label): at for label, at in problem.layout.position.items()}
        draws = (self.sampled_draws if as_sampled else self.draws).to_numpy().reshape(-1, len(self.estimates))
        thetas = np.tile(point, (len(draws), 1))
        for column, label in enumerate(map(squeezed, self.estimates.index)):
            if label in position and position[label] not in problem.fixed:
                thetas[:, position[label]] = draws[:, column]
        if self.method == "given":
            within = np.array([problem.admissible(theta) for theta in thetas])
            if not within.any():
                raise ModelError("No draw round these estimates keeps to the model's bounds. Check the covariance.")
            if not within.all():
                warn(f"{1 - within.mean():.1%} of the normal draws break the model's bounds, and are left out.")
            thetas = thetas[within]
        if count is not None:
            check_count("draws", count)
            check_memory(int(count) * (len(point) + 2), f"{count:,} draws", "Lower draws=.")
        rows = slice(None) if count is None else np.arange(count) * len(thetas) // count
        by_case = (values.to_numpy().reshape(len(thetas), -1)[rows] for values in self.by_case.values())
        return np.hstack([thetas[rows], *by_case])

    def joined(self, data: Table | None, outcomes: bool = True) -> Problem:
        """The model joined to other data under the fit's coding, or to its own."""
        if data is None:
            return self.problem
        frame = self.placed(as_frame(data))
        return self.model.bind(frame, self.new_coding() if outcomes else self.new_coding(frame), outcomes)

    def unseen(self, problem: Problem) -> dict[str, Array]:
        """What a mixture expects of each unit: on average over the posterior, or at a point estimate."""

        def averaged() -> dict[str, Array]:
            count = min(_UNSEEN_DRAWS if problem.cost == 1 else _COSTLY_DRAWS, self.draws[..., 0].size)
            thetas = self.thetas(problem, count) if self.sampled else [self.point(problem)]
            totals: dict[str, Array] = {}
            for found in map(cast(Mixture, problem).unseen, thetas):
                totals = {name: totals.get(name, 0.0) + rows / len(thetas) for name, rows in found.items()}
            return totals

        return self.remembered("unseen", averaged) if problem is self.__dict__.get("problem") else averaged()

    def derived(self, values: Array, index: pd.Index, prob: float) -> pd.DataFrame:
        """The table of a function of the parameters. ``values`` has a row at the estimates, and then draws."""
        return interval_table(values[1:], index, prob, None if self.sampled else values[0])

    def remembered[T](self, name: str, make: Callable[[], T]) -> T:
        if f"_{name}" not in self.__dict__:
            self.__dict__[f"_{name}"] = make()
        return self.__dict__[f"_{name}"]
