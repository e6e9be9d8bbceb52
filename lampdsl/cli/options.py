"""Arguments and options that commands share.

Each option's value is named as the keyword of the Python call that it stands for, so a command can pass
`**options` on. The call checks the values.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from lampdsl.errors import Diagnostic, UsageError
from lampdsl.syntax.names import normal_name

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def assignment(option: str, text: str, example: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        message = f"`{option} {text}` is not of the form NAME=VALUE"
        raise UsageError(
            Diagnostic("E433", message, hint=f"write it without spaces, as in `{option} {example}`")
        )
    return normal_name(name), value


def _changes(context: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, str]:
    return dict(assignment("--set", text, "r=0.2") for text in texts)


def _scenarios(context: click.Context, option: click.Parameter, names: Sequence[str]) -> object:
    return names if len(names) > 1 else next(iter(names), None)


model_file = click.argument("file", type=PATH)
model_paths = click.argument("paths", metavar="FILE-OR-DIR...", type=PATH, nargs=-1, required=True)

_set_option = click.option(
    "--set",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_changes,
    help="Change a param, an initial value or a let. Repeatable.",
)
variant_options = together(
    click.option("--scenario", metavar="NAME", help="Use one of the model's scenarios."), _set_option
)
_scenarios_option = click.option(
    "--scenario",
    metavar="NAME",
    multiple=True,
    callback=_scenarios,
    help="Use one of the model's scenarios. Repeat it to compare them; `base` is the model without one.",
)

time_options = together(
    click.option("--from", "start", type=float, metavar="T", help="Start time. Default: the model's, or 0."),
    click.option("--until", type=float, metavar="T", help="End time. Default: the model's."),
    click.option(
        "--points", type=int, metavar="N", help="Number of output times. Default: 201, or every step."
    ),
    click.option("--every", type=float, metavar="DT", help="Time between outputs, in place of --points."),
)

solver_options = together(
    click.option("--method", default="auto", metavar="NAME", help="Solver; gillespie or tau-leap for flows."),
    click.option("--dt", type=float, metavar="DT", help="Step of euler, heun, rk4 and noise; longest leap."),
    click.option(
        "--rtol", type=float, metavar="X", help="Relative tolerance. Default: for six right digits."
    ),
    click.option("--atol", type=float, metavar="X", help="Absolute tolerance."),
    click.option("--engine", default="auto", metavar="NAME", help="auto (the default), scipy or native."),
    click.option(
        "--threads", type=int, metavar="N", help="Threads of the native engine. Default: all cores."
    ),
)

chance_options = together(
    click.option("--runs", type=int, metavar="N", help="Run a random model N times."),
    click.option(
        "--seed", type=int, metavar="N", help="Repeat a random result. Default: drawn, and printed."
    ),
    click.option(
        "--summary", is_flag=True, help="In place of the runs: their mean, sd, quantiles and share extinct."
    ),
)

cluster_option = click.option(
    "--cluster", "client", metavar="ADDRESS", help="Solve on Dask: a scheduler's address, or `local`."
)
_checkpoint_option = click.option(
    "--checkpoint", type=PATH, metavar="DIR", help="Keep finished chunks there, and resume from them."
)

run_options = together(
    _scenarios_option,
    _set_option,
    time_options,
    chance_options,
    solver_options,
    cluster_option,
    _checkpoint_option,
)


def models_under(path: Path) -> Sequence[Path]:
    """The path itself, or the .lamp files at any depth of a folder, less hidden ones, in a fixed order."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise)
        return [path]
    if found := files_under(path, ".lamp"):
        return found
    raise UsageError(Diagnostic("E435", f"there is no .lamp file in {path}"))


def files_under(folder: Path, extension: str = "") -> list[Path]:
    found: list[Path] = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        found += [Path(parent, n) for n in files if n.lower().endswith(extension) and not n.startswith(".")]
    return sorted(found)
