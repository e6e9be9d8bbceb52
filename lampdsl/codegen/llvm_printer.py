"""Operations as LLVM instructions on vectors of doubles, one member in each element."""

import struct
from collections.abc import Callable

from lampdsl.codegen.graph import TABLE_OPS, Node

WIDTH = 8
VECTOR = f"<{WIDTH} x double>"
MASK = f"<{WIDTH} x i1>"

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": "fabs", **{op: op for op in ("sqrt", "floor", "ceil", "rint", "minimum", "maximum")}}
_HIGHEST_UNROLLED_POWER = 32


def double(value: float) -> str:
    return f"double 0x{struct.pack('>d', value).hex()}"


def _constant(value: float) -> str:
    return f"splat ({double(value)})"


class Instructions:
    """A run of instructions. `load` gives the value of a node that is read from memory, else None.

    `intrinsics` and `library` collect the functions that are called, each with its number of arguments.
    """

    def __init__(self, load: Callable[[Node], str | None]) -> None:
        self.lines: list[str] = []
        self.intrinsics: dict[str, int] = {}
        self.library: dict[str, int] = {}
        self._load = load
        self._values: dict[Node, str] = {}

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, block: str, offset: int) -> str:
        return self.emit(f"getelementptr inbounds double, ptr %{block}, i64 {offset}")

    def store(self, node: Node, block: str, offset: int) -> None:
        value = self.value(node)
        self.lines.append(f"store {VECTOR} {value}, ptr {self.address(block, offset)}, align 8")

    def value(self, output: Node) -> str:
        pending = [output]
        while pending:
            node = pending[-1]
            if node in self._values:
                pending.pop()
            elif loaded := self._load(node):
                self._values[node] = loaded
            elif missing := [arg for arg in node.args if arg not in self._values]:
                pending.extend(reversed(missing))
            else:
                self._values[node] = self._compute(node, *(self._values[arg] for arg in node.args))
        return self._values[output]

    def _compute(self, node: Node, *args: str) -> str:
        op = node.op
        if isinstance(node.data, float):
            return _constant(node.data)
        if op == "named":
            return args[0]
        if op in _ARITHMETIC or op in _COMPARISONS:
            return self._binary(op, *args)
        if op in ("and", "or"):
            return self.emit(f"{op} {MASK} {args[0]}, {args[1]}")
        if op == "not":
            return self.emit(f"xor {MASK} {args[0]}, splat (i1 true)")
        if op == "negative":
            return self.emit(f"fneg {VECTOR} {args[0]}")
        if op == "number":
            return self._select(args[0], _constant(1), _constant(0))
        if op == "where":
            return self._select(*args)
        if op in _INTRINSICS:
            return self._call(self.intrinsics, _INTRINSICS[op], f"llvm.{{}}.v{WIDTH}f64", *args)
        if op in TABLE_OPS:
            return self.emit(f"call {VECTOR} @table{node.data}.{op}({VECTOR} {args[0]})")
        if op == "**":
            return self._power(node.args[1].data if node.args[1].op == "const" else None, *args)
        return self._function(op, *args)

    def _function(self, op: str, *args: str) -> str:
        zero, one = _constant(0), _constant(1)
        if op == "sign":
            negative = self._select(self._binary("<", args[0], zero), _constant(-1), args[0])
            return self._select(self._binary("<", zero, args[0]), one, negative)
        if op == "expit":
            return self._binary(
                "/", one, self._binary("+", one, self._function("exp", self._binary("-", zero, *args)))
            )
        if op == "mod":
            rest = self._function("fmod", *args)
            signs_differ = self._binary("<", self._binary("*", self._function("sign", rest), args[1]), zero)
            return self._select(signs_differ, self._binary("+", rest, args[1]), rest)
        return self._call(self.library, op.replace("arc", "a"), "each.{}", *args)

    def _power(self, exponent: object, base: str, exponent_value: str) -> str:
        if not (
            isinstance(exponent, float) and exponent.is_integer() and 0 < exponent <= _HIGHEST_UNROLLED_POWER
        ):
            return self._function("pow", base, exponent_value)
        result = base
        for bit in f"{int(exponent):b}"[1:]:
            result = self._binary("*", result, result)
            result = self._binary("*", result, base) if bit == "1" else result
        return result

    def _binary(self, op: str, left: str, right: str) -> str:
        instruction = _ARITHMETIC.get(op) or f"fcmp {_COMPARISONS[op]}"
        return self.emit(f"{instruction} {VECTOR} {left}, {right}")

    def _select(self, mask: str, chosen: str, otherwise: str) -> str:
        return self.emit(f"select {MASK} {mask}, {VECTOR} {chosen}, {VECTOR} {otherwise}")

    def _call(self, used: dict[str, int], name: str, symbol: str, *args: str) -> str:
        used[name] = len(args)
        return self.emit(f"call {VECTOR} @{symbol.format(name)}({', '.join(f'{VECTOR} {a}' for a in args)})")
