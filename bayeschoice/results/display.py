"""How results show themselves in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

_STYLE: dict[str, Any] = {
    "float_format": "{:.4g}".format,
    "na_rep": "",
    "formatters": {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format},
}


class Annotated(pd.DataFrame):
    """A table that is shown with ``attrs["remarks"]`` under it. Whatever is made from it is a plain one."""

    def __repr__(self) -> str:
        return "\n".join([repr(pd.DataFrame(self)), *self.attrs.get("remarks", ())])

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()
        return table and table + _paragraphs(self.attrs.get("remarks", ()))


def _paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


class Summarised(ABC):
    """A result that is shown as its summary table, under any words about it."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [], self.summary()

    def __repr__(self) -> str:
        lines, table = self._shown()
        return "\n".join([*lines, table.to_string(**_STYLE), *table.attrs.get("remarks", ())])

    def _repr_html_(self) -> str:
        lines, table = self._shown()
        shown = _paragraphs(lines) + table.to_html(**_STYLE) + _paragraphs(table.attrs.get("remarks", ()))
        return f'<div class="tex2jax_ignore mathjax_ignore">{shown}</div>'
