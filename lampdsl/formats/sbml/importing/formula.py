"""Formulas as plain trees. Unlike SymPy's, they keep the order and the shape that their author gave them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.model.limits import MAX_SIZE

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Formula:
    """`op` is a sign, word or function of the language, or one of these:

    `number` has a `value`; `name` and `call` have a `name`; `negative` and `inverse` are what a sum subtracts
    and a product divides by; `if` holds a condition and two branches; `delay` and `rateOf` are SBML's.
    """

    op: str
    args: tuple["Formula", ...] = ()
    name: str = ""
    value: float = 0.0
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))
        if self.size > MAX_SIZE:
            raise ModelError(Diagnostic("E705", f"written out, a formula has more than {MAX_SIZE:,} parts"))

    def parts(self) -> Iterator["Formula"]:
        """Yields itself, and all that it holds."""
        pending = [self]
        while pending:
            yield (part := pending.pop())
            pending += reversed(part.args)

    def names(self) -> list[str]:
        return [part.name for part in self.parts() if part.op == "name"]

    def has(self, *ops: str) -> bool:
        return any(part.op in ops for part in self.parts())

    def rewritten(self, rewrite: Callable[["Formula"], "Formula"]) -> "Formula":
        """Rewrites it from the leaves up."""
        args = tuple(arg.rewritten(rewrite) for arg in self.args)
        return rewrite(Formula(self.op, args, self.name) if args else self)

    def with_values(self, values: Mapping[str, "Formula"]) -> "Formula":
        return self.rewritten(lambda part: values.get(part.name, part) if part.op == "name" else part)


def of(op: str, *args: Formula) -> Formula:
    return Formula(op, args)


def named(name: str) -> Formula:
    return Formula("name", name=name)


def number(value: float) -> Formula:
    if math.isnan(value):
        return NAN
    size = of("inf") if math.isinf(value) else Formula("number", value=abs(float(value)))
    return of("negative", size) if value < 0 else size


def literal(formula: Formula) -> float | None:
    """Gives its value, if it is written as one number."""
    if formula.op == "negative" and (size := literal(formula.args[0])) is not None:
        return -size
    return formula.value if formula.op == "number" else None


def total(*terms: Formula) -> Formula:
    return _joined("+", ZERO, terms)


def product(*factors: Formula) -> Formula:
    return _joined("*", ONE, factors)


def quotient(above: Formula, below: Formula) -> Formula:
    return product(above, of("inverse", below))


def _joined(op: str, neutral: Formula, operands: tuple[Formula, ...]) -> Formula:
    args = [arg for x in operands for arg in (x.args if x.op == op else (x,)) if arg != neutral]
    return of(op, *args) if len(args) > 1 else args[0] if args else neutral


NAN, TIME, ZERO, ONE = of("nan"), of("t"), number(0), number(1)
