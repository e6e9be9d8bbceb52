"""`fit`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

import lampdsl
from lampdsl.cli import console
from lampdsl.cli.options import PATH, assignment, model_file, solver_options, together, variant_options
from lampdsl.cli.output import Output, plot_option, table_options
from lampdsl.errors import Diagnostic, UsageError
from lampdsl.solvers.methods import ENGINES, methods_of

_EXAMPLES = {"--column": "N=Hare", "--where": "Treatment=mixed"}


def _pairs(context: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, list[str]]:
    flag, pairs = option.opts[0], dict[str, list[str]]()
    for text in texts:
        value = assignment(flag, text, _EXAMPLES[flag])[1]
        pairs.setdefault(text.partition("=")[0].strip(), []).append(value.removeprefix("=").strip())
    return pairs


_data_options = together(
    click.option(
        "--column",
        "columns",
        metavar="NAME=COLUMN",
        multiple=True,
        callback=_pairs,
        help="Where a state or let was measured: a column, by name or as #2, or a label in a long table. "
        "Repeatable.",
    ),
    click.option(
        "--where", metavar="COLUMN=VALUE", multiple=True, callback=_pairs, help="Choose rows. Repeatable."
    ),
    click.option(
        "--time",
        metavar="COLUMN",
        help="Also 'DATE + TIME', or several, as in 1,3. Default: the one so named, else the first to fit.",
    ),
    click.option("--value", metavar="COLUMN", help="The column of values in a long table."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--dates", metavar="UNIT", help="years (the default), days, or 'days since 2020-01-31'."),
    click.option("--decimal", metavar="MARK", help=". or , if the file leaves 1,234 open."),
    click.option("--order", metavar="ORDER", help="dmy or mdy, if the file leaves 01/02/2024 open."),
    click.option("--missing", metavar="MARK", help="One more mark for no value, such as -999."),
)


@click.command()
@model_file
@click.argument("data", type=PATH)
@click.option(
    "--free", metavar="NAME,...", multiple=True, help="The params to fit. A state means its initial value."
)
@click.option("--scale", default="linear", metavar="NAME", help="linear (the default), log or sqrt.")
@_data_options
@variant_options
@click.option(
    "--from", "start", type=float, metavar="T", help="Start of the run. Default: the data's first time."
)
@click.option("--until", type=float, metavar="T", help="Leave out later data.")
@click.option("--bounded", is_flag=True, help="Keep the estimates within the params' ranges.")
@click.option("--starts", type=int, default=1024, metavar="N", help="Starts to screen. Default: 1024.")
@click.option("--seed", type=int, default=0, metavar="N", help="Draw other starts. Default: 0.")
@solver_options(methods_of(*ENGINES))
@click.option("--residuals", is_flag=True, help="Print each value beside the fit, not the estimates.")
@table_options
@plot_option
def fit(
    file: Path,
    data: Path,
    free: tuple[str, ...],
    residuals: bool,
    out: Path | None,
    format: str | None,
    plot: Path | None,
    **options: Any,
) -> None:
    """Fit params and initial values to measurements.

    DATA is a table, as text or .xlsx. The fit is by least squares, from many starts.

    \b
    Examples:
      lampdsl fit predator.lamp pelts.csv --free a,b,Hare --scale log --plot fit.png
      lampdsl fit logistic.lamp long.csv --free r,K --column N=count --where treatment=alone
    """
    if data.suffix == ".lamp":
        hint = f"write `lampdsl fit {data} {file}`"
        raise UsageError(Diagnostic("E640", "the model comes first, and then the data", hint=hint))
    output = Output.checked(file, data, out=out, format=format, plot=plot)
    result = lampdsl.load(file).fit(data, ",".join(free), **options)

    from lampdsl.views.text.fit_text import description, residual_table, table

    if residuals:
        output.table(residual_table(result))
    else:
        output.findings(description(result), table(result), result.to_dict())
        if output.out and output.format in ("json", "table"):
            console.note(result.scenario)
    if plot:
        output.figure(result.plot())
