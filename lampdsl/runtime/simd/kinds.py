"""The kinds of field in a workspace: a class of annotations that Python fills and a stepper reads."""

import ctypes
from functools import cache
from typing import Annotated, Any, TypeAlias, get_type_hints

from lampdsl.codegen.abi import LANES

# In doubles: how far before a series of writes its memory is fetched. More would crowd the nearest cache.
AHEAD = 4

# One double for each lane, held in vector registers. Whole numbers that differ by lane are doubles too.
Lanes: TypeAlias = Annotated[Any, "lanes"]
Mask: TypeAlias = Annotated[Any, "mask"]
# Pointers. `rows[i]` is a Lanes, and `rows[i, lane]` one double of it.
Rows: TypeAlias = Annotated[Any, "rows"]
Floats: TypeAlias = Annotated[Any, "floats"]
Ints: TypeAlias = Annotated[Any, "ints"]
# A function of the model: kernel(t, y, p, out), all Rows.
Kernel: TypeAlias = Annotated[Any, "kernel"]

_C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double, "lanes": ctypes.c_double * LANES}


_PLAIN_KINDS: dict[object, str] = {
    int: "int",
    bool: "int",
    float: "float",
    list[int]: "ints",
    tuple[int, ...]: "ints",
    tuple[bool, ...]: "ints",
    tuple[float, ...]: "floats",
}


@cache
def field_kinds(ws: type) -> dict[str, str]:
    hints = get_type_hints(ws, include_extras=True).items()
    return {name: _PLAIN_KINDS.get(hint) or hint.__metadata__[0] for name, hint in hints}


@cache
def structure_of(ws: type) -> Any:
    """Lanes come first, so that they start on cache lines. Each has room for the most lanes."""
    fields = [(name, _C_TYPES.get(kind, ctypes.c_void_p)) for name, kind in field_kinds(ws).items()]
    fields.sort(key=lambda field: -ctypes.sizeof(field[1]))
    return type(f"{ws.__name__}Memory", (ctypes.Structure,), {"_fields_": fields})
