"""Boxes as MathML Core, which browsers draw without any script."""

from html import escape

from lampdsl.errors.formatting import printable
from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box

_LONGEST_PIECE = 27
_BINARY = (b.PLUS, b.MINUS)


def mathml(box: Box) -> str:
    return f'<math displaystyle="true">{_element(box)}</math>'


def breakable(formula: b.Row) -> str:
    """Writes a formula in pieces, as a browser breaks no line inside one `<math>`."""
    found: list[str] = []
    for piece in b.pieces(formula, _LONGEST_PIECE):
        # With an empty neighbour, a sign at the edge of a piece keeps the spaces around it.
        before = "<mi></mi>" * bool(found or piece.items[:1] not in [(sign,) for sign in _BINARY])
        found.append(
            f'<math displaystyle="true"><mrow>{before}{_items(piece, bool(found))}<mi></mi></mrow></math>'
        )
    return "<wbr>".join(found)


def _items(formula: b.Row, is_continued: bool = False) -> str:
    found, is_prefix = [], not is_continued
    for item in formula.items:
        is_unary = is_prefix and item in _BINARY
        found.append(f'<mo form="prefix">{item.text}</mo>' if is_unary else _element(item))  # type: ignore[union-attr]
        text = item.text if isinstance(item, b.Sign | b.Words) else ""
        is_prefix = text.endswith(" ") or (isinstance(item, b.Sign) and text not in ")]}")
    return "".join(found)


def _element(box: Box) -> str:
    match box:
        case b.Letter(text):
            upright = ' mathvariant="normal"' * ("Α" <= text <= "Ω")
            return f"<mi{upright}>{escape(text)}</mi>"
        case b.Digits(text):
            return f"<mn>{escape(text)}</mn>"
        case b.Words(text):
            shown = escape(printable(text)).replace(" ", "&#160;")
            # Beside <mtext> alone, a sign would lose its spaces.
            return f"<mtext>{shown}</mtext>" if " " in text else f'<mi mathvariant="normal">{shown}</mi>'
        case b.Sign(text):
            return _sign(text)
        case b.Row():
            return f"<mrow>{_items(box)}</mrow>"
        case b.Fraction(above, below):
            return f"<mfrac>{_element(above)}{_element(below)}</mfrac>"
        case b.Root(body):
            return f"<msqrt>{_element(body)}</msqrt>"
        case b.Fenced(body, fences):
            grows = "true" if b.is_tall(body) else "false"
            left, right = (f'<mo stretchy="{grows}" lspace="0" rspace="0">{sign}</mo>' for sign in fences)
            return f"<mrow>{left}{_element(body)}{right}</mrow>"
        case b.Cases(rows):
            cell = '<mtd columnalign="left" style="text-align:left;justify-items:start">{}</mtd>'
            table = "".join(
                f"<mtr>{''.join(cell.format(_element(part)) for part in row)}</mtr>" for row in rows
            )
            return f"<mrow><mo>{{</mo><mtable>{table}</mtable></mrow>"
    return _scripted(box)


def _sign(text: str) -> str:
    if text in (b.BESIDE.text, b.GAP.text):
        return f'<mspace width="{"0.14em" if text == b.BESIDE.text else "0.8em"}"></mspace>'
    if text in ("+=", "−="):
        return f'<mo lspace="0.28em" rspace="0.28em">{text}</mo>'
    if text[0] in "′/()[]{}|⌊⌋⌈⌉":
        return f'<mo stretchy="false" lspace="0" rspace="0">{text}</mo>'
    return f'<mo stretchy="false">{escape(text)}</mo>'


def _scripted(box: b.Scripted) -> str:
    scripts = "".join(_element(part) for part in (box.below, box.above) if part)
    if box.base in (b.Sign("∑"), b.Sign("∏"), b.Words("min"), b.Words("max")) and not box.above:
        tag = "munder"
    else:
        tag = "m" + "sub" * bool(box.below) + "sup" * bool(box.above)
    return f"<{tag}>{_element(box.base)}{scripts}</{tag}>"
