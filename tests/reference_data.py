"""Real data with published results. It is not in the repository: see docs/published-results.md."""

import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(os.environ.get("BAYESCHOICE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def reference_path(name):
    """The path of a reference file. Without it a test skips, or fails in CI."""
    path = FOLDER / name
    if not path.exists():
        reason = f"{name} is absent: set BAYESCHOICE_DATA to the folder of reference data"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def reference_table(name):
    return pd.read_csv(reference_path(name))
