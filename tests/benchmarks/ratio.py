"""What every benchmark returns, and how they all keep time."""

import time
from dataclasses import dataclass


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


def best_seconds(call, number=1, repeats=5):
    """CPU seconds for one call: the best of several rounds, since noise only ever adds time."""
    call()
    rounds = []
    for _ in range(repeats):
        start = time.process_time()
        for _ in range(number):
            call()
        rounds.append((time.process_time() - start) / number)
    return min(rounds)
