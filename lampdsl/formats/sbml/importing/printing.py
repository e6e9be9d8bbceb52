"""Formulas and docs as .lamp text."""

import re
from collections.abc import Iterator

from lampdsl.formats.sbml.importing.formula import COMPARISONS, Formula
from lampdsl.formats.sbml.importing.network import Names
from lampdsl.model.notation import Binding

_WIDTH = 110
_LONGEST_DOC = 300
# What SBML has and the language lacks. A word in braces is a built-in name, or another of these.
_SUPPLIED = {
    "avogadro": 'private param {avogadro} = 6.02214179e23  "as SBML defines it"',
    "nan": 'private param {minus_one} = -1, {nan} = {sqrt}({minus_one})  "not a number"',
    "arccot": "def {arccot}(x) = {pi} / 2 if x == 0 else {atan}(1 / x)",
    "quotient": "def {quotient}(a, b) = {sign}(a / b) * {floor}({abs}(a / b))",
    "rem": "def {rem}(a, b) = {sign}(a) * {mod}({abs}(a), {abs}(b))",
    "factorial": "def {factorial}(n) = {prod}(k for k in 2..171 if k <= n)"
    " if n == {floor}({abs}(n)) else {nan}",
}


_JOINED = {"or": Binding.OR, "and": Binding.AND, **dict.fromkeys(COMPARISONS, Binding.COMPARISON)}


class Notation:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._words: dict[str, str] = {}

    def text(self, formula: Formula) -> str:
        return self._write(formula)[0]

    def condition(self, formula: Formula) -> str:
        return self._within(formula, Binding.OR)

    def factor(self, formula: Formula) -> str:
        return self._within(formula, Binding.PRODUCT)

    def supplied(self) -> Iterator[str]:
        """Gives the declarations that the text so far needs."""
        for word, line in reversed(_SUPPLIED.items()):
            if word in self._words:
                yield re.sub(r"\{(\w+)\}", lambda found: self._word(found[1]), line)

    def _word(self, word: str) -> str:
        if word not in (*_SUPPLIED, "minus_one"):
            is_hidden = word in self._names.taken and word not in ("t", "true", "false")
            return f"math.{word}" if is_hidden else word
        if word not in self._words:
            self._words[word] = self._names.fresh(word)
        return self._words[word]

    def _within(self, formula: Formula, needed: int) -> str:
        text, binding = self._write(formula)
        return text if binding >= needed else f"({text})"

    def _write(self, formula: Formula) -> tuple[str, Binding]:
        op, args = formula.op, formula.args
        if op == "number":
            return re.sub(r"\.0$|(?<=e)\+|(?<=e-)0", "", repr(formula.value)), Binding.ATOM
        if op == "+":
            rest = (self._operand(term, "+", "negative", "-", Binding.PRODUCT) for term in args[1:])
            return " ".join([self._within(args[0], Binding.SUM), *rest]), Binding.SUM
        if op in ("*", "inverse"):
            factors = args if op == "*" else (formula,)
            texts = [self._operand(factor, "*", "inverse", "/", Binding.POWER) for factor in factors]
            first = f"1 {texts[0]}" if factors[0].op == "inverse" else self.factor(factors[0])
            return " ".join([first, *texts[1:]]), Binding.PRODUCT
        if op == "negative":
            return f"-{self._within(args[0], Binding.POWER)}", Binding.MINUS
        if op == "^":
            base, exponent = self._within(args[0], Binding.ATOM), self._within(args[1], Binding.MINUS)
            return f"{base}^{exponent}", Binding.POWER
        if op in _JOINED:
            return f" {op} ".join(self._within(arg, _JOINED[op] + 1) for arg in args), _JOINED[op]
        if op == "not":
            return f"not {self._within(args[0], Binding.SUM)}", Binding.NOT
        if op == "if":
            condition, chosen = map(self.condition, args[:2])
            return f"{chosen} if {condition} else {self.text(args[2])}", Binding.CONDITIONAL
        if op == "delay":
            return f"{args[0].name}(t - {self.factor(args[1])})", Binding.ATOM
        name = formula.name or self._word(op)
        return f"{name}({', '.join(map(self.text, args))})" if args or op == "call" else name, Binding.ATOM

    def _operand(self, formula: Formula, sign: str, opposite: str, its_sign: str, needed: int) -> str:
        if formula.op == opposite:
            formula, sign = formula.args[0], its_sign
        return f"{sign} {self._within(formula, needed)}"


def plain(text: str) -> str:
    """Gives the text on one line, with nothing in it that a terminal or an editor would act on."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def quoted(doc: str) -> str:
    if len(doc := plain(doc)) > _LONGEST_DOC:
        doc = f"{doc[:_LONGEST_DOC]}…"
    return '"' + doc.replace("\\", "\\\\").replace('"', '\\"') + '"' if doc else ""


def statement(code: str, doc: str = "") -> str:
    """Writes a statement, broken after operators where it is too long, and followed by its doc."""
    indent = " " * (len(code) - len(code.lstrip()) + 4)
    first, *pieces = re.split(r"(?<= [-+*/]) |(?<=,) ", code)
    lines = [first]
    for piece in pieces:
        if len(lines[-1]) + len(piece) < _WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return "  ".join(filter(None, ["\n".join(lines), quoted(doc)]))
