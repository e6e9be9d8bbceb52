"""The options of a run, checked."""

import math
import numbers
import os
from collections.abc import Collection
from dataclasses import dataclass
from typing import NoReturn

from lampdsl.engine.rules import MOST_STEPS
from lampdsl.engine.scipy_steps import SOLVERS
from lampdsl.engine.tableaus import FIXED_STEP
from lampdsl.errors import Diagnostic, UsageError, did_you_mean

METHODS = {"scipy": (*SOLVERS, *FIXED_STEP), "native": ("auto", "dop853", "rodas5p", *FIXED_STEP)}

FINEST_RTOL = 1e-14
# From these on, the native engine repays the wait for its compiler: sooner where SciPy has far to go.
_NATIVE_FROM_MEMBERS = 3
_NATIVE_FROM_FIXED_STEPS = 50_000
_STATES_PER_MEMBER_OF_WAIT = 200


def refuse(message: str, hint: str | None = None, code: str = "E400") -> NoReturn:
    raise UsageError(Diagnostic(code, message, hint=hint))


def finite(name: str, value: object) -> float:
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        refuse(f"{name} is beyond the range of a double")
    refuse(f"{name} must be a finite number, not {value!r}")


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        refuse(f"{name} must be above zero, not {number:g}")
    return number


def count(name: str, value: object) -> int:
    if not finite(name, value).is_integer() or finite(name, value) < 1:
        refuse(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(finite(name, value))


def _choice(name: str, value: object, choices: Collection[str]) -> str:
    if (chosen := str(value).lower()) not in choices:
        refuse(
            f"unknown {name} {value!r}", did_you_mean(chosen, choices) or f"choose from {', '.join(choices)}"
        )
    return chosen


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Options:
    """As the user gave them."""

    method: str = "auto"
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    engine: str = "auto"
    threads: int | None = None


@dataclass(frozen=True)
class Settings:
    """A tolerance of None is chosen from the run itself."""

    engine: str
    method: str
    dt: float | None
    rtol: float | None
    atol: float | None
    threads: int


def settle(options: Options, members: int, states: int, span: float) -> Settings:
    method = _choice("method", options.method, dict.fromkeys(m for each in METHODS.values() for m in each))
    engine = _choice("engine", options.engine, ("auto", *METHODS))
    dt = None if options.dt is None else positive("dt", options.dt)
    rtol = None if options.rtol is None else positive("rtol", options.rtol)
    atol = None if options.atol is None else finite("atol", options.atol)
    threads = _cores() if options.threads is None else min(count("threads", options.threads), 16 * _cores())
    if rtol is not None and not FINEST_RTOL <= rtol < 1:
        refuse(f"rtol must be at least {FINEST_RTOL:g} and below 1, not {rtol:g}")
    if atol is not None and atol < 0:
        refuse(f"atol must not be negative, as {atol:g} is")

    if method in FIXED_STEP and dt is None:
        refuse(f"the method {method} takes steps of one size", "give it with --dt", "E401")
    if method not in FIXED_STEP and dt is not None:
        hint = f"add --method {' or '.join(FIXED_STEP)}; for the times of the output, use --every"
        refuse(f"dt is for fixed steps, and the method {method} chooses its own", hint, "E401")
    if dt is not None and (rtol, atol) != (None, None):
        refuse(
            f"the method {method} has no error control", "leave out --rtol and --atol, or --method", "E401"
        )
    if dt is not None and span / dt > 10 * MOST_STEPS:
        refuse(
            f"dt = {dt:g} needs {span / dt:.3g} steps; the limit is {10 * MOST_STEPS:g}", "use a larger dt"
        )

    able = [name for name, methods in METHODS.items() if method in methods]
    if engine == "auto":
        many = members >= _NATIVE_FROM_MEMBERS + states / _STATES_PER_MEMBER_OF_WAIT - 1
        long = dt is not None and span / dt >= _NATIVE_FROM_FIXED_STEPS
        engine = able[0] if len(able) == 1 else "native" if many or long else "scipy"
    if engine not in able:
        refuse(f"the {engine} engine has no method {method}", f"it has {', '.join(METHODS[engine])}", "E401")
    return Settings(engine, method, dt, rtol, atol, threads)
