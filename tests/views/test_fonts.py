"""Labels in a script that Matplotlib's own font lacks. The tests make the font that has it."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import lampdsl
from lampdsl.errors.formatting import cell_width
from lampdsl.views.figures import fonts
from lampdsl.views.figures.style import plain

MODEL = 'model Carp "草鱼 β"\nspecies N = 8 "鱼"\nN\' = -N\ntime 0 to 1'


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves Matplotlib its own fonts only, and gives a function that installs one that it has not listed."""
    manager, files = font_manager.fontManager, []
    monkeypatch.setattr(manager, "ttflist", [each for each in manager.ttflist if "mpl-data" in each.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)

    def install(family, signs, is_true_type=True):
        pen = TTGlyphPen(None) if is_true_type else T2CharStringPen(1000, None)
        pen.moveTo((0, 0))
        pen.lineTo((450, 800))
        pen.lineTo((900, 0))
        pen.closePath()
        names = [".notdef", *(f"uni{ord(sign):04X}" for sign in signs)]
        font = FontBuilder(1000, isTTF=is_true_type)
        font.setupGlyphOrder(names)
        font.setupCharacterMap(dict(zip(map(ord, signs), names[1:], strict=True)))
        if is_true_type:
            font.setupGlyf(dict.fromkeys(names, pen.glyph()))
        else:
            font.setupCFF(family, {}, dict.fromkeys(names, pen.getCharString()), {})
        font.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
        font.setupHorizontalHeader(ascent=800, descent=-200)
        font.setupNameTable({"familyName": family, "styleName": "Medium", "psName": family})
        font.setupOS2(usWeightClass=500)
        font.setupPost()
        files.append(str(tmp_path / f"{family}.otf"))
        font.save(files[-1])

    yield install
    for remembered in (fonts._cover, fonts._families, manager._findfont_cached):
        remembered.cache_clear()


@pytest.fixture(autouse=True)
def _forget():
    fonts._cover.cache_clear()
    fonts._families.cache_clear()


def saved(figure, format):
    figure.savefig(stream := io.BytesIO(), format=format)
    return stream.getvalue()


def test_the_installed_font_with_the_most_glyphs_is_used(install, caplog):
    install("Few", "鱼")
    install("Many", "草鱼")
    figure = lampdsl.loads(MODEL).simulate().plot()
    assert saved(figure, "png")
    assert b"Many" in (svg := saved(figure, "svg")) and b"Few" not in svg and b"LastResort" not in svg
    assert b"/Type3" not in saved(figure, "pdf")
    assert not caplog.records


def test_several_fonts_share_the_work_and_a_damaged_one_is_passed_over(install, tmp_path):
    for family, signs in {"First": "草", "Second": "鱼", "Damaged": "草鱼"}.items():
        install(family, signs)
    (tmp_path / "Damaged.otf").write_bytes(b"no font")
    svg = saved(lampdsl.loads(MODEL).simulate().plot(), "svg")
    assert b"First" in svg and b"Second" in svg


@pytest.mark.parametrize(("doc", "region"), [("草鱼", "SC"), ("草魚", "TC"), ("草の魚", "JP"), ("풀", "KR")])
def test_the_variant_of_the_region_is_preferred(install, doc, region):
    for each in ("HK", "JP", "KR", "SC", "TC"):
        install(f"Sans {each}", doc)
    figure = lampdsl.loads(f'species N = 1 "{doc}"\nN\' = -N').simulate(until=1).plot()
    assert fonts.add_fallbacks(figure) == ([f"Sans {region}"], "")


def test_postscript_outlines_are_not_embedded_as_true_type(install):
    install("Outlines", "草鱼", is_true_type=False)
    assert b"/FontFile2" not in saved(lampdsl.loads(MODEL).simulate().plot(), "pdf")


def test_what_no_font_has_gets_one_warning(install):
    install("Few", "鱼")
    figure = lampdsl.loads(MODEL).simulate().plot()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.draw_without_rendering()
        for format in ("png", "pdf", "svg"):
            saved(figure, format)
    assert [each.category for each in caught] == [lampdsl.LampWarning]
    assert "W432: no installed font has 草 (U+8349), so" in str(caught[0].message)


def test_wide_characters_are_wrapped_by_their_width():
    assert list(map(cell_width, plain("鱼" * 25, width=20).splitlines())) == [20, 20, 10]
