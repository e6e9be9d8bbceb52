"""Each solver with its plausible methods, called as an expert in it would."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import antimony
import diffrax
import jax
import numpy as np
import roadrunner
from scipy.integrate import odeint, solve_ivp

import lampdsl
from benchmarks.ode_work import Method, OdeWork, Values

jax.config.update("jax_enable_x64", True)

_MAX_STEPS = 200_000


def lampdsl_methods(work: OdeWork) -> list[Method]:
    model = lampdsl.load(work.model)

    def method(name: str) -> Method:
        def solve(values: Values, rtol: float, atol: float) -> list[Values]:
            grid = model.sweep(
                {work.param: values},
                until=work.times[-1],
                points=len(work.times),
                method=name,
                rtol=rtol,
                atol=atol,
                engine="native",
                threads=1,
                progress=False,
            )
            return [grid[state] for state in work.initial]

        return Method(name, solve, block=len(work.values))

    return [method(name) for name in ("auto", "rodas5p" if work.stiff else "dop853")]


def _one_by_one(name: str, run: Callable[[float, float, float], Values]) -> Method:
    """`run` gives one member's values, of shape (times, states)."""

    def solve(values: Values, rtol: float, atol: float) -> Values:
        return np.array([run(value, rtol, atol) for value in values.tolist()]).transpose(2, 0, 1)

    return Method(name, solve)


def _on_floats(function: Callable[..., Any], value: float) -> Callable[[float, Values], Any]:
    # Python's floats are several times faster than NumPy's scalars.
    return lambda t, y: function(t, value, *y.tolist())


def solve_ivp_method(work: OdeWork, name: str) -> Method:
    def run(value: float, rtol: float, atol: float) -> Values:
        jacobian = {} if name in ("RK45", "DOP853") else {"jac": _on_floats(work.jacobian, value)}
        span, start = work.times[[0, -1]], np.array(list(work.initial.values()), float)
        rates = _on_floats(work.rates, value)
        return solve_ivp(rates, span, start, name, work.times, rtol=rtol, atol=atol, **jacobian).y.T

    return _one_by_one(name, run)


def solve_ivp_methods(work: OdeWork) -> list[Method]:
    names = ("LSODA", "BDF", "Radau") if work.stiff else ("LSODA", "DOP853", "RK45")
    return [solve_ivp_method(work, name) for name in names]


def odeint_methods(work: OdeWork) -> list[Method]:
    start = list(work.initial.values())

    def method(name: str, exact: bool) -> Method:
        def run(value: float, rtol: float, atol: float) -> Values:
            rates, jacobian = (
                _on_floats(work.rates, value),
                _on_floats(work.jacobian, value) if exact else None,
            )
            return odeint(
                rates, start, work.times, Dfun=jacobian, rtol=rtol, atol=atol, mxstep=_MAX_STEPS, tfirst=True
            )

        return _one_by_one(name, run)

    return [method("LSODA, exact Jacobian", exact=True), method("LSODA", exact=False)]


def roadrunner_methods(work: OdeWork) -> list[Method]:
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(work.antimony) < 0:
        raise ValueError(antimony.getLastError())
    sbml = antimony.getSBMLString(antimony.getMainModuleName())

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
    # A tuple of scalars, rather than an array, gives XLA loops over the members that it can vectorise.
    term = diffrax.ODETerm(lambda t, y, value: tuple(work.rates(t, value, *y)))
    start = tuple(jax.numpy.asarray(float(value)) for value in work.initial.values())

    def method(name: str, block: int, other_blocks: tuple[int, ...] = ()) -> Method:
        def run(value: Any, rtol: Any, atol: Any) -> Any:
            return diffrax.diffeqsolve(
                term,
                getattr(diffrax, name)(),
                t0=work.times[0],
                t1=work.times[-1],
                dt0=None,
                y0=start,
                args=value,
                saveat=diffrax.SaveAt(ts=work.times),
                stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
                adjoint=diffrax.ForwardMode(),  # A plain loop, with no checkpoints kept for gradients.
                max_steps=_MAX_STEPS,
                throw=False,
            ).ys

        run_block = jax.jit(jax.vmap(run, in_axes=(0, None, None)))

        def solve(values: Values, rtol: float, atol: float) -> Values:
            blocks = np.resize(values, (-(-len(values) // block), block))
            return np.concatenate([run_block(part, rtol, atol) for part in blocks], axis=1)[:, : len(values)]

        return Method(f"{name}, vmap of {block}", solve, block, [method(name, size) for size in other_blocks])

    # Side by side, explicit steps are so cheap that they can win on a stiff model too.
    names = ("Kvaerno5", "Tsit5", "Bosh3") if work.stiff else ("Tsit5", "Dopri5", "Dopri8")
    return [method(name, 64, other_blocks=(16, 256, 1024, 4096)) for name in names]


# Ours comes first.
SOLVERS: dict[str, Callable[[OdeWork], list[Method]]] = {
    f"lampdsl {version('lampdsl')}": lampdsl_methods,
    f"solve_ivp {version('scipy')}": solve_ivp_methods,
    f"odeint {version('scipy')}": odeint_methods,
    f"libRoadRunner {version('libroadrunner')}": roadrunner_methods,
    f"Diffrax {version('diffrax')}": diffrax_methods,
}
