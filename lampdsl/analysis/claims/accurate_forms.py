"""Gives the subject of a measure the form that keeps its digits, as a run does for a model."""

from functools import lru_cache

from sympy import Add, Expr, S

from lampdsl.errors import Span
from lampdsl.model.functions import IsSmall, Less, Lookup, Magnitude
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.study import vocabulary
from lampdsl.model.system import Let, System
from lampdsl.model.transforms.cancellation import without_cancellation
from lampdsl.syntax.source_files import source_from_text


@lru_cache(maxsize=256)
def accurate(subject: Expr) -> Expr:
    if not subject.has(Add) or subject.has(vocabulary.Word, vocabulary.Near, Placeholder, Lookup):
        return subject
    source = source_from_text("", "the measure")
    alone = Let(name="subject.in", value=subject, span=Span(source, 0, 0))
    (found,) = without_cancellation(System(name="", lets=(alone,), sources=(source,))).lets
    return found.value.replace(IsSmall, as_comparison)


def as_comparison(x: Expr) -> Expr:
    """Writes `IsSmall(x)` in the functions that every evaluator has."""
    return Less(Magnitude(x), S.Half)
