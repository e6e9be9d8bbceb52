"""What an integrand's form tells: where it has corners, and which smooth kernels give it its shape."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Add, Expr, S

from lampdsl.model import functions as fn
from lampdsl.model.arithmetic import product
from lampdsl.model.placeholders import AGO
from lampdsl.model.primitives import BY_CLASS, PRIMITIVES
from lampdsl.model.rewriting import rebuilt

_NUMPY: dict[type, Callable[..., Any]] = {
    Add: lambda *terms: reduce(np.add, terms),
    sympy.Mul: lambda *factors: reduce(np.multiply, factors),
    sympy.Pow: np.power,
    fn.Less: np.less,
    fn.LessEqual: np.less_equal,
    fn.Select: np.where,
}
_SMOOTH = (Add, sympy.Mul, sympy.Pow, *(fn.class_of(each) for each in PRIMITIVES if each.shapes_kernels))


def value_of(expr: Expr, values: Mapping[Expr, Any]) -> Any:
    """Evaluates in doubles. Only a primitive, or a function in the table above, can take an array."""
    if expr.is_Symbol:
        return values[expr]
    if not expr.args:
        return np.float64(expr)
    arguments = [value_of(argument, values) for argument in expr.args]
    with np.errstate(all="ignore"):
        if primitive := BY_CLASS.get(expr.func.__name__):
            return np.asarray(primitive.on_floats()(*arguments), dtype=float)
        if expr.func in _NUMPY:
            return np.asarray(_NUMPY[expr.func](*arguments), dtype=float)
    result = expr.func(*(sympy.Float(float(argument)) for argument in arguments)).evalf()
    return np.float64(result if result.is_Number else np.nan)


def unheld(value: Expr) -> Expr:
    while isinstance(value, fn.Maximum) and value.args[1] is S.NegativeInfinity:
        value = value.args[0]
    return value


def line(value: Expr, varying: set[Expr]) -> tuple[Expr, Expr] | None:
    """Gives its level at s = 0 and its slope, if it is a line in s that uses nothing else `varying`."""
    if not value.has(AGO) or not value.free_symbols.isdisjoint(varying) or not value.is_polynomial(AGO):
        return None
    slope = value.diff(AGO)
    return None if slope == 0 or slope.has(AGO) else (value.xreplace({AGO: S.Zero}), slope)


def _gap(value: Expr) -> Expr | None:
    """Gives what changes its sign where the value turns a corner."""
    if isinstance(value, fn.Less | fn.LessEqual | fn.Minimum | fn.Maximum) and unheld(value) is value:
        return value.args[1] - value.args[0]
    return value.args[0] if isinstance(value, fn.Magnitude | fn.Sign | sympy.Abs) else None


def corners(value: Expr, varying: set[Expr]) -> Iterator[Expr]:
    for part in sympy.preorder_traversal(value):
        if (gap := _gap(part)) is not None:
            for side in _sides(gap):
                if found := line(side, varying):
                    yield -found[0] / found[1]


def _sides(gap: Expr) -> list[Expr]:
    """`abs(s - a) < b` has a corner on each side of a."""
    bent = next((part for part in sympy.preorder_traversal(gap) if isinstance(part, fn.Magnitude)), None)
    return [gap.xreplace({bent: sign * bent.args[0]}) for sign in (1, -1)] if bent else [gap]


def tail(value: Expr, slope_of: Callable[[Expr], float | None]) -> Expr:
    """Gives the value beyond its last corner."""
    if not value.has(AGO):
        return value
    value = rebuilt(value, lambda part: tail(part, slope_of))
    if isinstance(value, fn.Both) and S.Zero in value.args:
        return S.Zero
    if (gap := _gap(value)) is None or not (slope := slope_of(gap)):
        return value
    if isinstance(value, fn.Condition):
        return S(int(slope > 0))
    if isinstance(value, fn.Minimum | fn.Maximum):
        return value.args[(slope > 0) == isinstance(value, fn.Maximum)]
    return (1 if slope > 0 else -1) * (S.One if isinstance(value, fn.Sign) else gap)


def shapes(value: Expr, constants: set[Expr]) -> list[Expr]:
    """Gives the logarithm of each smooth product in the value, less constants and what changes in a run.

    A logarithm still slopes towards a narrow peak where the kernel itself is 0 in floating point.
    """
    value, found = unheld(value), [S.Zero]
    if value == 0:
        return []
    if not value.has(AGO):
        return found
    if value.is_Add or isinstance(value, fn.Select):
        found = [shape for part in value.args[not value.is_Add :] for shape in shapes(part, constants)]
    elif value.is_Mul:
        for factor in value.args:
            found = list(dict.fromkeys(a + b for a in found for b in shapes(factor, constants)))[:100]
    elif value.is_Pow and value.exp.is_Integer and value.exp > 0:
        found = [value.exp * shape for shape in shapes(value.base, constants)]
    elif isinstance(value, sympy.exp):
        terms = Add.make_args(sympy.expand_mul(unheld(value.args[0]), deep=False))
        found = [Add(*(term for term in terms if term.has(AGO) and _is_smooth(term, constants)))]
    elif isinstance(value, fn.Sigmoid) and _is_smooth(value.args[0], constants):
        found = [-sympy.log(1 + sympy.exp(-value.args[0]))]
    elif _is_smooth(value, constants) and (value.is_Pow or value == AGO):
        found = [_logarithm(value)]
    return list(dict.fromkeys(found))


def _logarithm(value: Expr) -> Expr:
    value = unheld(value)
    if value.is_Pow:
        return product([value.exp, _logarithm(value.base)])
    if value.is_Mul:
        return Add(*(_logarithm(factor) for factor in value.args if factor.has(AGO)))
    if isinstance(value, sympy.cosh):  # which overflows
        size = fn.Magnitude(value.args[0])
        return size + sympy.log(1 + sympy.exp(-2 * size))
    return sympy.log(value if value == AGO else fn.Magnitude(value))


def _is_smooth(value: Expr, constants: set[Expr]) -> bool:
    value = unheld(value)
    if value == AGO or not value.has(AGO):
        return bool(value.free_symbols <= constants | {AGO})
    return isinstance(value, _SMOOTH) and all(_is_smooth(part, constants) for part in value.args)


def is_rough(value: Expr) -> bool:
    """Tells whether it may hold a root, a pole or a logarithm at s = 0."""
    powers = [part.base for part in value.atoms(sympy.Pow) if not (part.exp.is_Integer and part.exp > 0)]
    bases = map(unheld, (*powers, *(part.args[0] for part in value.atoms(sympy.log))))
    return any(base.has(AGO) and base.xreplace({AGO: S.Zero}) == 0 for base in bases)
