"""The claims of a file, and one measure read from text."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from sympy import Expr

from lampdsl.errors import Diagnostic, ModelError, UsageError
from lampdsl.model.arithmetic import joined
from lampdsl.model.elaborate import families
from lampdsl.model.elaborate.expansion import Expansion
from lampdsl.model.elaborate.scopes import Scope, Turn
from lampdsl.model.functions import Both, Condition
from lampdsl.model.study.checks import Context, Rules
from lampdsl.model.study.declarations import Claim, Measure
from lampdsl.model.study.expressions import Reader, loop_variable
from lampdsl.model.study.vocabulary import Given
from lampdsl.model.system import System, symbol
from lampdsl.syntax import tree
from lampdsl.syntax.parser import parse_expression
from lampdsl.syntax.source_files import source_from_text


def read_claim(reader: Reader, statement: tree.Claim, scope: Scope) -> Claim:
    """It must hold in every round of its loops. One that lists values of a quantity sets that quantity."""
    node, conditions, shown = statement.condition, [], dict[Expr, Measure]()
    varied = [loop for loop in statement.loops if _varies(reader, loop, scope)]
    for inner in families.rounds(reader, statement.loops, scope):
        turns = {loop.name: inner.local(loop.name) for loop in statement.loops}
        where = ", ".join(f"{name} = {_turn(turn)}" for name, turn in turns.items() if isinstance(turn, Turn))
        given = {loop.name: reader.measure(loop_variable(loop), inner).value for loop in varied}
        for name in given:
            inner = inner.binding(name, name)
        conditions.append(_with(reader.measure(node, inner).value, given))
        for side in (reader.measure(side, inner) for side in _sides(node)):
            if not (value := _with(side.value, given)).is_number:
                shown.setdefault(value, replace(side, value=value, where=where))
    value = conditions[0] if len(conditions) == 1 else joined(Both, conditions)
    written = node.span.through(statement.loops[-1].domain.span) if statement.loops else node.span
    condition = Measure(" ".join(written.text.split()), value, node.span)
    return Claim(statement.word, statement.doc, condition, tuple(shown.values()))


def _varies(reader: Reader, loop: tree.Loop, scope: Scope) -> bool:
    if loop.name not in reader.table.members or isinstance(loop.domain, tree.Reference):
        return False
    reader.varied(loop_variable(loop), scope)
    if isinstance(loop.domain, tree.Range):
        message = f"a claim cannot try every value of {loop.name}"
        raise scope.fault("E743", message, loop.domain.span, f"list some: `for {loop.name} in [1, 2, 5]`")
    return True


def _with(value: Expr, given: Mapping[str, Expr]) -> Expr:
    """Comparisons stay outermost, so that each one's margin can be judged."""
    if given and isinstance(value, Condition):
        return type(value)(*(_with(part, given) for part in value.args))
    for name, number in reversed(list(given.items())):
        value = value if value.is_number else Given(value, symbol(name), number)
    return value


def check_claim(rules: Rules, claim: Claim) -> Iterator[Diagnostic]:
    condition = claim.condition
    found = [fault for side in claim.shown for fault in rules.faults(side.value, Context(side.span))]
    yield from found or rules.faults(condition.value, Context(condition.span))
    if not rules.is_condition(condition.value):
        hint = f"compare it: `{condition.text} > 100`, or `{condition.text} ~ 100 within 1%`"
        yield Diagnostic("E744", "this is a number, not a condition", condition.span, hint)
    elif condition.value.is_number:
        message = f"this is {'true' if condition.value else 'false'} whatever the model does"
        yield Diagnostic("W740", message, condition.span, "compare a measure, such as `final(N)`")


def read_measure(system: System, text: str, name: str = "the measure") -> Measure:
    """Reads one number in the vocabulary of claims, such as `peak(I) / N`. Raises UsageError."""
    return read_measures(system, [text], name)[0]


def read_measures(
    system: System, texts: Iterable[str], name: str, pinned: Iterable[str] = ()
) -> list[Measure]:
    """Works as `read_measure`, for several. The `pinned` names are given as numbers."""
    expansion = Expansion(system.sources[0], system.sources)  # for the defs, which a System does not keep
    reader, measures = Reader(expansion), []
    try:
        for text in texts:
            with expansion.faults.noting():
                measure = reader.measure(parse_expression(source_from_text(text, name)), expansion.scope)
                measures.append(measure)
                rules = Rules(system.written or system, reader.placeholders.places)
                for fault in rules.faults(measure.value, Context(measure.span, pinned=frozenset(pinned))):
                    expansion.faults.add(fault)
        expansion.faults.raise_any()
    except ModelError as error:
        raise UsageError(*error.diagnostics) from None
    return measures


def _turn(turn: Turn) -> str:
    node = getattr(turn.value, "node", None)
    if isinstance(node, tree.Number):  # One from a table has the place of the whole call.
        return node.digits
    return node.span.text if node else str(turn.value)


def _sides(node: tree.Node) -> Iterator[tree.Node]:
    if isinstance(node, tree.Logic):
        for operand in node.operands:
            yield from _sides(operand)
    elif isinstance(node, tree.Unary) and node.operator == "not":
        yield from _sides(node.operand)
    elif isinstance(node, tree.Near):
        yield from (node.value, node.target)
    else:
        yield from node.operands if isinstance(node, tree.Comparison) else (node,)
