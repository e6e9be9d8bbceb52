"""Finds a sheet's formulas whose stored values were never calculated.

A program that cannot calculate stores no value, an empty text or 0, and may ask for a calculation on opening.
"""

import re
import zipfile
from itertools import product
from typing import Any
from xml.etree import ElementTree

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils import get_column_letter, range_boundaries

from lampdsl.tables.calculation import Calculator, Place
from lampdsl.tables.grid import Calculated, Total, Uncalculated

_OF_A_COLUMN = re.compile(r"=\w+\(\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)")


def recalculated(archive: zipfile.ZipFile, values: Any, formulas: Any) -> dict[Place, str]:
    """Gives each one's result, or else its text. The sheet is given with its values and with its formulas."""
    if not (texts := _formulas(formulas)):
        return {}
    stored = {place: cell.value for place, cell in values._cells.items()}
    doubtful, unusable = _judged(archive, texts, values._cells)
    plain = {
        place: text if _is_plain(formulas._cells[place]) else "=NA()"
        for place, text in texts.items()
        if place in doubtful
    }
    calculator, found = Calculator(stored, plain), dict[Place, str]()
    for place in sorted(doubtful):  # Downwards, so that a long chain of rows needs no deep recursion.
        if (result := calculator.result(place)) is not None:
            summary = _OF_A_COLUMN.fullmatch(texts[place])
            kind = Total if summary and summary[1] == get_column_letter(place[1]) else Calculated
            found[place] = kind(f"{result + 0.0!r}".removesuffix(".0"))
        elif place in unusable:
            found[place] = Uncalculated(texts[place])
    return found


def _judged(archive: zipfile.ZipFile, texts: dict[Place, str], cells: Any) -> tuple[set[Place], set[Place]]:
    """Gives the formulas whose stored values may stand for none, and those of them that cannot be trusted."""
    settings = _settings(archive)
    if settings.get("calcCompleted") in ("0", "false"):
        return set(texts), set(texts)
    absent = {place for place in texts if cells[place].value is None and cells[place].data_type == "n"}
    # In a cell that is formatted as a date or a time, 0 is read as midnight.
    blank = {place for place in texts if not cells[place].value or str(cells[place].value) == "00:00:00"}
    # A 0 is a result if the same formula has another value further up or down.
    kinds = {place: (place[1], re.sub(r"(?<=[A-Z$])\d+", "", text)) for place, text in texts.items()}
    calculated = {kind for place, kind in kinds.items() if place not in blank}
    unproved = {place for place in blank if kinds[place] not in calculated}
    if settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcOnSave") in ("0", "false"):
        return blank, absent | unproved
    # LibreOffice drops that request and keeps the zeros. Excel, which would have calculated, leaves a chain.
    if any(name.endswith("calcChain.xml") for name in archive.namelist()):
        return absent, absent
    is_all_zeros = not calculated and sum(cells[place].value is not None for place in blank) > 1
    return blank, blank if is_all_zeros else absent


def _is_plain(cell: Any) -> bool:
    """Tells whether it is a formula for one number, and not for an array or a date."""
    return cell.data_type == "f" and isinstance(cell.value, str) and not is_date_format(cell.number_format)


def _formulas(sheet: Any) -> dict[Place, str]:
    """An array formula is written in the first cell of its range alone."""
    texts, room = dict[Place, str](), 4 * len(sheet._cells)
    for place, cell in sheet._cells.items():
        if cell.data_type == "f":
            texts[place] = text = " ".join(str(getattr(cell.value, "text", cell.value)).split())
            left, top, right, bottom = range_boundaries(getattr(cell.value, "ref", None) or "A:A")
            if (
                left
                and top
                and right
                and bottom
                and (size := (right - left + 1) * (bottom - top + 1)) <= room
            ):
                room -= max(size, 0)
                places = product(range(top, bottom + 1), range(left, right + 1))
                texts |= {each: text for each in places if each in sheet._cells}
    return texts


def _settings(archive: zipfile.ZipFile) -> dict[str, str]:
    """They are read from the XML, as openpyxl gives `fullCalcOnLoad` as true where it is absent."""
    for name in archive.namelist():
        if re.search(r"(^|/)workbook\d*\.xml$", name):
            settings = ElementTree.fromstring(archive.read(name)).find("{*}calcPr")
            return {} if settings is None else settings.attrib
    return {}
