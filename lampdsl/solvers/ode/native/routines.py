"""The separately compiled routines of the adaptive steppers. A job loads only those that it needs."""

from lampdsl.codegen.kernels.ode.kernel import Details
from lampdsl.runtime.compilation import Stepper

_FOLDER = "solvers/ode/native/steppers"
_COMMON = ("workspace", "stages", "dense_output", "intrinsics")


def _routine(module: str, name: str, *others: str) -> Stepper:
    sources = (
        *(f"{_FOLDER}/{each}.py" for each in (module, *others, *_COMMON)),
        "solvers/ode/tableaus.py",
        "codegen/kernels/ode/taylor/abi.py",
    )
    return Stepper(f"lampdsl.{_FOLDER.replace('/', '.')}.{module}", name, sources)


INTEGRATE = _routine(
    "integration",
    "integrate",
    "taylor_fast_path",
    "members",
    "negatives",
    "outputs",
    "step_control",
    "taylor",
)
_EXPLICIT = _routine("explicit", "explicit_step")
_ROSENBROCK = _routine("rosenbrock", "rosenbrock_step")
_TAYLOR = _routine("taylor", "taylor_step", "step_control")
_LOCATE_EVENTS = _routine("crossings", "locate_events")
_APPLY_EVENTS = _routine("events", "apply_events")
_DELAYS = {
    "attempt": _routine("delayed", "delayed_step", "breakpoints"),
    "find_next_breakpoint": _routine("breakpoints", "find_next_breakpoint"),
    **{name: _routine("history", name) for name in ("read_history", "record_step", "clear_history")},
}


def addresses(details: Details, method_name: str) -> dict[str, int]:
    """By the field of `Workspace`."""
    method = {"rodas5p": _ROSENBROCK, "taylor": _TAYLOR}.get(method_name, _EXPLICIT).address
    has_delays = "lags" in details.functions
    return {
        **{name: routine.address if has_delays else 0 for name, routine in _DELAYS.items()},
        **({} if has_delays else {"attempt": method}),
        "method_step": method,
        "locate_events": _LOCATE_EVENTS.address if details.has_watch else 0,
        "apply_events": _APPLY_EVENTS.address if "round" in details.functions else 0,
    }
