"""A fitted latent class model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayeschoice.core.model import Model
from bayeschoice.data.cases import Table
from bayeschoice.errors import ModelError
from bayeschoice.families.logit.fit import LogitFit

if TYPE_CHECKING:
    from bayeschoice.families.latent_class.model import LatentClass


class LatentClassFit(LogitFit):
    """A fit that knows each person's class, and the other maxima that were found."""

    model: "LatentClass"

    def classes(self, data: Table | None = None) -> pd.DataFrame:
        """Each person's class probabilities, given what they did: people by classes.

        Parameters
        ----------
        data : DataFrame or path, optional
            People with their outcomes; by default those of the fit.
        """
        problem = self.joined(data)
        return pd.DataFrame(self.unseen(problem)["classes"].T, problem.units, self._class_index)

    def modes(self) -> pd.DataFrame:
        """The different maxima that the starts reached, the highest first.

        Returns
        -------
        DataFrame
            Whether the fit ``used`` it, its ``log_likelihood``, its approximate ``posterior_mass`` (for the
            posterior), how many ``starts`` reached it, each class's ``share[...]``, and then the parameters.
            ``start=fit.modes().loc[2, fit.estimates.index]`` fits at the second.
        """
        if "modes" not in self.details:
            raise ModelError("This fit was made from estimates, and searched for nothing. Fit the model to do this.")
        rows = [
            {key: value for key, value in mode.items() if key not in ("shares", "estimates")}
            | {f"share[{name}]": share for name, share in zip(self.model.names, mode["shares"], strict=True)}
            | mode["estimates"]
            for mode in self.details["modes"]
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode"))

    def _groups(self) -> Sequence[str | None]:
        return self.model.names

    def _models(self) -> Sequence[Model]:
        return [*self.model.class_models, self.model]

    @property
    def _class_index(self) -> pd.Index:
        names = self.model.names
        return pd.Index([int(name) for name in names] if self.model.alike else names, name="class")
