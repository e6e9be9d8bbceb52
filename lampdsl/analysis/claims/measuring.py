"""What the measures over time need of `Measurer`."""

from typing import Protocol

from sympy import Expr

from lampdsl.analysis.claims.frame import Effort, Frame
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.errors import Diagnostic
from lampdsl.runtime.arrays import Flags, Floats


class Measuring(Protocol):
    runs: Runs
    effort: Effort
    faults: list[Diagnostic]
    doubts: list[Diagnostic]
    uses_one_run: bool

    def __call__(self, value: Expr, frame: Frame) -> Floats: ...
    def time(self, time: Expr, subject: Expr, frame: Frame) -> Floats: ...
    def given(self, word: Expr, frame: Frame) -> Frame: ...
    def refuse(self, message: str, hint: str | None = None) -> None: ...
    def refuse_flat(self, word: Expr, flat: Flags) -> None: ...
    def unassured(self, word: Expr, values: Floats, gaps: Floats) -> Floats: ...
