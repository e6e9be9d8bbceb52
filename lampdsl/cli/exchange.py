"""`import` and `export`."""

from collections.abc import Mapping
from pathlib import Path

import click

import lampdsl
from lampdsl.cli.options import PATH, model_file, variant_options
from lampdsl.cli.output import Output
from lampdsl.formats.exports import EXPORTS
from lampdsl.formats.files import check_writable

_out_option = click.option("-o", "--out", type=PATH, metavar="FILE", help="Default: standard output.")


@click.command("import")
@model_file
@_out_option
def import_(file: Path, out: Path | None) -> None:
    """Write an SBML model as .lamp text.

    What the language cannot express is refused by name. The other commands also take an SBML file as it is.
    """
    _output(file, out).write([lampdsl.import_sbml(file).encode()])


@click.command()
@model_file
@click.option(
    "--to", type=click.Choice(list(EXPORTS), case_sensitive=False), required=True, help="The format."
)
@variant_options
@_out_option
def export(file: Path, to: str, scenario: str | None, set: Mapping[str, str], out: Path | None) -> None:
    """Write a model in another format.

    What that format cannot express is refused by name.
    """
    _output(file, out).write([lampdsl.load(file).export(to, scenario=scenario, set=set).encode()])


def _output(file: Path, out: Path | None) -> Output:
    if out is None or out == Path("-"):
        return Output(None, None, None)
    check_writable(out, spare=[file])
    return Output(out, None, None)
