"""The separately compiled routines of the ODE steppers. A run loads only those that it needs."""

from lampdsl.codegen.kernels.ode.abi import Details
from lampdsl.runtime.compilation import Kernel
from lampdsl.runtime.stepper import Stepper
from lampdsl.solvers.ode.native.steppers.workspace import Routines


def _routine(module: str, name: str) -> Stepper:
    return Stepper(f"{__package__}.steppers.{module}", name)


INTEGRATE = _routine("integration", "integrate")
TRACK_STEP = _routine("tracking", "track_step")
_EXPLICIT = _routine("explicit", "explicit_step")
_METHODS = {"rodas5p": _routine("rosenbrock", "rosenbrock_step"), "taylor": _routine("taylor", "taylor_step")}
_CHECK_STEEP_TERMS = _routine("steep_terms", "check_steep_terms")
_LOCATE_EVENTS = _routine("crossings", "locate_events")
_APPLY_EVENTS = _routine("events", "apply_events")
_DELAYED_STEP = _routine("delayed", "delayed_step")
_FIND_NEXT_BREAKPOINT = _routine("breakpoints", "find_next_breakpoint")
_READ_HISTORY = _routine("history", "read_history")
_RECORD_STEP = _routine("history", "record_step")


def routines_for(code: Kernel[Details], method: str, lanes: int, records_steps: bool = False) -> Routines:
    """This may wait for the compiler."""
    step, has_delays = _METHODS.get(method, _EXPLICIT).address(lanes), "lags" in code.functions
    # The Taylor method approaches a steep term by its own rule.
    is_steep = "is_too_long" in code.functions and method in ("dop853", "rodas5p")
    return Routines(
        attempt=_DELAYED_STEP.address(lanes) if has_delays else step,
        method_step=step,
        check_steep_terms=_CHECK_STEEP_TERMS.address(lanes) if is_steep else 0,
        locate_events=_LOCATE_EVENTS.address(lanes) if code.details.has_watch else 0,
        apply_events=_APPLY_EVENTS.address(lanes) if "round" in code.functions else 0,
        read_history=_READ_HISTORY.address(lanes) if has_delays else 0,
        record_step=_RECORD_STEP.address(lanes) if has_delays or records_steps else 0,
        find_next_breakpoint=_FIND_NEXT_BREAKPOINT.address(lanes) if has_delays else 0,
    )
