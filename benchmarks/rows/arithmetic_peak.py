"""How far the food chain is from the core's peak rate of multiplications, fused or not."""

import ctypes
from collections.abc import Iterator

import numpy as np

import lampdsl
from benchmarks.measuring import Figure, best_time
from benchmarks.rows.food_chain import WORK
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.ode.dynamics import Dynamics
from lampdsl.codegen.kernels.ode.taylor.kernel import taylor_functions
from lampdsl.runtime.machine_code import Library, optimised, target, target_machine
from lampdsl.solvers.members import Members
from lampdsl.solvers.ode.native.solver import SOLVER
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem, Settings

WIDTH, CHAINS, ROUNDS, RTOL = target().register_width, 12, 10**6, 5.6e-7


def peak_rate() -> float:
    """Multiplications a second, in independent chains that stay in registers."""
    v, chains = f"<{WIDTH} x double>", range(CHAINS)
    lines = [
        "define void @spin(ptr %memory) {\nentry:",
        *(
            f"%at{k} = getelementptr {v}, ptr %memory, i64 {k}\n%first{k} = load {v}, ptr %at{k}, align 8"
            for k in chains
        ),
        "br label %loop\nloop:\n%round = phi i64 [0, %entry], [%next, %loop]",
        *(f"%x{k} = phi {v} [%first{k}, %entry], [%y{k}, %loop]" for k in chains),
        *(f"%y{k} = call {v} @llvm.fmuladd.v{WIDTH}f64({v} %x{k}, {v} %first0, {v} %first0)" for k in chains),
        f"%next = add i64 %round, 1\n%more = icmp ult i64 %next, {ROUNDS}",
        "br i1 %more, label %loop, label %done\ndone:",
        *(f"store {v} %y{k}, ptr %at{k}, align 8" for k in chains),
        "ret void\n}",
    ]
    library = Library(target_machine().emit_object(optimised("\n".join(lines))))
    spin, memory = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("spin")), np.zeros(WIDTH * CHAINS)
    return WIDTH * CHAINS * ROUNDS / best_time(lambda: spin(memory.ctypes.data))


def _is_product(node: Node) -> bool:
    is_free = node.is_constant or any(arg.op == "const" and abs(arg.number) == 1 for arg in node.args[:2])
    return node.op in ("*", "fmuladd") and not is_free


def run() -> Iterator[Figure]:
    program, count = lampdsl.load(WORK.model)._program, len(WORK.values)
    functions = taylor_functions(Dynamics(program.equations), program.outline, target())
    parts = (schedule(functions[name].outputs) for name in ("taylor_series", "taylor_conclusion"))
    products = sum(_is_product(node) for nodes in parts for node in nodes)
    params = program.module.parameters(b1=WORK.values)
    members = Members(params, program.module.initial(params))
    problem = Problem(program, 0.0, WORK.times, Settings("native", "auto", None, RTOL, RTOL / 100, 1))
    y = np.empty((len(WORK.initial), count, len(WORK.times)))

    def solve() -> Outcome:
        return SOLVER.solve(problem, members, y=y)

    steps, peak = float(solve().step_counts.mean()), peak_rate()
    least = steps * products / peak
    yield Figure("The peak, in multiplications a nanosecond", peak / 1e9, "")
    yield Figure(f"{steps:.0f} steps of {products} multiplications, at that peak", least * 1e6, "µs")
    yield Figure("That, as a share of the solver's time", 100 * least * count / best_time(solve), "%")
