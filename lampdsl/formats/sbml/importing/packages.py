"""SBML's packages: which change a model's mathematics, and how the others are hidden from libSBML."""

import re
from collections.abc import Mapping
from xml.parsers import expat

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_LEVEL_2 = {
    "http://projects.eml.org/bcb/sbml/level2": "layout",
    "http://projects.eml.org/bcb/sbml/render/level2": "render",
}
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d+)?(/core)?|http://www\.w3\.org/.*")
_DESCRIPTIVE = ("layout", "render", "groups")
_MATHEMATICAL = {
    "arrays": "arrays",
    "dyn": "dynamic structures",
    "multi": "species with many states",
    "qual": "qualitative models",
    "spatial": "spatial models",
}
_FLUX_BALANCE = ("objective", "fluxBound", "lowerFluxBound", "upperFluxBound")
_DRAWS = "random draws (the distrib package)"
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_ATTRIBUTE = re.compile(rb"""(?<=\s)([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")


def needed_package(tag: str, attributes: Mapping[str, str], is_remark: bool) -> tuple[str, str | None] | None:
    """Gives what an element needs that the language lacks, and a hint. Names are "namespace name".

    A package that changes the mathematics is needed where it is used, even if the file calls it optional.
    """
    for key in (tag, *attributes):
        space, _, word = key.rpartition(" ")
        package = _name(space)
        if package == "fbc" and word in _FLUX_BALANCE:
            hint = "such a model has bounds and an objective in place of rates"
            return "flux balance (the fbc package)", hint
        is_declared = bool(space) and word == "required" and (package or tag.endswith(" sbml"))
        is_required = is_declared and attributes.get(key, "").strip() in ("true", "1")
        if package == "distrib" and (is_required or word == "drawFromDistribution"):
            return _DRAWS, None
        is_used = key == tag and not is_remark and not word.startswith("listOf")
        if (is_required and package != "comp") or (is_used and package in _MATHEMATICAL):
            return (
                f"{_MATHEMATICAL.get(package, 'what this model needs')} (the {package or space} package)",
                None,
            )
    if not is_remark and "/sbml/symbols/distrib/" in attributes.get("definitionURL", ""):
        return _DRAWS, None
    return None


def without_optional_packages(text: str) -> str:
    """Gives screened XML with their markup taken out, and every line in its place.

    libSBML refuses such a package at Level 2, and at either level a fault within one.
    """
    finder = _Finder(data := text.encode())
    if finder.has_submodels:  # These may point at anything in the file.
        return text
    pieces, position = [], 0
    for start, end in finder.ranges:
        pieces += [data[position:start], b"\n" * data.count(b"\n", start, end)]
        position = end
    return b"".join([*pieces, data[position:]]).decode()


def _name(space: str) -> str:
    return found[1] if (found := _PACKAGE.fullmatch(space)) else _LEVEL_2.get(space, "")


class _Finder:
    """`ranges` are the bytes of the optional packages' elements, attributes and declarations, in order."""

    def __init__(self, data: bytes) -> None:
        self.data, self.ranges, self.has_submodels = data, list[tuple[int, int]](), False
        self.declared: set[str] = set()  # The namespaces that the root calls optional.
        self.depth, self.opening = 0, (0, 0)  # Of the optional element that is open.
        self.parser = expat.ParserCreate("utf-8", " ")
        self.parser.namespace_prefixes = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._root, self._end
        self.parser.Parse(data, True)

    def _is_optional(self, space: str) -> bool:
        return space in self.declared or _name(space) in (*_DESCRIPTIVE, *_MATHEMATICAL, "fbc", "comp")

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        for key, value in attributes.items():
            space, *names = key.split(" ")
            is_core = _CORE.fullmatch(space) or _name(space) == "l3v2extendedmath"
            if names[:1] == ["required"] and value.strip() in ("false", "0") and not is_core:
                self.declared.add(space)
        self.parser.StartElementHandler = self._start
        self._start(tag, attributes)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.depth:
            self.depth += 1
            return
        space, whole = tag.partition(" ")[0], _START_TAG.match(self.data, self.parser.CurrentByteIndex)
        assert whole
        self.has_submodels |= _name(space) == "comp"
        if self._is_optional(space):
            self.depth, self.opening = 1, whole.span()
            return
        names = (key.split(" ") for key in attributes)
        optional = {f"{name[2]}:{name[1]}" for name in names if name[2:] and self._is_optional(name[0])}
        for found in (
            _ATTRIBUTE.finditer(self.data, *whole.span()) if optional or b"xmlns:" in whole[0] else ()
        ):
            name, value = found[1].decode(), found[2][1:-1].decode()
            if name in optional or (name.startswith("xmlns:") and self._is_optional(value)):
                self.ranges.append(found.span())

    def _end(self, _: str) -> None:
        if self.depth == 1:
            start, end = self.opening
            if not self.data.endswith(b"/>", start, end):
                end = self.data.index(b">", self.parser.CurrentByteIndex) + 1
            self.ranges.append((start, end))
        self.depth = max(0, self.depth - 1)
