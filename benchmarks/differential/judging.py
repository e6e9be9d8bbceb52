"""Runs a case, and says whether its answer is right, flagged or silently wrong."""

import warnings
from itertools import count
from random import Random
from typing import Literal

import mpmath

import lampdsl
from benchmarks.differential.families import FAMILIES, Case

Verdict = Literal["right", "right, with a warning", "warned", "refused", "wrong"]
# Six right digits.
TOLERANCE = 5e-6


def case_of(family: str, seed: int) -> Case:
    with mpmath.workdps(60):
        cases = (FAMILIES[family](Random(f"{family} {seed} {attempt}")) for attempt in count())
        return next(case for case in cases if case)


def judge(case: Case, engine: str) -> tuple[Verdict, str]:
    """Also gives the reason."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lampdsl.LampWarning)
        try:
            result = lampdsl.loads(case.text).simulate(until=case.until, points=2, engine=engine)
        except lampdsl.RunError as error:
            return "refused", str(error).splitlines()[0]
    errors = [
        float(abs(result[name][-1] - value) / max(abs(value), case.sizes.get(name, 0)))
        for name, value in case.expected.items()
    ]
    reason = ", ".join([f"relative error {max(errors):.1e}", *(warning.code for warning in result.warnings)])
    if all(error <= TOLERANCE for error in errors):
        return "right, with a warning" if result.warnings else "right", reason
    return "warned" if result.warnings else "wrong", reason
