"""`show`."""

from collections.abc import Mapping
from pathlib import Path

import click

from lampdsl.cli import console
from lampdsl.cli.options import PATH, model_file, text_out_option, variant_options
from lampdsl.cli.output import Output


@click.command()
@model_file
@variant_options
@text_out_option
@click.option(
    "--graph",
    "--plot",
    "graph",
    type=PATH,
    metavar="FILE",
    help="Draw who affects whom, as .png, .pdf or .svg.",
)
def show(
    file: Path, scenario: str | None, set: Mapping[str, str], out: Path | None, graph: Path | None
) -> None:
    """Print a model with every rate written out.

    Bases, processes, families and defs are gone, and the text is itself a model that gives the same results.
    """
    from lampdsl.formats.sbml.importing import read_model
    from lampdsl.model.elaborate.build import build_system
    from lampdsl.model.printing import model_text
    from lampdsl.model.transforms.variants import variant

    text, drawing = Output.for_text(out, file), Output.checked(file, plot=graph)
    system = variant(build_system(read_model(file)), scenario, set)
    console.report(*system.warnings)
    if graph:
        from lampdsl.analysis.plain_rates import plain_rates
        from lampdsl.views.figures.interaction_graph import graph_figure

        drawing.figure(graph_figure(plain_rates(system)))
    text.write([model_text(system).encode()])
