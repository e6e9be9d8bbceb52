"""`rateOf` and `delay`: both become lets of their own where they must, and delays get their history."""

from functools import cache

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.formats.sbml.importing.checks import check_no_circle
from lampdsl.formats.sbml.importing.formula import TIME, ZERO, Formula, named, of, product, quotient, total
from lampdsl.formats.sbml.importing.network import Network, Variable
from lampdsl.formats.sbml.importing.screening import unsupported


def name_rates_and_pasts(network: Network) -> None:
    """Afterwards there is no `rateOf`, and only names are delayed."""

    def has_memory(body: Formula) -> bool:
        return body.has("delay", "rateOf")

    network.rewrite(lambda formula: network.without_calls(formula, only=has_memory))
    network.functions = {
        name: function
        for name, function in network.functions.items()
        if not has_memory(network.without_calls(function.body))
    }
    gains, constants = network.gains(), network.constants()
    rates: dict[str, Variable] = {}

    def helper(stem: str, rule: Formula) -> Variable:
        return network.add(Variable(network.names.fresh(stem), "parameter", rule=rule, is_private=True))

    @cache
    def past_of(formula: Formula) -> Formula:
        return formula if formula.op == "name" else named(helper("delayed", formula).name)

    def rewrite(part: Formula) -> Formula:
        if part.op == "delay":
            target, lag = part.args
            return target if network.reach(target) <= constants else of("delay", past_of(target), lag)
        if part.op != "rateOf":
            return part
        if (name := part.args[0].name) not in rates:
            rate = _rate_of(part.args[0], network, gains)
            if rate == ZERO:
                return rate
            rates[name] = helper(f"{name}_rate", rate)
            rates[name].rule = rate.rewritten(rewrite)
        return named(rates[name].name)

    network.rewrite(lambda formula: formula.rewritten(rewrite))
    check_no_circle({name: (v.rule or v.initial or ZERO).names() for name, v in network.variables.items()})
    delayed = _delayed(network)
    for name, rate in rates.items():
        if rate.name in delayed and rate.rule:
            if "t" in network.reach(named(name), at_start=True):
                raise ModelError(unsupported(f"the rate of {name} before the start, where it varies", None))
            rate.rule = of("if", of(">=", TIME, ZERO), rate.rule, ZERO)  # Before the start, nothing moves.


def _rate_of(target: Formula, network: Network, gains: dict[str, list[Formula]]) -> Formula:
    variable = network.variables.get(target.name) if target.op == "name" else None
    if variable and variable.size and variable.name in network.amounts:
        dilution = product(target, of("rateOf", variable.size))
        gain = total(*gains.get(network.amounts[variable.name], []), of("negative", dilution))
        return quotient(gain, variable.size)
    if not variable or variable.rule:
        what = f"{variable.name}, which has a rule of its own" if variable else "anything but an id"
        raise ModelError(Diagnostic("E703", f"this is not valid SBML: rateOf cannot take {what}"))
    return total(*gains.get(variable.name, []))


def _delayed(network: Network) -> set[str]:
    """Gives the variables whose past is read."""
    targets: list[Formula] = []

    def note(formula: Formula) -> Formula:
        targets.extend(part.args[0] for part in formula.parts() if part.op == "delay")
        return formula

    network.rewrite(note)
    return network.reach(*targets) - {"t"}


def add_histories(network: Network) -> None:
    """An initial assignment holds at all times before the start, so one that uses time is a history."""

    def before_start(part: Formula) -> Formula:
        if part.op == "delay":
            past, then = part.args[0], total(TIME, of("negative", part.args[1]))
            return network.without_calls(past).rewritten(lambda inner: then if inner == TIME else inner)
        return value_of(part.name) if part.op == "name" else part

    @cache
    def value_of(name: str) -> Formula:
        variable = network.variables[name]
        given = variable.rule or variable.initial
        reach = network.reach(named(name), at_start=True)
        if not given or not (
            "t" in reach or reach & changed or any(network.variables[n].rule for n in reach)
        ):
            return named(name)
        return given.rewritten(before_start)

    changed, delayed = network.changed(), _delayed(network)
    for name, variable in network.variables.items():
        if name in delayed and variable.initial and "t" in network.reach(variable.initial, at_start=True):
            variable.history = variable.initial.rewritten(before_start)
