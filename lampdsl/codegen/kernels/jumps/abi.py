"""What the engine knows of a model's flows without SymPy."""

from dataclasses import dataclass

from lampdsl.errors import Span


@dataclass(frozen=True)
class FlowDetails:
    """`states` are those on which its rate and yields depend."""

    name: str | None
    span: Span
    states: tuple[int, ...]


@dataclass(frozen=True)
class Details:
    """`counted` lists the states that are whole numbers."""

    discrete_count: int
    counted: tuple[int, ...]
    flows: tuple[FlowDetails, ...]
