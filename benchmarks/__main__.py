"""Runs the rows named, or all of them. Exits with 1 if lampdsl misses the accuracy in any."""

import argparse
import importlib
import os
import pkgutil
import platform
import sys
from pathlib import Path

from benchmarks import rows
from benchmarks.measuring import show_figures, show_row


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules(rows.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(known))
    chosen = parser.parse_args().rows or known
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"there is no row {unknown[0]}; the rows are {', '.join(known)}")

    keep_to_one_thread()
    print(f"{processor()}, one thread, Python {platform.python_version()}")
    accurate = True
    for name in chosen:
        try:
            row = importlib.import_module(f"{rows.__name__}.{name}")
        except ModuleNotFoundError as error:
            parser.error(f"{error.name} is missing: run `make bench`, which installs the peers")
        title = (row.__doc__ or name).splitlines()[0]
        if hasattr(row, "figures"):
            show_figures(title, row.figures())
        else:
            accurate &= show_row(title, row.run())
    return 0 if accurate else 1


def keep_to_one_thread() -> None:
    """Must come before NumPy and JAX are imported."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", JAX_PLATFORMS="cpu")
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


if __name__ == "__main__":
    sys.exit(main())
