"""What every benchmark returns, and how they all keep time."""

import time
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Ratio:
    name: str
    value: float
    target: float
    at_least: bool
    detail: str = ""

    @property
    def met(self):
        return self.value >= self.target if self.at_least else self.value <= self.target


def best_seconds(call, number=1, repeats=5, warm=True):
    """CPU seconds for one call: the best of several rounds, since noise only ever adds time."""
    if warm:
        call()
    rounds = []
    for _ in range(repeats):
        start = time.process_time()
        for _ in range(number):
            call()
        rounds.append((time.process_time() - start) / number)
    return min(rounds)


def best_of_turns(calls, number=1, turns=5):
    """`best_seconds` of several calls, taken in turn, so that a busy spell of the machine hits them all."""
    return np.min([[best_seconds(call, number, 1, warm=not turn) for call in calls] for turn in range(turns)], axis=0)


def exp_and_log(rows, cases):
    """The floor for a likelihood: one NumPy ``exp`` and one ``log`` a cell."""
    cells = np.random.default_rng(0).uniform(0.5, 1.5, (rows, cases))
    return lambda: (np.exp(cells), np.log(cells))


def ess_a_second(sample):
    """The least bulk ESS for each CPU second of ``sample()``, and its posterior."""
    import arviz as az

    start = time.process_time()
    posterior = sample()["posterior"].to_dataset()
    seconds = time.process_time() - start
    return min(float(values.min()) for values in az.ess(posterior).data_vars.values()) / seconds, posterior
