"""The posterior by data augmentation, interwoven with a move that carries the latents along (Yu and Meng 2011).

A sweep has four steps:

1. Draw the latent errors, truncated by each set and choice (Albert and Chib 1993, McCulloch and Rossi 1994).
2. Update all coefficients, as those of a seemingly unrelated regression.
3. Update the covariance on its identified scale, by Metropolis steps on the errors' scatter matrix.
4. Rewrite each case's errors as the uniforms of a GHK path, and move all parameters with those held.

Latents say far more about the parameters than the data does, so steps 2 and 3 are short. Uniforms say little, and
a path averaged with its mirror image less still: step 4 sees nearly the whole width of the posterior.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschoice.contract.description import check_count
from bayeschoice.errors import ModelError
from bayeschoice.families.probit.augmentation import Rejections, Sample, mirrored, open_uniforms
from bayeschoice.families.probit.coordinates import Chart, straightened
from bayeschoice.families.probit.hamiltonian import Hamiltonian
from bayeschoice.families.probit.kernels.patterns import group_cases, tightest_first
from bayeschoice.families.probit.kernels.regression import update_coefficients
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.inference.chains import Tick, from_chains, run_chains
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Chain, Estimate
from bayeschoice.inference.nuts import CHAINS, DRAWS, TUNE
from bayeschoice.inference.optimiser import find_mode
from bayeschoice.inference.settings import PosteriorSettings, Settings
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import one_sided

TARGET_ACCEPT = 0.8
_COVARIANCE_SWEEPS = 2
_METRIC_UPDATES, _METRIC_MEMORY = 8, 6  # in the first half of tuning
_SWEEPS_A_DRAW = 0.25  # as a share of the longest autocorrelation time
_MOST_THIN = 10


@dataclass(frozen=True, kw_only=True)
class GibbsSettings(PosteriorSettings):
    thin: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.thin is not None:
            check_count("thin", self.thin)


class GibbsChain:
    """The state of one chain: ``u``, the parameters in the coordinates of ``problem.space``, and the latents."""

    def __init__(self, problem: ProbitProblem, u: Array, rng: np.random.Generator) -> None:
        self.space, self.covariance, self.u, self.rng = problem.space, problem.covariance, u, rng
        equations, answers = problem.equations, problem.answers
        copies = np.repeat(np.arange(len(problem.cases)), problem.counts.astype(int))  # each has latents of its own
        masks = (answers.known, answers.offered, answers.considered, answers.chosen > 0)
        order, orthants = group_cases(equations.rows, *(mask[:, copies] for mask in masks))
        columns = equations.design.columns.take(copies[order], axis=1)
        sample = Sample(equations.design.entries, columns, equations.loading, orthants)
        order, orthants = tightest_first(sample.boxes(*self._parameters()))
        self.observed = Sample(sample.entries, columns.take(order, axis=1), sample.loading, orthants)
        self.observed.paths = mirrored(open_uniforms(rng, self.observed.errors.shape))
        at_risk = copies[equations.could_be_empty[copies] & answers.excluded]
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


def sample_with_latents(problem: ProbitProblem, settings: GibbsSettings) -> Estimate:
    if not problem.equations.design.linear:
        raise ModelError(
            "The data-augmented sampler needs expressions that are linear in their coefficients, and "
            f"{problem.equations.curved_keyword()}= is not. Give each term one coefficient of its own, or fit with "
            "method='nuts' or method='ml'."
        )
    chains, draws, tune = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or TUNE
    target_accept, thin = settings.target_accept or TARGET_ACCEPT, settings.thin
    with threadpool_limits(1):  # the matrices are small, and the fit must not depend on the number of cores
        chart = _rough_chart(problem, settings)

    def run(chain: int, tick: Tick) -> Chain:
        rng = settings.rng(chain)
        gibbs, hamiltonian = GibbsChain(problem, chart.origin, rng), Hamiltonian(chart, float(target_accept))
        kept: list[Array] = []
        statistics = []
        with np.errstate(all="ignore"):  # a wild proposal is for the sampler to reject
            _disperse(gibbs, chart)
            advised = _tune(gibbs, hamiltonian, tune, tick)
            while len(kept) < draws and tick(tune + len(kept)):
                sweeps = [gibbs.sweep(hamiltonian) for _ in range(thin or advised)]
                kept.append(problem.space.theta(gibbs.u))
                statistics.append(sweeps[-1] | {"sweeps": len(sweeps), "step_size": hamiltonian.step})
        tick(tune + len(kept))
        return Chain(np.array(kept), {name: np.array([s[name] for s in statistics]) for name in (*statistics, {})[0]})

    return from_chains(run_chains(run, chains, tune + draws, settings), (chains, draws), "data augmentation")


def _rough_chart(problem: ProbitProblem, settings: Settings) -> Chart:
    """Coordinates round the mode of a likelihood simulated with one pair of paths: near enough to start from."""
    density = Density(problem, problem.space)
    start = density.start(settings.start)
    rough = GibbsChain(problem, start, settings.rng()).log_density
    mode = find_mode(rough, start, density.scales, int(problem.counts.sum()))
    with np.errstate(all="ignore"):
        return straightened(rough, mode.u, mode.factor, _relative_changes(problem, mode.u))


def _relative_changes(problem: ProbitProblem, u: Array) -> Array:
    """By each coordinate: the change in the log of each distance from a bound, and in the errors' log spreads."""
    space = problem.space

    def matrix(at: Array) -> Array:
        return problem.covariance.matrix(space.theta(at))

    bounded = np.eye(u.size)[np.flatnonzero(np.isfinite(space.bounds).any(axis=1))]
    whitening = np.linalg.inv(np.linalg.cholesky(matrix(u)))
    changes = whitening @ one_sided(matrix, u, np.eye(u.size), 1e-6, matrix(u)) @ whitening.T / 2
    return np.vstack([bounded, changes.reshape(u.size, -1).T])


def _disperse(gibbs: GibbsChain, chart: Chart) -> None:
    """Start about two standard deviations from the mode, so that R-hat has something to judge."""
    step = 2 * gibbs.rng.standard_normal(chart.origin.size)
    lowest = gibbs.log_density(chart.point(0 * step))[0] - 10 * (step.size + 2)
    while not gibbs.log_density(chart.point(step))[0] > lowest:
        step /= 2
    gibbs.u = chart.point(step)


def _tune(gibbs: GibbsChain, hamiltonian: Hamiltonian, sweeps: int, tick: Tick) -> int:
    """Tune the Hamiltonian move, and advise how many sweeps to make for each draw that is kept."""
    updates = set(np.linspace(0, sweeps // 2, _METRIC_UPDATES).astype(int))
    visited = []
    for done in range(sweeps):
        if not tick(done):
            return 1
        hamiltonian.tune_step(gibbs.sweep(hamiltonian)["acceptance_rate"])
        if done in updates:
            hamiltonian.tune_metric(gibbs.log_density, gibbs.u, _METRIC_MEMORY)
        visited.append(gibbs.u)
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
