"""How results show themselves in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

_FIGURES = "{:.4g}".format


class Summarised(ABC):
    """A result that is shown as its summary table, under any words about it."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [], self.summary()

    def __repr__(self) -> str:
        lines, table = self._shown()
        return "\n".join([*lines, table.to_string(float_format=_FIGURES, na_rep="")])

    def _repr_html_(self) -> str:
        lines, table = self._shown()
        words = "".join(f"<p>{escape(line)}</p>" for line in lines)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{words}{table.to_html(float_format=_FIGURES, na_rep="")}</div>'
        )
