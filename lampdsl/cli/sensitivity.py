"""`sensitivity`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

import lampdsl
from lampdsl.cli.analysis import deliver
from lampdsl.cli.options import cluster_option, model_file, variant_options
from lampdsl.cli.output import Output, plot_option, table_options
from lampdsl.errors import Diagnostic, UsageError


def _varied(context: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    ranges: dict[str, Any] = {}
    # A comma within square brackets belongs to a member's name.
    for text in (part for whole in texts for part in re.split(r",(?![^\[]*\])", whole)):
        name, equals, ends = (part.strip() for part in text.partition("="))
        if name in ranges:
            raise UsageError(Diagnostic("E670", f"{name} is varied twice"))
        try:
            parts = [float(part) for part in ends.replace("..", ":").replace("−", "-").split(":")]
        except ValueError:
            parts = []
        if not name or (equals and len(parts) != 2):
            message = f"`--vary {text}` is not of the form NAME or NAME=LO:HI"
            raise UsageError(
                Diagnostic("E670", message, hint="write it as in `--vary r,K` or `--vary K=50:200`")
            )
        ranges[name] = parts or None
    return ranges


@click.command()
@model_file
@click.option("--of", metavar="EXPR", required=True, help='A measure, as in a claim: "final(N)", "peak(I)".')
@click.option("--global", "global_", is_flag=True, help="Sobol indices over the ranges of the params.")
@click.option(
    "--vary",
    metavar="NAME[=LO:HI]",
    multiple=True,
    callback=_varied,
    help="Params, or states for their initial values. Default: all params (--global: with a range).",
)
@click.option("--samples", type=int, metavar="N", help="Takes N × (names + 2) values. Default: 1024.")
@variant_options
@click.option("--from", "start", type=float, metavar="T", help="Start time. Default: the model's, or 0.")
@click.option("--until", type=float, metavar="T", help="End time. Default: the model's.")
@click.option(
    "--runs", type=int, metavar="N", help="Runs for `expected` and `spread`. Default: 1000; global, 100."
)
@click.option("--seed", type=int, metavar="N", help="Of the samples and the runs. Default: 1.")
@click.option("--threads", type=int, metavar="N", help="Threads of the native engine. Default: all cores.")
@cluster_option
@table_options
@plot_option
def sensitivity(file: Path, out: Path | None, format: str | None, plot: Path | None, **options: Any) -> None:
    """Rank the params by how much they matter to a measure.

    \b
    Examples:
      lampdsl sensitivity lamprey.lamp --of "equilibrium(N)" --plot ranks.png
      lampdsl sensitivity food_chain.lamp --of "peak(L)" --global
    """
    output = Output.checked(file, out=out, format=format, plot=plot)
    result = lampdsl.load(file).sensitivity(**options)

    from lampdsl.analysis.sensitivity.reporting import description, table

    deliver(output, description(result), table(result), result.to_dict())
    if plot:
        output.figure(result.plot())
