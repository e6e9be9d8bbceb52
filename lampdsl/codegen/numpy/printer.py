"""Operations as lines of NumPy."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from lampdsl.codegen.ir.graph import DRAW_OPS, TABLE_OPS, Node, is_trivial, schedule
from lampdsl.model.primitives import PRIMITIVES

WIDTH = 100
_LONGEST_OPERAND = 80
_MAX_TERMS = 200  # Python's compiler recurses once for each term of a sum.

_COMPARE, _OR, _AND, _SUM, _PRODUCT, _UNARY, _POWER, ATOM = range(8)
_BINARY = {
    **dict.fromkeys(("<", "<=", "==", "!="), _COMPARE),
    "or": _OR,
    "and": _AND,
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
}
_SIGNS = {"or": "|", "and": "&"}
SPECIAL_FUNCTIONS = frozenset(each.op for each in PRIMITIVES if each.is_special)


@dataclass(frozen=True)
class Code:
    """An expression, in the pieces between which a line may break."""

    pieces: tuple[str, ...]
    precedence: int = ATOM

    def __str__(self) -> str:
        return " ".join(self.pieces)


@dataclass(frozen=True)
class Assignment:
    target: str
    code: Code
    comment: str = ""
    operator: str = "="

    def lines(self, indent: int = 4) -> list[str]:
        """With no target, the code stands alone."""
        start = f"{self.target} {self.operator} " if self.target else ""
        whole = f"{start}{self.code}"
        comment = f"# {printable(self.comment)}" if self.comment else ""
        if indent + len(whole) + len(comment) + 2 <= WIDTH:
            return [f"{whole}  {comment}".rstrip()]
        above = [comment] if comment else []
        if indent + len(whole) <= WIDTH or len(self.code.pieces) == 1:
            return [*above, whole]
        return [*above, f"{start}(", *(f"    {piece}" for piece in self.code.pieces), ")"]


def printable(text: str) -> str:
    """Gives a model's text, safe on one line of a comment."""
    return "".join(c if c.isprintable() else " " for c in text).strip()


def string_literal(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else repr(text)


def number_literal(value: float, as_float: bool = False) -> str:
    if math.isnan(value):
        return "np.nan"
    sign = "-" if value < 0 else ""
    if abs(value) in (math.inf, math.pi, math.e):
        return sign + {math.inf: "np.inf", math.pi: "np.pi", math.e: "np.e"}[abs(value)]
    return str(int(value)) if value.is_integer() and abs(value) < 1e9 and not as_float else repr(value)


class Body:
    """The statements of one function. `name_of` gives the variable for an input, state, param or let.

    Call `assign` for each output in turn; what an output needs is assigned just before it.
    """

    def __init__(
        self, outputs: Iterable[Node], name_of: Callable[[Node], str], doc_of: Callable[[Node], str]
    ) -> None:
        outputs = list(outputs)
        self.nodes = schedule(outputs)
        self.statements: list[Assignment] = []
        self._name_of, self._doc_of = name_of, doc_of
        self._uses = Counter([*outputs, *(arg for node in self.nodes for arg in node.args)])
        self._codes: dict[Node, Code] = {}
        self._next = 0
        self._temporaries = 0

    def code(self, output: Node) -> Code:
        while output not in self._codes:
            self._visit(self.nodes[self._next])
            self._next += 1
        return self._codes[output]

    def assign(self, target: str, output: Node, comment: str = "") -> None:
        code = self.code(output)
        self.statements.append(Assignment(target, code, comment))

    def _visit(self, node: Node) -> None:
        if node.op == "named":
            value = self._codes[node.args[0]]
            # Python's own numbers raise errors where NumPy's give NaN.
            value = Code((f"np.float64({value})",)) if _is_literal(node.args[0]) else value
            self.statements.append(Assignment(self._name_of(node), value, self._doc_of(node)))
        self._codes[node] = self._print(node)
        if self._uses[node] > 1 and not is_trivial(node):
            self._name(node)

    def _temporary(self) -> str:
        self._temporaries += 1
        return f"_x{self._temporaries}"

    def _name(self, node: Node) -> None:
        name = self._temporary()
        self.statements.append(Assignment(name, self._codes[node]))
        self._codes[node] = Code((name,))

    def _operand(self, node: Node, lowest: int = _COMPARE) -> str:
        if node.args and node.op != "named" and len(str(self._codes[node])) > _LONGEST_OPERAND:
            self._name(node)
        code = self._codes[node]
        return str(code) if code.precedence >= lowest else f"({code})"

    def _print(self, node: Node) -> Code:
        op, args = node.op, node.args
        if isinstance(node.data, float):
            return Code((number_literal(node.data),), _UNARY if node.data < 0 else ATOM)
        if op == "named" or not args:
            return Code((self._name_of(node),))
        if op in TABLE_OPS:
            return Code((f"_{op}(TABLES[{node.data}], {self._operand(args[0])})",))
        if op in DRAW_OPS:
            return self._call(f"_draw.{op}", args[1:])
        if op in _BINARY:
            return self._binary(node)
        if op == "**":
            if all(map(_is_literal, args)):
                return self._call("np.power", args)
            return Code((f"{self._operand(args[0], ATOM)} ** {self._operand(args[1], _UNARY)}",), _POWER)
        if op == "negative":
            return Code((f"-{self._operand(args[0], _POWER)}",), _UNARY)
        if op == "number":
            return Code((f"np.where({self._operand(args[0])}, 1.0, 0.0)",))
        if op == "not":
            return self._call("np.logical_not", args)
        return self._call(f"special.{op}" if op in SPECIAL_FUNCTIONS else f"np.{op}", args)

    def _binary(self, node: Node) -> Code:
        precedence = _BINARY[node.op]
        left, right = node.args
        if len(self._codes[left].pieces) >= _MAX_TERMS:
            self._name(left)
        chains = self._codes[left].precedence == precedence != _COMPARE
        start = self._codes[left].pieces if chains else (self._operand(left, precedence + 1),)
        return Code(
            (*start, f"{_SIGNS.get(node.op, node.op)} {self._operand(right, precedence + 1)}"), precedence
        )

    def _call(self, function: str, args: Sequence[Node]) -> Code:
        # Whole numbers would make integer arrays, which have no negative powers.
        texts = (
            number_literal(a.data, True) if isinstance(a.data, float) else self._operand(a) for a in args
        )
        return Code((f"{function}({', '.join(texts)})",))


def _is_literal(node: Node) -> bool:
    """Tells whether Python computes it without NumPy."""
    arithmetic = node.op in ("+", "-", "*", "/", "negative") and node.is_constant
    return node.op == "const" or (arithmetic and all(map(_is_literal, reversed(node.args))))
