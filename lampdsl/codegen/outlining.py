"""From a System to its Outline."""

from lampdsl.codegen.outline import Entry, Outline
from lampdsl.codegen.proportional import Factoring
from lampdsl.model.system import System


def outline_of(system: System) -> Outline:
    factoring = Factoring(system)
    return Outline(
        name=system.name,
        doc=system.doc,
        params=tuple(Entry(q.name, "param", q.doc, q.span, q.private, q.fixed) for q in system.params),
        states=tuple(
            Entry(
                state.name,
                "species" if state.is_species else "state",
                state.doc,
                state.rate_span or state.span,
                state.private,
                state.fixed,
                factoring.is_proportional(state),
            )
            for state in system.states
        ),
        lets=tuple(Entry(q.name, "let", q.doc, q.span, q.private, q.fixed) for q in system.lets),
        scenarios=tuple(scenario.name for scenario in system.scenarios),
        warnings=system.warnings,
    )
