"""The figures of a file. What a figure is drawn against, and what changes over time, decide its kind."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.model.elaborate import families, lists, references, special_forms
from lampdsl.model.elaborate.scopes import Closure, Scope
from lampdsl.model.study import vocabulary
from lampdsl.model.study.checks import Context, Rules
from lampdsl.model.study.declarations import Axis, Figure, Measure
from lampdsl.model.study.expressions import Reader, loop_variable
from lampdsl.model.study.index_axis import read_index_axis
from lampdsl.model.system import symbol
from lampdsl.syntax import tree

_MAX_PANELS, _MAX_REPEATS = 12, 8
_WHOLE_RUN = Axis("t", vocabulary.FIRST, vocabulary.LAST)


def read_figure(reader: Reader, statement: tree.Figure, scope: Scope) -> Figure:
    """Its kind may yet change, in `settled`."""
    figure = Figure(
        text=statement.doc,
        kind="course",
        panels=(),
        span=statement.span,
        scenarios=tuple(dict.fromkeys(reader.scenario(p, scope) for p in statement.scenarios)) or (None,),
        each=_each(reader, statement.loops, scope),
    )
    if len(figure.scenarios) * len(figure.each[1] if figure.each else "1") > _MAX_REPEATS:
        message = f"a figure compares at most {_MAX_REPEATS} scenarios or values"
        raise scope.fault("E745", message, statement.span, "for many values, write `against p in low..high`")
    if special := _special(reader, figure, statement, scope):
        return special
    index = next((node for node in statement.against if families.implied_index(reader, node, scope)), None)
    if isinstance(index, tree.Reference):
        axis, panels = read_index_axis(reader, statement, index, scope)
        figure = replace(figure, index=axis)
    else:
        panels = tuple(tuple(_panel(reader, item, scope)) for item in statement.shown)
    if len(panels) > _MAX_PANELS:
        hint = "split it, or let some share a panel: `[A, B], C`"
        raise scope.fault("E745", f"a figure has at most {_MAX_PANELS} panels", statement.span, hint)
    axes, others = list[Axis](), list[Measure]()
    for node in (node for node in statement.against if node is not index):
        if _is_axis(reader, node, scope) and not (index and axes):
            axes.append(reader.axis(node, scope))
        elif index:
            hint = f"write `against {index.span.text}, t`, or `against {index.span.text}, p in low..high`"
            raise scope.fault("E745", "a figure cannot have these axes", node.span, hint)
        else:
            others.append(reader.measure(node, scope))
    names = [*(axis.name for axis in axes), *(figure.each[:1] if figure.each else ())]
    abscissas = dict.fromkeys(range(len(panels)), others[0]) if others else {}
    for number, item in enumerate(statement.shown):
        abscissas |= {number: reader.measure(item.abscissa, scope)} if isinstance(item, tree.Pair) else {}
    if len(set(names)) < len(names) or len(axes) + bool(abscissas) > 2 or others[1:]:
        hint = "write `against X`, `against p in low..high`, or two different names with their ranges"
        raise scope.fault("E745", "a figure cannot have these axes", statement.against[-1].span, hint)
    figure = replace(figure, panels=panels, axes=tuple(axes), abscissas=abscissas)
    if len(axes) == 2:
        return replace(figure, kind="surface", panels=_apart(panels))
    return replace(figure, kind="curve") if axes and axes[0].name != "t" else figure


def settled(rules: Rules, figure: Figure) -> Figure:
    """With nothing to draw it against, what changes is drawn over time, and the rest as bars."""
    if figure.kind == "course" and not figure.axes:
        if not (figure.abscissas or any(rules.is_moving(*use) for use in _uses(figure))):
            figure = replace(figure, kind="bars")
        else:
            figure = replace(figure, axes=(_WHOLE_RUN,))
    if faults := list(dict.fromkeys(_faults(rules, figure))):
        raise ModelError(*faults)
    return figure


def _uses(figure: Figure) -> Iterator[tuple[Expr, Context]]:
    names = frozenset([*(axis.name for axis in figure.axes), *(figure.each[:1] if figure.each else ())])
    is_timed = "t" in names or figure.kind == "portrait"
    for scenario in figure.scenarios:
        for measure in (*sum(figure.panels, ()), *figure.abscissas.values()):
            yield measure.value, Context(measure.span, scenario, names, is_timed)
        bounds = [end for axis in figure.axes for end in (axis.low, axis.high)]
        for value in (*bounds, *(figure.each[1] if figure.each else ())):
            yield value, Context(figure.span, scenario)


def _faults(rules: Rules, figure: Figure) -> Iterator[Diagnostic]:
    for value, context in _uses(figure):
        yield from rules.faults(value, context)


def _apart(panels: tuple[tuple[Measure, ...], ...]) -> tuple[tuple[Measure, ...], ...]:
    return tuple((measure,) for panel in panels for measure in panel)


def _panel(reader: Reader, node: tree.Node, scope: Scope) -> Iterator[Measure]:
    """A list shares a panel, and so do the members of a family."""
    node = node.shown if isinstance(node, tree.Pair) else node
    for item in node.items if isinstance(node, tree.Items) else (node,):
        is_plain = isinstance(item, tree.Reference) and item.is_plain
        stem = f"{item.root}[" if isinstance(item, tree.Reference) and is_plain else None
        members = [
            name for name in reader.table.members if stem and name.startswith(stem) and "." not in name
        ]
        if members:
            yield from (Measure(name, symbol(name), item.span) for name in members)
        else:
            yield reader.measure(item, scope)


def _is_axis(reader: Reader, node: tree.Node, scope: Scope) -> bool:
    """A param alone stands for its declared range."""
    if isinstance(node, tree.Interval) or special_forms.is_time(node, scope):
        return True
    member = reader.table.members.get(node.span.text)
    return member is not None and member.statement.kind == "param"


def _each(reader: Reader, loops: tuple[tree.Loop, ...], scope: Scope) -> tuple[str, tuple[Expr, ...]] | None:
    if not loops:
        return None
    loop = loops[0]
    listed = lists.written_list(reader, loop.domain, scope, "numbers")
    if loops[1:] or loop.condition or not listed:
        hint = "write `for p in [1, 2, 5]`; for a range, `against p in low..high`"
        raise scope.fault("E745", "a figure is repeated for one list of values", loops[-1].span, hint)
    values = tuple(reader.measure(item, scope).value for item in listed.items)
    return reader.varied(loop_variable(loop), scope).name, values


def _special(reader: Reader, figure: Figure, statement: tree.Figure, scope: Scope) -> Figure | None:
    """Reads `portrait(X, Y)` and `sensitivity(a, b, ...)`."""
    for call in (item for item in statement.shown if isinstance(item, tree.Call)):
        if (word := call.callee.span.text) not in ("portrait", "sensitivity"):
            continue
        if isinstance(references.find(reader.table, word, scope, call.span), Closure):
            continue
        if statement.shown[1:] or statement.against or statement.loops or figure.scenarios[1:]:
            raise _misused(word, f"`{word}` stands alone, under one scenario at most", call.span, scope)
        ranged = [item for item in call.arguments if isinstance(item, tree.Interval) and word == "portrait"]
        shown = [
            item.target if item in ranged and isinstance(item, tree.Interval) else item
            for item in call.arguments
        ]
        panels = tuple((reader.measure(item, scope),) for item in shown)
        if word == "sensitivity":
            if not panels:
                raise _misused(word, "this does not say of what", call.span, scope)
            return replace(figure, kind="sensitivity", panels=panels)
        members = [reader.table.members.get(measure.text) for (measure,) in panels]
        if len(members) > 2 or not all(member and member.is_state for member in members):
            raise _misused(word, "a portrait is of one or two states", call.span, scope)
        return replace(
            figure, kind="portrait", panels=panels, axes=tuple(reader.axis(item, scope) for item in ranged)
        )
    return None


def _misused(word: str, message: str, span: Span, scope: Scope) -> Exception:
    usage = "portrait(N, R)" if word == "portrait" else "sensitivity(final(N), peak(R))"
    return scope.fault("E745", message, span, f'write `figure "what it shows": {usage}`')
