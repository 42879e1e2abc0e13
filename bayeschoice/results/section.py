"""A part of a report."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayeschoice.drawing.style import Figure


@dataclass(frozen=True)
class Section:
    """Text is plain, never HTML."""

    title: str
    parts: Sequence[str | pd.DataFrame | Figure]
