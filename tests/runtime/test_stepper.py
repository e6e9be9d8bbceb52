"""Steppers under Numba's debugging variables, and an exit while one is compiled."""

import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from lampdsl.runtime import machine_code
from lampdsl.runtime.stepper import Stepper

SOURCE = """
from dataclasses import dataclass
from lampdsl.runtime.simd.kinds import Lanes
from lampdsl.runtime.simd.lanes import compiled

@dataclass
class Workspace:
    x: Lanes

@compiled
def doubled(x):
    return 2 * x

def step(ws: Workspace):
    ws.x = doubled(ws.x)
"""
RUN = """
import numba, numpy
from lampdsl.runtime.stepper import Stepper
room = numpy.full(64, 4.0)
x = room[-room.ctypes.data % 64 // 8:]
stepper = Stepper("doubling", "step")
stepper.load()(x.ctypes.data)
print(x[0], numba.config.DISABLE_JIT)
"""
INTERRUPTED = """
import atexit, os, signal, sys, threading
atexit.register(print, "an ordinary exit")
from lampdsl import cli
from lampdsl.errors import catalogue
from lampdsl.runtime.reporting import while_reporting
catalogue.entries = lambda: while_reporting(threading.Event().wait, lambda: signal.raise_signal({}))
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv[1:] = ["explain"]
sys.exit(cli.main())
"""


def test_numbas_debugging_variables_are_set_aside_and_left_as_they_were(tmp_path):
    (tmp_path / "doubling.py").write_text(SOURCE)
    variables = dict.fromkeys(("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK", "NUMBA_DEBUGINFO"), "1")
    environment = os.environ | variables | {"LAMPDSL_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True)
    assert done.stdout.split() == [b"8.0", b"1"], done.stderr.decode()


def test_another_systems_stepper_is_not_taken_from_the_cache(monkeypatch):
    keys = []
    monkeypatch.setattr("lampdsl.runtime.stepper.source_digest", lambda *_: "same")
    monkeypatch.setattr("lampdsl.runtime.stepper.Library", lambda code: SimpleNamespace(address=len))
    monkeypatch.setattr("lampdsl.cache.cached", lambda key, build: (keys.append(key) or b"", ""))
    for triple in ("x86_64-unknown-linux-gnu", "x86_64-pc-windows-msvc"):
        monkeypatch.setattr(machine_code.llvm, "get_process_triple", lambda triple=triple: triple)
        monkeypatch.setattr("lampdsl.runtime.stepper._LIBRARIES", {})
        Stepper("doubling", "step").address()
    assert len(set(keys)) == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_command_frees_nothing_under_a_thread_that_still_works(number):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED.format(int(number))], capture_output=True)
    assert (done.returncode, done.stdout) == (128 + number, b"")
