"""A file's bytes, unpacked, and the format that they show."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

import pyarrow as pa

from bayeschoice.errors import DataError, ModelError, listing, suggestion

MOST_UNPACKED_BYTES = 2**32
_MOST_LAYERS = 3
_DATA_SUFFIXES = {".csv", ".tsv", ".dat", ".xlsx", ".xls", ".parquet", ".feather", ".arrow", ".dta", ".sav", ".zsav"}
_DATA_SUFFIXES |= {".rds", ".rdata", ".rda", ".sas7bdat", ".xpt"}
_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_SIGNATURES = {
    "Parquet": (b"PAR1\x15",),
    "Feather": (b"ARROW1\0\0", b"FEA1\0", b"\xff\xff\xff\xff"),
    "R": (
        *(b"RD%c%d\n" % (form, version) for form in b"XAB" for version in (2, 3)),
        *(b"X\n\0\0\0", b"B\n\x02\0\0\0", b"B\n\x03\0\0\0"),
    ),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB"),
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (
        b"<stata_dta>",
        *(bytes([release, order, 1]) for release in range(102, 116) for order in (1, 2)),
    ),
}
_R_AS_TEXT = re.compile(rb"A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n")  # the versions that wrote and can read it


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Report a library's failure as a damaged file: they raise errors of every class on one."""
    try:
        yield
    except (DataError, ModelError, MemoryError):
        raise
    except Exception as fault:
        raise DataError(
            f"It cannot be read as {kind} ({str(fault)[:200]!r}). It may be cut short, damaged or protected by a "
            "password: save or copy it again."
        ) from fault


def file_bytes(path: Path) -> bytes:
    """The content of a file, taken out of any compression or archive."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        neighbours = [neighbour.name for neighbour in path.parent.glob("*")]
        raise DataError(f"There is no such file.{suggestion(path.name, neighbours)}") from None
    except (OSError, ValueError) as fault:
        raise DataError(f"It cannot be opened: {getattr(fault, 'strerror', fault)}.") from fault
    with reading_as("a compressed file"):
        for _ in range(_MOST_LAYERS):
            content = _unpacked(content)
    if not content:
        raise DataError("The file is empty. Export it again.")
    return content


def format_of(content: bytes) -> str:
    """The format by the first bytes, since a name such as ``.xls`` often hides plain text."""
    if _R_AS_TEXT.match(content):
        return "R"
    return next((kind for kind, starts in _SIGNATURES.items() if content.startswith(starts)), "text")


def _unpacked(content: bytes) -> bytes:
    for starts, decompressor in _DECOMPRESSORS.items():
        if content.startswith(starts):
            with decompressor(io.BytesIO(content)) as stream:
                return _read_within_limit(stream)
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if "mimetype" in names or "xl/workbook.bin" in names:
                raise DataError("OpenDocument and binary workbooks are not read. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" in names:
                _check_size(sum(member.file_size for member in archive.infolist()))
                return content
            with archive.open(_data_member(names)) as stream:
                return _read_within_limit(stream)
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        with tarfile.open(fileobj=io.BytesIO(content)) as tape:
            return _read_within_limit(tape.extractfile(_data_member([m.name for m in tape if m.isfile()])))
    return content


def _data_member(names: list[str]) -> str:
    visible = [name for name in names if not PurePath(name).name.startswith(".")]
    tables = [name for name in visible if PurePath(name).suffix.lower() in _DATA_SUFFIXES] or visible
    if len(tables) != 1:
        raise DataError(
            f"The archive holds {len(tables)} files ({listing(map(repr, tables))}). Unpack the one to read."
        )
    return tables[0]


def _read_within_limit(stream: Any) -> bytes:
    unpacked = io.BytesIO()
    while block := stream.read(2**24):
        unpacked.write(block)
        _check_size(unpacked.tell())
    return unpacked.getvalue()


def _check_size(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise DataError(
            f"It unpacks to more than {MOST_UNPACKED_BYTES / 2**30:g} GiB. Unpack it yourself, or save it as Parquet."
        )
