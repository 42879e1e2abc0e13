"""Installed fonts for the characters that Matplotlib's own lacks, such as those of Japanese and Chinese."""

from contextlib import suppress
from functools import cache

from bayeschoice.errors import DataNotice, warn

USUAL = "DejaVu Sans"
_PREFERRED = ("Noto Sans CJK JP", "Noto Sans JP", "Hiragino Sans", "Yu Gothic", "Meiryo", "IPAexGothic")


@cache
def families_for(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """The further families that have these characters, and the characters that none has."""
    from matplotlib import font_manager

    families, lacking = [], set(characters) - _held(font_manager.findfont(USUAL), characters)
    held = {name: _held(file, characters) for name, file in _installed().items()} if lacking else {}
    while found := {name: len(own & lacking) for name, own in held.items() if own & lacking}:
        families.append(max(found, key=lambda name: (found[name], name in _PREFERRED, "Sans" in name)))
        lacking -= held[families[-1]]
    if lacking:
        _tell_once()
    return families, lacking


def _held(file: str, characters: frozenset[str]) -> set[str]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # it has been removed since Matplotlib listed it
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}


@cache
def _installed() -> dict[str, str]:
    """A file of each family. Matplotlib's own list lacks whatever was installed after its first run."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
            manager.addfont(file)
    fonts = sorted(manager.ttflist, key=lambda font: font.name)
    # "Last Resort" has a box for every character.
    return {font.name: font.fname for font in fonts if "lastresort" not in font.name.lower().replace(" ", "")}


@cache
def _tell_once() -> None:
    warn(
        "No installed font has all the characters of the labels, so plots show boxes for some. Install one that has "
        "them, such as Noto Sans CJK for Japanese, Chinese and Korean (fonts-noto-cjk on Debian and Ubuntu).",
        DataNotice,
    )
