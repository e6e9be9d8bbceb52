"""Warnings that say how many runs they concern, however those were split into chunks."""

from dataclasses import dataclass, replace

from lampdsl.errors import Diagnostic

# In a warning's text, these stand for " in 3 of 100 runs", and for `CountedWarning.least`.
SHARE, LEAST = "{share}", "{least}"


@dataclass(frozen=True)
class CountedWarning:
    """Each of the `runs` that a warning concerns has a number, such as a time: `least` is the smallest.

    The warning is left out if it concerns no more than `negligible` runs.
    """

    warning: Diagnostic
    runs: int
    least: float = 0.0
    negligible: float = 0.0

    def plus(self, other: "CountedWarning") -> "CountedWarning":
        return replace(self, runs=self.runs + other.runs, least=min(self.least, other.least))

    def worded(self, total: int, noun: str) -> Diagnostic:
        def filled(text: str) -> str:
            share = f" in {self.runs:,} of {total:,} {noun}" if total > 1 else ""
            return text.replace(SHARE, share).replace(LEAST, f"{self.least:.6g}")

        warning = self.warning
        return replace(warning, message=filled(warning.message), hint=warning.hint and filled(warning.hint))
