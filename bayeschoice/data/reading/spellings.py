"""How people write a missing value, a yes or a no, a currency and a total. All in lower case."""

import re

SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv", "#wert!")
# Among labels these could be labels too, so there they are kept and pointed out.
LIKELY_MISSING = ("na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", ".")
MISSING_AMONG_NUMBERS = (
    *SPREADSHEET_ERRORS,
    *LIKELY_MISSING,
    *("-nan", "#na", "n.a", "missing", "..", "-", "--", "–", "—", "―", "ー", "?", "欠損", "欠測", "無回答"),
)
# Python's missing value, and also the usual name of the opt-out alternative.
NONE = "none"

YES_AND_NO = (
    ("true", "false"),
    ("yes", "no"),
    ("y", "n"),
    ("はい", "いいえ"),
    ("wahr", "falsch"),
    ("ja", "nein"),
    ("vrai", "faux"),
    ("oui", "non"),
    ("verdadero", "falso"),
    ("sí", "no"),
)
CURRENCIES = "$€£¥￥円\\"  # Shift_JIS stores the yen sign as a backslash
TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "合計", "総計", "計")

_NUMBER_LIKE = re.compile(r"[-+−]?[$€£¥￥\\]?[.,]?\d[\d.,:'’\s]*([eE][-+]?\d+|[€円])?")


def looks_like_number(cell: str) -> bool:
    """A loose test that needs no decimal mark, for telling data from headings."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def looks_like_word(cell: str) -> bool:
    return bool(cell) and not looks_like_number(cell) and cell.lower() not in (*MISSING_AMONG_NUMBERS, NONE)
