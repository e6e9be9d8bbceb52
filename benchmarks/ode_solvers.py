"""Each solver with its plausible methods, called as an expert in it would.

A peer is imported only where it is used, so that the others can race without it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

import lampdsl
from benchmarks.lampdsl_methods import by_sweep
from benchmarks.ode_work import Method, OdeWork, Rates, Values, one_by_one

_MAX_STEPS = 200_000
# heyoka's tolerance only sets its order, so its ladder has one rung for each.
_ORDERS = [1.01 * math.exp(-2 * (order - 1)) for order in range(5, 16)]


def lampdsl_methods(work: OdeWork) -> list[Method]:
    model, methods = lampdsl.load(work.model), ("auto", "rodas5p" if work.stiff else "dop853")
    return [by_sweep(model, work.param, [*work.initial], work.times, method) for method in methods]


def _on_floats(function: Callable[..., Any], value: float) -> Callable[[float, Values], Any]:
    # Python's floats are several times faster than NumPy's scalars.
    return lambda t, y: function(t, value, *y.tolist())


def solve_ivp_method(work: OdeWork, name: str) -> Method:
    def run(value: float, rtol: float, atol: float) -> Values:
        jacobian = {} if name in ("RK45", "DOP853") else {"jac": _on_floats(work.jacobian, value)}
        span, rates = work.times[[0, -1]], _on_floats(work.rates(math), value)
        return solve_ivp(rates, span, work.start, name, work.times, rtol=rtol, atol=atol, **jacobian).y.T

    return one_by_one(name, run)


def solve_ivp_methods(work: OdeWork) -> list[Method]:
    return [solve_ivp_method(work, "LSODA" if work.stiff else "DOP853")]


def odeint_methods(work: OdeWork) -> list[Method]:
    start = list(work.initial.values())

    def method(name: str, exact: bool) -> Method:
        def run(value: float, rtol: float, atol: float) -> Values:
            rates, jacobian = (
                _on_floats(work.rates(math), value),
                _on_floats(work.jacobian, value) if exact else None,
            )
            return odeint(
                rates, start, work.times, Dfun=jacobian, rtol=rtol, atol=atol, mxstep=_MAX_STEPS, tfirst=True
            )

        return one_by_one(name, run)

    return [method("LSODA, exact Jacobian", exact=True), method("LSODA", exact=False)]


def sbml_of(text: str) -> str:
    """Translates Antimony."""
    import antimony

    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(text) < 0:
        raise ValueError(antimony.getLastError())
    return antimony.getSBMLString(antimony.getMainModuleName())


def roadrunner_methods(work: OdeWork) -> list[Method]:
    import roadrunner

    sbml = sbml_of(work.antimony)

    def method(name: str, integrator: str, **settings: float) -> Method:
        runner: Any = roadrunner.RoadRunner(sbml)
        runner.timeCourseSelections = list(work.initial)
        runner.setIntegrator(integrator)
        for key, value in settings.items():
            runner.integrator.setValue(key, value)
        model = runner.model

        def solve(values: Values, rtol: float, atol: float) -> Values:
            if integrator == "rk45":
                runner.integrator.epsilon = rtol
            else:
                runner.integrator.relative_tolerance = rtol
                runner.integrator.absolute_tolerance = atol
            rows = np.empty((len(values), len(work.times), len(work.initial)))
            for index, value in enumerate(values.tolist()):
                model.reset()
                model.setValue(work.param, value)
                rows[index] = runner.simulate(work.times[0], work.times[-1], len(work.times))
            return rows.transpose(2, 0, 1)

        return Method(name, solve)

    bdf = method("CVODE BDF", "cvode", stiff=True, maximum_num_steps=_MAX_STEPS)
    adams = method("CVODE Adams", "cvode", stiff=False, maximum_num_steps=_MAX_STEPS)
    fehlberg = method("rk45", "rk45", variable_step_size=False, maximum_time_step=float(work.times[1]))
    return [bdf] if work.stiff else [bdf, adams, fehlberg]


def diffrax_methods(work: OdeWork) -> list[Method]:
    import diffrax
    import jax

    # A tuple of scalars, rather than an array, gives XLA loops over the members that it can vectorise.
    term = diffrax.ODETerm(lambda t, y, value: work.rates(jax.numpy)(t, value, *y))
    start = tuple(map(jax.numpy.asarray, work.start))
    # Side by side, explicit steps are so cheap that they win on a stiff model too.
    return [
        diffrax_method(name, term, start, work.times, 256)
        for name in ("Tsit5", "Bosh3" if work.stiff else "Dopri8")
    ]


def diffrax_method(name: str, term: Any, start: Any, times: Values, block: int) -> Method:
    """`start` is a tuple of scalars, or an array."""
    import diffrax
    import jax

    def run(value: Any, rtol: Any, atol: Any) -> Any:
        return diffrax.diffeqsolve(
            term,
            getattr(diffrax, name)(),
            t0=times[0],
            t1=times[-1],
            dt0=None,
            y0=start,
            args=value,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
            adjoint=diffrax.ForwardMode(),  # A plain loop, with no checkpoints kept for gradients.
            max_steps=_MAX_STEPS,
            throw=False,
        ).ys

    run_block = jax.jit(jax.vmap(run, in_axes=(0, None, None)))

    def solve(values: Values, rtol: float, atol: float) -> list[Any]:
        return jax.block_until_ready([run_block(part, rtol, atol) for part in _in_blocks(values, block)])

    def arrange(found: list[Any]) -> Values:
        return (
            np.concatenate(found, axis=1)
            if isinstance(start, tuple)
            else np.concatenate(found).transpose(2, 0, 1)
        )

    return Method(f"{name}, vmap of {block}", solve, block, arrange=arrange)


def _in_blocks(values: Values, block: int) -> Values:
    """The last block is filled up with the first values."""
    return np.resize(values, (-(-len(values) // block), block))


def heyoka_methods(work: OdeWork, blocks: Sequence[int] = (8, 4, 16, 32)) -> list[Method]:
    import heyoka

    return [heyoka_method(work.rates(heyoka), work.start, work.times, blocks)]


def heyoka_method(
    rates: Rates, start: Values, times: Values, blocks: Sequence[int], **options: bool
) -> Method:
    """A block of 1 is the plain integrator, and any other that of batches."""
    import heyoka

    heyoka.set_nthreads(1)
    states = heyoka.make_vars(*(f"y{i}" for i in range(len(start))))
    system = list(zip(states, rates(heyoka.time, heyoka.par[0], *states), strict=True))
    block, *others = blocks
    starts, grid = np.tile(start[:, None], block), np.tile(times[:, None], block)

    @cache
    def integrator(tolerance: float) -> Any:
        kind, first = (
            (heyoka.taylor_adaptive, start) if block == 1 else (heyoka.taylor_adaptive_batch, starts)
        )
        return kind(system, first, tol=tolerance, fast_math=True, **options)

    def run(value: float, tolerance: float, _: float) -> Values:
        solver = integrator(tolerance)
        solver.time, solver.state[:], solver.pars[0] = 0.0, start, value
        return solver.propagate_grid(times)[-1]

    def solve(values: Values, tolerance: float, _: float) -> list[Values]:
        solver, found = integrator(tolerance), []
        state, params = solver.state, solver.pars
        for part in _in_blocks(values, block):
            solver.set_time(0.0)
            state[:], params[0] = starts, part
            found.append(solver.propagate_grid(grid)[-1])
        return found

    def arrange(found: list[Values]) -> Values:
        return np.concatenate(found, axis=2).transpose(1, 2, 0)

    if block == 1:
        return one_by_one("Taylor", run, _ORDERS)
    other_blocks = [heyoka_method(rates, start, times, [other], **options) for other in others]
    return Method(f"Taylor, batches of {block}", solve, block, other_blocks, _ORDERS, arrange)


def numbalsoda_methods(work: OdeWork) -> list[Method]:
    import numba
    from numba.np.unsafe.ndarray import to_fixed_tuple

    rates, count = numba.njit(work.rates(math), fastmath=True, error_model="numpy"), len(work.initial)

    def write_rates(t: float, y: Any, out: Any, param: Any) -> None:
        found = rates(t, param[0], *to_fixed_tuple(numba.carray(y, count), count))
        for i in range(count):
            out[i] = found[i]

    return [numbalsoda_method("lsoda" if work.stiff else "dop853", write_rates, work.start, work.times)]


def numbalsoda_method(name: str, write_rates: Callable[..., None], start: Values, times: Values) -> Method:
    import numba
    import numbalsoda

    rates = numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")(write_rates)
    solve = getattr(numbalsoda, name)

    def run(value: float, rtol: float, atol: float) -> Values:
        return solve(rates.address, start, times, np.array([value]), rtol, atol, _MAX_STEPS)[0]

    return one_by_one(name, run)


# Ours comes first.
SOLVERS: dict[str, Callable[[OdeWork], list[Method]]] = {
    "lampdsl": lampdsl_methods,
    "heyoka": heyoka_methods,
    "numbalsoda": numbalsoda_methods,
    "libRoadRunner": roadrunner_methods,
    "Diffrax": diffrax_methods,
    "odeint": odeint_methods,
    "solve_ivp": solve_ivp_methods,
}
