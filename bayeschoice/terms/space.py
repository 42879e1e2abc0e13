"""The free parameters as a point in unbounded space, with their prior."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from bayeschoice.errors import Faults, ModelError, listing, suggestion
from bayeschoice.numerics import densities, links
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Layout, Parameter, setting_for, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import SLOPE_SD


class Block(Protocol):
    """Parameters that share a constraint or a prior, such as a simplex or a covariance matrix."""

    positions: Array  # of its values in theta
    size: int  # of its unbounded coordinates; 0 in all of them must be a fair place to start

    def constrain(self, u: Array) -> Array: ...

    def unconstrain(self, values: Array) -> Array: ...

    def pullback(self, u: Array, gradient: Array) -> Array:
        """A gradient in the values, as one in ``u``."""

    def log_prior(self, u: Array) -> tuple[float, Array]:
        """The log density of ``u``, Jacobian included and up to a constant, and its gradient."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Prior draws by values."""

    def describe(self) -> list[str]:
        """The prior of each value, in words."""


def fixed_values(layout: Layout, fixed: Mapping[str, float]) -> dict[int, float]:
    """The fixed parameters by position."""
    values = {}
    for position, parameter in enumerate(layout.parameters if fixed else ()):
        if (value := setting_for(parameter, fixed)) is not None:
            check_bounds(parameter, value)
            values[position] = float(value)
    return values


def check_bounds(parameter: Parameter, value: float) -> None:
    """An interval includes its ends, as ``lambda = 1`` must; a single bound is open, as ``sigma > 0`` is."""
    lower, upper = parameter.lower, parameter.upper
    closed = parameter.bounded or (np.isfinite(lower) and np.isfinite(upper))
    if not (lower <= value <= upper if closed else lower < value < upper):
        raise ModelError(f"{parameter.label} is {value}, but must be a number between {lower:g} and {upper:g}.")


def check_keys(layout: Layout, settings: Mapping[str, object], keyword: str) -> None:
    """Refuse a key of ``priors`` or ``fixed`` that would do nothing."""
    known = {squeezed(label) for label in layout.labels} | {parameter.name for parameter in layout.parameters}
    zeros = {squeezed(label) for label in layout.zeros}
    faults = Faults()
    for key, value in settings.items():
        if squeezed(key) in known or (squeezed(key) in zeros and value == 0):
            continue
        if squeezed(key) in zeros:
            faults.add(ModelError(f"{keyword} names {key!r}, which is 0 as the reference or the base level."))
        else:
            hint = suggestion(key, layout.labels) or f" They are {listing(layout.labels, 12)}."
            faults.add(ModelError(f"{keyword} names {key!r}, which is not a parameter of the model.{hint}"))
    faults.raise_any()


class Space:
    """Maps unbounded coordinates ``u`` to ``theta``: first the independent parameters, then each block's.

    ``priors`` must cover every free parameter outside the blocks. A prior is cut to its parameter's bounds,
    and, unless ``flat`` (for maximum likelihood), the parameter is kept to its prior's support. Where a prior has a
    link, it and the coordinate are those of a raw value, which the link then scales and moves.
    """

    def __init__(
        self,
        layout: Layout,
        priors: Mapping[str, Prior],
        fixed: Mapping[int, float],
        blocks: Sequence[Block] = (),
        flat: bool = False,
    ) -> None:
        self.layout = layout
        self.flat = flat
        self._given = priors
        self.base = np.zeros(len(layout))
        self.base[list(fixed)] = list(fixed.values())
        first_seen = {name: i for i, name in enumerate(dict.fromkeys(p.name for p in layout.parameters))}
        free = [position for position in range(len(layout)) if position not in fixed]
        self.free = np.array(sorted(free, key=lambda at: first_seen[layout.parameters[at].name]), dtype=int)
        self.parameters = [layout.parameters[position] for position in self.free]
        self.labels = [parameter.label for parameter in self.parameters]

        joint = {int(position) for block in blocks for position in block.positions}
        if bounded := [layout.labels[position] for position in sorted(joint) if layout.parameters[position].bounded]:
            raise ModelError(
                f"{listing(bounded)} shares a joint constraint, and cannot have bounds of its own. Take it out of "
                "bounds=."
            )
        self.singles = np.array([position for position in self.free if position not in joint], dtype=int)
        self.links = _usable_links(layout, priors, joint if flat else set(free))
        own = [priors[layout.parameters[position].label] for position in self.singles]
        self.priors = [p if at in self.links else p.linked(None) for at, p in zip(self.singles, own, strict=True)]
        self._link_table = _link_table(layout, self.links)
        self.bounds = np.array([self._bounds(*pair) for pair in zip(self.singles, self.priors, strict=True)])
        self.bounds = self.bounds.reshape(-1, 2).astype(float)
        self.bounded = np.array([layout.parameters[position].bounded for position in self.singles], dtype=bool)
        self._forms = np.array([prior.form[:5] for prior in self.priors], dtype=float).reshape(-1, 5)
        ends = np.cumsum([len(self.singles), *(block.size for block in blocks)])
        self.blocks = [(block, slice(ends[i], ends[i + 1])) for i, block in enumerate(blocks)]
        self.size = int(ends[-1])

    def part(self, positions: Collection[int]) -> "Space":
        """The space of some parameters, which hold whole blocks, with all others fixed."""
        held = {at: value for at, value in enumerate(self.base) if at not in positions}
        return Space(self.layout, self._given, held, [b for b, _ in self.blocks if b.positions[0] in positions])

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """``theta``, and the independent parameters' derivatives, which `pullback` wants back."""
        theta = self.base.copy()
        theta[self.singles], slopes = densities.constrain(u[: self.singles.size], self.bounds)
        for block, part in self.blocks:
            theta[block.positions] = block.constrain(u[part])
        return self._linked(theta), slopes

    def unlinked(self, thetas: Array) -> Array:
        """The raw values, of which the priors speak, for one ``theta`` or rows of them."""
        return self._linked(thetas.astype(float, order="C"), undo=True)

    def _linked(self, thetas: Array, undo: bool = False) -> Array:
        if self.links:
            links.apply(thetas.reshape(-1, self.base.size), *self._link_table, undo)
        return thetas

    def theta(self, u: Array) -> Array:
        return self.constrain(np.ascontiguousarray(u, dtype=float))[0]

    def thetas(self, us: Array) -> Array:
        """`theta` for each row of ``us``."""
        thetas, count = np.tile(self.base, (len(us), 1)), self.singles.size
        values = densities.constrain(us[:, :count].flatten(), np.tile(self.bounds, (len(us), 1)))[0]
        thetas[:, self.singles] = values.reshape(len(us), count)
        for block, part in self.blocks:
            thetas[:, block.positions] = np.reshape(
                [block.constrain(u) for u in us[:, part]], (-1, len(block.positions))
            )
        return self._linked(thetas)

    def unconstrain(self, theta: Array) -> Array:
        theta = self.unlinked(theta)
        blocks = (block.unconstrain(theta[block.positions]) for block, _ in self.blocks)
        return np.concatenate([self._unconstrained_singles(theta[self.singles]), *blocks])

    def unconstrained(self, thetas: Array) -> Array:
        """`unconstrain` for each row of ``thetas``. A value that was rounded onto its bound is put just inside."""
        thetas = self.unlinked(thetas)
        blocks = (np.array([b.unconstrain(values) for values in thetas[:, b.positions]]) for b, _ in self.blocks)
        return np.nan_to_num(
            np.hstack([self._unconstrained_singles(thetas[:, self.singles]), *blocks]), False, 0, 40, -40
        )

    def _unconstrained_singles(self, values: Array) -> Array:
        lower, upper = self.bounds.T
        with np.errstate(all="ignore"):
            above, below = np.log(values - lower), np.log(upper - values)
            low, high = np.isfinite(lower), np.isfinite(upper)
            return np.select([low & high, low, high], [above - below, above, below], values)

    def pullback(self, u: Array, slopes: Array, gradient: Array, theta: Array | None = None) -> Array:
        """A gradient in ``theta`` as one in ``u``. Giving ``theta`` saves finding it again."""
        if self.links:
            gradient = self.through_links(self.theta(u) if theta is None else theta, gradient)
        singles = gradient[self.singles] * slopes
        if not self.blocks:
            return singles
        return np.concatenate([singles, *(b.pullback(u[part], gradient[b.positions]) for b, part in self.blocks)])

    def through_links(self, theta: Array, gradient: Array) -> Array:
        """A gradient in ``theta`` as one in the raw values."""
        return links.pullback(theta, gradient, *self._link_table) if self.links else gradient

    def jacobian(self, u: Array) -> Array:
        """The derivatives of the free parameters (rows) in ``u``."""
        theta, slopes = self.constrain(u)
        return np.array([self.pullback(u, slopes, row, theta) for row in np.eye(len(self.layout))[self.free]])

    def log_prior(self, u: Array) -> tuple[float, Array]:
        """The log density of ``u``, up to a constant, and its gradient."""
        total, gradient = densities.log_prior(u[: self.singles.size], self.bounds, self._forms)
        for block, part in self.blocks:
            value, block_gradient = block.log_prior(u[part])
            total, gradient = total + value, np.concatenate([gradient, block_gradient])
        return total, gradient

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Prior draws by ``theta``."""
        draws = np.tile(self.base, (count, 1))
        for i, position in enumerate(self.singles):
            draws[:, position] = self.quantile(i, rng.uniform(size=count))
        for block, _ in self.blocks:
            draws[:, block.positions] = block.draw(rng, count)
        return self._linked(draws)

    def quantile(self, single: int, probability: Array | float) -> Array:
        distribution, arguments = self.priors[single].untruncated()
        low, high = distribution.cdf(self.bounds[single], *arguments)
        return distribution.ppf(low + (high - low) * probability, *arguments)

    @cached_property
    def scales(self) -> Array:
        """A change in each coordinate of ``u`` that moves a utility by about 1, if the priors are defaults."""
        scales = np.ones(self.size)
        unbounded = np.flatnonzero(~np.isfinite(self.bounds).any(axis=1))
        scales[unbounded] = self.sizes[unbounded]
        if (bounded := np.flatnonzero(self.bounded)).size:
            slopes = self.constrain(self.unconstrain(self.centre()))[1]
            scales[bounded] = np.minimum(1.0, (self.sizes / np.abs(slopes))[bounded])
        return scales

    @property
    def sizes(self) -> Array:
        """The same for each independent parameter, in its own units."""
        return self._forms[:, 2] / SLOPE_SD

    @property
    def locations(self) -> Array:
        return self._forms[:, 1]

    def near_bound(self, u: Array, sizes: Array) -> Array:
        """Coordinates that are far out towards a finite bound. A block's coordinates have no other way to go."""
        near, count = np.abs(u) > 4, self.singles.size
        finite = np.isfinite(self.bounds).sum(axis=1)
        near[:count] &= (finite == 2) | ((finite == 1) & (u[:count] < 0))
        if self.bounded.any():
            gaps = np.abs(self.theta(u)[self.singles, None] - self.bounds).min(axis=1)
            near[:count] = np.where(self.bounded, gaps < 0.02 * self._room(sizes), near[:count])
        return near

    def stepped_inside(self, u: Array, sizes: Array) -> Array:
        """``u``, with the parameters that all but touch the user's bounds moved a little way in."""
        theta, margin = self.theta(u), 1e-5 * self._room(sizes)
        values = theta[self.singles]
        theta[self.singles] = np.clip(values, self.bounds[:, 0] + margin, self.bounds[:, 1] - margin)
        moved, count = u.copy(), self.singles.size
        moved[:count] = np.where(
            self.bounded & (theta[self.singles] != values), self.unconstrain(theta)[:count], u[:count]
        )
        return moved

    def _room(self, sizes: Array) -> Array:
        return np.minimum(sizes, np.ptp(self.bounds, axis=1))

    def centre(self) -> Array:
        """``theta`` at the priors' medians, each as if its link had a scale of 1 and no shift."""
        theta = self.base.copy()
        for i, position in enumerate(self.singles):
            symmetric = not np.isfinite(self.bounds[i]).any()
            theta[position] = self._forms[i, 1] if symmetric else self.quantile(i, 0.5)
        for block, _ in self.blocks:
            theta[block.positions] = block.constrain(np.zeros(block.size))
        return theta

    def describe(self) -> dict[str, str]:
        """Each free parameter's prior, in words."""
        words = {}
        for position, prior, (lower, upper) in zip(self.singles, self.priors, self.bounds, strict=True):
            cut = "" if (lower, upper) == prior.form[5:] else f", cut to ({lower:g}, {upper:g})"
            words[int(position)] = f"{prior}{cut}"
        for block, _ in self.blocks:
            for at, text in zip(block.positions.tolist(), block.describe(), strict=True):
                words[at] = f"{text},{self.links[at].link}" if at in self.links else text
        return {label: words[position] for label, position in zip(self.labels, self.free, strict=True)}

    def _bounds(self, position: int, prior: Prior) -> tuple[float, float]:
        parameter = self.layout.parameters[position]
        if self.flat:
            return parameter.lower, parameter.upper
        lower, upper = max(parameter.lower, prior.form[5]), min(parameter.upper, prior.form[6])
        if lower >= upper:
            raise ModelError(
                f"The prior {prior} leaves {parameter.label} no room: it lies between {parameter.lower:g} and "
                f"{parameter.upper:g}. Choose a prior that covers some of that range."
            )
        return lower, upper


def _usable_links(layout: Layout, priors: Mapping[str, Prior], among: set[int]) -> dict[int, Prior]:
    """By position, in the order in which they apply. A link that could carry a value over its bounds is left out."""
    found = {}
    for position in sorted(among):
        parameter = layout.parameters[position]
        if (prior := priors.get(parameter.label)) and prior.link:
            ends = {bound for bound in (parameter.lower, parameter.upper) if np.isfinite(bound)}
            if ends <= (set() if prior.link.mover else {prior.form[1]}):
                found[position] = prior
    return dict(sorted(found.items(), key=lambda item: bool(item[1].link and item[1].link.mover)))


def _link_table(layout: Layout, priors: Mapping[int, Prior]) -> tuple[Array, Array]:
    rows = [(at, prior.form[1], link) for at, prior in priors.items() if (link := prior.link)]
    places = [(at, layout.position[link.scale], layout.position[link.mover or link.scale]) for at, _, link in rows]
    numbers = [(location, link.slope) for _, location, link in rows]
    return np.array(places, dtype=np.int64).reshape(-1, 3), np.array(numbers, dtype=float).reshape(-1, 2)
