"""Python names for a model's names: the same where Python allows it, and never two alike."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

# What the functions of a generated module refer to. Its own further names start with an underscore.
_TAKEN = frozenset(
    {
        "np",
        "special",
        "t",
        "y",
        "p",
        "given",
        "float",
        "map",
        "rng",
        "len",
        "NOISES",
        "TABLES",
        "PARAMS",
        "STATES",
        "time_span",
        "__debug__",
        *keyword.kwlist,
    }
)


def _spelling(name: str) -> str:
    name = re.sub(r"(?<=[^\W₀-₉])(?=[₀-₉])", "_", name.replace("∂", "d").replace("'", "_prime"))
    name = unicodedata.normalize("NFKC", name)  # Python compares names in this form.
    name = "".join(c if f"a{c}".isidentifier() else "_" for c in name.removesuffix("]"))
    return name if name.isidentifier() and not name.startswith("_") else f"v{name}"


class Identifiers:
    """The model's own `names` have the first pick."""

    def __init__(self, names: Iterable[str]) -> None:
        self._given = {name: name for name in names if _spelling(name) == name and name not in _TAKEN}
        self._used = {*_TAKEN, *self._given}

    def __getitem__(self, name: str) -> str:
        if name not in self._given:
            candidate = _spelling(name)
            while candidate in self._used:
                candidate += "_"
            self._given[name] = candidate
            self._used.add(candidate)
        return self._given[name]
