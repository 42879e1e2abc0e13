"""How results show themselves in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

import pandas as pd

_STYLE: dict[str, Any] = {
    "float_format": "{:.4g}".format,
    "na_rep": "",
    "formatters": {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format},
}


class Summarised(ABC):
    """A result that is shown as its summary table, under any words about it."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [], self.summary()

    def __repr__(self) -> str:
        lines, table = self._shown()
        return "\n".join([*lines, table.to_string(**_STYLE)])

    def _repr_html_(self) -> str:
        lines, table = self._shown()
        words = "".join(f"<p>{escape(line)}</p>" for line in lines)
        return f'<div class="tex2jax_ignore mathjax_ignore">{words}{table.to_html(**_STYLE)}</div>'
