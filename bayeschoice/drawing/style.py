"""Figures that look alike, and in which users' text stays text."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeschoice.drawing import fonts
from bayeschoice.numerics.compiled import Array

if TYPE_CHECKING:
    import matplotlib.figure

type Figure = matplotlib.figure.Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
OBSERVED = "#1a1a1a"


@cache
def _style() -> dict[Any, Any]:
    from matplotlib import rcsetup

    return {
        "font.family": [fonts.USUAL],
        "font.size": 9,
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
        "legend.frameon": False,
    }


@cache
def _figure_class() -> type:
    import matplotlib as mpl
    from matplotlib import figure

    class StyledFigure(figure.Figure):
        """Keeps its style when it is drawn later, and shows itself in a notebook without pyplot."""

        def draw(self, renderer: Any) -> None:
            with mpl.rc_context(_style()), _with_fonts(self):
                super().draw(renderer)

        def _repr_png_(self) -> bytes:
            self.savefig(buffer := BytesIO(), format="png", dpi=110)
            return buffer.getvalue()

    return StyledFigure


@contextmanager
def _with_fonts(figure: Figure) -> Iterator[None]:
    """At drawing time, since a user may have added text of their own."""
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = frozenset(c for text in texts for c in text.get_text() if not c.isascii())
    families, lacking = fonts.families_for(characters)
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    with warnings.catch_warnings() if lacking else nullcontext():
        if lacking:
            warnings.filterwarnings("ignore", "Glyph .* missing")  # one notice has said so
        yield


@contextmanager
def panels(count: int, columns: int = 3, size: tuple[float, float] = (3.1, 2.3)) -> Iterator[tuple[Figure, list]]:
    """A figure and its ``count`` axes, each of about ``size`` inches. Draw inside the block."""
    import matplotlib as mpl

    columns = min(columns, count)
    rows = -(-count // columns)
    with mpl.rc_context(_style()):
        figure = _figure_class()(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend(figure: Figure, axes: Any) -> None:
    """One legend above all the panels, from what ``axes`` shows."""
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))


def band(axes: Any, x: Array, draws: Array, label: str, prob: float) -> None:
    """The mean of draws by ``x``, with their interval."""
    (line,) = axes.plot(x, np.nanmean(draws, axis=0), label=label)
    ends = np.nanquantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    axes.fill_between(x, *ends, color=line.get_color(), alpha=0.2, linewidth=0)


def intervals(axes: Any, names: Sequence[Any], series: Mapping[str, Array], prob: float = 0.95) -> None:
    """A row for each name. Each series is draws by names, shown as a mean with its interval."""
    rows = np.arange(len(names))
    for i, (label, draws) in enumerate(series.items()):
        at = rows + (i - (len(series) - 1) / 2) * 0.6 / len(series)
        colour = COLOURS[i % len(COLOURS)]
        axes.hlines(at, *np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0), color=colour, linewidth=2)
        axes.plot(draws.mean(axis=0), at, "o", color=colour, markersize=4, label=label)
    axes.set_yticks(rows, [str(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="x", color="#e5e5e5")
    axes.set_axisbelow(True)
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5))
