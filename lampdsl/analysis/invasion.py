"""Whether each absent species can grow when rare, at each equilibrium of the others."""

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr, S

from lampdsl.analysis import jobs
from lampdsl.analysis.arithmetic.exact import sign_of
from lampdsl.analysis.equilibria import order, summary
from lampdsl.analysis.field import VectorField
from lampdsl.analysis.linearisation import linearise
from lampdsl.analysis.results import Equilibrium, Invasion, Invasions, Run
from lampdsl.analysis.roots.found import Root
from lampdsl.analysis.spectrum import blocks
from lampdsl.analysis.stability import attempts, block_spectrum, judge
from lampdsl.analysis.survey import TIME_LIMIT, Budget, Ranges, checked_ranges, prepared, survey
from lampdsl.errors import RunError
from lampdsl.model.system import System

# With more, a formula in the params alone is too long to read.
_MOST_RESIDENTS = 3


def find_invasions(
    system: System, run: Run, *, box: Ranges | None = None, time_limit: float = TIME_LIMIT
) -> Invasions:
    """The options are those of `find_equilibria`."""
    found = survey(system, run, _invasions_at, checked_ranges(system, box, "box"), time_limit)
    pairs = sorted(
        (pair for outcome in found.outcomes for pair in outcome.judged), key=lambda pair: order(pair[0])
    )
    residents = summary(found, [resident for resident, _ in pairs])
    invasions = [invasion for _, each in pairs for invasion in each]
    notes = list(residents.notes)
    if residents.families:
        notes.append("Families of equilibria are left out: `equilibria` lists them.")
    if invasions:
        invasions = _with_formulas(system, found.vector_field, invasions, Budget(time_limit))
    return Invasions(invasions=tuple(invasions), residents=residents, notes=tuple(notes))


def _invasions_at(field: VectorField, root: Root) -> tuple[Equilibrium, list[Invasion]]:
    """Absent species that make more of each other grow as one, at the leading eigenvalue of their block."""
    resident = judge(field, root)
    unchanging = {index for index, rate in enumerate(field.rates) if rate == 0}
    absent = {index for index in field.species if sign_of(root.point[index]) == 0} - unchanging
    for point in attempts(root.point):
        sides = linearise(field, point).sides
        groups = blocks(absent, {place for side in sides for place in side})
        spectra = [block_spectrum(sides, group)[0] for group in groups]
        if all(spectrum.proved for spectrum in spectra):
            break
    return resident, [
        Invasion(
            resident=resident,
            invaders=tuple(field.names[index] for index in group),
            growth_rate=spectrum.eigenvalues[0].real,
            outcome="invades"
            if spectrum.growing
            else "fails"
            if spectrum.decaying == len(group)
            else "neutral",
        )
        for group, spectrum in zip(groups, spectra, strict=True)
    ]


def _with_formulas(
    system: System, numeric: VectorField, invasions: list[Invasion], budget: Budget
) -> list[Invasion]:
    """In the params alone where that is short, and else in the residents' densities too."""
    try:
        field, _ = prepared(system, budget, symbolic=True)
    except RunError:
        field = numeric
    plain = budget.spend(0.7, _in_densities, field, invasions)
    invasions = [
        replace(invasion, formula=f) for invasion, f in zip(invasions, plain, strict=False)
    ] + invasions[len(plain) :]
    faces = [_face(field, invasion.resident) for invasion in invasions]
    few = [face for face in dict.fromkeys(faces) if len(field.states) - len(face) <= _MOST_RESIDENTS]
    outcomes = budget.spend(0.2, jobs.closed_forms, field, few) if field.symbolic else []
    closed = {outcome.face: outcome.judged for outcome in outcomes}
    for position, (invasion, face) in enumerate(zip(invasions, faces, strict=True)):
        name, *others = invasion.invaders
        state = list(invasion.resident.state.values())
        fitting = [
            f
            for f in closed.get(face, ())
            if name in f.growth and not others and jobs.matches(f, field, state)
        ]
        if fitting:
            invasions[position] = replace(invasion, formula=fitting[0].growth[name])
    return invasions


def _face(field: VectorField, resident: Equilibrium) -> frozenset[int]:
    values = list(resident.state.values())
    return frozenset(index for index in field.species if values[index] == 0)


def _in_densities(field: VectorField, invasions: list[Invasion]) -> Iterator[Expr | None]:
    index = {name: position for position, name in enumerate(field.names)}
    for invasion in invasions:
        zeros = {field.states[i]: S.Zero for i in _face(field, invasion.resident)}
        group = [index[name] for name in invasion.invaders]
        slopes = [field.jacobian.get((i, j), S.Zero).xreplace(zeros) for i in group[:2] for j in group[:2]]
        if len(group) > 2 or any(slope.has(S.NaN, S.ComplexInfinity, S.Infinity) for slope in slopes):
            yield None
        elif len(group) == 1:
            yield slopes[0]
        else:
            a, b, c, d = slopes
            yield (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
