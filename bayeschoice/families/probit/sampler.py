"""The posterior by data augmentation, interwoven with a move that carries the latents along (Yu and Meng 2011).

A sweep has four steps:

1. Draw the latent errors, truncated by each set and choice (Albert and Chib 1993, McCulloch and Rossi 1994).
2. Update all coefficients, as those of a seemingly unrelated regression.
3. Update the covariance on its identified scale, by Metropolis steps on the errors' scatter matrix.
4. Rewrite each case's errors as the uniforms of a GHK path, and move all parameters with those held.

Latents say far more about the parameters than the data does, so steps 2 and 3 are short. Uniforms say little, and
a path averaged with its mirror image less still: step 4 sees nearly the whole width of the posterior.
"""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschoice.core.chains import Tick, run_chains, stack_chains
from bayeschoice.core.density import Density, Objective, find_mode
from bayeschoice.core.description import check_count
from bayeschoice.core.results import Chain, Estimate
from bayeschoice.core.settings import Settings
from bayeschoice.errors import ModelError
from bayeschoice.families.probit.augmentation import Rejections, Sample, mirrored, open_uniforms
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.probit.hamiltonian import Hamiltonian
from bayeschoice.numerics.probit.patterns import group_cases, tightest_first
from bayeschoice.numerics.probit.regression import update_coefficients
from bayeschoice.numerics.probit.ridges import Chart, straightened

if TYPE_CHECKING:
    from bayeschoice.families.probit.problem import ProbitProblem

CHAINS, DRAWS, TUNE, TARGET_ACCEPT = 4, 1_000, 300, 0.8
_COVARIANCE_SWEEPS = 2
_METRIC_UPDATES, _METRIC_MEMORY = 8, 6  # in the first half of tuning
_SWEEPS_A_DRAW = 0.25  # as a share of the longest autocorrelation time
_MOST_THIN = 10


class Sweeper:
    """The state of one chain: ``u``, the parameters in the coordinates of ``problem.space``, and the latents."""

    def __init__(self, problem: "ProbitProblem", u: Array, rng: np.random.Generator) -> None:
        self.space, self.covariance, self.u, self.rng = problem.space, problem.covariance, u, rng
        equations, responses = problem.equations, problem.responses
        copies = np.repeat(np.arange(len(problem.cases)), problem.counts.astype(int))  # each has latents of its own
        masks = (responses.known, responses.offered, responses.considered, responses.chosen > 0)
        order, orthants = group_cases(equations.rows, *(mask[:, copies] for mask in masks))
        columns = equations.design.columns.take(copies[order], axis=1)
        sample = Sample(equations.design.entries, columns, equations.loading, orthants)
        order, orthants = tightest_first(sample.boxes(*self._parameters()))
        self.observed = Sample(sample.entries, columns.take(order, axis=1), sample.loading, orthants)
        self.observed.paths = mirrored(open_uniforms(rng, self.observed.errors.shape))
        at_risk = copies[equations.could_be_empty[copies] & responses.excluded]
        self.rejections = Rejections(equations, at_risk) if at_risk.size else None
        self.samples = [self.observed]
        self.prior_forms = np.array([prior.form[:5] for prior in self.space.priors], dtype=float).reshape(-1, 5)

    def sweep(self, hamiltonian: Hamiltonian) -> dict[str, float]:
        fresh = self.draw_latents()
        self.draw_coefficients()
        self.update_covariance()
        self.find_paths()
        self.u, acceptance = hamiltonian.move(self.log_density, self.u, self.rng)
        return {"acceptance_rate": acceptance, "latent_acceptance_rate": fresh}

    def draw_latents(self) -> float:
        theta, matrix = self._parameters()
        fresh = self.observed.redraw_errors(theta, matrix, self.rng)
        if self.rejections is not None:
            self.samples = [self.observed, self.rejections.draw(theta, matrix, self.rng)]
        return fresh

    def draw_coefficients(self) -> None:
        if not (positions := self.space.singles).size:
            return
        theta, matrix = self._parameters()
        precision = np.linalg.inv(matrix)
        information, score = np.zeros((positions.size, positions.size)), np.zeros(positions.size)
        for sample in self.samples:
            information += sample.information(precision, positions)
            score += sample.pullback(precision @ sample.errors, theta.size)[positions]
        drawn = theta.copy()
        drawn[positions] = update_coefficients(
            theta[positions], score, information, self.space.bounds, self.prior_forms, self.rng
        )
        for sample in self.samples:  # the latent values stay where they are
            sample.errors += sample.means(theta) - sample.means(drawn)
        self.u = np.concatenate([self.space.unconstrain(drawn)[: positions.size], self.u[positions.size :]])

    def update_covariance(self) -> None:
        scatter = np.sum([sample.errors @ sample.errors.T for sample in self.samples], axis=0)
        cases = sum(sample.errors.shape[1] for sample in self.samples)
        singles, block = np.split(self.u, [self.space.singles.size])
        self.u = np.concatenate([singles, self.covariance.update(block, scatter, cases, self.rng, _COVARIANCE_SWEEPS)])

    def find_paths(self) -> None:
        theta, matrix = self._parameters()
        for sample in self.samples:
            sample.find_paths(theta, matrix, self.rng)

    def log_density(self, u: Array) -> tuple[float, Array]:
        """That of ``u`` given the paths: the prior times each case's mean GHK weight. Also its gradient."""
        theta, slopes = self.space.constrain(u)
        matrix = self.covariance.matrix(theta)
        total, prior_gradient = self.space.log_prior(u)
        gradient = np.zeros(theta.size)
        for sample in self.samples:
            if (boxes := sample.orthants.at(sample.means(theta), matrix)) is None:
                return -np.inf, np.full(u.size, np.nan)
            values, derivatives = boxes.differentiate(sample.paths, sample.ones)
            total += values.sum()
            gradient += sample.pullback(derivatives.by_means(), theta.size)
            self.covariance.add_gradient(theta, derivatives.by_covariance(), gradient)
        return total, prior_gradient + self.space.pullback(u, slopes, gradient)

    def _parameters(self) -> tuple[Array, Array]:
        theta = self.space.theta(self.u)
        return theta, self.covariance.matrix(theta)


def sample_posterior(problem: "ProbitProblem", settings: Settings) -> Estimate:
    if not problem.equations.design.linear:
        raise ModelError(
            "The data-augmented sampler needs expressions that are linear in their coefficients, and "
            f"{problem.equations.curved_keyword()}= is not. Give each term one coefficient of its own, or fit with "
            "method='nuts' or method='ml'."
        )
    chains, draws, tune = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or TUNE
    target_accept, thin = settings.options.get("target_accept", TARGET_ACCEPT), settings.options.get("thin")
    if not (isinstance(target_accept, Real) and 0 < float(target_accept) < 1):
        raise ModelError(f"target_accept={target_accept!r} must lie between 0 and 1. Try 0.9.")
    if thin is not None:
        check_count("thin", thin)
    with threadpool_limits(1):  # the matrices are small, and the fit must not depend on the number of cores
        chart = _rough_chart(problem, settings)

    def run(chain: int, tick: Tick) -> Chain:
        rng = settings.rng(chain)
        sweeper, hamiltonian = Sweeper(problem, chart.origin, rng), Hamiltonian(chart, float(target_accept))
        kept: list[Array] = []
        statistics = []
        with np.errstate(all="ignore"):  # a wild proposal is for the sampler to reject
            _disperse(sweeper, chart)
            advised = _tune(sweeper, hamiltonian, tune, tick)
            while len(kept) < draws and tick(tune + len(kept)):
                sweeps = [sweeper.sweep(hamiltonian) for _ in range(thin or advised)]
                kept.append(problem.space.theta(sweeper.u))
                statistics.append(sweeps[-1] | {"sweeps": len(sweeps), "step_size": hamiltonian.step})
        tick(tune + len(kept))
        return Chain(np.array(kept), {name: np.array([s[name] for s in statistics]) for name in (*statistics, {})[0]})

    stacked = stack_chains(run_chains(run, chains, tune + draws, settings))
    complete = stacked.draws.shape[:2] == (chains, draws)
    return Estimate(stacked.draws, stacked.statistics, complete=complete, details={"sampler": "data augmentation"})


def _rough_chart(problem: "ProbitProblem", settings: Settings) -> Chart:
    """Coordinates round the mode of a likelihood simulated with one pair of paths: near enough to start from."""
    density = Density(problem, problem.space)
    start = density.start(settings.options.get("start"))
    rough = Sweeper(problem, start, settings.rng()).log_density
    mode = find_mode(rough, start, density.scales, int(problem.counts.sum()))
    with np.errstate(all="ignore"):
        return straightened(rough, mode.u, mode.factor, _relative_changes(problem, mode.u), _climb)


def _relative_changes(problem: "ProbitProblem", u: Array) -> Array:
    """By each coordinate: the change in the log of each distance from a bound, and in the errors' log spreads."""
    space, step = problem.space, 1e-6
    bounded = np.eye(u.size)[np.flatnonzero(np.isfinite(space.bounds).any(axis=1))]
    matrix, *moved = (problem.covariance.matrix(space.theta(at)) for at in (u, *(u + step * np.eye(u.size))))
    whitening = np.linalg.inv(np.linalg.cholesky(matrix))
    changes = whitening @ (np.array(moved) - matrix) @ whitening.T / (2 * step)
    return np.vstack([bounded, changes.reshape(u.size, -1).T])


def _climb(objective: Objective, start: Array) -> tuple[Array, Array] | None:
    if not np.isfinite(objective(start)[0]):
        return None
    mode = find_mode(objective, start, np.ones(start.size), 1)
    return (mode.u, mode.factor) if mode.converged else None


def _disperse(sweeper: Sweeper, chart: Chart) -> None:
    """Start about two standard deviations from the mode, so that R-hat has something to judge."""
    step = 2 * sweeper.rng.standard_normal(chart.origin.size)
    lowest = sweeper.log_density(chart.point(0 * step))[0] - 10 * (step.size + 2)
    while not sweeper.log_density(chart.point(step))[0] > lowest:
        step /= 2
    sweeper.u = chart.point(step)


def _tune(sweeper: Sweeper, hamiltonian: Hamiltonian, sweeps: int, tick: Tick) -> int:
    """Tune the Hamiltonian move, and advise how many sweeps to make for each draw that is kept."""
    updates = set(np.linspace(0, sweeps // 2, _METRIC_UPDATES).astype(int))
    visited = []
    for done in range(sweeps):
        if not tick(done):
            return 1
        hamiltonian.tune_step(sweeper.sweep(hamiltonian)["acceptance_rate"])
        if done in updates:
            hamiltonian.tune_metric(sweeper.log_density, sweeper.u, _METRIC_MEMORY)
        visited.append(sweeper.u)
    return _advised_thinning(np.array(visited[sweeps // 4 :]))


def _advised_thinning(visited: Array) -> int:
    """From the autocorrelation time of the slowest coordinate, were it a first-order autoregression."""
    centred = visited - visited.mean(axis=0)
    lag = 3  # past the overshoot of the Hamiltonian move
    correlation = np.max((centred[lag:] * centred[:-lag]).sum(axis=0) / (centred**2).sum(axis=0))
    if not correlation > 0:
        return 1
    decay = correlation ** (1 / lag)
    return int(min(np.ceil(_SWEEPS_A_DRAW * (1 + decay) / (1 - decay)), _MOST_THIN))
