"""Cells that a file keeps apart and that would be one number, such as the ids ``1.1`` and ``1.10``."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.numbers import matches

type Pair = tuple[str, str]

_ALWAYS_SEARCHED = 100_000  # rows
_MOST_PAIRS = 10_000
_ID_WORDS = {"id", "ids", "hhid", "pid", "uid", "caseid", "code", "key", "serial", "番号"}
_UNITS = {"person", "respondent", "household", "hh", "individual", "subject", "case", "task", "zone", "tract"}


def names_an_id(name: str) -> bool:
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|番号", name)]
    return bool(words) and (words[0] == "id" or words[-1] in _ID_WORDS or name.lower() in _UNITS)


def merged_pairs(spellings: pa.Array, values: np.ndarray) -> list[Pair]:
    """Different spellings of one value. ``-0.0`` is none: programs write it beside ``0.0``."""
    order = np.argsort(values)
    ordered = values[order]
    ties = np.flatnonzero((ordered[1:] == ordered[:-1]) & np.isfinite(ordered[1:]))
    first, second = (pc.utf8_ltrim(spellings.take(order[at]), "-") for at in (ties, ties + 1))
    differing = ties[pc.not_equal(first, second).to_numpy(zero_copy_only=False)][:_MOST_PAIRS]
    pairs = zip(*(spellings.take(order[at]).to_pylist() for at in (differing, differing + 1)), strict=True)
    return [(min(pair), max(pair)) for pair in pairs]


def are_ids(name: str, spellings: pa.Array, pairs: list[Pair]) -> bool:
    """Whether the pairs are different things, and not a measurement typed as 1.5 here and 1.50 there."""
    if names_an_id(name) or any(_digits(first) != _digits(second) for first, second in pairs):
        return True
    if any(all(re.fullmatch(r"\d+([eE]\d+)?", cell) for cell in pair) for pair in pairs):
        return True
    tenth = any(first.endswith(".1") and second == f"{first}0" for first, second in pairs)
    if not (tenth and matches(spellings, r"^\d+(\.(0|[1-9]\d{0,5}))?$").all()):
        return False
    # What follows the point counts 1, 2, ..., 10, 11, as do the members of a household.
    counted = {int(cell.partition(".")[2] or 0) for cell in spellings.to_pylist()} - set(range(10))
    return 2 * len(counted) >= max(counted) - 9


def may_merge(name: str, cells: pa.ChunkedArray, values: np.ndarray) -> bool:
    """For the fast way. A long column is searched only if it does not look as if one program wrote it."""
    if len(cells) > _ALWAYS_SEARCHED and not names_an_id(name) and _is_uniform(cells, values):
        return False
    return len(pc.unique(cells.filter(~np.isnan(values)))) > len(np.unique(values[~np.isnan(values)]))


def _digits(cell: str) -> str:
    return re.sub(r"[eE].*|\D", "", cell).strip("0")


def _is_uniform(cells: pa.ChunkedArray, values: np.ndarray) -> bool:
    """All have as many decimals, or none ends in a needless 0. On the buffers, for speed."""
    start = cells[:1000].combine_chunks()
    if matches(start, r"[eE]\d|\d{12}\.|[1-9](\.?\d){17}").any():
        return False
    point = next((len(cell) - cell.find(".") for cell in start.to_pylist() if "." in cell), 1)
    fixed, shortest, done = True, True, 0
    for chunk in filter(len, cells.chunks):
        _, offsets, characters = chunk.buffers()
        ends = np.frombuffer(offsets, np.int32, len(chunk), 4 * (chunk.offset + 1))
        text, own = np.frombuffer(characters, np.uint8), values[done : (done := done + len(chunk))]
        if len(text):
            fixed = fixed and bool(((text.take(ends - point, mode="clip") == ord(".")) | np.isnan(own)).all())
            padded = own[text.take(ends - 1, mode="clip") == ord("0")]
            shortest = shortest and not (padded > np.floor(padded)).any()
    return fixed or shortest
