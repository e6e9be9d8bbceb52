"""When the native engine gives a member up: to the stiff method, or for its count of steps."""

from dataclasses import replace

import numpy as np
import pytest

import lampdsl
from lampdsl.simulation.plan import draft
from lampdsl.simulation.run_options import Options
from lampdsl.simulation.timeline import Timing
from lampdsl.solvers.ode.native import solver
from lampdsl.solvers.problem import StepBudgetExceeded

CYCLES = "param p = 1; species x = 1.2, y = 1\nx' = p * x * (1 - y); y' = y * (x - 1)\ntime 0 to 2000"
VAN_DER_POL = "param p = 1; state x = 2, v = 0\nx' = v; v' = p * (1 - x^2) * v - x\ntime 0 to 2000"


@pytest.mark.parametrize("rtol", [1e-5, 1e-7, 1e-10])
@pytest.mark.parametrize(
    ("text", "low", "high", "stiff"),
    [(CYCLES, 0.5, 3, 0), (VAN_DER_POL, 0.1, 2, 0), (VAN_DER_POL, 300, 2000, 64)],
)
def test_only_stiff_members_go_to_the_stiff_method(text, low, high, stiff, rtol, monkeypatch):
    counts, run = [], solver._run_stiff
    monkeypatch.setattr(solver, "_run_stiff", lambda task: (counts.append(len(task)), run(task)))
    lampdsl.loads(text).sweep({"p": np.linspace(low, high, 64)}, rtol=rtol, last_only=True)
    assert sum(counts) == stiff


@pytest.mark.parametrize("members", [1, 2])
def test_a_budget_of_steps_holds(engine, members):
    def solve(until):
        program, options = lampdsl.loads(CYCLES)._program, Options(rtol=1e-8, engine=engine)
        plan = draft(program, members, lambda _: {}, Timing(until=until), options, members)
        return plan.solver.solve(replace(plan.problem, max_steps=1000), plan.probes())

    assert solve(5).is_all_done
    # The longer run is given up on the way.
    for until in (2000, 1e7) if engine == "native" else (2000,):
        with pytest.raises(StepBudgetExceeded):
            solve(until)
