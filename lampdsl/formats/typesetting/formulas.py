"""An expression of the syntax tree as boxes, in its author's order and with the brackets that it needs."""

from collections.abc import Sequence
from dataclasses import replace

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.boxes import Box, Fenced, Sign, Words, listed, row
from lampdsl.formats.typesetting.calls import call
from lampdsl.formats.typesetting.naming import Naming
from lampdsl.formats.typesetting.operators import Formula, Rank, derivative, number, power, product, sign
from lampdsl.formats.typesetting.scopes import Defined, Passed, Scope, Variable, origin
from lampdsl.formats.typesetting.symbols import Symbol
from lampdsl.model.builtins import BUILTINS
from lampdsl.syntax import tree

_MAX_NODES = 3_000_000
_CONSTANTS: dict[str, Box] = {"pi": b.Letter("π"), "inf": b.Letter("∞")}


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
            case tree.Prime():
                return Formula(derivative(self.symbol(node.target, scope).box), Rank.POWER)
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
            case tree.Prior():
                return Words("median")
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
        """Gives the built-in name that it stands for, if any."""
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
        """Gives what each variable runs over, and then the conditions."""
        found: list[Box] = [
            self._range(each) for each in variables if not each.is_implied or each in self.naming.aliases
        ]
        found += [
            each.symbol.box for each in variables if each.is_implied and each not in self.naming.aliases
        ]
        return found + [
            self.condition(each.condition, each.scope)
            for each in variables
            if each.condition and with_conditions
        ]

    def _range(self, variable: Variable) -> Box:
        """A successor is written `j = i + 1 ∈ patch`, which says that the last member has none."""
        letter, (node, scope) = self.naming.letter(variable), origin(variable.domain, variable.scope)
        argument = _argument_of("successor", node)
        if not (argument and isinstance(before := scope.names.get(argument.root), Variable)):
            return row(letter, Sign("∈"), self.domain(node, scope))
        following = row(letter, Sign("="), self.naming.letter(before), Sign("+"), b.Digits("1"))
        return row(following, Sign("∈"), self.domain(before.domain, before.scope))

    def domain(self, node: tree.Node, scope: Scope) -> Box:
        node, scope = origin(node, scope)
        family = _argument_of("indices", node)
        if family and (index := self.naming.index_of(self.symbol(family, scope).key)):
            return self.naming.symbol(index).box
        if isinstance(node, tree.Range):
            ends = (self.value(node.low, scope), Sign("…"), self.value(node.high, scope))
            return Fenced(listed(ends), "{}")
        if isinstance(node, tree.Items):
            return Fenced(listed(self.value(item, scope) for item in node.items), "{}")
        found = self.naming.find(node.root, scope) if isinstance(node, tree.Reference) else None
        return found.symbol.box if isinstance(found, Variable) else self.value(node, scope)


def within(label: Symbol, name: Symbol) -> Symbol:
    """Gives a name of a labelled call."""
    above = (*label.above, replace(label, above=(), indices=()).box)
    return replace(name, key=f"{label.key}.{name.key}", above=above, indices=label.indices)


def _argument_of(word: str, node: tree.Node) -> tree.Reference | None:
    if not (isinstance(node, tree.Call) and node.callee.span.text == word and len(node.arguments) == 1):
        return None
    return node.arguments[0] if isinstance(node.arguments[0], tree.Reference) else None
