"""How a fit is to be run."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeschoice.core.description import check_count
from bayeschoice.errors import ModelError


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    if seed is None:
        return secrets.randbits(31)
    check_count("seed", seed, 0)
    return int(seed)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit``. Lengths left at None are for each method to choose."""

    seed: int
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    cores: int | None = None
    progress: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)
    robust: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.robust, bool | np.bool_ | None):
            raise ModelError(f"robust={self.robust!r} is not known. Use True, False or None.")
        for name in ("draws", "tune", "chains", "cores"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))

    def rng(self, *key: int) -> np.random.Generator:
        """A generator of its own for each key, such as a chain's number."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
