"""From the bytes of a text file to UTF-8.

A statistical detector is unreliable on a table of numbers with a few labels. So only the two code pages whose
spelling is easy to recognise are accepted unasked, and the detector's opinion serves as a hint for the rest.
"""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import charset_normalizer

from bayeschoice.errors import DataError

_MARKS = {  # UTF-32 first, since its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 2**20
_USUAL = ("cp932", "euc_jp", "gbk", "big5", "cp949", "cp1252", "cp1250", "cp1251")
_PRIVATE = 0x10FF00
DOUBTFUL = f"[{chr(_PRIVATE + 128)}-{chr(_PRIVATE + 255)}]"
_ACCENTED = "À-ÖØ-öø-ÿŠšŒœŽžŸ"
_WESTERN_WORD = re.compile(rf"(?=.*[A-Za-z])(?!.*[{_ACCENTED}]{{4}})[A-Za-z{_ACCENTED}]+|[{_ACCENTED}]|")
_WESTERN_PUNCTUATION = re.compile("[\xa0€£¥¢§°ºªµ²³½¼¾±×·©®™«»¿¡´‘’“”„–—…•]")
_LONE_QUOTE = re.compile(r"(?m)(?:^|[,;\t])(?:[’”†‡]|“(?!.*”)|‘(?!.*’))")
_WIDE = "[\u3000-\u9fff\uff01-\uff5e]"
_JAPANESE_APART = re.compile(f"(?<![A-Za-z]){_WIDE}(?![a-z])|[A-Z]{{2}}{_WIDE}(?![A-Za-z])|[\u3040-\u9fff]{{2}}")


class UnclearEncoding(DataError):
    """The text can still be cut into cells, with a private character in the place of each doubtful byte."""

    def __init__(self, content: bytes, sample: bytes, mixed: bool) -> None:
        super().__init__("Its encoding is unclear. Save the file as UTF-8, or set the option encoding.")
        self._content, self._sample, self._mixed = content, sample, mixed

    def stand_in(self) -> bytes:
        text = self._content.decode("utf-8" if self._mixed else "ascii", "surrogateescape")
        return text.translate({0xDC00 + byte: _PRIVATE + byte for byte in range(128, 256)}).encode()

    def explained(self, cell: str, place: str) -> str:
        """Why a cell of `stand_in` cannot be read, with what it would be in the likely encodings."""
        raw = cell.translate({_PRIVATE + byte: 0xDC00 + byte for byte in range(128, 256)})
        start = max(re.search("[\udc80-\udcff]|$", raw).start() - 15, 0)  # type: ignore[union-attr]
        part = raw[start:].encode(errors="surrogateescape")
        number = self._content.count(b"\n", 0, max(self._content.find(re.split(b'["\r\n]', part)[0]), 0)) + 1
        if self._mixed:
            return (
                f"Line {number} has a byte that is not UTF-8 in {place} ({part.decode(errors='replace')[:40]!r}), "
                "though other text in the file is. Retype it and save the file as UTF-8, or name its code page with "
                "the option encoding."
            )
        readings: dict[str, str] = {}
        for name in [*self._guesses, *_USUAL]:
            if (text := _decoded(part, name)) is not None and _decoded(self._sample, name) is not None:
                readings.setdefault(text[:40], name)
        shown = "; ".join(f'encoding="{name}" gives {text!r}' for text, name in readings.items())
        return (
            f"Line {number} is not UTF-8 in {place}, and its encoding is unclear. Save the file as UTF-8, or set the "
            f"option encoding{': ' if shown else ''}{shown}."
        )

    @cached_property
    def _guesses(self) -> list[str]:
        return [match.encoding for match in charset_normalizer.from_bytes(self._sample)][:2]


def codec(encoding: str) -> str:
    """Python's own name for an encoding. What Windows calls Shift_JIS has more characters."""
    name = codecs.lookup(encoding).name
    return "cp932" if name == "shift_jis" else name


def text_encoding(texts: Sequence[bytes], stated: str | None, notes: list[str]) -> str:
    """The encoding of the texts in a format with types: the one stated if they are in it, or else the likeliest."""
    content = b"\n".join(text for text in dict.fromkeys(texts) if not text.isascii())
    for name in (stated, "utf-8"):
        with suppress(LookupError):
            if name and _decoded(content, codec(name)) is not None:
                return codec(name)
    with suppress(UnclearEncoding):
        if _decoded(content, name := _code_page(content, notes)) is not None:
            return name
    example = content.partition(b"\n")[0].decode("latin-1")[:30]
    notes.append(
        f"The encoding is unclear. It is taken as Latin-1, which gives {example!r}; if that looks wrong, set encoding."
    )
    return "latin-1"


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8 with no byte-order mark."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    if chosen is None:
        if b"\0" in content and re.search(rb"[\x01-\x08]", content[:4096]):
            raise DataError(
                "It is not a CSV, Excel, Parquet, Feather, R, Stata, SPSS or SAS file. Export it as one of these."
            )
        if content.isascii() or _decoded(content, "utf-8") is not None:
            return content
        chosen = _code_page(content, notes)
    elif encoding is None and chosen != "utf-8":
        notes.append(f"The encoding is {chosen.upper()}.")
    try:
        return content.decode(codec(chosen)).lstrip("\ufeff").encode()
    except UnicodeError as fault:
        line = content.count(b"\n", 0, getattr(fault, "start", 0)) + 1
        remedy = "Save it again as UTF-8." if marked else "Name the right one with the option encoding."
        raise DataError(f"Line {line} is not in the encoding {chosen}. {remedy}") from None


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes, notes: list[str]) -> str:
    lines = content.splitlines()
    telling = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
    sample = telling[:_SAMPLE_BYTES].rpartition(b"\n")[0] if len(telling) > _SAMPLE_BYTES else telling
    fitting = [
        (name, text)
        for name, reads_well in (("cp932", _reads_as_japanese), ("cp1252", _reads_as_western))
        if (text := _decoded(sample, name)) is not None and reads_well(text)
    ]
    # Shift_JIS often holds runs of bytes that are valid UTF-8 by chance.
    if "cp932" not in dict(fitting) and _is_mostly_utf8(sample):
        raise UnclearEncoding(content, sample, mixed=True)
    if len(fitting) == 1:
        name, text = fitting[0]
        example = next((word for word in re.split(r'[,;\t\n"]', text) if not word.isascii()), "")
        notes.append(
            f"The encoding is {'Shift_JIS (cp932)' if name == 'cp932' else name}, which gives {example[:30]!r}; "
            "if that looks wrong, set encoding."
        )
        return name
    raise UnclearEncoding(content, sample, mixed=False)


def _is_mostly_utf8(sample: bytes) -> bool:
    words = [word for word in re.split(rb"[\x00-\x40]+", sample) if not word.isascii()]
    if 2 * sum(_decoded(word, "utf-8") is not None for word in words) >= len(words):
        return True
    text = sample.decode(errors="replace")
    return len(re.findall("[^\0-\x7f]", text)) >= 3 * text.count("\ufffd")


def _reads_as_japanese(text: str) -> bool:
    """Kana and everyday kanji (lead bytes to 0x98) prevail, and are not just the insides of Latin words."""
    leads = [code[0] for letter in text if len(code := letter.encode("cp932", "replace")) == 2]
    everyday = sum(lead <= 0x98 for lead in leads)
    apart = _JAPANESE_APART.search(text)
    return apart is not None and everyday >= 0.7 * len(leads)


def _reads_as_western(text: str) -> bool:
    """Accented letters stand among plain ones, symbols do not come in runs, and no cell starts with a lone quote."""
    words = {word for word in re.findall("[A-Za-z\x80-\uffff]+", text) if not word.isascii()}
    plausible = sum(
        all(_WESTERN_WORD.fullmatch(part) for part in _WESTERN_PUNCTUATION.split(word))
        and (len(word) == 1 or re.search("[A-Za-z\xa0]", word) is not None)
        for word in words
    )
    return plausible >= 0.9 * len(words) and not _LONE_QUOTE.search(text)
