"""The warnings that count members: those without a value, with few right digits, or that stop early."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lampdsl.analysis.measures.columns import INACCURACY, STOPPED, VALUE
from lampdsl.errors import Diagnostic
from lampdsl.model.study.declarations import Measure
from lampdsl.runtime.arrays import Floats

_MAX_CAUSES = 3


def remarks_on(
    measures: Mapping[str, Measure],
    rows: Mapping[str, Floats],
    faults: Mapping[str, Sequence[Diagnostic]],
    is_summary: bool,
) -> Iterator[Diagnostic]:
    for name, own in rows.items():
        span, total = measures[name].span, own[VALUE].size
        if missing := np.count_nonzero(np.isnan(own[VALUE])):
            lacks = (
                f"{name} has no value{_among(missing, total)}" + ", which the summary leaves out" * is_summary
            )
            for index, cause in enumerate(faults[name][:_MAX_CAUSES]):
                lead = ": " if total == 1 else ". The first: " if not index else ". Another: "
                message = f"{lacks} ({cause.code}){lead}{cause.message}"
                yield replace(cause, code="W760", message=message, span=cause.span or span)
        if len(errors := own[INACCURACY][~np.isnan(own[INACCURACY])]):
            size = f"it may be off by {errors.max():.1g}" if errors.max() < np.inf else "it may have none"
            message = (
                f"{name} has fewer than six right digits{_among(len(errors), total, 'at least ')}: {size}"
            )
            hint = "small errors grow in the run, as in chaos, or the measure is 0 but for them"
            yield Diagnostic("W761", message, span, hint)
        if (share := np.nan_to_num(own[STOPPED]).mean()) > 0:
            which = "the run stops" if share == total == 1 else f"{100 * share:.3g}% of the runs stop"
            message = f"{which} before the end, and {name} takes the last values to stay as they are"
            hint = "`final(t)` is when a run ends, and `first(condition)` is when it meets a threshold"
            yield Diagnostic("W762", message, span, hint)


def _among(count: int, total: int, bound: str = "") -> str:
    return f" in {bound if count < total else ''}{count:,} of {total:,} members" if total > 1 else ""
