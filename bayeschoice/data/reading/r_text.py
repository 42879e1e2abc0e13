"""The habits of R's ``write.table``: no name above the row names, a backslash before a quote, and a bare NA."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.ids import names_an_id
from bayeschoice.data.reading.layout import Rows
from bayeschoice.data.reading.spellings import looks_like_number

ROW_NAMES = "row_names"

_QUOTED_CELL = re.compile(rb'(?<![^\s,;|])"(?:[^"]++|"")*+"(?![^\s,;|])')
_QUOTED_TOP = re.compile(rb'"[^"\r\n]*+"(?:([\t ,;|])"[^"\r\n]*+")*+\r?\n"([^"\r\n]*+)"([\t ,;|])([^\r\n]*+)')


def with_doubled_quotes(content: bytes) -> bytes:
    """``\\"`` as ``""``, if the quotation marks pair off only in that way."""
    if not content.startswith(b'"') or b"\\" not in content or b'\\"' not in content or _pairs_off(content):
        return content
    doubled = content.replace(b'\\"', b'""')
    return doubled if _pairs_off(doubled) else content


def _pairs_off(content: bytes) -> bool:
    return b'"' not in _QUOTED_CELL.sub(b"", content)


def quoted_separator(content: bytes) -> str | None:
    """The separator of a file that starts as R's do, with every name and then the first row's name in quotes."""
    top = _QUOTED_TOP.match(content)
    if top is None or top[1] not in (None, top[3]):
        return None
    # Programs that quote every cell quote numbers too, and their first line may be a title.
    bare = _QUOTED_CELL.sub(b"", top[4]).strip(top[3])
    return top[3].decode() if bare or top[2].isdigit() else None


def lacks_first_name(top: Rows, separator: str, quoted: bool) -> bool:
    """Whether each row has one cell more than the header, because it starts with its own name."""
    header, *rows = [row for row in top if any(row)] or [[]]
    if not rows or header != top[0] or {len(row) for row in rows} != {len(header) + 1}:
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    if quoted:
        return any(row[-1] for row in rows) or _count_up(pa.array(names))
    # Without quotes, the further cell could be a decimal comma, a space in a label or a separator at the end.
    if separator == "," or not all(map(str.isdigit, names)) or not any(row[-1].strip() for row in rows):
        return False
    if any(map(looks_like_number, header)):
        return False
    return not names_an_id(header[0]) or any(map(_has_digit, (row[1] for row in rows)))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _count_up(names: pa.Array) -> bool:
    return pc.all(pc.equal(names, pa.array(np.arange(len(names)) + 1).cast(pa.string()))).as_py()


def settle_row_names(cells: dict[str, pa.ChunkedArray], name: str) -> str:
    """Takes the column out if it only numbers the rows, and says what was done."""
    start = "The header is one name short, as R writes it, so each row starts with its"
    if len(cells) > 1 and _count_up(cells[name]):
        del cells[name]
        return f"{start} number, which is left out; names=[...] with one more name keeps it."
    return f"{start} name, which is in the column {name!r}."


def without_na(cells: dict[str, pa.ChunkedArray]) -> dict[str, pa.ChunkedArray]:
    """R quotes its labels, so a bare NA among them is no label."""
    gaps = {name: pc.equal(column, "NA") for name, column in cells.items()}
    return {name: pc.if_else(gaps[name], "", c) if pc.any(gaps[name]).as_py() else c for name, c in cells.items()}


def free_name(taken: Sequence[str]) -> str:
    """A name for the column of row names."""
    name, folded = ROW_NAMES, {other.strip().casefold() for other in taken}
    while name in folded:
        name += "_"
    return name
