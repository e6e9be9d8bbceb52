"""Flags measures that are read together, but that a method for jumps takes from different paths."""

from collections.abc import Iterable, Iterator

from sympy import Expr

from lampdsl.analysis.claims.frame import Frame
from lampdsl.analysis.claims.landmarks import reads_time
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.errors import Diagnostic
from lampdsl.model.study import vocabulary


def doubts_of_pairing(runs: Runs, values: Iterable[Expr], frame: Frame) -> Iterator[Diagnostic]:
    """The `values` are those of one row, or the subject of one estimate."""
    words = {word for value in values for word in _of_single_runs(value)}
    passages = {word for word in words if isinstance(word, vocabulary.FirstPassage)}
    if (method := runs.method(frame)) == "auto" or len(words) < 2:
        return
    if method == "tau-leap":
        times = {frozenset(word.args[1:]) - {vocabulary.FIRST} for word in words}
        if not passages and len(times) == 1:
            return
        cause = "leaps end at the times and the thresholds that a measure reads"
        hint = "each is right on its own; to compare them run by run, use --method gillespie"
    elif any(reads_time(word.args[0], runs.system(frame)) for word in passages):
        cause = "watching a condition that reads t changes the draws"
        hint = "each is right on its own; a window, as in `first(N > 100, from = 50)`, keeps the path"
    else:
        return
    yield Diagnostic("W765", f"the measures of a run are not all of the same path: {cause}", hint=hint)


def _of_single_runs(value: Expr) -> Iterator[Expr]:
    if isinstance(value, vocabulary.Timed):
        yield from () if value.args[0].has(vocabulary.OverRuns) else (value,)
    elif not isinstance(value, vocabulary.OverRuns):
        for part in value.args:
            yield from _of_single_runs(part)
