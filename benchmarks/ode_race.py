"""Races the ODE solvers on one sweep."""

from collections.abc import Callable, Mapping
from functools import partial

from benchmarks.measuring import Measurement, log
from benchmarks.ode_solvers import SOLVERS, odeint_methods, solve_ivp_method
from benchmarks.ode_work import Method, OdeWork
from benchmarks.racing import Reference, race_methods, spread


def race_ode(
    work: OdeWork, solvers: Mapping[str, Callable[[OdeWork], list[Method]]] = SOLVERS
) -> list[Measurement]:
    return race_methods({name: partial(methods, work) for name, methods in solvers.items()}, _reference(work))


def _reference(work: OdeWork) -> Reference:
    """By LSODA from the hand-written equations, and trusted only if a method of another family agrees."""
    lsoda, other = odeint_methods(work)[0], "Radau" if work.stiff else "DOP853"
    states = lsoda.arrange(lsoda.solve(spread(work.values, work.checked), 1e-13, 1e-13 * work.atol_over_rtol))
    reference = Reference(work.values, states, atol_over_rtol=work.atol_over_rtol)
    gap = reference.error(solve_ivp_method(work, other), 1e-11, count=2)
    log(f"reference: LSODA at rtol 1e-13; {other} differs by {gap:.1e}")
    if gap > reference.error_bound / 100:
        raise RuntimeError("the reference is not tight enough for this error bound")
    return reference
