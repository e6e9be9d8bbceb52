"""Start-up, threads and memory: whole commands, by the wall clock, on all cores."""

from collections.abc import Iterator

from benchmarks.measuring import Figure
from benchmarks.processes import ROOT, fresh_shell

LAMPREY, CHAIN = (
    ROOT / "specs" / "resource" / "lamprey.lamp",
    ROOT / "benchmarks" / "models" / "food_chain.lamp",
)
PLAIN_SCRIPT = """
import numpy as np
from scipy.integrate import solve_ivp
def rates(t, y):
    N, R = y
    return [0.1 * N * (0.22 + 0.22 * R / 200) * (1 - N / 1000) * R / 200 - 0.001 * N, 200 - R - 0.01 * N * R]
print(solve_ivp(rates, (0, 3000), [100, 200], "LSODA", np.linspace(0, 3000, 201), rtol=1e-8, atol=1e-10).y)
"""
SWEEP = f"""
import time, numpy as np, lampdsl
def seconds(model, members, threads):
    start = time.perf_counter()
    model.sweep({{"b1": np.linspace(2, 3, members)}}, points=2, rtol=1e-8, threads=threads, progress=False)
    return time.perf_counter() - start
text = open({str(CHAIN)!r}).read()
seconds(model := lampdsl.loads(text), 32, 1)
"""
NEW_MODEL = f"""{SWEEP}
print(seconds(lampdsl.loads(text.replace("(1 - plant)", "(1 - plant^2)") + f"# {{time.time()}}"), 32, 1))
"""
THREADS = f"""{SWEEP}
one, two = map(min, zip(*[[seconds(model, 10**5, threads) for threads in (1, 2)] for _ in range(6)]))
print(one / two)
"""


def run() -> Iterator[Figure]:
    with fresh_shell() as shell:
        yield Figure("`lampdsl --help`", min(shell.lampdsl("--help").seconds for _ in range(5)), "s", 0.3)
        # In turns, so that a slow spell of the machine falls on both.
        turns = [
            (shell.lampdsl("simulate", LAMPREY).seconds, shell.python("-c", PLAIN_SCRIPT).seconds)
            for _ in range(6)
        ]
        ours, plain = map(min, zip(*turns, strict=True))
        yield Figure(
            f"A repeated `simulate` ({ours:.2f} s), over a plain SciPy script", ours / plain, "×", 1.3
        )
        yield Figure("The wait for a new small model", float(shell.python("-c", NEW_MODEL).output), "s", 1)
        gain = float(shell.python("-c", THREADS).output)
        yield Figure("Two threads over one", gain, "×", 1.7, more_is_better=True)
        million = shell.lampdsl(
            "sweep", CHAIN, "--vary", "b1=2:3:1000000", "--rtol", "1e-7", "--out", "last.csv"
        )
        what = f"A million members, last rows to CSV ({million.seconds:.1f} s)"
        yield Figure(what, million.megabytes, "MB", 500)
        for name in ("all.csv", "all.parquet", "all.nc"):
            cost = shell.lampdsl("sweep", CHAIN, "--vary", "b1=2:3:25000", "--all-times", "--out", name)
            (shell.folder / name).unlink()
            yield Figure(f"5 million rows to `{name}` ({cost.seconds:.1f} s)", cost.megabytes, "MB")
