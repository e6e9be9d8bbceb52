"""The standalone NumPy module of a model."""

import keyword
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import DRAW_OPS, Node
from lampdsl.codegen.numpy.function_printer import Function, FunctionPrinter, Output
from lampdsl.codegen.numpy.individuals import PrintedIndividuals
from lampdsl.codegen.numpy.printer import WIDTH, number_literal, printable, string_literal
from lampdsl.codegen.passes.if_conversion import Execution
from lampdsl.codegen.passes.switches import time_landmarks, time_switches
from lampdsl.codegen.rendering import render
from lampdsl.model.statements import At, Block, Event, When
from lampdsl.model.system import Quantity, Series, System
from lampdsl.model.transforms.shifting import Shifter


@dataclass(frozen=True)
class _Part:
    """A function of `t`, `y` and `p`. `layout` names the template's way of returning its results."""

    name: str
    doc: str
    function: Function
    layout: str = "stack"
    takes_given: bool = False


def numpy_module(equations: Equations) -> str:
    system = equations.system
    printer = FunctionPrinter(equations)
    setup = {
        "parameters": printer.definitions(system.params),
        "initial": printer.definitions(system.states, system.lets),
    }
    if system.time:
        setup["time_span"] = printer.function(
            _unnamed(equations.lower(end, True) for end in system.time), False
        )
    parts = _Parts(printer).all()
    individuals = PrintedIndividuals(system) if system.agents else None
    functions = [*setup.values(), *(part.function for part in parts)]
    functions += individuals.functions if individuals else []
    rates = equations.rates
    return render(
        "module.py.jinja",
        **{"time_span": None, **setup},
        parts=parts,
        individuals=individuals,
        system=system,
        file=printable(PurePath(system.sources[0].name).name).replace(":", " ").replace("=", " "),
        title=_in_docstring(f"{system.name}: {system.doc}" if system.doc else system.name),
        param_aliases=_keyword_aliases(system.params),
        built_in=_built_in(system),
        state_aliases=_keyword_aliases(system.states),
        given=_given(system),
        tables=[_table(series) for series in system.series],
        needs_special=any(function.needs_special for function in functions),
        draws={node.op for function in functions for node in function.nodes} & DRAW_OPS,
        has_pulses=bool(time_switches(equations.graph, rates) or time_landmarks(equations.graph, rates)),
    )


def _given(system: System) -> list[str]:
    return [delay.name for delay in system.delays] + [census.name for census in system.censuses]


def _built_in(system: System) -> dict[str, str]:
    """Gives the params that the module cannot vary, with their values."""
    shifter, params = Shifter(system), (p for p in system.params if p.is_built_in and not p.choices)
    values = {param.name: float(shifter.worked_out(param.symbol)[0]) for param in params}
    return {string_literal(name): number_literal(value, True) for name, value in values.items()}


class _Parts:
    def __init__(self, printer: FunctionPrinter) -> None:
        self.printer, self.equations, self.system = printer, printer.equations, printer.system
        self.states = [state.name for state in self.system.states]
        self.given = _given(self.system)

    def all(self) -> list[_Part]:
        system, lower = self.system, self.equations.lower
        steps = tuple(statement for step in system.steps for statement in step.block)
        parts = (
            [self._block("step", "The states one step after `t`", steps)]
            if system.is_discrete
            else self._rates()
        )
        for number, event in enumerate(system.events, start=1):
            parts += self._event(f"event_{number}", event)
        lets = (Output(string_literal(let.name), lower(let.symbol)) for let in system.lets if not let.private)
        return [*parts, self._part("observe", "The derived quantities, by name.", lets, "named")]

    def _part(self, name: str, doc: str, outputs: Iterable[Output], layout: str = "stack") -> _Part:
        takes_given = bool(self.given) and name not in ("lags", "history")
        return _Part(name, doc, self.printer.function(outputs, given=self.given), layout, takes_given)

    def _rates(self) -> list[_Part]:
        system, equations, lower, states = self.system, self.equations, self.equations.lower, self.states
        rates = (
            Output(name, rate, f"d{name}/dt") for name, rate in zip(states, equations.rates, strict=True)
        )
        derivatives = (
            Output(str((i, j)), node, f"∂{states[i]}/∂{states[j]}")
            for (i, j), node in equations.jacobian.items()
        )
        parts = [
            self._part(
                "rhs", f"The rate of change of each state{', without noise' * bool(system.noises)}.", rates
            ),
            self._part(
                "jacobian",
                "The exact derivative of rate i with respect to state j, at [i, j].",
                derivatives,
                "matrix",
            ),
        ]
        if system.noises:
            column = {noise.name: index for index, noise in enumerate(system.noises)}
            factors = (
                Output(str((row, column[noise])), lower(factor))
                for row, state in enumerate(system.states)
                for noise, factor in state.diffusion
            )
            parts.append(
                self._part("diffusion", "The factor of noise k in rate i, at [i, k].", factors, "noises")
            )
        if system.flows and not any(state.direct_span for state in system.states):
            flows = _unnamed(lower(flow.rate) for flow in system.flows)
            parts.append(self._part("propensities", "The rate of each flow, in the order written.", flows))
        if system.delays:
            lags = _unnamed(lower(delay.lag) for delay in system.delays)
            doc = "How long ago each value in GIVEN is taken."
            past = (
                Output(string_literal(s.name), lower(s.history))
                for s in system.states
                if s.history is not None
            )
            before = "Values before the start, by name. Other states keep their initial value."
            parts += [self._part("lags", doc, lags), self._part("history", before, past, "named")]
        return parts

    def _event(self, name: str, event: Event) -> list[_Part]:
        lower, trigger = self.equations.lower, event.trigger
        label = _in_docstring(event.span.text.split("{")[0])
        if isinstance(trigger, When):
            doc, values = "It fires when this turns from 0 to 1", [trigger.condition]
        elif isinstance(trigger, At):
            doc, values = "The times at which it fires", list(trigger.times)
        else:
            doc = "Its period" + ("" if trigger.first is None else ", and when it first fires")
            values = [trigger.period, *([] if trigger.first is None else [trigger.first])]
        return [
            self._part(
                f"{name}_trigger", f"{doc}: `{label}`.", _unnamed(lower(value, True) for value in values)
            ),
            self._block(name, f"The states after `{label}`", event.block),
        ]

    def _block(self, name: str, doc: str, block: Block) -> _Part:
        execution = Execution(self.equations, self.equations.graph.const(0))
        execution.run(block)
        if execution.stopped is None:
            return self._part(name, f"{doc}.", _unnamed(execution.states))
        outputs = [*_unnamed(execution.states), Output("stops", execution.stopped, "run stops")]
        return self._part(name, f"{doc}, and whether the run stops there.", outputs, "stopping")


def _unnamed(nodes: Iterable[Node]) -> list[Output]:
    return [Output(str(index), node) for index, node in enumerate(nodes)]


def _in_docstring(text: str) -> str:
    return " ".join(printable(text).split()).replace("\\", "\\\\").replace('"', '\\"')


def _table(series: Series) -> dict[str, object]:
    def lines(values: Sequence[float]) -> list[str]:
        return textwrap.wrap(
            " ".join(f"{number_literal(value, True)}," for value in values),
            WIDTH - 12,
            break_on_hyphens=False,
        )

    return {
        "name": series.name,
        "columns": [lines(series.times), lines(series.values)],
        "stepwise": series.is_stepwise,
    }


def _keyword_aliases(quantities: Sequence[Quantity]) -> str:
    """Python cannot pass `lambda=1`, so `lambda_=1` does it."""
    names = [quantity.name for quantity in quantities]
    pairs = [
        f'("{name}_", "{name}")' for name in names if keyword.iskeyword(name) and f"{name}_" not in names
    ]
    return f"[{', '.join(pairs)}]" if pairs else ""
