"""What an audit makes of a model."""

from typing import NamedTuple

from lampdsl.errors import Span
from lampdsl.model.system import System


class Audit(NamedTuple):
    """`places` are the lines under suspicion. If there are none, the variant need not be run."""

    system: System
    places: tuple[Span, ...]
