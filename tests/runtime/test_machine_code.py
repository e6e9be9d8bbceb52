import subprocess
import sys

COLLECTS_A_MODULE = """
import gc
from lampdsl.runtime.machine_code import optimised

for _ in range(30):
    cycle = [optimised("define i32 @f() {\\n  ret i32 1\\n}", 0)]
    cycle.append(cycle)
    del cycle
    gc.collect()
"""


def test_a_module_in_a_reference_cycle_is_freed_without_a_crash():
    assert subprocess.run([sys.executable, "-c", COLLECTS_A_MODULE], check=False).returncode == 0
