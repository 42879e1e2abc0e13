"""Sections as HTML. All text is escaped here, and nowhere else."""

import base64
import io
from collections.abc import Sequence
from importlib import resources
from numbers import Integral, Real
from typing import Any

import jinja2
import pandas as pd

from bayeschoice.reporting.verdict import Verdict
from bayeschoice.results.section import Section
from bayeschoice.version import __version__

_DOTS_PER_INCH, _PIXELS_PER_INCH = 140, 100


def render(title: str, note: str | None, verdict: Verdict, sections: Sequence[Section]) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            title=title,
            note=note,
            verdict=verdict,
            sections=[(section.title, [_part(part) for part in section.parts]) for section in sections],
            version=__version__,
        )
    )


def _part(part: Any) -> dict[str, Any]:
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, pd.DataFrame):
        return _table(part)
    part.savefig(image := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    return {
        "image": base64.b64encode(image.getvalue()).decode(),
        "width": round(part.get_figwidth() * _PIXELS_PER_INCH),
    }


def _table(table: pd.DataFrame) -> dict[str, Any]:
    def words(name: Any) -> str:
        return " ".join(map(str, name)) if isinstance(name, tuple) else "" if name is None else str(name)

    rows, before = [], ()
    for labels, values in zip(table.index, table.itertuples(index=False), strict=True):
        labels = labels if isinstance(labels, tuple) else (labels,)
        shown = ["" if labels[: i + 1] == before[: i + 1] else label for i, label in enumerate(labels[:-1])]
        rows.append(
            ([*shown, labels[-1]], [_cell(value, str(name)) for value, name in zip(values, table.columns, strict=True)])
        )
        before = labels
    return {
        "index": [words(name) for name in table.index.names],
        "columns": [words(name) for name in table.columns],
        "numeric": [dtype.kind in "iuf" for dtype in table.dtypes],
        "rows": rows,
    }


def _cell(value: Any, column: str) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None or value is pd.NA else str(value)
    number = float(value)
    if number != number:
        return ""
    if column == "r_hat":
        return f"{number:.3f}"
    if isinstance(value, Integral) or column.startswith("ess_"):
        return f"{number:,.0f}"
    return f"{number:,.1f}" if 1_000 <= abs(number) < 1e12 else f"{number:.4g}"
