"""Reactions move amounts, while most ids stand for concentrations. This decides which of the two is the state."""

from dataclasses import replace

from lampdsl.formats.sbml.importing.formula import ONE, ZERO, Formula, named, of, product, quotient
from lampdsl.formats.sbml.importing.network import Network, Reaction, Variable


def settle_species(network: Network) -> None:
    moving = _in_changing_compartments(network)
    reacting = {
        name for reaction in network.reactions for name, _ in (*reaction.reactants, *reaction.products)
    }
    variables, starts = {}, {}
    for variable in network.variables.values():
        variables[variable.name] = variable
        if not (variable.size and variable.initial) or variable.rate:
            continue
        # Individuals stay whole, so that they can also be run as jumps.
        is_counted = variable.is_counted and variable.name in reacting and not _is_one(network, variable.size)
        if variable.name in moving or is_counted:
            starts[variable.name] = variable.initial
            amount = _amount_behind(variable, variable.size, variable.initial, network)
            variables[amount.name] = amount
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


def _amount_behind(species: Variable, size: Formula, initial: Formula, network: Network) -> Variable:
    *others, last = initial.args if initial.op == "*" else (initial,)
    start = (
        product(*others)
        if last == of("inverse", size)
        else ZERO
        if initial == ZERO
        else product(initial, size)
    )
    name = network.amounts[species.name] = network.names.fresh(f"{species.name}_amount")
    doc = f"amount of {species.doc or species.name}"
    amount = replace(species, name=name, doc=doc, initial=start, size=None, event_factor=size)
    species.initial, species.rule = None, quotient(named(name), size)
    return amount


def _scale(reaction: Reaction, network: Network) -> None:
    sides = [
        [(network.variables[network.amounts.get(name, name)], amount) for name, amount in side]
        for side in (reaction.reactants, reaction.products)
    ]
    sizes = {variable.size for side in sides for variable, _ in side}
    # Dividing the rate reads best, but as a propensity it is right only for a size of 1.
    shared = sizes.pop() if len(sizes) == 1 else None
    if is_in_rate := bool(shared and _is_one(network, shared)):
        reaction.rate = quotient(reaction.rate, shared or ONE)
    reaction.reactants, reaction.products = (
        [(v.name, quotient(amount, v.size) if v.size and not is_in_rate else amount) for v, amount in side]
        for side in sides
    )
