"""From the bytes of a text file to UTF-8.

A statistical detector is unreliable on a table of numbers with a few labels. So only the two code pages whose
spelling is easy to recognise are accepted unasked, and the detector's opinion serves as a hint for the rest.
"""

import codecs
import re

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
_ACCENTED = "À-ÖØ-öø-ÿŠšŒœŽžŸ"
_WESTERN_WORD = re.compile(rf"(?=.*[A-Za-z])(?!.*[{_ACCENTED}]{{4}})[A-Za-z{_ACCENTED}]+|[{_ACCENTED}]|")
_WESTERN_PUNCTUATION = re.compile("[\xa0€£¥¢§°ºªµ²³½¼¾±×·©®™«»¿¡´‘’“”„–—…•]")
_LONE_QUOTE = re.compile(r"(?m)(?:^|[,;\t])(?:[’”†‡]|“(?!.*”)|‘(?!.*’))")
_WIDE = "[\u3000-\u9fff\uff01-\uff5e]"
_JAPANESE_APART = re.compile(f"(?<![A-Za-z]){_WIDE}(?![a-z])|[A-Z]{{2}}{_WIDE}(?![A-Za-z])|[\u3040-\u9fff]{{2}}")


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8 with no byte-order mark."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    if chosen is None:
        if b"\0" in content and re.search(rb"[\x01-\x08]", content[:4096]):
            raise DataError("It is not a CSV, Excel, Parquet, Stata or SPSS file. Export the table as one of these.")
        if content.isascii() or _decoded(content, "utf-8") is not None:
            return content
        chosen = _code_page(content, notes)
    elif encoding is None and chosen != "utf-8":
        notes.append(f"The encoding is {chosen.upper()}.")
    if codecs.lookup(chosen).name == "shift_jis":
        chosen = "cp932"  # what Windows calls Shift_JIS has more characters
    try:
        return content.decode(chosen).lstrip("\ufeff").encode()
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
    number, line = next((n, line) for n, line in enumerate(lines, 1) if _decoded(line, "utf-8") is None)

    fitting = [
        (name, text)
        for name, reads_well in (("cp932", _reads_as_japanese), ("cp1252", _reads_as_western))
        if (text := _decoded(sample, name)) is not None and reads_well(text)
    ]
    # Shift_JIS often holds runs of bytes that are valid UTF-8 by chance.
    if "cp932" not in dict(fitting) and _is_mostly_utf8(sample):
        raise DataError(
            f"Line {number} has a byte that is not UTF-8, though other text in the file is. Retype that line and "
            "save the file as UTF-8, or name its code page with the option encoding."
        )
    if len(fitting) == 1:
        name, text = fitting[0]
        example = next((word for word in re.split(r'[,;\t\n"]', text) if not word.isascii()), "")
        notes.append(
            f"The encoding is {'Shift_JIS (cp932)' if name == 'cp932' else name}, which gives {example[:30]!r}; "
            "if that looks wrong, set encoding."
        )
        return name
    guesses = [match.encoding for match in charset_normalizer.from_bytes(sample)][:2]
    readings = [
        f'encoding="{name}" gives {text[:60]!r}'
        for name in dict.fromkeys([*guesses, "cp932", "euc_jp", "cp1252"])
        if (text := _decoded(line, name)) is not None
    ]
    raise DataError(
        f"Line {number} is not UTF-8, and its encoding is unclear. Save the file as UTF-8, or set the option "
        f"encoding{': ' if readings else ''}{'; '.join(readings)}."
    )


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
