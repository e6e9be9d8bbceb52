"""An expression of the syntax tree as boxes, in its author's order and with the brackets that it needs."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box, Fenced, Sign, Words, listed, row
from lampdsl.formats.typesetting.naming import Naming
from lampdsl.formats.typesetting.scopes import Defined, Passed, Scope, Variable, origin
from lampdsl.formats.typesetting.symbols import Symbol
from lampdsl.model.builtins import BUILTINS
from lampdsl.syntax import tree

_MAX_NODES = 3_000_000
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_CONSTANTS: dict[str, Box] = {"pi": b.Letter("π"), "inf": b.Letter("∞")}


class Rank(IntEnum):
    """How tightly a formula holds together. A LEADING one, as a sum over an index, takes what follows."""

    CASES, OR, AND, NOT, COMPARISON, SUM, NEGATIVE, LEADING, PRODUCT, FRACTION, POWER, ATOM = range(12)


class Formula(NamedTuple):
    box: Box
    rank: Rank = Rank.ATOM

    def at(self, needed: int) -> Box:
        """As a number, where a condition is 1 or 0."""
        if Rank.OR <= self.rank <= Rank.COMPARISON:
            return row(b.Letter("𝟏"), Fenced(self.box, "[]"))
        return self.box if self.rank >= needed else Fenced(self.box)


class Formulas:
    """`functions` gains each def that a formula calls."""

    def __init__(self, naming: Naming) -> None:
        self.naming = naming
        self.functions: list[Defined] = []
        self._nodes = 0

    def value(self, node: tree.Node, scope: Scope, needed: int = Rank.CASES) -> Box:
        return self.formula(node, scope).at(needed)

    def condition(self, node: tree.Node, scope: Scope, needed: int = Rank.OR) -> Box:
        box, rank = self.formula(node, scope)
        return box if rank >= needed else Fenced(box)

    def formula(self, node: tree.Node, scope: Scope) -> Formula:
        from lampdsl.formats.typesetting.calls import call

        node, scope = origin(node, scope)
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            hint = "give the parts that processes pass on a name with `let`"
            raise ModelError(Diagnostic("E780", "the equations are too long to typeset", node.span, hint))
        match node:
            case tree.Number():
                word = node.span.text.strip("() \n")
                return Formula(Words(word)) if word in ("true", "false") else number(node.digits)
            case tree.Reference():
                return Formula(self.symbol(node, scope).box)
            case tree.Call():
                return call(self, node, scope)
            case tree.Unary(operator="not"):
                return Formula(row(Words("not "), self.condition(node.operand, scope, Rank.SUM)), Rank.NOT)
            case tree.Unary():
                operand = self.value(node.operand, scope, Rank.LEADING)
                return Formula(row(sign(node.operator), operand), Rank.NEGATIVE)
            case tree.Power():
                return power(self.value(node.base, scope, Rank.ATOM), self.value(node.exponent, scope))
            case tree.Product():
                return product([self.formula(item, scope) for item in node.operands], node.operators)
            case tree.Chain():
                return self._chain(node, scope)
            case tree.Conditional():
                return Formula(b.Cases(tuple(self._cases(node, scope))), Rank.CASES)
        return Formula(self._other(node, scope))

    def _other(self, node: tree.Node, scope: Scope) -> Box:
        match node:
            case tree.Items():
                return Fenced(listed(self.value(item, scope) for item in node.items))
            case tree.Named(value=tree.Node() as value):
                return row(Words(node.name), b.EQUALS, self.value(value, scope))
            case tree.Selection():
                chosen = self.condition(node.condition, scope)
                return row(self.condition(node.value, scope), Words(" where "), chosen)
            case tree.Text():
                return Words(f"“{node.text}”")
        return Words(node.span.text)

    def _chain(self, node: tree.Chain, scope: Scope) -> Formula:
        if isinstance(node, tree.Logic):
            rank = Rank.AND if node.operators[0] == "and" else Rank.OR
            parts = (self.condition(item, scope, Rank.NOT) for item in node.operands)
            return Formula(listed(parts, Words(f" {node.operators[0]} ")), rank)
        is_sum = isinstance(node, tree.Sum)
        boxes = [self.value(node.operands[0], scope, Rank.NEGATIVE if is_sum else Rank.SUM)]
        for operator, item in zip(node.operators, node.operands[1:], strict=True):
            boxes += [sign(operator), self.value(item, scope, Rank.LEADING if is_sum else Rank.SUM)]
        return Formula(row(*boxes), Rank.SUM if is_sum else Rank.COMPARISON)

    def _cases(self, node: tree.Node, scope: Scope) -> list[tuple[Box, Box]]:
        rows: list[tuple[Box, Box]] = []
        while isinstance(node, tree.Conditional):
            when = row(Words("if "), self.condition(node.condition, scope))
            rows.append((self.value(node.chosen, scope), when))
            node, scope = origin(node.otherwise, scope)
        return [*rows, (self.value(node, scope), Words("otherwise"))]

    def builtin(self, node: tree.Reference, scope: Scope) -> str | None:
        """The built-in name that it stands for, if any."""
        written, scope = origin(node, scope)
        if not isinstance(written, tree.Reference):
            return None
        name = written.parts[-1].name
        if written.parts[1:]:
            is_own = written.span.text in self.naming.table.members
            return name if written.root == "math" and name in BUILTINS and not is_own else None
        return name if self.naming.find(name, scope) is None else None

    def symbol(self, node: tree.Reference, scope: Scope) -> Symbol:
        """In `hunt[i].eaten`, the call's label is a superscript and its indices come first."""
        if name := self.builtin(node, scope):
            return Symbol(name, _CONSTANTS.get(name, Words(name)))
        if node.parts[1:] and any(kind.name == node.root for kind in self.naming.table.kinds):
            return Symbol("", Words(f"{node.root}.{node.parts[1].name}"))
        found = self.naming.find(node.root, scope)
        if isinstance(found, Passed):
            written, home = origin(found.node, found.scope)
            if isinstance(written, tree.Reference):
                found = self.symbol(written, home)
            else:
                found = Symbol("", self.value(written, home, Rank.ATOM))
        elif isinstance(found, Variable):
            found = Symbol(found.symbol.key, self.naming.letter(found))
        elif isinstance(found, Defined):
            found = found.symbol
        assert found is not None
        for position, part in enumerate(node.parts):
            if position:
                found = within(found, self.naming.symbol(part.name))
            found = found.member(self.value(item, scope) for item in part.subscripts)
        return found

    def ranges(self, variables: Sequence[Variable], with_conditions: bool = True) -> list[Box]:
        """What each variable runs over, and then the conditions."""
        found: list[Box] = [
            row(self.naming.letter(each), Sign("∈"), self.domain(each.domain, each.scope))
            for each in variables
            if not each.is_implied or each in self.naming.aliases
        ]
        found += [
            each.symbol.box for each in variables if each.is_implied and each not in self.naming.aliases
        ]
        return found + [
            self.condition(each.condition, each.scope)
            for each in variables
            if each.condition and with_conditions
        ]

    def domain(self, node: tree.Node, scope: Scope) -> Box:
        node, scope = origin(node, scope)
        if isinstance(node, tree.Range):
            ends = (self.value(node.low, scope), Sign("…"), self.value(node.high, scope))
            return Fenced(listed(ends), "{}")
        if isinstance(node, tree.Items):
            return Fenced(listed(self.value(item, scope) for item in node.items), "{}")
        found = self.naming.find(node.root, scope) if isinstance(node, tree.Reference) else None
        return found.symbol.box if isinstance(found, Variable) else self.value(node, scope)


def within(label: Symbol, name: Symbol) -> Symbol:
    """A name of a labelled call."""
    above = (*label.above, replace(label, above=(), indices=()).box)
    return replace(name, key=f"{label.key}.{name.key}", above=above, indices=label.indices)


def sign(operator: str) -> Sign:
    return Sign(_SIGNS.get(operator, operator))


def number(digits: str) -> Formula:
    mantissa, _, exponent = digits.lower().partition("e")
    if not exponent:
        return Formula(b.Digits("0" * digits.startswith(".") + digits.rstrip(".")))
    places = b.Digits(exponent.lstrip("+-").lstrip("0") or "0")
    scale = b.Scripted(b.Digits("10"), above=row(*[b.MINUS] * exponent.startswith("-"), places))
    if Decimal(mantissa) == 1:
        return Formula(scale, Rank.POWER)
    return Formula(row(number(mantissa).box, b.CROSS, scale), Rank.PRODUCT)


def _slashed(box: Box) -> Box:
    """A fraction right above or below another would leave open which bar is the main one."""
    if not isinstance(box, b.Fraction):
        return box
    is_product = all(not isinstance(item, Sign) or item in (b.BESIDE, b.DOT) for item in row(box.above).items)
    above = box.above if is_product and not b.is_tall(box.above) else Fenced(box.above)
    return row(above, b.SLASH, Fenced(box.below) if row(box.below).items[1:] else box.below)


def power(base: Box, exponent: Box) -> Formula:
    exponent = _slashed(exponent)
    if isinstance(base, b.Scripted) and base.above is None:
        return Formula(replace(base, above=exponent), Rank.POWER)
    return Formula(
        b.Scripted(Fenced(base) if isinstance(base, b.Scripted) else base, above=exponent), Rank.POWER
    )


def product(factors: Sequence[Formula], operators: Sequence[str]) -> Formula:
    """A divisor goes under the plain factors just before it, so that a bracket keeps its own height."""
    done, pending = [factors[0]], list(zip(operators, factors[1:], strict=True))[::-1]
    while pending:
        operator, factor = pending.pop()
        if operator == "*":
            done.append(factor)
            continue
        above, below = [done.pop()], [factor]
        while pending and pending[-1][0] == "/":
            below.append(pending.pop()[1])
        while done and done[-1].rank >= Rank.PRODUCT and not b.is_tall(done[-1].box):
            above.insert(0, done.pop())
        done.append(
            Formula(
                b.Fraction(*(_slashed(_beside(part).at(Rank.CASES)) for part in (above, below))),
                Rank.FRACTION,
            )
        )
    return _beside(done)


def _beside(factors: Sequence[Formula]) -> Formula:
    if len(factors) == 1:
        return factors[0]
    boxes: list[Box] = []
    for place, factor in enumerate(factors, 1):
        is_open = factor.rank == Rank.LEADING and place == len(factors)
        is_signed = factor.rank == Rank.NEGATIVE and place == 1 and not _takes_more(factor.box)
        parts = row(factor.box if is_open or is_signed else factor.at(Rank.PRODUCT)).items
        boxes += [_between(boxes[-1], parts[0]), *parts] if boxes else parts
    rank = Rank.LEADING if factors[-1].rank == Rank.LEADING else Rank.PRODUCT
    return Formula(row(*boxes), Rank.NEGATIVE if boxes[0] in (b.MINUS, b.PLUS) else rank)


def _takes_more(box: Box) -> bool:
    return any(isinstance(item, b.Scripted) and isinstance(item.base, Sign) for item in row(box).items)


def _between(left: Box, right: Box) -> Sign:
    """A dot keeps words and numbers apart."""
    first, second = (box.base if isinstance(box, b.Scripted) else box for box in (left, right))
    is_mixed_number = isinstance(first, b.Digits) and isinstance(second, b.Fraction)
    has_word = any(isinstance(box, Words) and box.text != "e" for box in (first, second))
    return b.DOT if has_word or is_mixed_number or isinstance(second, b.Digits) else b.BESIDE
