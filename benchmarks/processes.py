"""Timing whole commands, each in a process of its own with a cache of its own."""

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
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
print(output[:1000])
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


@dataclass(frozen=True)
class Shell:
    folder: Path

    def python(self, *arguments: str | Path) -> Cost:
        """On all cores, by the wall clock."""
        environment = os.environ | {"LAMPDSL_CACHE_DIR": str(self.folder / "cache")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        command = [sys.executable, "-c", _METER, sys.executable, *arguments]
        report = subprocess.check_output(command, cwd=self.folder, env=environment, text=True)
        seconds, megabytes, *output = report.split(maxsplit=2)
        return Cost(float(seconds), float(megabytes), "".join(output))

    def lampdsl(self, *arguments: str | Path) -> Cost:
        return self.python("-m", "lampdsl", *arguments)

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name


@contextmanager
def fresh_shell() -> Iterator[Shell]:
    with tempfile.TemporaryDirectory() as folder:
        yield Shell(Path(folder))
