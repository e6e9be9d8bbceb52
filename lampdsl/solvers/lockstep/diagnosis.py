"""Says why a step failed. It takes the step again, with the same draws, and reads every value on the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from lampdsl.codegen.abi import TIME
from lampdsl.codegen.ir.graph import DRAW_OPS, TRUTH_VALUED, Node, schedule
from lampdsl.codegen.kernels.lockstep.kernel import Functions
from lampdsl.codegen.llvm.module import KernelSource, kernel_source
from lampdsl.errors import Diagnostic
from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.model.primitives import PRIMITIVES
from lampdsl.runtime.compilation import kernel
from lampdsl.runtime.evaluation import evaluate
from lampdsl.runtime.program import Program
from lampdsl.solvers.lockstep.setup import (
    FASTEST_RATES,
    STEP_INPUTS,
    UNSTABLE,
    ZERO_FLAGS,
    functions_of,
    method_of,
)
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

_SPELLINGS = {"**": "^", "growth": "exp"} | {each.op: each.name for each in PRIMITIVES}
_GROWING = {"+", "-", "*", "/", "**", "fmuladd", "growth", "exp", "expm1", "sinh", "cosh", "lognormal"}
# A state beyond this has run away, whatever then went wrong with it.
_HUGE = 1e100


def _traced(functions: Functions) -> list[Node]:
    return schedule([*functions.nodes["step"], *(active for *_, active in functions.lines if active)])


def _describe(program: Program, method: str, finds_crossings: bool) -> tuple[KernelSource, None]:
    functions = functions_of(program, method, finds_crossings)
    graph = functions.equations.graph
    nodes = [graph("number", node) if node.op in TRUTH_VALUED else node for node in _traced(functions)]
    return kernel_source(functions.equations, {"trace": nodes}, functions.inputs), None


def bad_step(problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
    program, scheme = problem.program, (method_of(problem), problem.settings.finds_crossings)
    functions = functions_of(program, *scheme)
    nodes, states = _traced(functions), program.outline.states
    y = [
        *outcome.end_states[: len(states), member],
        *outcome.table(ZERO_FLAGS, functions.details.flag_count)[:, member],
    ]
    given = [*outcome.table(STEP_INPUTS, len(functions.inputs))[:, member]], y, members.params_of(member)
    values = evaluate(kernel(program, _describe, *scheme), "trace", *given, (len(nodes), 1))[:, 0]
    is_unstable = (problem.settings.dt or 0) * outcome.table(FASTEST_RATES, 2)[0, member] > UNSTABLE
    step = _Step(
        problem, functions, dict(zip(nodes, values.tolist(), strict=True)), given[0][TIME], is_unstable
    )

    new = [step.values[node] for node in functions.nodes["step"][: len(states)]]
    if faulty := [i for i, value in enumerate(new) if not math.isfinite(value)]:
        return step.not_finite(faulty[0])
    return step.negative(min((i for i, s in enumerate(states) if s.kind == "species"), key=new.__getitem__))


@dataclass(frozen=True)
class _Step:
    problem: Problem
    functions: Functions
    values: dict[Node, float]
    t: float
    is_unstable: bool

    def negative(self, index: int) -> Diagnostic:
        state, functions = self.problem.outline.states[index], self.functions
        name, new = state.name, self.values[functions.nodes["step"][index]]
        if functions.scheme:
            hint = f"make its losses vanish with it (a factor {name}, or `… if {name} > 0 else 0`)"
            message = f"the species {name} goes below zero at t = {self.t:.6g}"
            return Diagnostic("E503", message, state.span, self._hint(f"{hint}, or declare it with `state`"))
        ran = [line for line, _, active in functions.lines if not active or self.values[active]]
        span = next(line.span for line in reversed(ran) if line.name == name)
        message = f"the step from t = {self.t:.15g} takes the species {name} below zero, to {new:.6g}"
        hint = "bound its losses, as in `max(…, 0)`, or declare it with `state`"
        return Diagnostic("E503", message, span, hint)

    def not_finite(self, index: int) -> Diagnostic:
        functions, outline = self.functions, self.problem.outline
        path = list(self._path(functions.nodes["step"][index]))
        origin, state = path[-1], outline.states[index]
        lines = {node: line for line, node, active in functions.lines if not active or self.values[active]}
        span = next((lines[node].span for node in reversed(path) if node in lines), state.span)
        sizes = [abs(self.values.get(node, 0.0)) for node in functions.equations.states]
        args = [self.values[arg] for arg in origin.args]
        overflows = origin.op in _GROWING and math.isinf(self.values[origin]) and 0 not in args[:2]
        if max(sizes) > _HUGE or (overflows and functions.scheme):
            index = sizes.index(max(sizes)) if max(sizes) > _HUGE else index
            state, value = outline.states[index], self.values.get(functions.equations.states[index], math.nan)
            message = f"{state.name} grows without bound near t = {self.t:.6g}, where it is {value:.6g}"
            hint = "check the signs of its terms, add one that limits it, or end the run sooner with --until"
            return Diagnostic("E502", message, state.span if functions.scheme else span, self._hint(hint))

        cause, hint = self._cause(origin, args)
        names = (str(node.data).partition(" ")[0] for node in reversed(path) if node.op == "named")
        if let := next((e for name in names if (e := outline.entries.get(name)) and e.kind == "let"), None):
            cause, span = f"{cause} in {let.name}", let.span
        what = "not a number" if math.isnan(self.values[path[0]]) else "infinite"
        message = f"the step from t = {self.t:.10g} makes {state.name} {what}, by {cause}"
        return Diagnostic(
            "E521" if origin.op in DRAW_OPS and not overflows else "E520", message, span, self._hint(hint)
        )

    def _hint(self, usual: str) -> str:
        too_long = (
            f"a step of {self.problem.settings.dt:g} is too long for the rates here"
            if self.is_unstable
            else ""
        )
        return f"{too_long}: try a smaller --dt; otherwise, {usual}" if too_long else usual

    def _path(self, node: Node) -> Iterator[Node]:
        """Goes down through values that are not finite, to the first."""
        while True:
            yield node
            args = node.args
            if node.op == "where":
                args = (args[1] if self.values[args[0]] else args[2],)
                if args[0].op == "const":  # It stands for an impossible draw, or a time outside a table.
                    yield from self._hidden_cause(node)
                    return
            if not (faulty := [arg for arg in args if not math.isfinite(self.values[arg])]):
                return
            node = next((arg for arg in faulty if math.isnan(self.values[arg])), faulty[0])

    def _hidden_cause(self, choice: Node) -> Iterator[Node]:
        if choice.args[1].op == "lookup":
            yield choice.args[1]
        for node in schedule(choice.args[:1]):
            if node.op in DRAW_OPS and math.isnan(self.values[node]):
                yield from self._path(node)
                return

    def _cause(self, origin: Node, args: list[float]) -> tuple[str, str]:
        system, op = self.functions.equations.system, _SPELLINGS.get(origin.op, origin.op)
        numbers, guard = (
            [f"{arg:.6g}" for arg in args],
            "guard it with `… if … else …`, or end the run with `stop`",
        )
        if op in DRAW_OPS:
            drawn = DISTRIBUTIONS[op]
            hint = (
                "it drew a value beyond the range of a double" if drawn.is_valid(*args[1:]) else drawn.needs
            )
            return drawn.written(*numbers[1:]), hint
        if op == "param":
            return f"the param {system.params[int(origin.data or 0)].name}", "check its definition"
        if op == "lookup":
            name = system.series[int(origin.data or 0)].name
            return f"{name} at t = {numbers[0]}, outside its table", "see `lampdsl explain E508`"
        if op == "input":
            return "a delayed value", "check the history"
        if not op.isalnum():
            return f" {op} ".join(f"({n})" if n.startswith("-") else n for n in numbers), guard
        return (
            f"{op}({', '.join(numbers)})" if op not in ("const", "where") else f"{self.values[origin]}"
        ), guard
