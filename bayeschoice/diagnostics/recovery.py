"""Can a survey estimate a model? Simulate on its design, refit, and see."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_count
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.drawing import style
from bayeschoice.drawing.style import Figure
from bayeschoice.errors import DataError, MismatchError, ModelError, warn
from bayeschoice.inference.chains import Tick, run_chains
from bayeschoice.inference.settings import Settings, chosen_seed
from bayeschoice.model.model import Model
from bayeschoice.results.display import Summarised
from bayeschoice.results.fit import check_model
from bayeschoice.results.intervals import interval
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Params, checked_params, squeezed


def recover(
    model: Model,
    data: Table,
    params: Params,
    *,
    repeats: int = 100,
    method: str = "ml",
    prob: float = 0.95,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    **fitting: Any,
) -> "Recovery":
    """Simulate outcomes on your own design, refit, and report each parameter's bias and coverage.

    Parameters
    ----------
    model : Model
    data : DataFrame or path
        The design. It need not hold outcomes.
    params : dict or Series
        The truth to simulate from: a number for each label.
    repeats : int, default 100
    method : str, default "ml"
        As in ``fit``. ``"posterior"`` takes longer, and shows what the priors add.
    prob : float, default 0.95
        The probability of the intervals whose coverage is counted.
    cores : int, optional
        Refits to run at a time.
    seed : int, optional
    progress : bool, default True
    **fitting
        Passed to ``fit``.
    """
    check_model(model)
    check_count("repeats", repeats)
    interval(prob)
    frame, settings = as_frame(data), Settings(seed=chosen_seed(seed), cores=cores, progress=progress)
    truth = {squeezed(label): value for label, value in checked_params(params).items()}
    model.simulate(frame, params, settings.seed)  # a mistake shows at once, and not as a failure of every refit

    def refit(repeat: int, tick: Tick) -> tuple[pd.DataFrame | None, list[str]]:
        own_seed = int(settings.rng(repeat).integers(2**31))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are counted, and told once
            try:
                simulated = model.simulate(frame, params, own_seed)
                fit = model.fit(simulated, method, seed=own_seed, cores=1, progress=False, **fitting)
            except DataError as error:
                return None, [str(error)]
            finally:
                tick(1)
        return fit.summary(prob)[["mean", "sd", "lower", "upper"]], fit.doubts

    results = run_chains(refit, repeats, 1, settings, "Refitting")
    tables = {repeat: table for repeat, (table, _) in enumerate(results) if table is not None}
    failures = [said[0] for table, said in results if table is None]
    if not tables:
        raise MismatchError(f"No simulated survey could estimate the model. {failures[0] if failures else ''}")
    if failures:
        warn(f"{len(failures)} of {len(results)} simulated surveys could not estimate the model. First: {failures[0]}")
    if doubts := [said[0] for table, said in results if table is not None and said]:
        warn(f"{len(doubts)} of {len(results)} refits gave a warning. The first: {doubts[0]}")
    fits = pd.concat(tables, names=["repeat"])
    fits.insert(0, "truth", [truth.get(squeezed(label), np.nan) for label in fits.index.get_level_values(1)])
    if fits["truth"].isna().all():
        raise ModelError("None of the fitted parameters is in params. Use the labels of fit.estimates.")
    return Recovery(fits, failures)


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(Summarised):
    """The result of `bayeschoice.recover`.

    Attributes
    ----------
    fits : DataFrame
        The truth, the estimate and its interval, by repeat and parameter.
    failures : list of str
        Why each simulated survey that gave no estimate did not.
    """

    fits: pd.DataFrame
    failures: list[str]

    def summary(self) -> pd.DataFrame:
        """A row for each parameter.

        Returns
        -------
        DataFrame
            ``bias`` with its simulation error ``bias_se``; the ``sd`` of the estimates beside the ``reported_sd``;
            ``rmse``; the ``coverage`` of the intervals; and ``power``, the share of them that exclude 0.
        """
        fits = self.fits

        def mean(values: pd.Series) -> pd.Series:
            return values.groupby("parameter", sort=False).mean()

        error, estimates = fits["mean"] - fits["truth"], fits["mean"].groupby("parameter", sort=False)
        columns = {
            "truth": mean(fits["truth"]),
            "mean": estimates.mean(),
            "bias": mean(error),
            "bias_se": estimates.sem(),
            "sd": estimates.std(),
            "reported_sd": mean(fits["sd"]),
            "rmse": mean(error**2) ** 0.5,
            "coverage": mean(fits["truth"].between(fits["lower"], fits["upper"])),
            "power": mean((fits["lower"] > 0) | (fits["upper"] < 0)),
        }
        return pd.DataFrame(columns)

    def plot(self) -> Figure:
        """The errors in units of the reported sd. Their 95% range should run from about -2 to 2."""
        scaled = ((self.fits["mean"] - self.fits["truth"]) / self.fits["sd"].where(self.fits["sd"] > 0)).unstack(
            sort=False
        )
        with style.panels(1, size=(6, 0.8 + 0.22 * scaled.shape[1])) as (figure, (axes,)):
            axes.axvspan(-1.96, 1.96, color="#eeeeee")
            style.intervals(axes, list(scaled.columns), {"error": scaled.fillna(0).to_numpy()})
            axes.set_xlabel("(estimate - truth) / reported sd")
        return figure

    def sections(self) -> list[Section]:
        """Its part of a report."""
        words = (
            f"The model was refitted to {self.fits.index.unique('repeat').size} data sets simulated from known values."
        )
        return [Section("Recovery of known parameters", [words, self.plot(), self.summary()])]
