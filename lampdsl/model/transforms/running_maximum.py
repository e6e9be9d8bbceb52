"""A System that keeps the greatest value of an expression as it runs, and draws the same random numbers."""

from dataclasses import replace

from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model.functions import Both, Less, LessEqual, Magnitude, Maximum, Select
from lampdsl.model.statements import Assign, Branch, Event, When
from lampdsl.model.system import TIME, Param, State, System, symbol

# No model can declare these, as `in` is reserved.
SINCE, MAXIMUM, IS_KEPT, _LAST_INSTANT = "since.in", "maximum.in", "kept.in", "instant.in"
_NEVER = -(S(10) ** 300)


def with_running_maximum(system: System, value: Expr) -> System:
    """Adds the state MAXIMUM, which has a meaning once the state IS_KEPT is 1, and the param SINCE.

    It covers the values from the time SINCE on, but perhaps not the last. With noise, these are the ends of
    all steps. Without, the model must run by jumps, and these are the values just before each jump or event.
    """
    span = Span(system.sources[0], 0, 0)
    since, maximum, is_kept, last_instant = map(symbol, (SINCE, MAXIMUM, IS_KEPT, _LAST_INSTANT))
    starts = {MAXIMUM: S.Zero, IS_KEPT: S.Zero, _LAST_INSTANT: _NEVER}
    added = (
        State(name=name, value=v, span=span, private=True, is_species=False) for name, v in starts.items()
    )
    system = replace(
        system,
        params=(*system.params, Param(name=SINCE, value=S.Zero, span=span)),
        states=(*system.states, *added),
    )
    is_higher = Both(Less(Magnitude(value), S.Infinity), Select(is_kept, Less(maximum, value), S.One))
    keep = Assign(MAXIMUM, value, span), Assign(IS_KEPT, S.One, span)
    if system.noises:
        watch = Event(None, When(Both(LessEqual(since, TIME), is_higher)), keep, span)
        return replace(system, events=(watch, *system.events))
    # An event of its own would take a turn in the stream of random numbers, which a yield does not.
    counts = Both(Less(since, TIME), is_higher)
    gains = (MAXIMUM, Select(counts, Maximum(value - maximum, 0), 0)), (IS_KEPT, counts * (1 - is_kept))
    loss = MAXIMUM, Select(counts, Maximum(maximum - value, 0), 0)
    flows = (replace(f, reactants=(*f.reactants, loss), products=(*f.products, *gains)) for f in system.flows)
    # Only the first event of an instant sees a value that has lasted.
    before = Branch(Both(counts, Less(last_instant, TIME)), keep, (), span), Assign(_LAST_INSTANT, TIME, span)
    events = (replace(event, block=(*before, *event.block)) for event in system.events)
    return replace(system, flows=tuple(flows), events=tuple(events))
