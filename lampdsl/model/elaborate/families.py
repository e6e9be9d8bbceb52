"""Indices, loops, and the members of a family."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

from sympy import Expr, Integer

from lampdsl.errors import Span, did_you_mean
from lampdsl.errors.wording import counted
from lampdsl.model.arithmetic import truth
from lampdsl.model.elaborate import lists, table_forms
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.faults import Fault
from lampdsl.model.elaborate.layouts import layout_of
from lampdsl.model.elaborate.references import DOMAINS, find, full_name, origin, resolve
from lampdsl.model.elaborate.scopes import Argument, Closure, Domain, Label, Scope, Subject, Turn, Value
from lampdsl.model.family import FamilyLayout
from lampdsl.model.limits import MAX_QUANTITIES, MAX_ROUNDS
from lampdsl.syntax import tree

_MOVEMENTS = ("diffusion", "advection")


def index_members(evaluator: Evaluator, index: Closure) -> Domain:
    """Gives an index's members, which are worked out once. A fault in it is reported once."""
    assert isinstance(index.statement, tree.Index)
    known, node = evaluator.indices, index.statement.domain
    if index not in known:
        known[index] = None
        if isinstance(node, tree.Call) and table_forms.is_table(evaluator, node, index.scope):
            members = _from_table(evaluator, node, index.scope)
        elif isinstance(node, tree.Items):
            members = [_listed(evaluator, item, rank, index.scope) for rank, item in enumerate(node.items)]
            seen = set()
            for item, value in zip(node.items, members, strict=True):
                if value in seen:
                    raise index.scope.fault("E313", f"{value} is in this index twice", item.span)
                seen.add(value)
        else:
            members = domain(evaluator, node, index.scope)
        if not members:
            raise index.scope.fault("E313", "this index has no members", node.span, "put the lower end first")
        known[index] = members
    if (found := known[index]) is None:
        if evaluator.faults:
            raise Fault
        raise index.scope.fault("E205", f"the index {index.statement.name} depends on itself", node.span)
    return found


def _from_table(evaluator: Evaluator, node: tree.Call, scope: Scope) -> Domain:
    """Makes its labels known. As in written lists, the first index that has a label gives its rank."""
    table, was_whole = evaluator.table, evaluator.table.is_whole
    table.is_whole = False  # After a fault, any unknown name may be one of its labels.
    if not (written := lists.written_list(evaluator, node, scope, "index")):
        hint = 'name one column: `table("file.csv", "name")`'
        raise scope.fault("E313", "a series in time is not an index", node.span, hint)
    table.is_whole = was_whole
    members = [_listed(evaluator, item, rank, scope) for rank, item in enumerate(written.items)]
    earlier = {member for known in evaluator.indices.values() for member in known or ()}
    table.labels |= {each.name: each for each in members if isinstance(each, Label) and each not in earlier}
    return members


def _listed(evaluator: Evaluator, item: tree.Node, rank: int, scope: Scope) -> Value:
    if isinstance(item, tree.Reference) and item.is_plain:
        return Label(item.root, rank)
    return Integer(evaluator.whole(item, scope))


def domain(evaluator: Evaluator, node: tree.Node, scope: Scope) -> Domain:
    if isinstance(node, tree.Range):
        low, high = evaluator.whole(node.low, scope), evaluator.whole(node.high, scope)
        if high - low >= MAX_QUANTITIES:
            raise scope.fatal("E314", f"this range has more than {MAX_QUANTITIES:,} members", node.span)
        return [Integer(value) for value in range(low, high + 1)]
    written, scope, used = origin(node, scope)
    if items := lists.written_list(evaluator, written, scope, "loop"):
        return [evaluator.label(item, scope) or Argument(item, scope) for item in items.items]
    if isinstance(written, tree.Call) and written.callee.span.text in DOMAINS and len(written.arguments) == 1:
        find_members = _indices if written.callee.root == "indices" else _successor
        return find_members(evaluator, written.arguments[0], scope)
    meaning = resolve(evaluator, written, scope) if isinstance(written, tree.Reference) else None
    if isinstance(meaning, Closure) and isinstance(meaning.statement, tree.Index):
        return index_members(evaluator, meaning)
    if isinstance(meaning, str) and evaluator.table.excuses(meaning):
        raise Fault
    hint = "write the name of an index, a range such as `1..7`, or a list such as `[north, south]`"
    raise scope.fault("E313", f"`{written.span.text}` is not an index", written.span, hint, used)


def _indices(evaluator: Evaluator, node: tree.Node, scope: Scope) -> Domain:
    """Gives the subscripts of a family with one index, in the order of that index."""
    name = resolve(evaluator, node, scope) if isinstance(node, tree.Reference) else None
    if isinstance(name, str) and evaluator.table.excuses(name):
        raise Fault
    family = layout_of(evaluator, name) if isinstance(name, str) else None
    written, home, used = origin(node, scope)
    is_movement = bool(scope.within) and scope.within[-1].name in _MOVEMENTS
    if family is None or len(family.indices) != 1:
        what = "has more than one index" if family else "is not a family"
        hint = "name a family with one index, such as `N` of `species N[patch] = 0`"
        if is_movement and (family or "[" in written.span.text):
            hint += "; with two, write the flows: `flow N[k, i] -> N[k, j] @ rate * N[k, i] "
            hint += "for k in kind, i in patch, j in successor(i)`"
        raise home.fault("E313", f"`{written.span.text}` {what}", written.span, hint, used)
    if is_movement:
        _check_one_rate(evaluator, family, scope, home)
    labels = [(family.labels[0][place], place) for (place,) in family.places.values()]
    return [Integer(label) if isinstance(label, int) else Label(label, rank) for label, rank in labels]


def _check_one_rate(evaluator: Evaluator, family: FamilyLayout, scope: Scope, caller: Scope) -> None:
    """Refuses two attempts at a rate for each patch. A loop would quietly add all the rates up."""
    process, name, (index,) = scope.within[-1].name, family.name, family.indices
    flows = f"{name}[i] -> {name}[j] @ rate[i] * {name}[i]"
    if process == "diffusion":
        flows = f"{flows.replace('->', '<->')}, rate[j] * {name}[j]"
    hint = f"for a rate of each member's own, write `flow {flows} for i in {index}, j in successor(i)`"
    if isinstance(rate := scope.local("rate"), Argument):
        written, home, _ = origin(rate.node, rate.scope)
        if f"{written.span.text}[{family.labels[0][0]}]" in evaluator.table.members:
            raise home.fault("E310", f"{process} takes one rate, and not a family", written.span, hint)
    outer: Scope | None = caller
    while outer:
        for turn in outer.names.values():
            if isinstance(turn, Turn) and turn.domain == index and turn.size > 1:
                message = f"{process} moves all of {name}, but this loop repeats it for each member"
                call = scope.outermost(scope.within[-1].span)
                raise caller.fault("E313", message, call, f"leave out the loop; {hint}")
        outer = outer.parent


def _successor(evaluator: Evaluator, node: tree.Node, scope: Scope) -> Domain:
    """Gives the member that follows a loop's variable, or none after the last."""
    written, home, used = origin(node, scope)
    turn = home.local(written.root) if isinstance(written, tree.Reference) and written.is_plain else None
    if not isinstance(turn, Turn):
        hint = "write `for i in stage, j in successor(i)`"
        raise home.fault("E313", f"`{written.span.text}` is not a loop's variable", written.span, hint, used)
    return turn.members[turn.position + 1 : turn.position + 2]


def rounds(evaluator: Evaluator, loops: Sequence[tree.Loop], scope: Scope) -> Iterator[Scope]:
    """Gives the scope of each round that passes the loops' conditions, which must be constant."""
    return (inner for inner, _ in conditional_rounds(evaluator, loops, scope, may_vary=False))


def conditional_rounds(
    evaluator: Evaluator, loops: Sequence[tree.Loop], scope: Scope, may_vary: bool = True
) -> Iterator[tuple[Scope, tuple[Expr, ...]]]:
    """Gives the scope of each round, and those of its conditions that only a run can decide."""
    if not loops:
        yield scope, ()
        return
    loop, *others = loops
    members = domain(evaluator, loop.domain, scope)
    spend(evaluator, len(members), scope, loop.domain.span)
    for position, value in enumerate(members):
        turn = Turn(value, position, members, loop.domain.span.text)
        inner = scope.binding(loop.name, turn, len(members))
        open_conditions: tuple[Expr, ...] = ()
        if loop.condition:
            condition = (evaluator.number if may_vary else evaluator.constant)(loop.condition, inner)
            if (holds := truth(condition)) is False:
                continue
            open_conditions = () if holds else (condition,)
        for innermost, conditions in conditional_rounds(evaluator, others, inner, may_vary):
            yield innermost, (*open_conditions, *conditions)


def spend(evaluator: Evaluator, count: int, scope: Scope, span: Span) -> None:
    evaluator.rounds += count
    if max(evaluator.rounds, scope.rounds * count) > MAX_ROUNDS:
        message = f"the model's loops run more than {MAX_ROUNDS:,} times"
        raise scope.fatal("E314", message, span, "loop over the pairs that meet, not over all pairs")


def implied_index(evaluator: Evaluator, node: tree.Node, scope: Scope) -> Closure | None:
    """Gives the index that a subscript names, as in `N[age]`."""
    if not isinstance(node, tree.Reference) or not node.is_plain:
        return None
    found = find(evaluator.table, node.root, scope, node.span)
    if isinstance(found, Argument):
        return implied_index(evaluator, found.node, found.scope)
    return found if isinstance(found, Closure) and isinstance(found.statement, tree.Index) else None


def implied_loops(evaluator: Evaluator, targets: Sequence[tree.Reference], scope: Scope) -> list[tree.Loop]:
    """Gives a loop for each index that is a subscript: `N[age]' = -N[age]` holds for every age."""
    loops = {
        node.root: tree.Loop(node.span, node.root, node)
        for target in targets
        for part in target.parts
        for node in part.subscripts
        if isinstance(node, tree.Reference) and implied_index(evaluator, node, scope)
    }
    return list(loops.values())


def each(
    evaluator: Evaluator, loops: Sequence[tree.Loop], targets: Sequence[tree.Reference], scope: Scope
) -> Iterator[Scope]:
    """Gives the scope of each round of a statement's loops, and of those that its targets imply."""
    for outer in rounds(evaluator, loops, scope):
        yield from rounds(evaluator, implied_loops(evaluator, targets, outer), outer)


def members(
    evaluator: Evaluator, root: str, target: tree.Reference, loops: Sequence[tree.Loop], scope: Scope
) -> Iterator[tuple[str, Scope, tuple[Turn, ...]]]:
    """Gives each name that a declaration makes, the scope of its value, and its place along each index."""
    if target.is_plain and not loops:
        yield root, scope, ()
        return
    subscripts = [node for part in target.parts for node in part.subscripts]
    for outer in rounds(evaluator, loops, scope):
        axes = [_axis(evaluator, node, outer) for node in subscripts]
        count = prod(len(axis) for axis in axes)
        filtered = any(loop.condition for loop in loops)
        if count * (1 if filtered else outer.rounds // scope.rounds) > MAX_QUANTITIES:
            message = f"{target.root} has more than {MAX_QUANTITIES:,} members"
            raise scope.fatal("E314", message, target.span)
        for choice in product(*axes):
            inner = outer
            implied = [turn for _, turn, is_implied in choice if turn and is_implied]
            for turn in implied:  # In `d[lake, lake]` the word cannot stand for either.
                if sum(other.domain == turn.domain for other in implied) == 1:
                    inner = inner.binding(turn.domain, turn, turn.size)
            texts = iter(text for text, _, _ in choice)
            name = full_name(root, target, ([next(texts) for _ in part.subscripts] for part in target.parts))
            yield name, inner, tuple(turn for _, turn, _ in choice if turn)


def _axis(evaluator: Evaluator, node: tree.Node, scope: Scope) -> list[tuple[str, Turn | None, bool]]:
    is_word = isinstance(node, tree.Reference) and node.is_plain
    word = node.root if isinstance(node, tree.Reference) else ""
    if index := implied_index(evaluator, node, scope):
        values = index_members(evaluator, index)
        return [(str(value), Turn(value, place, values, word), True) for place, value in enumerate(values)]
    found = find(evaluator.table, word, scope, node.span) if is_word else None
    if is_word and found is None and not evaluator.table.excuses(word):
        hint = did_you_mean(word, [*evaluator.table.names, *evaluator.table.labels])
        hint = hint or f"declare it with `index {word} = 1..7`, or end the line with `for {word} in ...`"
        raise scope.fault("E201", f"unknown index {word}", node.span, hint)
    return [(evaluator.subscript(node, scope), found if isinstance(found, Turn) else None, False)]


def pick(kind: str, node: tree.Node, turns: Sequence[Turn], scope: Scope) -> tuple[tree.Node, Scope]:
    """Gives a member's item of a list. A value that is no list serves every member.

    Its scope tells a table within it which member is wanted.
    """
    for taken, turn in enumerate(turns):
        written, home, used = origin(node, scope)
        if isinstance(written, tree.Number):
            break
        if not isinstance(written, tree.Items):
            if isinstance(written, tree.Call) and written.callee.root == "table":
                node, scope = written, home
            subject = Subject(kind, turns[taken:])
            return node, Scope(scope.namespace, scope.trail, {}, scope, scope.within, scope.rounds, subject)
        if len(written.items) != turn.size:
            message = (
                f"this list has {counted(len(written.items), 'value')}, "
                f"but {turn.domain} has {counted(turn.size, 'member')}"
            )
            hint = "nest one list in another for two indices" if len(turns) > 1 else None
            raise home.fault("E312", message, written.span, hint, used)
        node, scope = written.items[turn.position], home
    return node, scope
