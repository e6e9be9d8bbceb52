"""`check`."""

from collections.abc import Sequence
from pathlib import Path

import click

import lampdsl
from lampdsl.cli import console
from lampdsl.cli.options import all_models, model_paths
from lampdsl.errors import LampError
from lampdsl.errors.wording import counted


@click.command()
@model_paths
def check(paths: Sequence[Path]) -> int:
    """Report the errors and warnings of models.

    It runs nothing. Warnings alone leave the exit status 0.
    """
    status = 0
    for file in all_models(paths):
        try:
            warnings = lampdsl.load(file).check()
        except LampError as error:
            status = max(status, console.fail(error))
        else:
            console.report(*warnings)
            count = f", with {counted(len(warnings), 'warning')}" if warnings else ""
            console.say(f"{file}: ok{count}")
    return status
