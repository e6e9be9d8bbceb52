"""Paths on the command line.

Windows' shells leave `*`, `?` and `~` to the program. Click would expand them, and brackets too, in every
argument, even in `--set N[1]=2` and in the name of an output. So that is off, and only paths are expanded.
"""

import glob
import os
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from lampdsl.runtime import windows


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if windows.IS_WINDOWS and isinstance(value, str) and not os.path.lexists(value):
            if re.match(r"~($|[\\/])", value):
                value = os.path.expanduser(value)  # noqa: PTH111 (Path.expanduser can raise)
            value = os.path.expandvars(value)
            if isinstance(param, click.Argument) and param.nargs == 1:
                value, *others = _matches(value)
                if others:
                    self.fail(f"it takes one file, and both {value} and {others[0]} match", param, ctx)
        return super().convert(value, param, ctx)


PATH = _Path(path_type=Path, readable=False)


def expanded(context: click.Context, argument: click.Parameter, paths: Iterable[Path]) -> tuple[Path, ...]:
    """Is the callback of an argument that takes many paths."""
    return tuple(Path(match) for path in paths for match in _matches(str(path)))


def quoted(path: Path) -> str:
    """Writes it for the user's shell. cmd.exe knows no single quotes."""
    if not windows.IS_WINDOWS:
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w\\/:.-]+", str(path)) else f'"{path}"'


def _matches(pattern: str) -> list[str]:
    """Brackets are ordinary characters, as in Windows' own commands."""
    if not (windows.IS_WINDOWS and {"*", "?"} & set(pattern)):
        return [pattern]
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True)) or [pattern]  # noqa: PTH207
