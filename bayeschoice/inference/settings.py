"""How a fit is to be run."""

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from bayeschoice.contract.description import check_count, check_option
from bayeschoice.errors import ModelError
from bayeschoice.inference.estimate import Estimate
from bayeschoice.terms.parameters import Params


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    if seed is None:
        return secrets.randbits(31)
    check_count("seed", seed, 0)
    return int(seed)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of ``fit``. Lengths left at None are for each method to choose, and a method may add its own."""

    seed: int
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    cores: int | None = None
    progress: bool = True
    robust: bool | None = None
    start: Params | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.robust, bool | np.bool_ | None):
            raise ModelError(f"robust={self.robust!r} is not known. Use True, False or None.")
        for name in ("draws", "tune", "chains", "cores"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))

    @classmethod
    def keywords(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.repr]

    def rng(self, *key: int) -> np.random.Generator:
        """A generator of its own for each key, such as a chain's number."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


@dataclass(frozen=True, kw_only=True)
class PosteriorSettings(Settings):
    target_accept: float | None = None
    sampler: str | None = None
    pymc_options: Mapping[str, Any] = field(default_factory=dict, repr=False)  # the user gives them one by one

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.target_accept is None or (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1)):
            raise ModelError(f"target_accept={self.target_accept!r} must lie between 0 and 1. Try 0.95.")
        check_option("sampler", self.sampler or "auto", ("auto", "nuts", "pymc"))


@dataclass(frozen=True)
class Method:
    """A way to fit: ``run(problem, settings)``, and the class of the settings that it takes."""

    run: Callable[[Any, Any], Estimate]
    settings: type[Settings] = Settings

    @property
    def samples(self) -> bool:
        return issubclass(self.settings, PosteriorSettings)
