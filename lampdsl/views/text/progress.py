"""A progress bar that appears only on work that lasts, and only where someone can see it."""

import html
import importlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from lampdsl.runtime import windows

Reporter = Callable[[float], None]
_Draw = Callable[[str, float], None]

_PATIENCE_SECONDS = 0.5
_SECONDS_BETWEEN_FRAMES = 0.08
_COMPILING = "Compiling the solvers (first use only)"


@contextmanager
def progress_reporter(progress: bool | Reporter | None, label: str) -> Iterator[Reporter]:
    """Yields a function of the fraction done. NaN means that the work is waiting for a compilation.

    `progress` is None for a bar where one is of use, True for a bar at once, False for none, or a function
    that is told the fractions (never NaN) instead.
    """
    if callable(progress):
        yield lambda fraction: None if math.isnan(fraction) else progress(fraction)
        return
    notebook = _in_notebook()
    if not (progress or (progress is None and (notebook or _on_terminal()))):
        yield lambda fraction: None
        return

    open_bar: Callable[[], AbstractContextManager[_Draw]] = _notebook_bar if notebook else _terminal_bar
    next_frame: float | None = None
    draw: _Draw | None = None
    with ExitStack() as shown:

        def report(fraction: float) -> None:
            nonlocal draw, next_frame
            if next_frame is None:  # Counted from here, as imports before the first report are no work.
                next_frame = time.monotonic() + (0 if progress else _PATIENCE_SECONDS)
            # Work that ends before its bar is due gets none.
            if time.monotonic() < next_frame or (draw is None and fraction >= 1 and not progress):
                return
            draw = draw or shown.enter_context(open_bar())
            draw(_COMPILING if math.isnan(fraction) else label, fraction)
            next_frame = time.monotonic() + _SECONDS_BETWEEN_FRAMES

        yield report


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar() -> Iterator[_Draw]:
    with windows.escape_codes(sys.stderr) as are_obeyed, _rich_bar(are_obeyed) as draw:
        yield draw


@contextmanager
def _rich_bar(has_escape_codes: bool) -> Iterator[_Draw]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        # Rich would judge the console by standard output, which may be redirected.
        console=Console(stderr=True, legacy_windows=False if has_escape_codes else None),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    # A task cannot lose its total, so waiting and working are two tasks that take turns.
    waiting, working = (bar.add_task("", total=total, visible=False) for total in (None, 1))

    def draw(label: str, fraction: float) -> None:
        known = not math.isnan(fraction)
        bar.update(waiting, description=label, visible=not known)
        bar.update(working, description=label, visible=known, completed=fraction if known else None)
        bar.refresh()

    with bar:
        yield draw


@contextmanager
def _notebook_bar() -> Iterator[_Draw]:
    # Rich would need ipywidgets here; the browser's own bar needs nothing.
    display = importlib.import_module("IPython.display")
    handle = display.display(display.HTML(""), display_id=True)

    def draw(label: str, fraction: float) -> None:
        value = "" if math.isnan(fraction) else f' value="{fraction:.3f}"'
        handle.update(display.HTML(f"<progress{value}></progress> {html.escape(label)}"))

    try:
        yield draw
    finally:
        handle.update(display.HTML(""))
