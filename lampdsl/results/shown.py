"""The one pattern of an analysis's public result: its findings, able to show and to pickle themselves."""

from dataclasses import fields
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

from lampdsl.pickling import Stored

if TYPE_CHECKING:
    import pandas


class Shown(Stored):
    """A subclass also inherits from the dataclass that the analysis returns.

    `_text` is a module with `description(findings)`, `table(findings)` and `document(findings)`.
    """

    _text: ModuleType

    @classmethod
    def _of(cls, findings: Any, **changes: object) -> Self:
        return cls(**{field.name: getattr(findings, field.name) for field in fields(findings)} | changes)

    def __repr__(self) -> str:
        return self._text.description(self).text()

    def _repr_html_(self) -> str:
        return self._text.description(self).html()

    def to_dict(self) -> dict[str, Any]:
        """Gives what `--format json` prints."""
        return self._text.document(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """Gives a new frame with the columns and rows of the CSV output."""
        return self._text.table(self).to_pandas()
