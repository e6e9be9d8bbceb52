"""Timing whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A child's peak memory starts at its parent's, so a small process stands between. It also frees all the
# cores.
_METER = """
import os, resource, subprocess, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, range(os.cpu_count()))
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
print(output[:1000])
"""


@dataclass(frozen=True)
class Cost:
    """`seconds` are by the wall clock."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


@dataclass(frozen=True)
class Shell:
    folder: Path
    cache: Path

    def python(self, *arguments: str | Path) -> Cost:
        """Runs on all cores."""
        environment = os.environ | {"LAMPDSL_CACHE_DIR": str(self.cache)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        command = [sys.executable, "-c", _METER, sys.executable, *arguments]
        report = subprocess.check_output(command, cwd=self.folder, env=environment, text=True)
        seconds, cpu_seconds, megabytes, *output = report.split(maxsplit=3)
        return Cost(float(seconds), float(cpu_seconds), float(megabytes), "".join(output))

    def lampdsl(self, *arguments: str | Path) -> Cost:
        return self.python("-m", "lampdsl", *arguments)

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name


@contextmanager
def fresh_shell(is_cache_empty: bool = False) -> Iterator[Shell]:
    """Unless its cache is to be empty, it shares ours, with the steppers that earlier rows have compiled."""
    with tempfile.TemporaryDirectory() as folder:
        ours = None if is_cache_empty else os.environ.get("LAMPDSL_CACHE_DIR")
        yield Shell(Path(folder), Path(ours) if ours else Path(folder, "cache"))
