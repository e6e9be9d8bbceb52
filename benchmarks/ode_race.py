"""Races the ODE solvers on one sweep."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Measurement, log
from benchmarks.ode_solvers import SOLVERS, solve_ivp_method
from benchmarks.ode_work import OdeWork
from benchmarks.racing import CHECKED_MEMBERS, Reference, checked, race_methods


def race(work: OdeWork) -> Iterator[Measurement]:
    return race_methods(((name, methods(work)) for name, methods in SOLVERS.items()), _reference(work))


def _reference(work: OdeWork) -> Reference:
    """By SciPy from the hand-written equations, and trusted only if a method of another family agrees."""
    first, second = ("LSODA", "Radau") if work.stiff else ("DOP853", "LSODA")
    states = np.asarray(solve_ivp_method(work, first).solve(checked(work.values), 1e-13, 1e-15))
    reference = Reference(work.values, states, work.error_bound)
    gap = reference.error(solve_ivp_method(work, second), 1e-12, slice(None, None, CHECKED_MEMBERS - 1))
    log(f"reference: {first} at rtol 1e-13; {second} differs by {gap:.1e}")
    if gap > work.error_bound / 100:
        raise RuntimeError("the reference is not tight enough for this error bound")
    return reference
