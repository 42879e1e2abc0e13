"""What must hold of each parser on any bytes. Each target raises if it does not, and needs no fuzzer to run."""

import contextlib
import re
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from bayeschoice.data.cases import Cases
from bayeschoice.data.reading import read_table
from bayeschoice.errors import DataError, DataNotice, ModelError
from bayeschoice.terms.binding import Binder, Slot
from bayeschoice.terms.parameters import Coding

_FOLDER = tempfile.TemporaryDirectory()
OPTIONS = [
    {},
    *({"separator": separator} for separator in ",; \t|"),
    *({"decimal": mark} for mark in ".,"),
    *({"thousands": mark} for mark in (",", ".", " ", "'", "")),
    *({"encoding": name} for name in ("cp932", "cp1252", "utf-16", "gb18030")),
    *({"header": 1}, {"header": 2}, {"header": 0, "names": ["a", "b"]}, {"names": ["a", "b", "c"]}),
    *({"first_row": 3}, {"last_row": 3}, {"text": ["a"]}, {"missing": ["x", -99, 1.5]}, {"missing": ["-1"]}),
    *({"durations": "hours"}, {"case_sensitive": True}),
]
FRAME = pd.DataFrame(
    {
        "x": [0.5, 2.0, 3.0],
        "y": [1.0, 0.0, -2.0],
        "gap": [1.0, np.nan, 0.0],
        "c_bus": [4.0, 5.0, 6.0],
        "c_car": [1, 2, 3],
        "所得": [1.0, 2.0, 3.0],
        "r": ["north", "south", "west"],
    }
)


def _read(content, options):
    """The table and its notice, or None after one of our errors. Any other warning is a fault."""
    path = Path(_FOLDER.name, "data.csv")
    path.write_bytes(content)
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("error")
        warnings.simplefilter("always", DataNotice)
        try:
            table = read_table(path, **options)
        except (DataError, ModelError):
            return None, ""
    assert len(table) > 0
    assert table.columns.is_unique
    assert {str(dtype) for dtype in table.dtypes} <= {"int64", "float64", "str"}
    return table, "".join(str(notice.message) for notice in notices)


def delimited(data):
    """Two bytes choose the options, and the rest is the file."""
    options = {}
    for byte in data[:2]:
        options |= OPTIONS[byte] if byte < len(OPTIONS) else {}
    _read(data[2:], options)


def numbers(data):
    """Each line is a cell of one column. No row is lost, plain numbers keep their values, and none merge unsaid."""
    cells = [re.sub('["\t\r\0]', "", cell) for cell in data[1:].decode(errors="ignore").split("\n")]
    mark = [".", ",", None][data[0] % 3 if data else 0]
    cells = cells * 60 + cells[::-1] if data and data[0] > 250 else cells  # past the rows that are probed
    content = "row\ta\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))
    options = {"separator": "\t", "decimal": mark, "header": 1, "first_row": 2, "last_row": len(cells) + 1}
    table, notice = _read(content.encode(), options)
    if table is None:
        return
    assert table["row"].tolist() == list(range(len(cells)))
    if table["a"].dtype == "str" or mark is None or ":" in content or "：" in content:
        return
    spellings = {}
    for cell, value in zip(cells, table["a"].tolist(), strict=True):
        if re.fullmatch(rf"[0-9]+({re.escape(mark)}[0-9]+)?([eE][0-9]{{1,3}})?", cell):
            exact = Decimal(cell.replace(",", "."))
            assert value == (exact if isinstance(value, int) else float(exact)), (cell, value)
            assert spellings.setdefault(value, cell.lower()) == cell.lower() or notice, (cell, spellings[value])


def expressions(data):
    """The text is parsed, joined to a table and evaluated."""
    cases = Cases(FRAME, ["bus", "car"])
    binder = Binder(cases, Coding(), {"k": "Normal(0, 1)"})
    with contextlib.suppress(DataError, ModelError), warnings.catch_warnings(action="error"):
        slots, available = [Slot("bus"), Slot("car")], np.ones((2, 3), dtype=bool)
        design = binder.design(data.decode(errors="ignore"), slots, available, reference="bus")
        cases.faults.raise_any()
        with np.errstate(all="ignore"):
            assert design.at(np.full(len(binder.layout), 0.5)).value.shape == (2, 3)


TARGETS = {"delimited": delimited, "numbers": numbers, "expressions": expressions}
SEEDS = {
    "delimited": [
        b"\0\0id,mode,cost\n1,car,1.5\n2,bus,NA\n",
        b'\0\0Survey\n\na;b;c\n007;"x\ny";1.234,5\n012;yes;1:30\nTotal;;3\n',
        b'\0\0"a" "b"\n"1" "say \\"no\\"" 1.5\n"2" "bus" NA\n',
        b"\0\0sep=|\r\na|b\r\n1|2\r\n",
        *(b"\0\0" + "a,b\n1,買物\n2,Zürich\n".encode(name, "ignore") for name in ("cp932", "cp1252", "gbk", "utf-16")),
    ],
    "numbers": [
        b"\x001.1\n1.10\n2.1",
        b"\x001E5\n10E4\n-0.0\ninf\nNA",
        b"\x011.234,5\n12\n\nn/a",
        "\x02€12\n１２\n1'234\n1 234\nnone".encode(),
        b"\x001:30\n25:00:15.5\nyes",
        b"\xfc9223372036854775807\n9007199254740993\n007\n",
    ],
    "expressions": [
        b"asc[alt] + b_c * c_{alt} - b_r[r, alt] * (r == 'south')",
        b"min(x, k) ** 2 / max(y, 1e-3) + sqrt(exp(log(x))) * (1 < x <= 2 or not y != 1 and gap)",
        "b_所得[1] * `所得` + b_x['a', bus] * (alt == \"car\")".encode(),
    ],
}
