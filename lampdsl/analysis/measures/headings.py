"""Reads the expressions of a call, and the names of their columns."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

from lampdsl.errors.validation import refuse
from lampdsl.model.study.claims import read_measures
from lampdsl.model.study.declarations import Measure
from lampdsl.model.system import System

Expressions: TypeAlias = str | Sequence[str] | Mapping[str, str]

_MAX_EXPRESSIONS = 1000
_NAMED = re.compile(r"\s*([^\W\d][\w.]*)\s*=(?!=)(.*)", re.DOTALL)


def named_measures(
    system: System, expressions: Iterable[Expressions], pinned: Collection[str], keys: Collection[str]
) -> dict[str, Measure]:
    """Gives them by their headings, of which the `keys` are taken. `pinned` names are given as numbers."""
    texts: dict[str, str] = {}
    for name, text in _headed(expressions):
        if name in texts or name in (f"error({other})" for other in texts):
            refuse(f"two columns would be headed {name}", "write `name=EXPR` to head one otherwise", "E760")
        if name in keys and name != text:
            refuse(f"{name} heads a column of values that are varied or drawn", "choose another name", "E760")
        texts[name] = text
        if len(texts) > _MAX_EXPRESSIONS:
            refuse(f"one call takes at most {_MAX_EXPRESSIONS:,} measures", code="E760")
    if not texts:
        refuse("there is nothing to measure", 'name an expression, such as "peak(N)"', "E760")
    return dict(zip(texts, read_measures(system, texts.values(), "the measure", pinned), strict=True))


def _headed(expressions: Iterable[Expressions]) -> Iterator[tuple[str, str]]:
    for item in expressions:
        if isinstance(item, Mapping):
            for name, text in item.items():
                if not (isinstance(name, str) and isinstance(text, str) and name.strip()):
                    hint = 'write {"top": "peak(N)"}; for a sweep, write `vary={"r": [1, 2]}`'
                    refuse("a mapping of measures gives each name the text of an expression", hint, "E760")
                yield name, text
            continue
        for each in item if isinstance(item, list | tuple) else [item]:
            if not isinstance(each, str):
                refuse(f'a measure is a text, such as "peak(N)", not {each!r}', code="E760")
            named = _NAMED.fullmatch(each)
            yield (named[1], named[2].strip()) if named else (" ".join(each.split()), each.strip())
