"""Turns an expression's tree into SymPy, with names resolved, defs written out and constants checked."""

import operator
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from sympy import Expr, Integer, S

from lampdsl.model import arithmetic
from lampdsl.model.arithmetic import NotReal, OutOfRange
from lampdsl.model.builtins import Builtin, Form
from lampdsl.model.canonical import add, negate, raise_to
from lampdsl.model.elaborate import calls, contexts, families, references, special_forms
from lampdsl.model.elaborate.faults import Fatal, Fault, Faults
from lampdsl.model.elaborate.gross_sums import add_apart
from lampdsl.model.elaborate.scopes import Argument, Closure, Domain, Label, Member, Scope, Table, Turn, Value
from lampdsl.model.elaborate.subscripts import plain_whole
from lampdsl.model.functions import Both, Draw, Either, Equal, Less, LessEqual, Negation, Select
from lampdsl.model.limits import MAX_DEPTH, MAX_SIZE
from lampdsl.model.placeholders import Placeholders
from lampdsl.model.system import TIME, symbol
from lampdsl.syntax import tree

_COMPARISONS: dict[str, tuple[Callable[[Any, Any], bool], Callable[[Expr, Expr], Expr]]] = {
    "<": (operator.lt, Less),
    "<=": (operator.le, LessEqual),
    ">": (operator.gt, lambda a, b: Less(b, a)),
    ">=": (operator.ge, lambda a, b: LessEqual(b, a)),
    "==": (operator.eq, Equal),
    "!=": (operator.ne, lambda a, b: Negation(Equal(a, b))),
}


class TreeEvaluator:
    """Its methods raise Fault."""

    def __init__(self, table: Table, faults: Faults) -> None:
        self.table, self.faults = table, faults
        self.placeholders = Placeholders()
        self.gauge = arithmetic.Gauge()
        self.is_gross = False  # gains and losses stay apart
        self.indices: dict[Closure, Domain | None] = {}
        self.called: set[tree.Definition] = set()
        self.mentioned: set[str] = set()  # by text that was skipped
        self.rounds = self.def_calls = self.open_defs = 0
        self._depth = 0
        self.is_guarded = False  # in a branch that a run might not use
        self._folding = False  # params stand for their values
        self._fixing: set[str] = set()
        self._drawn: list[Argument] = []
        self._skipped: set[object] = set()

    def value(self, node: tree.Node, scope: Scope) -> Value:
        if self._depth > MAX_DEPTH:
            raise _too_deep(node, scope)
        self._depth += 1
        try:
            result = _RULES[type(node)](self, node, scope)
            if isinstance(result, Label) or result.is_Symbol or arithmetic.is_short_fraction(result):
                return result
            return self.checked(result, node, scope)
        except (NotReal, ZeroDivisionError):
            return self.checked(S.NaN, node, scope)
        except OutOfRange:
            raise _out_of_range(node, scope) from None
        except RecursionError:
            raise _too_deep(node, scope) from None
        finally:
            self._depth -= 1
            while self._drawn and not self._depth:  # Each line that uses a process's argument draws anew.
                self._drawn.pop().values.clear()

    def checked(self, expr: Expr, node: tree.Node, scope: Scope) -> Expr:
        try:
            expr = self.gauge.tidy(expr)
            measure = self.gauge(expr)
        except NotReal:
            return self.checked(S.NaN, node, scope)
        except OutOfRange:
            raise _out_of_range(node, scope) from None
        if expr is S.NaN and not self.is_guarded:
            hint = "look for a division by zero, or a root, power or log of a number that has none"
            raise scope.fault("E210", "this is not a real number", node.span, hint)
        if measure.depth > MAX_DEPTH:
            raise _too_deep(node, scope)
        if measure.size > MAX_SIZE:
            message = f"written out, this has more than {MAX_SIZE:,} parts"
            raise scope.fatal("E209", message, node.span, "name the shared parts with `let`")
        return expr

    def number(self, node: tree.Node, scope: Scope, guarded: bool = False) -> Expr:
        before = self.is_guarded
        self.is_guarded = before or guarded
        try:
            return _no_label(self.value(node, scope), node, scope)
        finally:
            self.is_guarded = before

    def within(self, context: contexts.Context, node: tree.Node, scope: Scope) -> Expr:
        """Evaluates a whole expression, which may hold only what its context allows."""
        value = self.number(node, scope)
        contexts.check(self.placeholders, self.table, context, value, node, scope)
        return value

    def total(self, terms: Sequence[Expr]) -> Expr:
        return add_apart(terms) if self.is_gross and not all(x.is_number for x in terms) else add(terms)

    def constant(self, node: tree.Node, scope: Scope) -> Expr:
        """Evaluates a value that shapes the model. The params that it uses become fixed."""
        return _no_label(self._folded(node, scope), node, scope)

    def whole(self, node: tree.Node, scope: Scope) -> int:
        return _whole(self.constant(node, scope), node, scope)

    def label(self, node: tree.Node, scope: Scope) -> Label | None:
        """Gives the label that a bare word is.

        Where a member is wanted, it wins over a quantity of its name.
        """
        node, scope, _ = references.origin(node, scope)
        if (
            isinstance(node, tree.Reference)
            and node.is_plain
            and not isinstance(scope.local(node.root), Turn)
        ):
            return self.table.labels.get(node.root)
        return None

    def subscript(self, node: tree.Node, scope: Scope) -> str:
        if (number := plain_whole(node, scope)) is not None:
            return str(number)
        value = self.label(node, scope) or self._folded(node, scope)
        return value.name if isinstance(value, Label) else str(_whole(value, node, scope))

    def definition(self, member: Member) -> Expr:
        self.placeholders.subject = member.name
        context = contexts.of_kind(member.statement.kind)
        return self.within(
            context, *families.pick(member.statement.kind, member.statement.value, member.turns, member.scope)
        )

    def names_in(self, nodes: Any, scope: Scope) -> set[str]:
        return references.check_names(self, nodes, scope)

    def skip(self, nodes: Any, scope: Scope) -> None:
        """Text that gives no value must still be spelt right."""
        if nodes not in self._skipped:
            self._skipped.add(nodes)
            self.mentioned |= references.check_names(self, nodes, scope)

    def _folded(self, node: tree.Node, scope: Scope) -> Value:
        before = self._folding, self.is_guarded
        self._folding, self.is_guarded = True, False
        try:
            value = self.value(node, scope)
        finally:
            self._folding, self.is_guarded = before
        if not isinstance(value, Label) and not value.is_number:
            raise _not_constant(f"`{node.span.text}`", node, scope)
        return value

    def _operands(self, nodes: tuple[tree.Node, ...], scope: Scope) -> list[Expr]:
        """A fault in one operand does not hide those in the next."""
        values, failed = [], False
        for node in nodes:
            try:
                values.append(_no_label(self.value(node, scope), node, scope))
            except Fatal:
                raise
            except Fault as fault:
                failed = True
                if fault.diagnostic:
                    self.faults.add(fault.diagnostic)
        if failed:
            raise Fault
        return values

    def _number(self, node: tree.Number, scope: Scope) -> Expr:
        return arithmetic.literal(node.digits)

    def _reference(self, node: tree.Reference, scope: Scope) -> Value:
        meaning = references.resolve(self, node, scope)
        if isinstance(meaning, Argument):
            if self._folding not in meaning.values:
                meaning.values[self._folding] = self.value(meaning.node, meaning.scope)
                value = meaning.values[self._folding]
                if self.placeholders.sites and not isinstance(value, Label) and value.has(Draw):
                    self._drawn.append(meaning)
            return meaning.values[self._folding]
        if isinstance(meaning, str):
            member = references.member(self.table, meaning, node, scope)
            if member.fixed is not None:
                return member.fixed
            if member.statement.kind == "noise":
                self.placeholders.places[symbol(meaning)] = node.span
            return self._fix(member, node, scope) if self._folding else symbol(meaning)
        if isinstance(meaning, Builtin | Form | Closure):
            written, scope, used = references.origin(node, scope)
            name = written.span.text
            if name in self.table.doubtful:
                raise Fault
            what, hint = "a function", f"call it: `{name}(...)`"
            if isinstance(meaning, Closure) and isinstance(meaning.statement, tree.Index):
                what, hint = "an index", f"loop over it: `... for {'j' if name == 'i' else 'i'} in {name}`"
            elif isinstance(meaning, Closure) and isinstance(meaning.statement, tree.Agents):
                what, hint = "a kind of individual", f"write `count({name})` for their number"
            raise scope.fault("E208", f"{name} is {what}, not a value", written.span, hint, used)
        if meaning is TIME and self._folding:
            raise _not_constant("t", node, scope)
        return meaning

    def _fix(self, member: Member, node: tree.Node, scope: Scope) -> Expr:
        if member.is_state or member.statement.kind == "noise":
            raise _not_constant(member.name, node, scope)
        if member.name in self._fixing:
            raise scope.fault("E205", f"{member.name} depends on itself", node.span)
        self._fixing.add(member.name)
        try:
            member.fixed = self.constant(
                *families.pick(member.statement.kind, member.statement.value, member.turns, member.scope)
            )
        finally:
            self._fixing.remove(member.name)
        return member.fixed

    def _unary(self, node: tree.Unary, scope: Scope) -> Expr:
        (operand,) = self._operands((node.operand,), scope)
        if node.operator == "not":
            return arithmetic.apply(Negation, [operand])
        return negate(operand) if node.operator == "-" else operand

    def _power(self, node: tree.Power, scope: Scope) -> Expr:
        return arithmetic.power(*self._operands((node.base, node.exponent), scope))

    def _sum(self, node: tree.Sum, scope: Scope) -> Expr:
        return self.total(self._signed(node, scope))

    def _signed(self, node: tree.Sum, scope: Scope) -> list[Expr]:
        first, *rest = self._operands(node.operands, scope)
        signed = zip(node.operators, rest, strict=True)
        return [first, *(x if sign == "+" else negate(x) for sign, x in signed)]

    def _product(self, node: tree.Product, scope: Scope) -> Expr:
        values = self._operands(node.operands, scope)
        if self.is_gross and not all(value.is_number for value in values):  # as in `(0.3 - 0.1) * I`
            for k, part in enumerate(node.operands):
                if isinstance(part, tree.Sum) and all(isinstance(x, tree.Number) for x in part.operands):
                    values[k] = add_apart(self._signed(part, scope))
        first, *rest = values
        factors = [first]
        for sign, factor, place in zip(node.operators, rest, node.operands[1:], strict=True):
            if sign == "/" and factor is S.Zero and not self.is_guarded:
                place, home, used = references.origin(place, scope)
                raise home.fault("E210", "division by zero", place.span, None, used)
            factors.append(factor if sign == "*" else raise_to(factor, S.NegativeOne))
        return arithmetic.product(factors)

    def _comparison(self, node: tree.Comparison, scope: Scope) -> Expr:
        nodes = node.operands
        labels = [self.label(operand, scope) for operand in nodes] if self.table.labels else []
        if any(labels):  # A word that is both a label and a quantity is read as the other side is.
            others = [self.value(x, scope) for x, label in zip(nodes, labels, strict=True) if not label]
            labels = labels if any(isinstance(other, Label) for other in others) else []
        values = [(labels and labels[i]) or self.value(x, scope) for i, x in enumerate(nodes)]
        tests = []
        for sign, (left, right) in zip(node.operators, pairwise(values), strict=True):
            decide, build = _COMPARISONS[sign]
            if isinstance(left, Label) and isinstance(right, Label):
                holds = decide(left, right) if sign in ("==", "!=") else decide(left.rank, right.rank)
                tests.append(Integer(int(holds)))
            elif isinstance(left, Label) or isinstance(right, Label):
                raise scope.fault("E208", "this compares a label with a number", node.span)
            elif left.is_Rational and right.is_Rational:
                tests.append(Integer(int(decide(left.p * right.q, right.p * left.q))))
            else:
                tests.append(arithmetic.apply(build, [left, right]))
        return tests[0] if len(tests) == 1 else arithmetic.apply(Both, tests)

    def _logic(self, node: tree.Logic, scope: Scope) -> Expr:
        is_and = node.operators[0] == "and"
        undecided: list[Expr] = []
        for position, operand in enumerate(node.operands):
            value = self.number(operand, scope, guarded=bool(undecided))
            if (holds := arithmetic.truth(value)) is None:
                undecided.append(value)
            elif holds != is_and:
                self.skip(node.operands[position + 1 :], scope)
                return S.Zero if is_and else S.One
        return arithmetic.joined(Both if is_and else Either, undecided)

    def _conditional(self, node: tree.Conditional, scope: Scope) -> Value:
        try:
            condition = self.number(node.condition, scope)
        except Fault as fault:
            if not isinstance(fault, Fatal):
                self.skip((node.chosen, node.otherwise), scope)
            raise
        if (holds := arithmetic.truth(condition)) is not None:
            used, unused = (node.chosen, node.otherwise) if holds else (node.otherwise, node.chosen)
            self.skip(unused, scope)
            return self.value(used, scope)
        before, self.is_guarded = self.is_guarded, True
        try:
            return Select(condition, *self._operands((node.chosen, node.otherwise), scope))
        finally:
            self.is_guarded = before


def _misplaced(evaluator: TreeEvaluator, node: tree.Node, scope: Scope) -> Value:
    if isinstance(node, tree.Items):
        hint = "a list gives the values of a family: `param s[age] = [...]`; group with round brackets"
        raise scope.fault("E312", "a list stands where one value should", node.span, hint)
    if isinstance(node, tree.Prior):
        message = "an uncertain value cannot choose the members of a family"
        raise scope.fault("E241", message, node.span, "write a value in place of the distribution")
    if isinstance(node, tree.Text):
        raise scope.fault("E208", "text stands where a number should", node.span, "only `table` takes text")
    if isinstance(node, tree.Selection):
        hint = "write `count(Fish where age > 1)`; for a family, `sum(N[a] for a in age if a > 1)`"
        raise scope.fault("E206", "only count, sum and mean of individuals take `where`", node.span, hint)
    if isinstance(node, tree.Interval):
        hint = "a loop starts with `for`: `sum(N[a] for a in 1..3)`"
        raise scope.fault("E206", "only argmax, in a claim, takes a range", node.span, hint)
    raise scope.fault("E206", "only sum, prod, mean, min and max take a loop", node.span)


def _no_label(value: Value, node: tree.Node, scope: Scope) -> Expr:
    if isinstance(value, Label):
        hint = f"use it as an index, as in `N[{value}]`, or in a comparison"
        raise scope.fault("E208", f"{value} is a label, not a number", node.span, hint)
    return value


def _whole(value: Expr, node: tree.Node, scope: Scope) -> int:
    if not value.is_Integer:
        raise scope.fault("E313", f"an index is a whole number, not {float(value):g}", node.span)
    return int(value)


def _not_constant(name: str, node: tree.Node, scope: Scope) -> Fault:
    message = f"{name} changes during a run, so it cannot choose the members of a family"
    hint = f"put the condition in the value, as in `sum(s[i] * ({name} == i) for i in 1..3)`"
    return scope.fault("E315", message, node.span, hint)


def _too_deep(node: tree.Node, scope: Scope) -> Fatal:
    message = f"this expression is nested more than {MAX_DEPTH} deep"
    return scope.fatal("E120", message, node.span, "name its parts with `let`")


def _out_of_range(node: tree.Node, scope: Scope) -> Fault:
    hint = "sizes run from about 5e-324 to 1.8e308; change the units, or write `inf`"
    return scope.fault("E211", "this constant is beyond the range of a double", node.span, hint)


_RULES: dict[type, Callable[[TreeEvaluator, Any, Scope], Value]] = {
    tree.Number: TreeEvaluator._number,
    tree.Reference: TreeEvaluator._reference,
    tree.Unary: TreeEvaluator._unary,
    tree.Power: TreeEvaluator._power,
    tree.Sum: TreeEvaluator._sum,
    tree.Product: TreeEvaluator._product,
    tree.Comparison: TreeEvaluator._comparison,
    tree.Logic: TreeEvaluator._logic,
    tree.Conditional: TreeEvaluator._conditional,
    tree.Call: calls.call,
    tree.Prime: special_forms.rate_of,
    tree.Items: _misplaced,
    tree.Generator: _misplaced,
    tree.Text: _misplaced,
    tree.Selection: _misplaced,
    tree.Interval: _misplaced,
    tree.Prior: _misplaced,
}
