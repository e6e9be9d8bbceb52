"""Closed forms for rates with exp or log, by undoing them. SymPy does not promise that they are all."""

import sympy
from sympy import Expr, Mul, S
from sympy.logic.boolalg import Boolean

from lampdsl.analysis.closed_forms.conditions import exceeds, sides_of
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.findings import Formula, Values
from lampdsl.analysis.roots.faces import Face
from lampdsl.analysis.roots.restricted import Restricted
from lampdsl.analysis.stability.spectrum import stability_tests
from lampdsl.model.functions import SMOOTH, RealFunction

_READABLE = 25


def inverted_formulas(field: VectorField, face: Face) -> list[Formula]:
    problem = Restricted.to(field, face)
    if any(equation.has(RealFunction, sympy.sin, sympy.cos, sympy.tan) for equation in problem.equations):
        return []
    positive = {p: sympy.Symbol(p.name, positive=True) for p, value in field.params.items() if value > 0}
    plain = {signed: param for param, signed in positive.items()}
    try:
        solutions = sympy.solve(
            [e.xreplace(positive) for e in problem.equations], problem.unknowns, dict=True, simplify=False
        )
    except (NotImplementedError, ValueError, TypeError):
        return []
    found = []
    for solution in solutions:
        state = {x: _upright(solution.get(x, S.Zero)) for x in field.states}
        feasible = _all_positive(
            [state[field.states[index]] for index in field.species if index not in face], plain
        )
        unreal = any(value.has(S.ImaginaryUnit) or _is_foreign(value) for value in state.values())
        if solution.keys() == set(problem.unknowns) and not unreal and feasible != (S.false,):
            named = Values((x.name, value.xreplace(plain)) for x, value in state.items())
            tests = _hurwitz_tests(field, positive | state)
            stable = (
                None if tests is None else tuple(c for c in _all_positive(tests, plain) if c not in feasible)
            )
            found.append(Formula(state=named, _short=named, feasible=feasible, stable=stable))
    return found


def _is_foreign(expr: Expr) -> bool:
    """Tells whether it uses a function that a model cannot, such as Lambert's W."""
    return any(call.func not in SMOOTH for call in expr.atoms(sympy.Function))


def _upright(expr: Expr) -> Expr:
    """Writes c * log(p / d) in place of -log((d / p)^c)."""
    expr = expr.replace(
        lambda node: isinstance(node, sympy.log) and node.args[0].is_Pow and node.args[0].base.is_positive,
        lambda node: node.args[0].exp * sympy.log(node.args[0].base),
    )
    expr = sympy.factor_terms(expr).replace(
        lambda node: node.is_Add and all(sympy.log in (term.func, (-term).func) for term in node.args),
        sympy.logcombine,
    )
    factors = list(Mul.make_args(expr))
    for position, factor in enumerate(factors):
        if isinstance(factor, sympy.log) and expr.could_extract_minus_sign():
            return -Mul(*factors[:position], sympy.log(1 / factor.args[0]), *factors[position + 1 :])
    return expr


def _hurwitz_tests(field: VectorField, at: dict[Expr, Expr]) -> list[Expr] | None:
    derivatives = {
        place: sympy.factor_terms(derivative.xreplace(at))
        for place, derivative in field.resting_jacobian.items()
    }
    groups, tests = field.blocks(p for p, derivative in derivatives.items() if derivative != 0), []
    if field.laws or field.has_switches or any(len(group) > 2 or is_delayed for group, is_delayed in groups):
        return None
    for group, _ in groups:
        matrix = [[derivatives.get((i, j), S.Zero) for j in group] for i in group]
        tests += [_upright(sympy.factor(test)) for test in stability_tests(matrix, field.dynamics.is_map)]
    unfit = (
        test == 0 or test.has(S.NaN, S.ComplexInfinity) or test.count_ops() > _READABLE for test in tests
    )
    return None if any(unfit) else tests


def _all_positive(values: list[Expr], plain: dict[Expr, Expr]) -> tuple[Boolean, ...]:
    conditions = []
    for value in values:
        rest = Mul(*(factor for factor in Mul.make_args(value) if not factor.is_positive))
        if rest.is_nonpositive:
            return (S.false,)
        if not rest.is_positive:
            sides = sympy.fraction(rest.args[0]) if isinstance(rest, sympy.log) else (rest, S.Zero)
            sides = sides if sides[1].is_nonnegative else (rest, S.Zero)
            conditions.append(
                exceeds(*(side.xreplace(plain) for side in (sides if sides[1] else sides_of(rest))))
            )
    return tuple(conditions)
