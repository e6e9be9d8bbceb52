"""Decodes a file and looks it over before libSBML sees it, so that nothing in it can reach outside."""

import re
from dataclasses import dataclass
from typing import NoReturn
from xml.parsers import expat

from lampdsl.errors import Diagnostic, ModelError, Source, Span
from lampdsl.formats.sbml.importing.packages import needed_package
from lampdsl.syntax.source_files import decode

# libSBML recurses on nested elements, and nests the operands of a long sum.
_MAX_LEVELS = 2_000
_MAX_OPERANDS = 10_000
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']""")
_DRAWN = "http://sbml.org/annotations/distribution distribution"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_QUALIFIERS = (f"{_MATHML} logbase", f"{_MATHML} degree")
_WHOLE, _REAL = r"\s*[-+]?[0-9]+\s*", r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*"
# libSBML reads as much of a number as it can and drops the rest, so that 1,5 would be 1. A bar is a <sep/>.
_NUMBERS = {
    "real": _REAL,
    "integer": r"\s*[-+]?[0-9]+(\.0*)?\s*",
    "e-notation": rf"{_REAL}\|{_WHOLE}",
    "rational": rf"{_WHOLE}\|{_WHOLE}",
}
_ENDED_EARLY = (
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
)


def screened(data: bytes, name: str) -> Source:
    """Gives well-formed XML with an `sbml` root and no declaration. Its lines are those of the file."""
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        raise ModelError(Diagnostic("E701", f"{name} is an archive, not SBML", hint="unpack it first"))
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), _decoded(data, name))
    if not text.lstrip().startswith("<"):
        cause = "it is not XML" if text.strip() else "it is empty"
        raise ModelError(Diagnostic("E701", f"{name} is not SBML: {cause}"))
    source = Source(name, text)
    _Screen(source).run()
    return source


def line_span(source: Source, line: int) -> Span | None:
    """Gives the line without its indentation."""
    lines = source.text.split("\n", line)[:line] if line > 0 else []
    if not 0 < line == len(lines):
        return None
    end = sum(map(len, lines)) + line - 1
    return Span(source, end - len(lines[-1].lstrip()), end)


def unsupported(what: str, span: Span | None, hint: str | None = None) -> Diagnostic:
    return Diagnostic("E704", f"the language cannot express {what}", span, hint)


def _decoded(data: bytes, name: str) -> str:
    # A file saved again as UTF-8 often keeps its old declaration, and other text is rarely valid UTF-8.
    if (declared := _ENCODING.match(data)) and data.decode(errors="ignore").encode() != data:
        try:
            recoded = data.decode(declared[1].decode()).encode()
        except (LookupError, UnicodeError):
            recoded = b""
        data = recoded if _ENCODING.match(recoded) else data
    return decode(data, name)


@dataclass
class _Open:
    """An element that has not ended yet. `below` is the most operands on one way down from its children."""

    is_operator: bool
    children: int = 0
    below: int = 0


class _Screen:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.open: list[_Open] = []
        self.remark_level: int | None = None  # of the open notes or annotation
        self.number: list[str] = []  # the type of the open <cn>, and then its text
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text

    def run(self) -> None:
        try:
            self.parser.Parse(self.source.text, True)
        except expat.ExpatError as error:
            cause, span = expat.errors.messages[error.code], line_span(self.source, error.lineno)
            if cause in _ENDED_EARLY:
                fault = Diagnostic("E701", "the file is cut short", span, "save or download it again")
            else:
                fault = Diagnostic("E701", f"this is not well-formed XML: {cause}", span)
            raise ModelError(fault) from None

    @property
    def _here(self) -> Span | None:
        return line_span(self.source, self.parser.CurrentLineNumber)

    def _refuse(self, code: str, message: str, hint: str | None = None) -> NoReturn:
        raise ModelError(Diagnostic(code, message, self._here, hint))

    def _doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            self._refuse("E701", "this is a web page, not SBML", "download the model's own file")
        hint = "SBML has no use for one: remove it, and write out any entities"
        self._refuse("E702", "a DOCTYPE can name entities and outside files, so it is not read", hint)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if not self.open and name != "sbml":
            self._refuse("E701", f"this is not SBML: its outermost element is <{name}>, not <sbml>")
        if name == "externalModelDefinition" or tag == "http://www.w3.org/2001/XInclude include":
            hint = "put its parts into one file, or flatten it in the tool that made it"
            self._refuse("E702", "the model points at another file or a URL, which is not read", hint)
        if tag == _DRAWN:
            raise ModelError(unsupported("a function that stands for a random draw", self._here))
        if needed := needed_package(tag, attributes, self.remark_level is not None):
            raise ModelError(unsupported(needed[0], self._here, needed[1]))
        if name in ("notes", "annotation", "annotation-xml") and self.remark_level is None:
            self.remark_level = len(self.open)
        if tag in _QUALIFIERS and self.remark_level is None and self.open[-1].children != 1:
            self._refuse("E703", f"this is not valid SBML: <{name}> must come right after its operator")
        if tag == f"{_MATHML} cn" and self.remark_level is None:
            self.number = [attributes.get("type", "real") if attributes.get("base", "10") == "10" else ""]
        else:
            self._text("|")
        if len(self.open) >= _MAX_LEVELS:
            self._refuse("E705", f"elements are nested more than {_MAX_LEVELS:,} deep")
        self.open.append(_Open(name == "apply"))

    def _text(self, text: str) -> None:
        if self.number:
            self.number.append(text)

    def _end(self, tag: str) -> None:
        ended = self.open.pop()
        if (operands := ended.below + ended.children * ended.is_operator) > _MAX_OPERANDS:
            self._refuse("E705", f"a chain of operators has more than {_MAX_OPERANDS:,} operands")
        for parent in self.open[-1:]:
            parent.children, parent.below = parent.children + 1, max(parent.below, operands)
        if self.remark_level == len(self.open):
            self.remark_level = None
        if self.number and tag == f"{_MATHML} cn":
            (kind, *pieces), self.number = self.number, []
            text = "".join(pieces)
            if kind not in _NUMBERS or len(text) > 1000 or not re.fullmatch(_NUMBERS[kind], text):
                cause = f"`{text.strip()[:40]}` is no decimal number of its type"
                self._refuse("E703", f"this is not valid SBML: {cause}")
