"""Climbing from many starts, and listing the different maxima that they reach."""

from dataclasses import dataclass, field

import numpy as np

from bayeschoice.core.chains import Tick, run_chains
from bayeschoice.core.density import Density, Mode
from bayeschoice.core.description import check_count
from bayeschoice.core.mixing.em import expectation_maximisation
from bayeschoice.core.mixing.wrapper import FiniteMixture
from bayeschoice.core.settings import Settings
from bayeschoice.families.latent_class.symmetry import Symmetry
from bayeschoice.numerics.compiled import Array

_STARTS_A_CLASS, _COSTLY_STARTS_A_CLASS = 10, 2
_SCATTERS = (0.3, 0.6, 1.0)  # of the starts round the pooled estimate, in units that move a utility by about 1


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


def find_maxima(density: Density, symmetry: Symmetry, settings: Settings, by_em: bool) -> list[Maximum]:
    """The highest first."""
    starts = _starts(density, len(symmetry.group), settings)

    def climb(number: int, tick: Tick) -> Maximum:
        u, trace = starts[number], list[float]()
        if by_em:
            assert isinstance(density.problem, FiniteMixture)
            u, trace = expectation_maximisation(density.problem, u, density.scales)
        with np.errstate(all="ignore"):
            mode = _in_order(density, symmetry, density.mode(u))
            tick(1)
            return Maximum(mode, symmetry.posterior(density.space.theta(mode.u)), trace=trace)

    found = run_chains(climb, len(starts), 1, settings, "Searching")
    if len(found) < len(starts):
        raise KeyboardInterrupt("Interrupted during the search for maxima, before there was a result to keep.")
    distinct: list[Maximum] = []
    for maximum in sorted((m for m in found if np.isfinite(m.mode.value)), key=lambda m: -m.mode.value):
        if known := next((other for other in distinct if _same(maximum, other, symmetry)), None):
            known.starts += 1
        else:
            distinct.append(maximum)
    return distinct


def _starts(density: Density, classes: int, settings: Settings) -> list[Array]:
    """The user's own start alone, unless more are asked for."""
    given = settings.options.get("start")
    usual = classes * (_STARTS_A_CLASS if density.problem.effort == 1 else _COSTLY_STARTS_A_CLASS)
    count = settings.options.get("starts", usual if given is None else 1)
    check_count("starts", count)
    starts = [] if given is None else [density.start(given)]
    if len(starts) == count:
        return starts
    pooled = _pooled(density)
    for number in range(len(starts), count):
        step = settings.rng(0, number).normal(size=pooled.size) * density.scales * _SCATTERS[number % len(_SCATTERS)]
        with np.errstate(all="ignore"):
            starts.append(next(u for k in (1, 0.3, 0.1, 0) if np.isfinite(density(u := pooled + k * step)[0])))
    return starts


def _pooled(density: Density) -> Array:
    """Each class fitted to everybody, under the priors, which keep it finite."""
    from scipy.optimize import minimize

    problem, space, start = density.problem, density.space, density.start()
    assert isinstance(problem, FiniteMixture)
    even = problem.marginalise(np.zeros_like(problem.joint(space.theta(start)).values))[1]
    steps = density.scales / np.sqrt(len(problem.weights))

    def loss(z: Array) -> tuple[float, Array]:
        u = start + steps * z
        theta, slopes = space.constrain(u)
        joint, (prior, in_prior) = problem.joint(theta), space.log_prior(u)
        value, gradient = (
            np.vdot(even, joint.values) + prior,
            space.pullback(u, slopes, joint.pullback(even)) + in_prior,
        )
        return (-value, -gradient * steps) if np.isfinite(value + gradient.sum()) else (1e300, z)

    with np.errstate(all="ignore"):
        return start + steps * minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options={"maxiter": 100}).x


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
    matched = one.posterior[symmetry.matching(one.posterior, other.posterior)]
    return bool(np.abs(matched - other.posterior).mean() < 2e-3)
