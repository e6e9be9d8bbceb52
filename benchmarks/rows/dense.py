"""Dense: 50 Lotka-Volterra species that all meet, with the strength of their meetings swept."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

import lampdsl
from benchmarks.lampdsl_methods import QUIET, by_simulate, by_sweep
from benchmarks.measuring import Figure, Race, Target, cpu_time, uncached
from benchmarks.ode_solvers import diffrax_method, heyoka_method, numbalsoda_method
from benchmarks.ode_work import LADDER, Method, Values, one_by_one
from benchmarks.racing import Reference, race_methods, spread

SIZE, CHECKED = 50, 8
_draw = np.random.default_rng(1)
GROWTH, START = _draw.uniform(0.8, 1.2, SIZE).round(3), _draw.uniform(0.05, 0.5, SIZE).round(3)
EFFECTS = (_draw.normal(-0.04, 0.08, (SIZE, SIZE)) * (1 - np.eye(SIZE))).round(6)
STRENGTHS, TIMES, NAMES = np.linspace(0.8, 1.2, 256), np.linspace(0, 100, 101), [f"n{i}" for i in range(SIZE)]


def model_text() -> str:
    """Every term is written out, so the compiler has to find the matrix product."""
    lines = ["param p = 1", "time 0 to 100"]
    for i, name in enumerate(NAMES):
        meetings = " ".join(f"{effect:+.6f} * n{j}" for j, effect in enumerate(EFFECTS[i]) if j != i)
        lines.append(f"species {name} = {START[i]}")
        lines.append(f"{name}' = {name} * ({GROWTH[i]} + p * ({meetings.lstrip('+')}) - {name})")
    return "\n".join(lines)


def by_odeint() -> list[Method]:
    def run(strength: float, rtol: float, atol: float) -> Values:
        matrix = strength * EFFECTS - np.eye(SIZE)
        return odeint(lambda n, _: n * (GROWTH + matrix @ n), START, TIMES, rtol=rtol, atol=atol)

    return [one_by_one("a matrix product", run)]


def as_one_system() -> list[Method]:
    def solve(strengths: Values, rtol: float, atol: float) -> Values:
        def rates(_: float, flat: Values) -> Values:
            n = flat.reshape(-1, SIZE)
            return (n * (GROWTH + strengths[:, None] * (n @ EFFECTS.T) - n)).ravel()

        start = np.tile(START, len(strengths))
        found = solve_ivp(rates, TIMES[[0, -1]], start, "DOP853", TIMES, rtol=rtol, atol=atol).y
        return found.reshape(-1, SIZE, len(TIMES)).transpose(1, 0, 2)

    return [Method("DOP853, all members as one system", solve, len(STRENGTHS))]


def by_numbalsoda() -> list[Method]:
    def write_rates(t: float, n: Any, out: Any, strength: Any) -> None:
        for i in range(SIZE):
            total = 0.0
            for j in range(SIZE):
                total += EFFECTS[i, j] * n[j]
            out[i] = n[i] * (GROWTH[i] + strength[0] * total - n[i])

    return [numbalsoda_method("dop853", write_rates, START, TIMES)]


def by_heyoka(block: int) -> list[Method]:
    import heyoka

    def rates(_: Any, strength: Any, *n: Any) -> tuple[Any, ...]:
        totals = (heyoka.sum([a * x for a, x in zip(row, n, strict=True) if a]) for row in EFFECTS.tolist())
        return tuple(
            x * (r + strength * total - x) for x, r, total in zip(n, GROWTH.tolist(), totals, strict=True)
        )

    return [heyoka_method(rates, START, TIMES, [block], compact_mode=True)]


def by_diffrax() -> list[Method]:
    import diffrax
    import jax

    term = diffrax.ODETerm(lambda t, n, strength: n * (GROWTH + strength * (EFFECTS @ n) - n))
    return [diffrax_method("Tsit5", term, jax.numpy.asarray(START), TIMES, 32)]


def run() -> Iterator[Race | Figure]:
    lsoda = by_odeint()[0]
    reference = Reference(STRENGTHS, lsoda.arrange(lsoda.solve(spread(STRENGTHS, CHECKED), 1e-13, 1e-15)))
    model, peers = lampdsl.loads(model_text()), {"numbalsoda": by_numbalsoda, "odeint": by_odeint}

    solvers = {
        "lampdsl": lambda: [by_simulate(model, "p", NAMES, TIMES, LADDER)],
        "heyoka": lambda: by_heyoka(1),
    }
    what = f"{SIZE} species that all meet: one run, with `rtol`"
    yield Race(what, race_methods(solvers | peers, reference), Target(0.7), Target(2))

    sweep = by_sweep(model, "p", NAMES, TIMES, "auto")
    solvers = {"lampdsl": lambda: [sweep], "heyoka": lambda: by_heyoka(8)}
    solvers |= {"solve_ivp": as_one_system, "Diffrax": by_diffrax}
    yield Race("The same: a member of 256", race_methods(solvers | peers, reference), Target(3), Target(8))

    model, start = lampdsl.loads(uncached(model_text())), cpu_time()
    model.sweep({"p": STRENGTHS}, rtol=1e-7, **QUIET)
    yield Figure("The first such sweep, which compiles the model", cpu_time() - start, "s", 3)
