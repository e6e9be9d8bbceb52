"""`examples`."""

import os
from pathlib import Path

import click

from lampdsl.cli import console
from lampdsl.cli.options import PATH, files_under
from lampdsl.cli.paths import quoted
from lampdsl.errors import Diagnostic
from lampdsl.formats.files import write_file

_FIRST_EXAMPLE = "resource/lamprey.lamp"


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default="specs")
def examples(folder: Path) -> None:
    """Copy the bundled models into a folder (default: specs).

    A file that is already there is left as it is.
    """
    bundle = _bundle()
    for source in files_under(bundle):
        copy, content = folder / source.relative_to(bundle), source.read_bytes()
        if not os.path.lexists(copy):
            write_file(copy, [content], make_folders=True)
            console.say(f"wrote {copy}")
        elif _holds(copy, content):
            console.say(f"{copy} is up to date")
        else:
            message = f"kept {copy}, which differs from the bundled example"
            console.report(Diagnostic("W431", message, hint="for a fresh copy, name another folder"))
    console.say(f"\nTry: lampdsl simulate {quoted(folder / _FIRST_EXAMPLE)} --plot lamprey.png")


def _bundle() -> Path:
    """A wheel holds the specs inside the package; a checkout has them beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / "specs" if (package / "specs").is_dir() else package.parent / "specs"


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.is_file() and file.read_bytes() == content
    except OSError:
        return False
