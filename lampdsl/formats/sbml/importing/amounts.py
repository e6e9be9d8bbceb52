"""Reactions move amounts, while most ids stand for concentrations. This decides which is the state."""

import math
from dataclasses import replace

from lampdsl.formats.sbml.importing.formula import ONE, ZERO, Formula, literal, named, of, product, quotient
from lampdsl.formats.sbml.importing.network import Network, Reaction, Variable


def settle_species(network: Network) -> None:
    moving = _in_changing_compartments(network)
    reacting = {
        name for reaction in network.reactions for name, _ in (*reaction.reactants, *reaction.products)
    }
    # Individuals stay whole, so that they can also be run as jumps.
    are_counted = all(_is_count(network.variables[name], network) for name in reacting)
    variables, starts = {}, {}
    for variable in network.variables.values():
        variables[variable.name] = variable
        if not (variable.size and variable.initial) or variable.rate:
            continue
        is_diluted = variable.name in reacting and not _is_one(network, variable.size)
        if variable.name in moving or (is_diluted and are_counted):
            starts[variable.name] = variable.initial
            amount = _amount_behind(variable, variable.size, variable.initial, network)
            variables[amount.name] = amount
        elif is_diluted:  # By this word, jumps know that they cannot count it.
            variable.doc = f"{variable.doc} (concentration)" if variable.doc else "concentration"
    network.variables = variables
    for variable in variables.values():
        if variable.role == "compartment" and variable.initial:  # Else it would rest on its own size.
            variable.initial = variable.initial.with_values(starts)
    for event in network.events:
        event.assignments = {network.amounts.get(n, n): value for n, value in event.assignments.items()}
    for reaction in network.reactions:
        _scale(reaction, network)


def _in_changing_compartments(network: Network) -> set[str]:
    sizes = {name: variable.size for name, variable in network.variables.items() if variable.size}
    reach = {size: network.reach(size) for size in set(sizes.values())}
    changing, found = {"t", *network.changed()}, set[str]()
    # A size may follow a concentration in another compartment that changes.
    while more := {name for name, size in sizes.items() if reach[size] & changing} - found:
        found |= more
        changing |= more
    return found


def _is_one(network: Network, size: Formula) -> bool:
    return network.variables[size.name].initial == ONE


def _as_amount(initial: Formula, size: Formula | None) -> Formula:
    if size is None or initial == ZERO:
        return initial
    *others, last = initial.args if initial.op == "*" else (initial,)
    return product(*others) if last == of("inverse", size) else product(initial, size)


def _is_count(species: Variable, network: Network) -> bool:
    """Tells whether it starts at a whole number, and its unit, if it has one, is no mole or gram."""
    amount = _as_amount(species.initial or ZERO, species.size)
    factors = [
        literal((factor.op == "name" and network.variables[factor.name].initial) or factor)
        for factor in (amount.args if amount.op == "*" else (amount,))
    ]
    count = math.prod(math.nan if factor is None else factor for factor in factors)
    return species.may_be_counted and math.isfinite(count) and math.isclose(count, round(count))


def _amount_behind(species: Variable, size: Formula, initial: Formula, network: Network) -> Variable:
    name = network.amounts[species.name] = network.names.fresh(f"{species.name}_amount")
    doc = f"amount of {species.doc or species.name}"
    amount = replace(
        species, name=name, doc=doc, initial=_as_amount(initial, size), size=None, event_factor=size
    )
    species.initial, species.rule = None, quotient(named(name), size)
    return amount


def _scale(reaction: Reaction, network: Network) -> None:
    sides = [
        [(network.variables[network.amounts.get(name, name)], amount) for name, amount in side]
        for side in (reaction.reactants, reaction.products)
    ]
    sizes = {variable.size for side in sides for variable, _ in side}
    if shared := sizes.pop() if len(sizes) == 1 else None:
        reaction.rate = quotient(reaction.rate, shared)
    reaction.reactants, reaction.products = (
        [(v.name, quotient(amount, v.size) if v.size and not shared else amount) for v, amount in side]
        for side in sides
    )
