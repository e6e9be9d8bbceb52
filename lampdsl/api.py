"""`load`, and the Model that it gives: the whole pipeline, with no logic of its own."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lampdsl.engine.changes import Given, prepare, with_changes_written_in
from lampdsl.engine.program import Program, load_program
from lampdsl.engine.settings import Options, refuse
from lampdsl.engine.simulation import run_from, run_grid
from lampdsl.engine.timeline import Timing
from lampdsl.errors import Diagnostic, LampWarning
from lampdsl.results import Result
from lampdsl.syntax.reading import read_source, source_from_text
from lampdsl.views.progress import Reporter, progress_reporter

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from lampdsl.analysis.invasion import Invasions
    from lampdsl.analysis.results import Equilibria


def load(path: str | os.PathLike[str]) -> Model:
    """Reads and checks a .lamp file. Raises ModelError with every fault that it finds."""
    return Model(load_program(read_source(path)))


def loads(text: str) -> Model:
    """Like `load`, from the text of a model."""
    return Model(load_program(source_from_text(text)))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A checked model, as its files stood when it was loaded. It cannot be changed.

    Its methods take `scenario`, the name of one, and `set`, which maps params, initial values and lets to
    numbers or to the text of expressions, and wins over the scenario.
    """

    _program: Program

    @property
    def name(self) -> str:
        return self._program.outline.name

    @property
    def doc(self) -> str:
        return self._program.outline.doc

    @property
    def params(self) -> tuple[str, ...]:
        return self._names("param")

    @property
    def states(self) -> tuple[str, ...]:
        return self._names("species", "state")

    @property
    def lets(self) -> tuple[str, ...]:
        return self._names("let")

    @property
    def scenarios(self) -> tuple[str, ...]:
        return self._program.outline.scenarios

    def check(self) -> tuple[Diagnostic, ...]:
        """The warnings: what is allowed, but is probably not meant."""
        from lampdsl.analysis.positivity import positivity_warnings

        return (*self._program.outline.warnings, *positivity_warnings(self._program.system))

    def compile(self, *, scenario: str | None = None, set: Given | None = None) -> str:
        """The text of a standalone NumPy module."""
        return with_changes_written_in(self._program, scenario, set).text

    def simulate(
        self,
        *,
        until: float | None = None,
        start: float | None = None,
        points: int | None = None,
        every: float | None = None,
        scenario: str | None = None,
        set: Given | None = None,
        method: str = "auto",
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        engine: str = "auto",
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> Result:
        """One run. With no `rtol`, it has six right digits or warns. Raises RunError if it fails."""
        options = Options(method, dt, rtol, atol, engine, threads)
        return self._run({}, scenario, set, Timing(start, until, points, every), options, progress)

    def sweep(
        self,
        vary: Mapping[str, ArrayLike],
        *,
        last_only: bool = False,
        until: float | None = None,
        start: float | None = None,
        points: int | None = None,
        every: float | None = None,
        scenario: str | None = None,
        set: Given | None = None,
        method: str = "auto",
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        engine: str = "auto",
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> Result:
        """A run for each combination of the values in `vary`. A member that fails is NaN from then on."""
        if isinstance(vary, Mapping) and not vary:
            refuse("a sweep needs a name to vary", "for one run, use simulate")
        options = Options(method, dt, rtol, atol, engine, threads)
        return self._run(
            vary, scenario, set, Timing(start, until, points, every, last_only), options, progress
        )

    def equilibria(
        self, *, scenario: str | None = None, set: Given | None = None, symbolic: bool = False, **options: Any
    ) -> Equilibria:
        """Every feasible equilibrium with its stability; with `symbolic`, also as closed forms."""
        from lampdsl.analysis.equilibria import find_equilibria

        return find_equilibria(*self._analysed(scenario, set), symbolic=symbolic, **options)

    def invade(self, *, scenario: str | None = None, set: Given | None = None, **options: Any) -> Invasions:
        """Each absent species' growth rate when rare, at each resident equilibrium."""
        from lampdsl.analysis.invasion import find_invasions

        return find_invasions(*self._analysed(scenario, set), **options)

    def portrait(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        scenario: str | None = None,
        set: Given | None = None,
        **options: Any,
    ) -> Figure:
        """Nullclines, flow, equilibria and trajectories in the plane of two states."""
        from lampdsl.views.portrait import draw_portrait

        return draw_portrait(*self._analysed(scenario, set), x, y, **options)

    def _run(
        self,
        vary: Mapping[str, ArrayLike],
        scenario: str | None,
        given: Given | None,
        timing: Timing,
        options: Options,
        progress: bool | Reporter | None,
    ) -> Result:
        with progress_reporter(progress, self.name) as report:
            batch = run_grid(prepare(self._program, scenario, given, vary), timing, options, report)
        for warning in batch.warnings:
            warnings.warn(LampWarning(warning), stacklevel=3)
        return Result(batch)

    def _analysed(self, scenario: str | None, given: Given | None) -> tuple[Any, Any]:
        program = with_changes_written_in(self._program, scenario, given)
        return program.system, partial(run_from, program)

    def _names(self, *kinds: str) -> tuple[str, ...]:
        return tuple(name for name, entry in self._program.outline.entries.items() if entry.kind in kinds)

    def __repr__(self) -> str:
        groups = {
            "states": self.states,
            "params": self.params,
            "lets": self.lets,
            "scenarios": self.scenarios,
        }
        lines = [
            f"  {kind}: {', '.join(names[:12])}{', …' * (len(names) > 12)}"
            for kind, names in groups.items()
            if names
        ]
        return "\n".join([f"Model {self.name}{f': {self.doc}' if self.doc else ''}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._program.recipe.sources[0].text[:10_000])}</pre>"
