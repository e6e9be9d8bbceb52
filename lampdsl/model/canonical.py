"""Builds the very expressions that SymPy's constructors would, in a fraction of their time.

Those allow for matrices, complex numbers and infinities, and sort with a comparison written in Python. A
model with thousands of terms would spend most of its loading there. Each function here takes the plain cases,
and leaves the rest to SymPy. This is the one module that knows how SymPy stores an expression.
"""

from collections.abc import Iterable, Sequence
from functools import cache, cmp_to_key, lru_cache
from typing import Any

import sympy
from sympy import Add, Basic, Expr, Mul, Pow, Rational, S, Symbol
from sympy.core.basic import ordering_of_classes

_ZERO, _ONE = S.Zero, S.One
# Species are not declared nonnegative: SymPy would then fold `N >= 0` and `abs(N)` away.
_REAL = Symbol("x", real=True)
_ASSUMPTIONS = [
    (slot, getattr(_REAL, slot)) for slot in ("_assumptions", *Symbol.__slots__) if slot != "name"
]
_LARGEST_EXPONENT = 200
_FINEST_EXACT_ANGLE = 240  # SymPy writes the sine of π / 240 in roots.
_COMPARED = cmp_to_key(Basic.compare)
# At a positive fraction other than 1, SymPy leaves these as they are.
_INERT_AT_FRACTIONS = frozenset((sympy.sin, sympy.cos, sympy.tan, sympy.sinh, sympy.cosh, sympy.tanh))


@lru_cache(maxsize=1 << 20)
def symbol(name: str) -> Symbol:
    """Gives one object for each name, so that a look-up need not compare two."""
    made = Basic.__new__(Symbol)
    made.name = name
    for slot, value in _ASSUMPTIONS:
        setattr(made, slot, value)
    return made


def symbols_in(expressions: Iterable[Expr]) -> set[Symbol]:
    """Gives their `free_symbols`. No expression of a model binds a variable in SymPy's sense."""
    found, pending = set(), list(expressions)
    for expr in pending:
        if expr._args:
            pending += expr._args
        elif expr.is_Symbol:
            found.add(expr)
    return found


def sign(number: Expr) -> int:
    """Gives that of a `Number`, or 0 for NaN."""
    if number.is_Rational:
        return (number.p > 0) - (number.p < 0)
    return bool(number.is_extended_positive) - bool(number.is_extended_negative)


def add(terms: Sequence[Expr]) -> Expr:
    """Gives `Add(*terms)`."""
    if len(terms) == 1:
        return terms[0]
    constant = _ZERO
    likes: dict[tuple[Expr, ...], Expr] = {}
    pending = list(terms)
    for term in pending:
        if term.is_Mul:
            like = term._args
            if like[0].is_Number:
                like = like[1:]
                if not term._args[0].is_Rational or (len(like) == 1 and _base(like[0]) is None):
                    return Add(*terms)
        elif term.is_Rational:
            constant = term if constant is _ZERO else constant + term
            continue
        elif term.is_Add:
            pending += term._args
            continue
        elif _base(term) is None:
            return Add(*terms)
        else:
            like = (term,)
        known = len(likes)
        earlier = likes.setdefault(like, term)
        if len(likes) == known:
            likes[like] = _scaled(_coefficient(earlier) + _coefficient(term), like)
            if likes[like] is _ZERO:
                del likes[like]
            elif likes[like].is_Add:
                return Add(*terms)
    found = sorted(likes.values(), key=_sort_key) if len(likes) > 1 else list(likes.values())
    if constant is not _ZERO or not found:
        found.insert(0, constant)
    return _joined(Add, found)


def multiply(factors: Sequence[Expr]) -> Expr:
    """Gives `Mul(*factors)`."""
    if len(factors) == 1:
        return factors[0]
    coefficient, others, bases = _ONE, [], set()
    pending = list(factors)
    for factor in pending:
        if factor.is_Symbol:
            bases.add(factor)
        elif factor.is_Rational:
            coefficient = factor if coefficient is _ONE else coefficient * factor
            continue
        elif factor.is_Mul:
            pending += factor._args
            continue
        elif (base := _base(factor)) is None:
            return Mul(*factors)
        else:
            bases.add(base)
        others.append(factor)
    if coefficient is _ZERO or len(bases) < len(others):
        return Mul(*factors)
    if len(others) > 1:
        others.sort(key=_sort_key)
    elif others and others[0].is_Add and coefficient is not _ONE:
        terms = others[0]._args
        if len(pending) == 2 and all(map(_is_monomial, terms)):
            return add([multiply((coefficient, term)) for term in terms])
        return Mul(*factors)
    return _scaled(coefficient, others)


def negate(expr: Expr) -> Expr:
    """Gives `-expr`."""
    if expr.is_Symbol or expr.is_Add:
        return multiply((S.NegativeOne, expr))
    if not expr.is_Mul:
        return -expr
    first = expr._args[0]
    if first.is_Rational:
        return _scaled(_ONE if first is S.NegativeOne else -first, expr._args[1:])
    return -expr if first.is_Number else _scaled(S.NegativeOne, expr._args)


def raise_to(base: Expr, exponent: Expr) -> Expr:
    """Gives `Pow(base, exponent)`."""
    if exponent is _ZERO or exponent is _ONE:
        return base if exponent is _ONE else _ONE
    if _is_plain_power(base, exponent):
        return _joined(Pow, (base, exponent))
    if base.is_Rational and base is not _ZERO and exponent is S.NegativeOne:
        return Rational(base.q, base.p)
    if exponent.is_Integer and base.is_Pow and base._args[0].is_Symbol and base._args[1].is_Integer:
        return raise_to(base._args[0], base._args[1] * exponent)
    if exponent.is_Integer and base.is_Mul and all(map(_is_spread_over, base._args)):
        return multiply([raise_to(factor, exponent) for factor in base._args])
    return Pow(base, exponent)


def call(function: Any, arguments: Sequence[Expr]) -> Expr | None:
    """Gives `function(*arguments)` for some of SymPy's functions, or None if it takes SymPy to tell."""
    x = arguments[0]
    if x.is_Rational and x is not _ZERO and x is not _ONE:
        is_inert = function is sympy.exp or (x.p > 0 and function in _INERT_AT_FRACTIONS)
        return unevaluated(function, arguments) if is_inert else None
    if function is sympy.exp:
        return unevaluated(function, arguments) if _is_plain_exponent(x) else None
    if function in (sympy.sin, sympy.cos) and x.is_Mul and len(x._args) == 2 and x._args[1] is S.Pi:
        share = x._args[0]
        if share.is_Rational and share.q > _FINEST_EXACT_ANGLE:
            return _of_angle(function, share.p, share.q)
    return None


def _of_angle(function: Any, p: int, q: int) -> Expr:
    """Gives the sine or cosine of π · p / q, with the angle taken to the first quadrant."""
    is_sine, rest = function is sympy.sin, p % (2 * q)
    if p < 0:
        return negate(_of_angle(function, -p, q)) if is_sine else _of_angle(function, -p, q)
    if rest > q:
        return negate(_of_angle(function, rest - q, q))
    if 2 * rest > q:
        return _of_angle(function, q - rest, q) if is_sine else negate(_of_angle(function, q - rest, q))
    return unevaluated(function, [_scaled(Rational(rest if is_sine else p, q), [S.Pi])])


def unevaluated(function: Any, arguments: Sequence[Expr]) -> Expr:
    """Gives `function(*arguments, evaluate=False)`."""
    made = Basic.__new__(function, *arguments)
    made.nargs = _arities(function)
    return made


@cache
def _arities(function: Any) -> object:
    return function.nargs


def _joined(kind: type[Expr], args: Sequence[Expr]) -> Expr:
    if len(args) == 1:
        return args[0]
    made = Basic.__new__(kind, *args)
    made.is_commutative = True
    return made


def _scaled(coefficient: Rational, factors: Sequence[Expr]) -> Expr:
    if coefficient is _ZERO or not factors:
        return coefficient
    return _joined(Mul, factors if coefficient is _ONE else (coefficient, *factors))


def _coefficient(term: Expr) -> Rational:
    return term._args[0] if term.is_Mul and term._args[0].is_Rational else _ONE


def _is_monomial(term: Expr) -> bool:
    return not any(factor.is_Add for factor in term._args) if term.is_Mul else term.is_Atom


def _base(factor: Expr) -> Expr | None:
    """Gives what another factor must share to merge with it, or None if SymPy may rewrite it even alone."""
    if factor.is_Symbol or factor.is_Add or factor is S.Pi:
        return factor
    if factor.is_Pow:
        return factor._args[0] if _is_plain_power(*factor._args) else None
    if type(factor) is sympy.exp:
        (exponent,) = factor._args
        return S.Exp1 if exponent.is_Rational or _is_plain_exponent(exponent) else None
    return factor if factor.is_Function else None


def _is_plain_power(base: Expr, exponent: Expr) -> bool:
    is_plain = base.is_Symbol or (base.is_Add and not base.is_number)
    return bool(is_plain and (exponent.is_Rational or exponent.is_Symbol))


def _is_spread_over(factor: Expr) -> bool:
    if factor.is_Pow:
        return bool(factor._args[0].is_Symbol and factor._args[1].is_Integer)
    return bool(factor.is_Rational or _is_plain_power(factor, _ONE))


def _is_plain_exponent(expr: Expr) -> bool:
    """SymPy takes logarithms and infinities out of an exponent, and spreads a number over a sum there."""
    parts, has_symbol = [expr], False
    for term in expr._args if expr.is_Add else (expr,):
        if term.is_Mul and len(term._args) == 2 and term._args[0].is_Number and term._args[1].is_Add:
            return False
    for part in parts:
        is_odd = (
            type(part) is sympy.log
            if part._args
            else not (part.is_Symbol or part.is_Rational or part is S.Pi)
        )
        if is_odd or len(parts) > _LARGEST_EXPONENT:
            return False
        has_symbol |= part.is_Symbol
        parts += part._args
    return has_symbol


@cache
def _rank(kind: type) -> int:
    name = kind.__name__
    return ordering_of_classes.index(name) if name in ordering_of_classes else len(ordering_of_classes)


def _sort_key(expr: Expr, depth: int = 3) -> tuple[Any, ...]:
    """Sorts as `Basic.compare` does, which only ties that lie deep are left to."""
    kind: Any = type(expr)
    if kind is Symbol:
        content = expr._hashable_content()
        return _rank(kind), len(content), content
    if expr.is_Rational:
        return _rank(kind), expr.p, expr.q
    if depth and (kind is Mul or kind is Add or kind is Pow):
        return _rank(kind), len(expr._args), [_sort_key(arg, depth - 1) for arg in expr._args]
    return _rank(kind), _COMPARED(expr)
