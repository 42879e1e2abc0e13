"""Characters that Matplotlib's font lacks. They are private ones, so that no font of the machine has them."""

import io
import warnings

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image

from bayeschoice.drawing import charts, fonts
from bayeschoice.errors import DataNotice

LABEL = "\U0010ee01\U0010ee02"


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    for function in (fonts.families_for, fonts._installed, fonts._tell_once):
        function.cache_clear()
    yield
    fonts._installed.cache_clear()


def font_of_blocks(path, character):
    pen, font = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in ((0, 900), (900, 900), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font.setupGlyphOrder([".notdef", "block"])
    font.setupCharacterMap({ord(character): "block"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "block"], (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def drawn():
    """The number of black pixels, and the kinds of warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = charts.rows([charts.RowPanel(LABEL, [LABEL, "car"], {LABEL: np.ones((5, 2))})], width=3)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=200)
    picture.seek(0)
    return (image.imread(picture)[..., :3].max(axis=2) == 0).sum(), [warning.category for warning in caught]


def test_any_fonts_that_have_the_characters_are_used_even_if_just_installed(tmp_path, monkeypatch):
    files = [font_of_blocks(tmp_path / f"Blocks{place}.ttf", character) for place, character in enumerate(LABEL)]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    black, said = drawn()
    assert said == []
    assert black > 6 * 20**2  # two blocks each in the title, the legend and a tick's label


def test_without_such_a_font_there_is_one_notice():
    assert [drawn()[1], drawn()[1]] == [[DataNotice], []]
