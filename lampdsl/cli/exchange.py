"""`import` and `export`."""

from collections.abc import Mapping
from pathlib import Path

import click

import lampdsl
from lampdsl.cli.options import model_file, text_out_option, variant_options
from lampdsl.cli.output import Output
from lampdsl.formats.exports import EXPORTS


@click.command("import")
@model_file
@text_out_option
def import_(file: Path, out: Path | None) -> None:
    """Write an SBML model as .lamp text.

    What the language cannot express is refused by name. The other commands also take an SBML file as it is.
    """
    Output.for_text(out, file).write([lampdsl.import_sbml(file).encode()])


@click.command()
@model_file
@click.option(
    "--to", type=click.Choice(list(EXPORTS), case_sensitive=False), required=True, help="The format."
)
@variant_options
@text_out_option
def export(file: Path, to: str, scenario: str | None, set: Mapping[str, str], out: Path | None) -> None:
    """Write a model as SBML or LaTeX.

    What that format cannot express is refused by name.
    """
    Output.for_text(out, file).write([lampdsl.load(file).export(to, scenario=scenario, set=set).encode()])
