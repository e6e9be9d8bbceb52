"""`check`."""

from collections.abc import Sequence
from pathlib import Path

import click

import lampdsl
from lampdsl.cli import console
from lampdsl.cli.options import model_paths, models_under
from lampdsl.errors import LampError


@click.command()
@model_paths
def check(paths: Sequence[Path]) -> int:
    """Report the errors and warnings of models, without running them.

    Warnings alone leave the exit status 0.
    """
    status = 0
    for file in dict.fromkeys(file for path in paths for file in models_under(path)):
        try:
            warnings = lampdsl.load(file).check()
        except LampError as error:
            status = max(status, console.fail(error))
        else:
            console.report(*warnings)
            count = f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
            console.say(f"{file}: ok{count}")
    return status
