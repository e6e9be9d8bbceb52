"""What the results of analyses have in common."""

from types import ModuleType
from typing import Any


class Shown:
    """Shows itself by way of `_reporting`, a module with `description(result)` and `document(result)`."""

    _reporting: ModuleType

    def __repr__(self) -> str:
        return self._reporting.description(self).text()

    def _repr_html_(self) -> str:
        return self._reporting.description(self).html()

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints."""
        return self._reporting.document(self)
