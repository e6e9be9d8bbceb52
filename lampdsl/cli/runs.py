"""`simulate` and `sweep`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import lampdsl
from lampdsl.cli import console
from lampdsl.cli.options import model_file, run_options, together
from lampdsl.cli.output import Output, plot_option, table_options
from lampdsl.errors import Diagnostic, UsageError, did_you_mean
from lampdsl.syntax.names import normal_name

if TYPE_CHECKING:
    from lampdsl.api import Model
    from lampdsl.results import Result

_result_options = together(
    click.option("--columns", metavar="A,B", help="Print and draw these only. Default: all states and lets."),
    table_options,
    plot_option,
)


@click.command()
@model_file
@run_options
@_result_options
def simulate(
    file: Path, columns: str | None, out: Path | None, format: str | None, plot: Path | None, **options: Any
) -> None:
    """Run a model, and print its values over time.

    \b
    Examples:
      lampdsl simulate lamprey.lamp --until 500 --set r=0.2 --plot lamprey.png
      lampdsl simulate sir.lamp --method gillespie --runs 1000 --summary
    """
    output = Output.checked(file, out=out, format=format, plot=plot)
    model = lampdsl.load(file)
    names = _chosen(model, columns)
    _deliver(model.simulate(**options), names, output, options["seed"])


@click.command()
@model_file
@click.option(
    "--vary",
    metavar="NAME=VALUES",
    multiple=True,
    required=True,
    help="Values of a param, an initial value or a let: LO:HI:COUNT, LO:HI:COUNT:log or A,B,C. Repeatable.",
)
@click.option("--all-times", is_flag=True, help="Keep every row of each run, not just the last.")
@run_options
@_result_options
def sweep(
    file: Path,
    vary: Sequence[str],
    all_times: bool,
    columns: str | None,
    out: Path | None,
    format: str | None,
    plot: Path | None,
    **options: Any,
) -> None:
    """Run a model for every combination of some values.

    \b
    Example:
      lampdsl sweep lamprey.lamp --vary delta=0.005:0.02:100 --vary beta=1,2,4 --out grid.csv
    """
    from lampdsl.cli.grids import grid
    from lampdsl.views.plots import check_drawable

    output = Output.checked(file, out=out, format=format, plot=plot)
    axes = grid(vary)
    if plot:
        check_drawable(axes.values())
    model = lampdsl.load(file)
    names = _chosen(model, columns)
    _deliver(model.sweep(axes, last_only=not all_times, **options), names, output, options["seed"])


def _chosen(model: "Model", columns: str | None) -> list[str]:
    if columns is None:
        return []
    known = [*model.states, *model.lets, *model.params, "t"]
    names = [normal_name(name.strip()) for name in re.split(r",(?![^\[]*\])", columns)]  # not within [ ]
    for name in names:
        if name not in known:
            message = f"--columns names `{name}`, which is no state, let or param of the model"
            raise UsageError(Diagnostic("E430", message, hint=did_you_mean(name, known)))
    return names


def _deliver(result: "Result", names: Sequence[str], output: Output, seed: int | None) -> None:
    from lampdsl.results import table_of

    if seed is None and result.seed is not None:
        console.note(f"seed {result.seed} (--seed {result.seed} repeats this result)")
    if error := result.settings.get("rank_error"):
        console.note(f"each quantile is within {100 * float(error):.2g}% of the runs of its exact rank")
    output.table(table_of(result, names))
    if output.plot:
        output.figure(result.plot(*names))
