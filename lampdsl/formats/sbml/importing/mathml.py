"""Turns libSBML's tree of a formula into ours."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import reduce
from itertools import groupby
from typing import Any

import libsbml

from lampdsl.formats.sbml.importing.formula import (
    COMPARISONS,
    NAN,
    ONE,
    TIME,
    Formula,
    number,
    of,
    product,
    quotient,
    total,
)

_MAX_PIECES_IN_A_ROW = 24


class Malformed(Exception):
    """Its message goes on from "the formula of x"."""


def _condition(formula: Formula) -> Formula:
    is_condition = formula.op in (*COMPARISONS, "and", "or", "not", "true", "false")
    return formula if is_condition else of("!=", formula, number(0))


def _any_number_of(op: str, empty: Formula) -> Callable[..., Formula]:
    return lambda *args: of(op, *args) if len(args) > 1 else _condition(args[0]) if args else empty


def _xor(*args: Formula) -> Formula:
    return reduce(lambda a, b: of("!=", a, b), map(_condition, args)) if args else of("false")


def _log(*args: Formula) -> Formula:
    return of("log10", args[-1]) if args[:-1] in ((), (number(10),)) else of("log", args[1], args[0])


def _root(*args: Formula) -> Formula:
    return (
        of("sqrt", args[-1]) if args[:-1] in ((), (number(2),)) else of("^", args[1], quotient(ONE, args[0]))
    )


def _piecewise(*args: Formula) -> Formula:
    return _choice(list(zip(args[1::2], args[::2], strict=False)), args[-1] if len(args) % 2 else NAN)


def _choice(pieces: Sequence[tuple[Formula, Formula]], otherwise: Formula) -> Formula:
    if len(pieces) <= _MAX_PIECES_IN_A_ROW:
        return reduce(lambda rest, piece: of("if", *piece, rest), reversed(pieces), otherwise)
    # Each `else` is a level of nesting, so a long table is halved.
    first, second = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
    is_in_first = of("or", *(condition for condition, _ in first))
    return of("if", is_in_first, _choice(first[:-1], first[-1][1]), _choice(second, otherwise))


def _same(op: str) -> Callable[..., Formula]:
    return lambda *args: of(op, *args)


def _inverse_of(op: str) -> Callable[..., Formula]:
    return lambda x: quotient(ONE, of(op, x))


def _of_inverse(op: str) -> Callable[..., Formula]:
    return lambda x: of(op, quotient(ONE, x))


def _extreme(op: str) -> Callable[..., Formula]:
    return lambda *args: of(op, *args) if len(args) > 1 else args[0]


_ANY = 10**9
_UNARY = ("abs", "exp", "floor", "factorial", "sin", "cos", "tan", "cot", "sinh", "cosh", "tanh", "arccot")
_RECIPROCALS = {"SEC": "cos", "CSC": "sin", "SECH": "cosh", "CSCH": "sinh", "COTH": "tanh"}
# By libSBML's name for it: the fewest and the most arguments, and how to build it.
_BY_NAME: dict[str, tuple[int, int, Callable[..., Formula]]] = {
    "NAME_TIME": (0, 0, lambda: TIME),
    "NAME_AVOGADRO": (0, 0, _same("avogadro")),
    "CONSTANT_E": (0, 0, lambda: of("exp", ONE)),
    **{f"CONSTANT_{op.upper()}": (0, 0, _same(op)) for op in ("pi", "true", "false")},
    "PLUS": (0, _ANY, total),
    "TIMES": (0, _ANY, product),
    "MINUS": (1, 2, lambda *args: total(*args[:-1], of("negative", args[-1]))),
    "DIVIDE": (2, 2, quotient),
    **dict.fromkeys(("POWER", "FUNCTION_POWER"), (2, 2, _same("^"))),
    **{f"FUNCTION_{op.upper()}": (1, 1, _same(op)) for op in _UNARY},
    **{f"FUNCTION_ARC{op.upper()}": (1, 1, _same(f"a{op}")) for op in (*_RECIPROCALS.values(), "tan")},
    **{f"FUNCTION_{name}": (1, 1, _inverse_of(op)) for name, op in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{name}": (1, 1, _of_inverse(f"a{op}")) for name, op in _RECIPROCALS.items()},
    **{f"FUNCTION_{op.upper()}": (2, 2, _same(op)) for op in ("delay", "quotient", "rem")},
    **{f"FUNCTION_{op.upper()}": (1, _ANY, _extreme(op)) for op in ("min", "max")},
    "FUNCTION_CEILING": (1, 1, _same("ceil")),
    "FUNCTION_LN": (1, 1, _same("log")),
    "FUNCTION_LOG": (1, 2, _log),
    "FUNCTION_ROOT": (1, 2, _root),
    "FUNCTION_RATE_OF": (1, 1, _same("rateOf")),
    "FUNCTION_PIECEWISE": (0, _ANY, _piecewise),
    "LOGICAL_AND": (0, _ANY, _any_number_of("and", of("true"))),
    "LOGICAL_OR": (0, _ANY, _any_number_of("or", of("false"))),
    "LOGICAL_XOR": (0, _ANY, _xor),
    "LOGICAL_NOT": (1, 1, _same("not")),
    "LOGICAL_IMPLIES": (2, 2, lambda a, b: of("or", of("not", a), b)),
    **{
        f"RELATIONAL_{name}": (2, 2 if name == "NEQ" else _ANY, _same(sign))
        for name, sign in zip(("LT", "LEQ", "GT", "GEQ", "EQ", "NEQ"), COMPARISONS, strict=True)
    },
}
_OPERATORS = {getattr(libsbml, f"AST_{name}"): rule for name, rule in _BY_NAME.items()}
_CHAINS = (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES)


class MathReader:
    """`values` says what each id stands for; `functions` gives each one's name and number of arguments."""

    def __init__(self, values: Mapping[str, Formula], functions: Mapping[str, tuple[str, int]]) -> None:
        self.values, self.functions = values, functions

    def read(self, node: Any) -> Formula:
        # A long sum comes as a deep tree, which leans to the left.
        chain = []
        while node.getType() in _CHAINS and node.getNumChildren() == 2:
            chain.append(node)
            node = node.getChild(0)
        formula = self._applied(node, [self.read(child) for child in _operands(node)])
        for is_product, links in groupby(reversed(chain), lambda link: link.getType() == libsbml.AST_TIMES):
            operands = [formula]
            for link in links:
                operand = self.read(link.getChild(1))
                operands.append(of("negative", operand) if link.getType() == libsbml.AST_MINUS else operand)
            formula = product(*operands) if is_product else total(*operands)
        return formula

    def _applied(self, node: Any, args: list[Formula]) -> Formula:
        kind, word = node.getType(), node.getName() or node.getOperatorName()
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_NAME:
            if word not in self.values:
                raise Malformed(f"uses {word}, which names no value there")
            return self.values[word]
        if kind == libsbml.AST_FUNCTION and word in self.functions:
            name, count = self.functions[word]
            if count == len(args):
                return Formula("call", tuple(args), name)
        elif kind in _OPERATORS:
            fewest, most, build = _OPERATORS[kind]
            if fewest <= len(args) <= most:
                return build(*args)
        else:
            raise Malformed(f"calls {word or 'a function'}, which is not defined")
        raise Malformed(f"gives {word} {len(args)} argument{'s' * (len(args) != 1)}")


def _operands(node: Any) -> list[Any]:
    """A piecewise takes over the pieces of one that is its `otherwise`."""
    children = [node.getChild(index) for index in range(node.getNumChildren())]
    while node.isPiecewise() and len(children) % 2 and children[-1].isPiecewise():
        last = children.pop()
        children += map(last.getChild, range(last.getNumChildren()))
    return children


def _number(node: Any) -> Formula:
    if node.getType() == libsbml.AST_RATIONAL:
        return quotient(number(node.getNumerator()), number(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E:  # libSBML would multiply by a rounded power of ten.
        return number(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
    return number(node.getInteger() if node.isInteger() else node.getReal())
