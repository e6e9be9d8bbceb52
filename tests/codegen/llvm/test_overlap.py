"""Random graphs, printed in our own order and with our own spills, against NumPy."""

import ctypes
import random
from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lampdsl
from lampdsl.codegen.ir.graph import schedule
from lampdsl.codegen.llvm.module import kernel_source
from lampdsl.codegen.llvm.overlap import Overlap, Stage
from lampdsl.codegen.llvm.registers import plan_loads
from lampdsl.codegen.llvm.scheduling import Operation, ordered
from lampdsl.runtime.compilation import kernel_module
from lampdsl.runtime.machine_code import Library, target, target_machine

LANES, GROUP, INPUTS, OUTPUTS = 32, 16, 6, 12
OPERATIONS = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "fmuladd": (3, lambda a, b, c: a * b + c),
    "negative": (1, np.negative),
    "abs": (1, np.abs),
    "larger": (2, np.maximum),
    "where": (3, np.where),
    "<": (2, np.less),
}


def random_stage(graph, rng, y):
    """And the value of each node. All are whole numbers that doubles hold, so no rounding can differ."""
    values = {graph("state", data=row): y[row] for row in range(INPUTS)}
    numbers = {graph.const(number): float(number) for number in (-1, 0, 1, 2, -3)}
    truths = {graph("<", *list(values)[:2]): y[0] < y[1]}
    while len(values) < 80:
        op = rng.choice(list(OPERATIONS))
        count, function = OPERATIONS[op]
        args = [rng.choice(list(values)), *rng.choices([*values, *numbers, *numbers], k=count - 1)]
        rng.shuffle(args)
        if op == "where":
            args[0] = rng.choice(list(truths))
        value = function(*((values | numbers | truths)[arg] for arg in args))
        if np.abs(value).max() < 2**20 and not graph(op, *args).is_constant:
            (truths if op == "<" else values)[graph(op, *args)] = value
    values |= numbers
    return Stage(dict(enumerate(rng.choices(list(values), k=OUTPUTS), INPUTS)), rng.choice([0, 40])), values


@pytest.mark.parametrize("seed", range(24))
def test_each_stage_writes_its_rows_in_its_own_lanes(seed):
    rng, equations = random.Random(seed), lampdsl.loads("state x = 0\nx' = 1")._program.equations
    y = np.random.default_rng(seed).integers(-4, 5, (INPUTS + OUTPUTS, LANES)).astype(float)
    stages = [random_stage(equations.graph, rng, y.copy()) for _ in range(1 + seed % 2)]
    firsts, expected = (GROUP, 0)[: len(stages)], y.copy()
    for (stage, values), first in zip(stages, firsts, strict=True):
        lanes = slice(first, first + GROUP)
        for row, node in stage.rows.items():
            expected[row, lanes] = np.broadcast_to(values[node], LANES)[lanes]
    assert len(schedule(stages[0][0].rows.values())) > OUTPUTS

    stages = [stage for stage, _ in stages]
    overlap = Overlap(stages, GROUP, rng.choice([4, 8]), rng.choice([4, 6, 16]), target().divider)
    module, effort = kernel_module(kernel_source(equations, {}, ["t"], LANES, overlaps={"f": overlap}).text)
    library = Library(target_machine(effort).emit_object(module))
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * len(stages))
    signature(library.address("f"))(None, y.ctypes.data, None, *firsts)
    assert_array_equal(y, expected)


def test_two_chains_fill_each_others_waits():
    chains = {(name, k): Operation([(name, k - 1)], latency=4) for name in "ab" for k in range(20)}
    order = ordered(chains, registers=8)
    assert len(list(groupby(name for name, _ in order))) > 10


@pytest.mark.parametrize("leads", [(0, 20), (20, 0)])
def test_a_stage_with_a_lead_ends_first(leads):
    chains = {(lead, k): Operation([(lead, k - 1)], 4, lead) for lead in leads for k in range(20)}
    assert ordered(chains, registers=8)[-1] == (0, 19)


def test_the_value_that_is_needed_last_gives_up_its_register():
    operands = {"late": [], "soon": [], "a": [], "b": ["a", "soon"], "c": ["b", "late"]}
    assert plan_loads(operands, 2, outputs=()) == {"late": [], "soon": [], "a": [], "b": [], "c": ["late"]}
    assert not any(plan_loads(operands, 3, outputs=()).values())
