"""`explain`."""

import textwrap
from typing import TYPE_CHECKING

import click

from lampdsl.cli import console
from lampdsl.errors import Diagnostic, UsageError

if TYPE_CHECKING:
    from lampdsl.errors.catalogue import Entry

_WIDTH = 80


@click.command()
@click.argument("code", required=False)
def explain(code: str | None) -> None:
    """Explain an error code such as E201, or list them all."""
    from lampdsl.errors import catalogue

    if code is None:
        console.say("\n".join(f"{entry.code}  {entry.title}" for entry in catalogue.entries()))
    elif entry := catalogue.entry(code) or catalogue.entry(f"E{code}"):
        console.say("\n\n".join(_paragraphs(entry)))
    else:
        raise UsageError(
            Diagnostic("E430", f"there is no code `{code}`", hint="`lampdsl explain` lists them")
        )


def _paragraphs(entry: "Entry") -> list[str]:
    def block(heading: str, text: str) -> str:
        return f"{heading}\n\n{textwrap.indent(text.strip(), '    ')}"

    paragraphs = [f"{entry.code}: {entry.title}"]
    paragraphs += [
        text if text.startswith(" ") else textwrap.fill(text, _WIDTH, break_on_hyphens=False)
        for text in entry.text.strip().split("\n\n")
    ]
    if entry.example:
        paragraphs.append(
            block(f"For example, `lampdsl {entry.command}`, where model.lamp is", entry.example)
        )
    paragraphs += [
        f"Here {{{text}}} stands for `{text}` written {n:,} times." for text, n in entry.repeat.items()
    ]
    paragraphs += [block(f"and {name} is", text) for name, text in entry.files.items()]
    if entry.fixed:
        paragraphs.append(block("Mended:", entry.fixed))
    return paragraphs
