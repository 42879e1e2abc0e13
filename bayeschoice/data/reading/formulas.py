"""The formulas of a workbook that no spreadsheet program has computed, since a library wrote it."""

import io
import re
import zipfile
from contextlib import closing

_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*+(?!<(?:\w+:)?v>(?!0?<))")


def uncomputed_cells(content: bytes, sheet: str) -> dict[str, tuple[int, int]]:
    """By address, their rows and columns from 0."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")]
        if not any(_FORMULA_WITHOUT_VALUE.search(archive.read(name)) for name in sheets):
            return {}
        books = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    found = _formulas(content, sheet)
    # XlsxWriter stores 0 for every formula, and asks the program that opens the file to compute them.
    if any(b'fullCalcOnLoad="1"' in book for book in books) and all(not value for _, value in found.values()):
        return {address: place for address, (place, _) in found.items()}
    return {address: place for address, (place, value) in found.items() if value is None}


def _formulas(content: bytes, sheet: str) -> dict[str, tuple[tuple[int, int], object]]:
    """The place and the stored value of each. Empty text is a value."""
    from openpyxl import load_workbook

    with (
        closing(load_workbook(io.BytesIO(content), read_only=True)) as written,
        closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as computed,
    ):
        for book in (written, computed):
            book[sheet].reset_dimensions()  # the stated size of a sheet may be wrong
        return {
            cell.coordinate: ((cell.row - 1, cell.column - 1), "" if result.data_type == "str" else result.value)
            for rows in zip(written[sheet].rows, computed[sheet].rows, strict=True)
            for cell, result in zip(*rows, strict=True)
            if cell.data_type == "f"
        }
