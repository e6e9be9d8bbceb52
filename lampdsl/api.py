"""`load`, and the Model that it gives: the whole pipeline, with no logic of its own."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lampdsl.engine.changes import Given, Scenarios, prepare_each, with_changes_written_in
from lampdsl.engine.program import Program, load_program
from lampdsl.engine.settings import Options, refuse
from lampdsl.engine.simulation import run_from, run_grid
from lampdsl.engine.timeline import Timing
from lampdsl.errors import Diagnostic, LampWarning
from lampdsl.formats.sbml.importing import read_model, read_sbml
from lampdsl.results import Result
from lampdsl.syntax.reading import source_from_text
from lampdsl.views.progress import Reporter, progress_reporter

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from lampdsl.analysis.claims.verdicts import Verdicts
    from lampdsl.analysis.continuation.axes import Vary
    from lampdsl.analysis.fitting.tables import Choices, Data
    from lampdsl.analysis.results import Equilibria, Invasions
    from lampdsl.analysis.sensitivity.question import Vary as Names
    from lampdsl.analysis.survey import Ranges
    from lampdsl.views.bifurcations import Diagram, RegimeMap
    from lampdsl.views.fits import Fit
    from lampdsl.views.report.page import Report
    from lampdsl.views.sensitivities import GlobalSensitivity, LocalSensitivity


def load(path: str | os.PathLike[str]) -> Model:
    """Reads and checks a .lamp or SBML file. Raises ModelError with every fault that it finds."""
    return Model(load_program(read_model(path)))


def import_sbml(path: str | os.PathLike[str]) -> str:
    """The checked .lamp text of an SBML file. Raises ModelError if the language cannot express the model."""
    return load_program(read_sbml(path)).recipe.sources[0].text


def loads(text: str) -> Model:
    """Like `load`, from the text of a model."""
    return Model(load_program(source_from_text(text)))


def report(
    *models: Model, title: str | None = None, seed: int | None = None, progress: bool | Reporter | None = None
) -> Report:
    """One self-contained HTML page with the equations, claims, figures, params and equilibria of the models."""
    from lampdsl.views.report.page import make_report

    if not models or not all(isinstance(model, Model) for model in models):
        refuse("a report needs one or more models", 'write `lampdsl.report(lampdsl.load("model.lamp"))`')
    with progress_reporter(progress, "Report") as advance:
        return make_report([model._program for model in models], title, seed, advance)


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

    def export(self, to: str, *, scenario: str | None = None, set: Given | None = None) -> str:
        """The model's text in another format, "sbml" or "latex". Raises ModelError if it cannot be."""
        from lampdsl.formats.exports import exported

        return exported(with_changes_written_in(self._program, scenario, set).system, to)

    def simulate(
        self,
        *,
        until: float | None = None,
        start: float | None = None,
        points: int | None = None,
        every: float | None = None,
        scenario: Scenarios = None,
        set: Given | None = None,
        runs: int | None = None,
        seed: int | None = None,
        summary: bool = False,
        method: str = "auto",
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        engine: str = "auto",
        threads: int | None = None,
        client: Client | str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | Reporter | None = None,
    ) -> Result:
        """One run, or `runs` of a random model, or their `summary`. A list of scenarios runs each of them.

        With no `rtol`, an ODE has six right digits or warns. Raises RunError if every run fails.
        """
        options = Options(method, dt, rtol, atol, engine, threads, runs, seed, summary, client, checkpoint)
        return self._run(None, scenario, set, Timing(start, until, points, every), options, progress)

    def sweep(
        self,
        vary: Mapping[str, ArrayLike],
        *,
        last_only: bool = False,
        until: float | None = None,
        start: float | None = None,
        points: int | None = None,
        every: float | None = None,
        scenario: Scenarios = None,
        set: Given | None = None,
        runs: int | None = None,
        seed: int | None = None,
        summary: bool = False,
        method: str = "auto",
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        engine: str = "auto",
        threads: int | None = None,
        client: Client | str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | Reporter | None = None,
    ) -> Result:
        """A run for each combination of the values in `vary`. A member that fails is NaN from then on."""
        options = Options(method, dt, rtol, atol, engine, threads, runs, seed, summary, client, checkpoint)
        return self._run(
            vary, scenario, set, Timing(start, until, points, every, last_only), options, progress
        )

    def stream(
        self,
        path: str | os.PathLike[str],
        vary: Mapping[str, ArrayLike] | None = None,
        *,
        columns: Iterable[str] = (),
        **options: Any,
    ) -> Mapping[str, str | float]:
        """Writes a sweep, or without `vary` a simulation, to a .csv, .tsv, .parquet or .nc file as it goes.

        It takes the options of `sweep`, and returns the settings that were used, the seed among them.
        """
        from lampdsl.views.streams import stream_to_file

        return stream_to_file(self._program, path, vary, columns, options)

    def equilibria(
        self,
        *,
        scenario: str | None = None,
        set: Given | None = None,
        symbolic: bool = False,
        box: Ranges | None = None,
        time_limit: float = 30.0,
    ) -> Equilibria:
        """Every feasible equilibrium with its stability; with `symbolic`, also as closed forms.

        `box` gives ranges of states in which to prove that none is missing, if the rates are not algebraic.
        """
        from lampdsl.analysis.equilibria import find_equilibria

        system, run = self._analysed(scenario, set)
        return find_equilibria(system, run, symbolic=symbolic, box=box, time_limit=time_limit)

    def invade(
        self,
        *,
        scenario: str | None = None,
        set: Given | None = None,
        box: Ranges | None = None,
        time_limit: float = 30.0,
    ) -> Invasions:
        """Each absent species' growth rate when rare, at each resident equilibrium."""
        from lampdsl.analysis.invasion import find_invasions

        return find_invasions(*self._analysed(scenario, set), box=box, time_limit=time_limit)

    def portrait(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        scenario: str | None = None,
        set: Given | None = None,
        box: Ranges | None = None,
        at: Mapping[str, float] | None = None,
        until: float | None = None,
        time_limit: float = 30.0,
    ) -> Figure:
        """Nullclines, flow, equilibria and trajectories in the plane of two states.

        `box` gives the axes' ranges, `at` the values of the other states, and `until` the trajectories' end.
        """
        from lampdsl.views.portrait import draw_portrait

        system, run = self._analysed(scenario, set)
        return draw_portrait(system, run, x, y, box=box, at=at, until=until, time_limit=time_limit)

    def bifurcate(
        self,
        vary: Vary,
        *,
        scenario: str | None = None,
        set: Given | None = None,
        until: float | None = None,
        time_limit: float = 30.0,
    ) -> Diagram | RegimeMap:
        """With one name in `vary`, branches of equilibria and their bifurcations; with two, a map of regimes.

        `vary` maps each name to (low, high) or (low, high, count). A name alone takes its declared range.
        """
        from lampdsl.views.bifurcations import bifurcate

        return bifurcate(self._program, vary, scenario, set, until, time_limit)

    def sensitivity(
        self,
        of: str,
        *,
        global_: bool = False,
        vary: Names = None,
        samples: int | None = None,
        scenario: str | None = None,
        set: Given | None = None,
        start: float | None = None,
        until: float | None = None,
        runs: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> LocalSensitivity | GlobalSensitivity:
        """The elasticities of a measure such as "peak(I)", or with `global_` its Sobol indices.

        `vary` lists params and states, or maps them to ranges. By default it is every param that can serve.
        """
        from lampdsl.views.sensitivities import Request, sensitivity

        request = Request(vary, global_, samples, scenario, set, start, until, runs, seed, threads)
        return sensitivity(self._program, of, request, progress)

    def fit(
        self,
        data: Data,
        free: str | Iterable[str],
        *,
        scale: str = "linear",
        columns: Choices | None = None,
        where: Choices | None = None,
        time: str | None = None,
        value: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        order: str | None = None,
        missing: str | None = None,
        dates: str | None = None,
        scenario: str | None = None,
        set: Given | None = None,
        start: float | None = None,
        until: float | None = None,
        bounded: bool = False,
        starts: int = 1024,
        seed: int = 0,
        method: str = "auto",
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        engine: str = "auto",
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> Fit:
        """Least squares for the params and initial values in `free`, from many starts within their ranges.

        `data` is a file, a DataFrame or a mapping of columns. `columns` maps states and lets to its columns,
        and `where` its columns to the values that choose rows.
        """
        from lampdsl.analysis.fitting.estimation import Request, estimate
        from lampdsl.analysis.fitting.tables import Reading
        from lampdsl.views.fits import Fit

        program = with_changes_written_in(self._program, scenario, set)
        reading = Reading(columns, where, time, value, sheet, decimal, order, missing, dates)
        options = Options(method, dt, rtol, atol, engine, threads, seed=seed)
        request = Request(free, scale, start, until, starts, bounded, options)
        with progress_reporter(progress, f"Fitting {self.name}") as report:
            found = estimate(program, data, reading, request, report)
        for warning in found.warnings:
            warnings.warn(LampWarning(warning), stacklevel=2)
        return Fit(**vars(found))

    def verify(
        self,
        *,
        runs: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> Verdicts:
        """The verdict on each claim, with the values found. One that cannot be evaluated is not ok."""
        from lampdsl.analysis.claims.judging import verify

        with progress_reporter(progress, self.name) as report:
            return verify(self._program, runs, seed, threads, report)

    def figures(
        self, *, seed: int | None = None, progress: bool | Reporter | None = None
    ) -> dict[str, Figure]:
        """The figures that the model declares, by their texts."""
        from lampdsl.views.declared.drawing import draw_all

        with progress_reporter(progress, self.name) as report:
            return draw_all(self._program, seed, report)

    def _run(
        self,
        vary: Mapping[str, ArrayLike] | None,
        scenario: Scenarios,
        given: Given | None,
        timing: Timing,
        options: Options,
        progress: bool | Reporter | None,
    ) -> Result:
        with progress_reporter(progress, self.name) as report:
            batch = run_grid(prepare_each(self._program, scenario, given, vary), timing, options, report)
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
        from lampdsl.views.report.markup import notebook_html

        return notebook_html(self._program.system)

    def _repr_latex_(self) -> str:
        from lampdsl.formats.typesetting.manuscript import one_formula

        return one_formula(self._program.system)
