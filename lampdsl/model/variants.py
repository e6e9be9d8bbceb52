"""A System with some of its definitions changed: by a scenario, by `--set`, or for the engine to set."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from sympy import S

from lampdsl.errors import Diagnostic, ModelError, Span, UsageError, did_you_mean
from lampdsl.model import checks
from lampdsl.model.expansion import Expansion
from lampdsl.model.faults import listed
from lampdsl.model.system import Change, Let, Param, Q, Quantity, System
from lampdsl.syntax.names import normal_name, pinned_name
from lampdsl.syntax.parser import parse_expression
from lampdsl.syntax.reading import source_from_text


def variant(
    system: System,
    scenario: str | None = None,
    changes: Mapping[str, str] | None = None,
    free: Iterable[str] = (),
) -> System:
    """Applies the scenario, then `changes`, whose values are the texts of expressions. Raises UsageError.

    Each let in `free` then takes the value of a new private param, `pinned_name(name)`.
    """
    applied = {change.name: change for change in _scenario(system, scenario)}
    try:
        applied |= {change.name: change for change in _parsed(system, changes)} if changes else {}
    except ModelError as error:
        raise UsageError(*error.diagnostics) from None
    pins = []
    for name in dict.fromkeys(map(normal_name, free)):
        if isinstance(let := _settable(system, name), Let):
            pins.append(Param(name=pinned_name(name), value=S.Zero, span=let.span, doc=let.doc, private=True))
            applied[name] = Change(name, pins[-1].symbol, let.span)
    if not applied:
        return system
    if faults := list(checks.check_values(applied.values(), system.quantities)):
        raise UsageError(*faults)

    def changed(group: tuple[Q, ...]) -> tuple[Q, ...]:
        return tuple(replace(q, value=applied[q.name].value) if q.name in applied else q for q in group)

    params = (*changed(system.params), *(pin for pin in pins if pin.name not in system.quantities))
    return replace(system, params=params, states=changed(system.states), lets=changed(system.lets))


def _scenario(system: System, name: str | None) -> tuple[Change, ...]:
    if name is None:
        return ()
    scenarios = {scenario.name: scenario for scenario in system.scenarios}
    if found := scenarios.get(normal_name(name)):
        return found.changes
    hint = did_you_mean(name, scenarios) or f"the model has {listed(list(scenarios)) or 'none'}"
    raise UsageError(Diagnostic("E215", f"unknown scenario {name}", hint=hint))


def _settable(system: System, name: str) -> Quantity:
    if (quantity := system.quantities.get(name)) is None:
        public = [other.name for other in system.quantities.values() if not other.private]
        family = [other for other in public if other.startswith(f"{name}[")]
        hint = f"set a member: {listed(family)}" if family else did_you_mean(name, public)
        raise UsageError(Diagnostic("E201", f"unknown name {name}", hint=hint))
    if faults := list(checks.check_settable(quantity, None)):
        raise UsageError(*faults)
    return quantity


def _parsed(system: System, changes: Mapping[str, str]) -> Iterator[Change]:
    expansion = Expansion(system.sources[0], system.sources)  # for the defs, which a System does not keep
    for key, text in changes.items():
        name = _settable(system, normal_name(key.strip())).name
        source = source_from_text(text, f"the value of {name}")
        with expansion.faults.noting():
            value = expansion.evaluator.number(parse_expression(source), expansion.scope)
            yield Change(name, value, Span(source, 0, len(source.text)))
    for member in expansion.table.members.values():
        if member.fixed is not None and not system.quantities[member.name].fixed:
            message = f"{member.name} can be set, so a new value cannot use it as an index"
            expansion.faults.add(Diagnostic("E315", message, hint="write the member itself"))
    expansion.faults.raise_any()
