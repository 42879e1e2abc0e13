"""A table as a format with types stores it."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

type ValueLabels = dict[str, dict[Any, str]]


@dataclass(frozen=True)
class Stored:
    """``labels`` holds, by column, the label of each code."""

    table: pd.DataFrame
    labels: ValueLabels = field(default_factory=dict)
