"""Two things that Numba has no words for: calls between separately compiled routines, and unrolled sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import ArrayLike

from lampdsl.runtime.simd.front_end import Builtin
from lampdsl.runtime.simd.lane_types import DOUBLE, INDEX, VECTOR, lanes, rows, splat
from lampdsl.runtime.simd.lanes import operation


def _call_at(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    address, *values = arguments
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(address, kind.as_pointer()), values)
    return context.get_dummy_value()


# `run(ws.apply_events, ws)` calls the routine at that address.
run: Any = Builtin("run", lambda *given: (types.none, *given), _call_at)


def summing(combinations: Sequence[ArrayLike]) -> Any:
    """Gives `combine(stages, n, c)`: the sum over s of combinations[c][s] · stages[s · n].

    The weights are constants of the machine code, which is twice as fast as a loop over a table of them.
    """

    @operation(lanes, rows, types.int64, types.int64)
    def combine(builder: Any, stages: Any, n: Any, chosen: Any) -> Any:
        otherwise, done = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(chosen, otherwise)
        builder.position_at_end(otherwise)
        builder.unreachable()
        builder.position_at_end(done)
        result = builder.phi(VECTOR)
        for index, weights in enumerate(combinations):
            switch.add_case(INDEX(index), block := builder.append_basic_block())
            builder.position_at_end(block)
            terms = [
                builder.fmul(
                    splat(builder, DOUBLE(float(weight))),
                    builder.load(builder.gep(stages, [builder.mul(n, INDEX(stage))]), align=8),
                    flags=["contract"],
                )
                for stage, weight in enumerate(np.asarray(weights, float))
                if weight
            ]
            total, *others = terms or [ir.Constant(VECTOR, None)]
            for term in others:
                total = builder.fadd(total, term, flags=["contract"])
            result.add_incoming(total, block)
            builder.branch(done)
        builder.position_at_end(done)
        return result

    return combine
