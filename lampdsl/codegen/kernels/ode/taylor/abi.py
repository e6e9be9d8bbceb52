"""The rows of lanes that the Taylor method's functions read and write."""

ORDER = 13
# The series stops one term short of the method's order. The step's correction is the last.
TERMS = ORDER - 1

# Of `control`: the time, and the latest end of the step; the bound on its length; the evidence of stiffness.
NOW, AIM, BOUND, EVIDENCE, CONTROL_ROWS = range(5)
# Of `frame`, which no plain step changes: the next tstop; the ends of the times that the rates see; the
# longest step; and the allowance below zero.
GOAL, EARLIEST, LATEST, LONGEST, ALLOWANCE, FRAME_ROWS = range(6)
# Of `limits`, each for all states. Three make the tolerance; see `Controls`. A state is rare below RARITY
# times its peak plus RAREST, and its outputs are at least LOWEST.
ABSOLUTE, RELATIVE, MEMORY, RARITY, RAREST, LOWEST, LIMIT_KINDS = range(7)
# Of `span`: the step's end; its length; and 1 if stability limits it.
END, LENGTH, IS_STIFF, SPAN_ROWS = range(4)
# Of `verdict`. A step is accepted if its excess is below zero, and plain if its margin is above.
EXCESS, MARGIN, VERDICT_ROWS = range(3)


def taylor_blocks(n: int) -> dict[str, int]:
    """Gives the count of rows in each block, in their order.

    A step turns the first three into the next three.
    """
    return {
        "y": n,
        "peak": n,
        "control": CONTROL_ROWS,
        "y_new": n,
        "next_peak": n,
        "next_control": CONTROL_ROWS,
        "verdict": VERDICT_ROWS,
        "corrections": n,
        "span": SPAN_ROWS,
        "trial": n,
        "output_time": 1,
        "frame": FRAME_ROWS,
        "limits": LIMIT_KINDS * n,
        "terms": TERMS * n,
        "dense": ORDER * n,
    }
