"""The table of methods, which the checks of the options and the command line's help both read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """`solvers` names those that have it. With `takes_step`, the option `dt` applies."""

    solvers: tuple[str, ...]
    takes_step: bool = False


METHODS = {
    "auto": Method(("scipy", "native", "lockstep", "agents")),
    "lsoda": Method(("scipy",)),
    "dop853": Method(("scipy", "native")),
    "rk45": Method(("scipy",)),
    "radau": Method(("scipy",)),
    "bdf": Method(("scipy",)),
    "rodas5p": Method(("native",)),
    "platen": Method(("lockstep",), takes_step=True),
    "euler": Method(("scipy", "native", "lockstep"), takes_step=True),
    "heun": Method(("scipy", "native"), takes_step=True),
    "rk4": Method(("scipy", "native"), takes_step=True),
    "gillespie": Method(("jumps",)),
    "tau-leap": Method(("jumps",), takes_step=True),
}
# Users choose between the two ODE solvers by these names.
ENGINES = ("scipy", "native")


def methods_of(*solvers: str) -> tuple[str, ...]:
    return tuple(name for name, method in METHODS.items() if set(solvers) & set(method.solvers))


JUMP_METHODS = methods_of("jumps")
