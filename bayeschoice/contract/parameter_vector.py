"""A problem's parameters: which are free, under what priors, and how users' numbers become ``theta``."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bayeschoice.contract.keywords import Keywords
from bayeschoice.errors import ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Layout, Params, checked_params, setting_for, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Block, Space, check_bounds, fixed_values


class ParameterVector(ABC):
    """``theta`` always holds every parameter, in the order of ``layout``."""

    model: Keywords
    layout: Layout
    kept_priors: Mapping[str, str] = {}  # in words, those that a fit was made with, whatever the defaults are now

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]:
        """By label, for every parameter outside the `blocks`. They also tell an optimiser the scales."""

    def blocks(self) -> Sequence[Block]:
        """The parameters that share a constraint or a prior."""
        return ()

    def start(self) -> dict[str, float]:
        """Starting values, where the default prior's median is a poor one."""
        return {}

    @cached_property
    def fixed(self) -> dict[int, float]:
        return fixed_values(self.layout, self.model.fixed or {})

    @property
    def free_labels(self) -> list[str]:
        return [label for label, position in self.layout.position.items() if position not in self.fixed]

    @cached_property
    def space(self) -> Space:
        """The free parameters under their priors."""
        stated = self.stated_priors()
        if joint := [label for label in stated if label not in self._default_priors]:
            raise ModelError(f"{listing(joint)} shares a joint prior, and cannot have one of its own.")
        priors = self._default_priors | stated
        for label, words in self.kept_priors.items():
            if label in priors and str(priors[label]) != (text := words.partition(", cut to")[0]):
                with contextlib.suppress(ModelError):  # it shared a joint prior
                    priors[label] = Prior.parse(text)
        return Space(self.layout, priors, self.fixed, self.blocks())

    def stated_priors(self) -> dict[str, Prior]:
        """The user's own priors, by label."""
        priors = self.model.priors or {}
        texts = {p.label: setting_for(p, priors) for p in self.layout.parameters if priors}
        return {label: Prior.parse(text) for label, text in texts.items() if text is not None}

    @cached_property
    def flat_space(self) -> Space:
        """The free parameters under the model's own bounds alone."""
        return Space(self.layout, self._default_priors, self.fixed, self.blocks(), flat=True)

    @cached_property
    def _default_priors(self) -> dict[str, Prior]:
        return self.default_priors()

    def admissible(self, theta: Array) -> bool:
        """Is ``theta`` within the model's bounds? Normal draws round published estimates may not be."""
        return bool(((self._bounds[0] <= theta) & (theta <= self._bounds[1])).all())

    @cached_property
    def _bounds(self) -> Array:
        return np.reshape([(p.lower, p.upper) for p in self.layout.parameters], (-1, 2)).T

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """``theta`` from numbers by label. Only with a ``base`` may free parameters be left out."""
        theta = np.full(len(self.layout), np.nan) if base is None else base.copy()
        theta[list(self.fixed)] = list(self.fixed.values())
        position_of = {squeezed(label): position for label, position in self.layout.position.items()}
        zeros = {squeezed(label) for label in self.layout.zeros}
        for label, value in checked_params(params).items():
            position = position_of.get(squeezed(label))
            if position is None and not (value == 0 and squeezed(label) in zeros):
                hint = suggestion(label, self.free_labels) or f" They are {listing(self.free_labels, 12)}."
                raise ModelError(f"{label!r} is not a parameter of the model.{hint}")
            if position in self.fixed and value != theta[position]:
                raise ModelError(f"{label} is given as {value:g}, but fixed= holds it at {theta[position]:g}.")
            if position is not None:
                check_bounds(self.layout.parameters[position], value)
                theta[position] = value
        if missing := [label for label, value in zip(self.layout.labels, theta, strict=True) if np.isnan(value)]:
            raise ModelError(
                f"There is no value for {listing(missing, 20)}. Give one for every parameter that is not fixed. For an "
                "alternative that the fit did not have, add its own to the estimates, in Fit.from_estimates."
            )
        return theta
