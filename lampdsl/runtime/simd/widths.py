"""A stepper's IR leaves the count of lanes open, so that Numba's work serves for every count."""

from lampdsl.codegen.abi import GROUP
from lampdsl.codegen.llvm.scalars import scalarised

# These stand for the counts of all lanes and of a group's. No other vector or integer has such a width.
OPEN_LANES, OPEN_GROUP = 7, 9


def with_lanes(text: str, lanes: int) -> str:
    for stand_in, count in ((OPEN_LANES, lanes), (OPEN_GROUP, min(GROUP, lanes))):
        for form in ("<{} x ", " i{}", ".v{}f64"):
            text = text.replace(form.format(stand_in), form.format(count))
    return scalarised(text) if lanes == 1 else text
