"""Tells when a run would take too many steps. The native engine has the same rules, lane by lane."""

import math

from lampdsl.solvers import constants

STEPS_BETWEEN_CHECKS = 20_000


class Pace:
    def __init__(self, begin: float, end: float, most_steps: float) -> None:
        self._end, self._most = end, most_steps
        self._checked_time = self._doubled_time = begin
        self._checked_steps = 0
        self._doubled_steps, self._stretch, self._equal_stretches = 0, 0.0, 0

    def is_too_slow(self, steps: int, t: float) -> bool:
        if (taken := steps - self._checked_steps) < STEPS_BETWEEN_CHECKS:
            return False
        left, covered = self._end - t, t - self._checked_time
        self._checked_time, self._checked_steps = t, steps
        if left * taken > self._most * covered:
            return True
        if steps < 2 * self._doubled_steps:
            return False
        stretch = t - self._doubled_time
        is_same = abs(stretch - self._stretch) < constants.SAME_STRETCH * stretch
        self._equal_stretches = self._equal_stretches + 1 if is_same else 0
        self._doubled_steps, self._doubled_time, self._stretch = steps, t, stretch
        reach = 2 * stretch * math.log2(constants.MAX_STEPS / steps)
        return self._equal_stretches >= constants.SHRINKING_DOUBLINGS and left > reach
