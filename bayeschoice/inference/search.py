"""Finding the highest mode where a utility is not linear, and naming the others that matter.

A product of coefficients has a saddle at 0 and a ridge on the wrong side of it, so one climb is not enough.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from bayeschoice.errors import ModelError, listing
from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode, climb
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Params

_LEAST_STARTS, _COSTLY_STARTS, _MOST_STARTS = 8, 3, 40
_ROUGH = 1e-6  # the relative gain at which a first climb stops ...
_HOPELESS = 15.0  # ... and how far below the best it may end, and still be finished
_SAME = 1e-3  # in log density
_RIVAL = 4.0  # in log density, or log mass: within it, another mode is worth naming
_APART = 2.0  # standard errors, between modes that are not one


def highest_mode(density: Density, given: Params | None = None) -> Mode:
    """From the default start, or several if need be. The mode that the user's own start leads to is kept."""
    if not density.curved.any():
        return density.mode(density.start(given))
    own = None if given is None else density.mode(density.start(given))
    found = [] if own is None else [own]
    least = _LEAST_STARTS if density.problem.cost == 1 else _COSTLY_STARTS
    for count, start in enumerate(itertools.islice(_starts(density), _MOST_STARTS * least // _LEAST_STARTS), 1):
        with np.errstate(all="ignore"):
            u = climb(density, start, density.steps, _ROUGH)
            value = density(u)[0]
        if all(value > mode.value - _HOPELESS for mode in found):
            known = (mode for mode in found if mode.converged and _is_at(mode, u))
            found.append(next(known, None) or density.mode(u, rounds=4))
        top = max(mode.value for mode in found)
        if count >= least and sum(mode.value > top - _SAME for mode in found) > 1:
            break
    if not found:
        raise ModelError(
            "The likelihood is not finite at any of the starting values tried. Look for a coefficient under log, sqrt "
            "or a division, and give it a start=, or bounds= that keep it in range."
        )
    best = _best(density, found)
    found += [density.mode(u) for u in _mirrored(density, best)]
    best = own if own is not None and density.is_peak(own) else _best(density, found)
    best = best if best.converged else density.mode(best.u)
    rivals: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.value):
        matters = density.is_peak(mode) and _height(density, mode) > _height(density, best) - _RIVAL
        if (matters or mode.value > best.value + 10 * _SAME) and all(_apart(m, mode).any() for m in (best, *rivals)):
            rivals.append(mode)
    alone = own is None and sum(mode.value > best.value - _SAME for mode in found) == 1
    return dataclasses.replace(best, rivals=tuple(rivals), alone=alone)


def search_doubts(density: Density, mode: Mode, draws: Array | None = None) -> list[str]:
    """What the search has to say. Rivals among which the ``draws`` (of ``theta``) move need no word."""
    space, doubts = density.space, []
    here = space.theta(mode.u)
    for rival in mode.rivals[:3]:
        there, apart = space.theta(rival.u), space.singles[_apart(mode, rival)[: space.singles.size]]
        if draws is not None:
            nearer = (draws[..., apart] - (here + there)[apart] / 2) * (there - here)[apart] > 0
            if nearer.all(axis=-1).mean() > 0.5 / (1 + np.exp(_height(density, mode) - _height(density, rival))):
                continue
        where = listing(f"{space.layout.labels[at]} = {there[at]:.4g} (here {here[at]:.4g})" for at in apart)
        gap = rival.value - mode.value
        side = "higher" if gap > 0 else "lower"
        height = "as high" if abs(gap) < 10 * _SAME else f"{side} by {abs(gap):.2f} in its logarithm"
        kind = "likelihood has another maximum" if space.flat else "draws miss another mode of the posterior"
        doubts.append(
            f"The {kind}, which is {height}, at {where}. If only a sign differs, choose it with bounds=. "
            "Otherwise fit that one too, by giving those values as start=."
        )
    if mode.alone:
        doubts.append("Only one of the starts reached this maximum, so a higher one may be unfound. Try a start= too.")
    return doubts


def _starts(density: Density) -> Iterator[Array]:
    """The default, and then points of other signs and sizes at which the density is finite."""
    for u in itertools.chain([density.unchecked_start()], density.scattered()):
        if density.is_finite(u):
            yield u


def _best(density: Density, found: list[Mode]) -> Mode:
    """The highest peak, and the first found among equals. A ridge or an edge must be well above it to count."""
    highest = max(found, key=lambda mode: mode.value)
    peaks = [mode for mode in found if density.is_peak(mode) and mode.value > highest.value - _RIVAL] or [highest]
    top = max(_height(density, mode) for mode in peaks)
    return next(mode for mode in peaks if not _height(density, mode) < top - 10 * _SAME)


def _height(density: Density, mode: Mode) -> float:
    """For a posterior, Laplace's approximation to the log of the mass round the mode."""
    return mode.value + (0.0 if density.space.flat else float(np.linalg.slogdet(mode.factor)[1]))


def _mirrored(density: Density, mode: Mode) -> Iterator[Array]:
    """The points with one sign changed that are about as high, as under a square."""
    for at in density.space.singles[density.curved[: density.space.singles.size]]:
        theta = density.space.theta(mode.u)
        theta[at] = -theta[at]
        u = density.space.unconstrain(theta)
        if np.isfinite(u).all() and _apart(mode, dataclasses.replace(mode, u=u)).any():
            with np.errstate(all="ignore"):
                near = density(u)[0] > mode.value - 3 * _RIVAL
            if near:
                yield u


def _is_at(mode: Mode, u: Array) -> bool:
    return bool(np.linalg.norm(np.linalg.solve(mode.factor, u - mode.u)) < 0.2)


def _apart(mode: Mode, other: Mode) -> Array:
    errors = np.minimum(np.linalg.norm(mode.factor, axis=1), np.linalg.norm(other.factor, axis=1))
    return np.abs(mode.u - other.u) > _APART * errors
