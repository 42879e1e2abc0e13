"""Random numbers addressed by seed, draw, purpose and case, so that chunks and scenarios cannot shift them."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel, vector_log

# Draw numbers that no forecast reaches, so that one seed does not give a forecast the data's own errors.
SIMULATION = 2**40
REPLICATION = 2**41

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _uniforms(address: Array, places: Array, rows: int, gumbel: bool) -> Array:
    key = _GOLDEN
    for part in address:
        key = _mix(key + part * _GOLDEN)
    numbers = np.empty((rows, places.size))
    for row in range(rows):
        row_key = _mix(key + np.uint64(row + 1) * _GOLDEN)
        line = numbers[row]
        for i in range(places.size):
            bits = _mix(row_key + np.uint64(places[i]) * _GOLDEN) >> np.uint64(12)
            line[i] = (np.int64(bits) + 0.5) * 2.0**-52
        if gumbel:
            for i in range(places.size):
                line[i] = -vector_log(-vector_log(line[i]))
    return numbers


@dataclass(frozen=True)
class Stream:
    """The random numbers of one posterior draw.

    ``places`` holds each case's position in the whole data. Every method gives an array of ``rows`` by
    cases, and the same ``purpose`` always gives the same numbers, so name each use differently.
    """

    seed: int
    draw: int
    places: Array

    def at(self, cases: Array) -> "Stream":
        """The numbers of some cases; those of each person's first case serve as the person's."""
        return replace(self, places=self.places[cases])

    def uniform(self, purpose: str, rows: int) -> Array:
        """Uniform numbers, strictly between 0 and 1."""
        return _uniforms(self._address(purpose), self.places, rows, False)

    def gumbel(self, purpose: str, rows: int) -> Array:
        return _uniforms(self._address(purpose), self.places, rows, True)

    def normal(self, purpose: str, rows: int) -> Array:
        from scipy.special import ndtri

        return ndtri(self.uniform(purpose, rows))

    def _address(self, purpose: str) -> Array:
        return np.array([self.seed % 2**64, self.draw, zlib.crc32(purpose.encode())], dtype=np.uint64)
