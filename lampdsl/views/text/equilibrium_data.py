"""Results as data: a table for CSV, and a document for JSON."""

import math
from itertools import zip_longest
from typing import Any

from sympy import Add, Basic, Eq, Expr, S
from sympy.core.relational import Relational

from lampdsl.analysis.findings import Equilibria, Equilibrium, Formula, Invasions
from lampdsl.formats.tabular import Table
from lampdsl.model.printing import expression_text


def as_text(item: Basic) -> str:
    """An expression or a condition, as it is written in a model."""
    if isinstance(item, Relational):
        return f"{as_text(item.lhs)} {'=' if isinstance(item, Eq) else item.rel_op} {as_text(item.rhs)}"
    if item is S.false or item is S.true:
        return str(item).lower()
    return expression_text(item)


def defining_texts(formula: Formula) -> list[str]:
    """Its polynomials, from the highest power down."""

    def degree(term: Expr) -> int:
        return sum(power for base, power in term.as_powers_dict().items() if str(base) in formula._short)

    sums = (sorted(Add.make_args(equation.lhs), key=degree, reverse=True) for equation in formula.defining)
    return [" + ".join(map(as_text, terms)).replace(" + -", " - ") + " = 0" for terms in sums]


def _table(states: tuple[str, ...], at: list[Equilibrium], others: dict[str, list[Any]]) -> Table:
    # No name in a model can end in a question mark.
    columns: dict[str, list[Any]] = {name: [equilibrium[name] for equilibrium in at] for name in states}
    return Table.of(columns | {name + "?" * (name in states): values for name, values in others.items()})


def table(result: Equilibria | Invasions) -> Table:
    if isinstance(result, Invasions):
        return _table(
            result.residents.states,
            [invasion.resident for invasion in result],
            {
                "invader": [" ".join(invasion.invaders) for invasion in result],
                "growth_rate": [invasion.growth_rate for invasion in result],
                "outcome": [invasion.outcome for invasion in result],
                "formula": ["" if i.formula is None else as_text(i.formula) for i in result],
            },
        )
    columns: dict[str, list[Any]] = {
        "stability": [equilibrium.stability for equilibrium in result],
        "type": [equilibrium.type for equilibrium in result],
        "return_time": [math.nan if e.return_time is None else e.return_time for e in result],
        "period": [math.nan if e.period is None else e.period for e in result],
    }
    spectra = zip_longest(*(one.eigenvalues for one in result), fillvalue=complex(math.nan, math.nan))
    for rank, values in enumerate(spectra, 1):
        columns[f"{result.judged_by[:-1]}{rank}_re"] = [value.real for value in values]
        columns[f"{result.judged_by[:-1]}{rank}_im"] = [value.imag for value in values]
    return _table(result.states, list(result), columns)


def _equilibrium(equilibrium: Equilibrium) -> dict[str, Any]:
    eigenvalues = [[value.real, value.imag] for value in equilibrium.eigenvalues]
    return vars(equilibrium) | {"state": dict(equilibrium.state), "eigenvalues": eigenvalues}


def _formula(formula: Formula) -> dict[str, Any]:
    return {
        "state": {name: as_text(value) for name, value in formula.state.items()},
        "where": {name: as_text(value) for name, value in formula.where.items()},
        "defining": defining_texts(formula),
        "feasible": list(map(as_text, formula.feasible)),
        "stable": None if formula.stable is None else list(map(as_text, formula.stable)),
        "marginal": None if formula.marginal is None else list(map(as_text, formula.marginal)),
        "latex": formula.latex(),
    }


def document(result: Any) -> dict[str, Any]:
    if isinstance(result, Invasions):
        invasions = [
            {
                "resident": dict(invasion.resident.state),
                "resident_stability": invasion.resident.stability,
                "invaders": list(invasion.invaders),
                "growth_rate": invasion.growth_rate,
                "outcome": invasion.outcome,
                "formula": None if invasion.formula is None else as_text(invasion.formula),
            }
            for invasion in result
        ]
        return {"complete": result.residents.complete, "invasions": invasions, "notes": list(result.notes)}
    return {
        "complete": result.complete,
        "method": result.method,
        "judged_by": result.judged_by,
        "box": result.box and {name: list(ends) for name, ends in result.box.items()},
        "conserved": list(map(as_text, result.conserved)),
        "equilibria": list(map(_equilibrium, result)),
        "families": [
            {
                "dimension": f.dimension,
                "conditions": list(map(as_text, f.conditions)),
                "example": dict(f.example),
            }
            for f in result.families
        ],
        "formulas": list(map(_formula, result.formulas)),
        "notes": list(result.notes),
    }
