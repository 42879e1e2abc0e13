"""Which alternatives share a nest, the nests' parameters, and errors that are correlated within them."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeschoice.data.labels import label_text
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.logit.kernels import logit
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.binding import alternative_named
from bayeschoice.terms.parameters import Layout, Parameter

type Nests = Mapping[str, Sequence[str]]

LAMBDA = "lambda"
_NO_NEST = (
    "where a nest is no nest: the data does not show that these alternatives are closer substitutes. Remove the nest "
    "or group otherwise, unless the sample is too small to tell."
)


def check_nests(nests: object) -> None:
    if nests is None:
        return
    if not (isinstance(nests, Mapping) and all(isinstance(members, tuple) and members for members in nests.values())):
        raise ModelError(
            f"nests= takes a list of alternatives for each nest, as {{'rail': ['tram', 'metro']}}: {nests!r}"
        )
    if not all(isinstance(name, str | int) for members in nests.values() for name in members):
        raise ModelError("nests= takes one level of nests, each a list of alternatives' names.")


class Tree:
    """Nests of two or more, in ``groups`` by name, with the ``positions`` of their lambdas in ``theta``.

    ``members`` and ``starts`` are as the kernels take them: these nests first, then every other alternative alone.
    """

    def __init__(self, nests: Nests | None, shared: bool, alternatives: Sequence[str], layout: Layout) -> None:
        groups = {name: [_place(member, alternatives) for member in members] for name, members in (nests or {}).items()}
        listed = [place for group in groups.values() for place in group]
        if twice := sorted({alternatives[place] for place in listed if listed.count(place) > 1}):
            raise ModelError(f"nests= lists {listing(twice)} more than once. Give each alternative one nest at most.")
        self.groups = {name: group for name, group in groups.items() if len(group) > 1}
        parameters = [Parameter(LAMBDA, () if shared else (name,), "nest", 0.0, 1.0, _NO_NEST) for name in self.groups]
        self.positions = np.array([layout.add(parameter) for parameter in parameters], dtype=int)
        self.unbound = [p.label for p in map(layout.parameters.__getitem__, self.positions) if p.upper > 1]
        nested = [place for group in self.groups.values() for place in group]
        alone = sorted(set(range(len(alternatives))) - set(nested))
        self.members = np.array(nested + alone)
        self.starts = np.cumsum([0, *map(len, self.groups.values()), *[1] * len(alone)])

    def lambdas(self, theta: Array) -> Array:
        """One for each nest in ``starts``."""
        lambdas = np.ones(len(self.starts) - 1)
        if self.groups:
            lambdas[: len(self.groups)] = np.maximum(theta[self.positions], 1e-12)
        return lambdas

    def errors(self, theta: Array, stream: Stream) -> Array:
        """Standard Gumbel errors, alternatives by cases, with a correlation of ``1 - lambda**2`` within a nest."""
        errors = stream.gumbel("choice", len(self.members))
        for (name, group), scale in zip(self.groups.items(), self.lambdas(theta), strict=False):
            common = logit.log_positive_stable(scale, stream.uniform(f"nest {name}", 2))
            errors[group] = scale * (errors[group] + common)  # Cardell (1997)
        return errors


def _place(member: object, alternatives: Sequence[str]) -> int:
    return alternatives.index(alternative_named(label_text(member), alternatives, "nests"))
