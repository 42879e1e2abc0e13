"""Climbing from many starts, and listing the different maxima that they reach."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bayeschoice.compose.classes.symmetry import Symmetry
from bayeschoice.compose.em import expectation_maximisation
from bayeschoice.compose.wrapper import FiniteMixture
from bayeschoice.contract.description import check_count
from bayeschoice.inference.chains import Tick, run_chains
from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode, climb
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array

_STARTS, _STARTS_A_CLASS, _COSTLY_STARTS_A_CLASS = 30, 10, 2
_MOST_ROUNDS = 4  # of that many starts, while the best has been reached too seldom
_ENOUGH, _COSTLY_ENOUGH = 3, 2
_SCATTERS = (0.5, 0.8, 1.2)  # of the starts round the pooled estimate, in units that move a utility by about 1
_POOLED_STARTS = 6  # where a utility is not linear
_ROUGH = 1e-8  # the relative gain at which a first climb stops
_FINISHED, _KEPT = 5, 20  # of the highest places that a round of first climbs reaches


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    starts: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            check_count("starts", self.starts)


@dataclass
class Maximum:
    """A local maximum, with its classes in order, and how many ``starts`` reached it. ``trace`` is EM's."""

    mode: Mode
    posterior: Array
    starts: int = 1
    trace: list[float] = field(default_factory=list)

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral round it, up to a constant."""
        return self.mode.value + float(np.linalg.slogdet(self.mode.factor)[1])


def find_maxima(density: Density, symmetry: Symmetry, settings: SearchSettings, by_em: bool) -> list[Maximum]:
    """The highest first. The user's own start stands alone, and the user's number of ``starts`` is kept."""
    given, classes, cheap = settings.start, len(symmetry.group), density.problem.cost == 1
    usual = _STARTS + classes * _STARTS_A_CLASS if cheap else classes * _COSTLY_STARTS_A_CLASS
    count = settings.starts or (usual if given is None else 1)
    starts = itertools.chain([] if given is None else [density.start(given)], _scattered(density, settings))
    maxima: list[Maximum] = []
    for _ in range(1 if given is not None or settings.starts else _MOST_ROUNDS):
        maxima = _climbed(density, symmetry, list(itertools.islice(starts, count)), maxima, settings, by_em)
        if not maxima or favourite(density, maxima).starts >= (_ENOUGH if cheap else _COSTLY_ENOUGH):
            break
    return maxima


def favourite(density: Density, maxima: list[Maximum]) -> Maximum:
    """The highest that is finite; for a posterior, the one that holds most of it."""
    if not density.space.flat:
        return max(maxima, key=lambda maximum: (maximum.mode.converged, maximum.log_mass))
    finite = (m for m in maxima if not (density.flat(m.mode) & ~density.at_bound(m.mode)).any())
    return next(finite, maxima[0])


def _climbed(
    density: Density, symmetry: Symmetry, starts: list[Array], known: list[Maximum], settings: Settings, by_em: bool
) -> list[Maximum]:
    """A rough climb from every start, and then a full one, with the curvature, from each new place that they reach."""
    problem, steps = density.problem, density.steps
    assert isinstance(problem, FiniteMixture)

    def at(mode: Mode, starts: int, trace: list[float]) -> Maximum:
        return Maximum(mode, symmetry.posterior(density.space.theta(mode.u)), starts, trace)

    def rough(number: int) -> Maximum:
        u, trace = starts[number], list[float]()
        if by_em:
            u, trace = expectation_maximisation(problem, u, density.scales)
        u = climb(density, u, steps, _ROUGH)
        return at(Mode(u, density(u)[0], steps, False), 1, trace)

    def full(number: int) -> Maximum:
        end = ends[number]
        mode = density.mode(end.mode.u, rounds=12 if number < _FINISHED else 2)
        return at(_in_order(density, symmetry, mode), end.starts, end.trace)

    ends = _distinct(_side_by_side(rough, len(starts), settings), known, symmetry)[len(known) :][:_KEPT]
    found = _distinct(_side_by_side(full, len(ends), settings), known, symmetry) if ends else known
    return sorted(found, key=lambda maximum: -maximum.mode.value)


def _side_by_side(task: Callable[[int], Maximum], count: int, settings: Settings) -> list[Maximum]:
    def run(number: int, tick: Tick) -> Maximum:
        with np.errstate(all="ignore"):
            found = task(number)
        tick(1)
        return found

    found = run_chains(run, count, 1, settings, "Searching")
    if len(found) < count:
        raise KeyboardInterrupt("Interrupted during the search for maxima, before there was a result to keep.")
    return found


def _distinct(found: list[Maximum], known: list[Maximum], symmetry: Symmetry) -> list[Maximum]:
    """The ``known`` ones, and then the new. One that is found again adds to the count of starts."""
    distinct = list(known)
    for maximum in sorted((m for m in found if np.isfinite(m.mode.value)), key=lambda m: -m.mode.value):
        if same := next((other for other in distinct if _same(maximum, other, symmetry)), None):
            same.starts += maximum.starts
        else:
            distinct.append(maximum)
    return distinct


def _scattered(density: Density, settings: Settings) -> Iterator[Array]:
    pooled = _pooled(density)
    for number in itertools.count():
        step = settings.rng(0, number).normal(size=pooled.size) * density.scales * _SCATTERS[number % len(_SCATTERS)]
        yield next((u for k in (1, 0.5, 0.2, 0.05) if density.is_finite(u := pooled + k * step)), pooled)


def _pooled(density: Density) -> Array:
    """Each class fitted to everybody, under the priors, which keep it finite."""
    problem, space, start = density.problem, density.space, density.start()
    assert isinstance(problem, FiniteMixture)
    even = problem.marginalise(np.zeros_like(problem.joint(space.theta(start)).values))[1]
    even = even * problem.for_states(problem.weights)

    def objective(u: Array) -> tuple[float, Array]:
        theta, slopes = space.constrain(u)
        joint, (prior, in_prior) = problem.joint(theta), space.log_prior(u)
        return np.vdot(even, joint.values) + prior, space.pullback(u, slopes, joint.pullback(even)) + in_prior

    others = filter(density.is_finite, density.scattered()) if density.curved.any() else iter(())
    with np.errstate(all="ignore"):
        ends = [climb(objective, u, density.steps, 1e-7) for u in (start, *itertools.islice(others, _POOLED_STARTS))]
        return max(ends, key=lambda u: objective(u)[0])


def _in_order(density: Density, symmetry: Symmetry, mode: Mode) -> Mode:
    theta = density.space.theta(mode.u)
    order = symmetry.largest_first(theta)
    if (order == np.arange(len(order))).all():
        return mode
    return density.mode(
        np.nan_to_num(density.space.unconstrain(symmetry.permuted(theta, order)), posinf=35, neginf=-35)
    )


def _same(one: Maximum, other: Maximum, symmetry: Symmetry) -> bool:
    if abs(one.mode.value - other.mode.value) < 1e-3:
        return True
    if abs(one.mode.value - other.mode.value) > 1:
        return False
    matched = one.posterior[symmetry.matching(one.posterior, other.posterior)]
    return bool(np.abs(matched - other.posterior).mean() < 2e-3)
