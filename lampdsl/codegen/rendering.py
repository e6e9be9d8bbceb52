"""The Jinja2 templates, which arrange printed code."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import jinja2
from jinja2.bccache import Bucket

from lampdsl import cache
from lampdsl.codegen.numpy.printer import string_literal

_LONGEST_LIST = 64


def _bracket(opening: str, items: Iterable[str], closing: str, indent: int = 4) -> str:
    items = list(items)
    if len(text := ", ".join(items)) <= _LONGEST_LIST:
        return f"{opening}{text}{',' if opening == '(' and len(items) == 1 else ''}{closing}"
    margin = " " * indent
    return "\n".join([opening, *(f"{margin}    {item}," for item in items), margin + closing])


def _names(names: Iterable[str]) -> str:
    return _tuple(map(string_literal, names))


def _tuple(items: Iterable[str]) -> str:
    return _bracket("(", items, ")", indent=0)


def _placed(results: Mapping[str, str]) -> str:
    return _bracket("[", (f"({key}, {value})" for key, value in results.items()), "]")


def _sequence(results: Mapping[str, str], without: str | None = None) -> str:
    return _bracket("[", (value for key, value in results.items() if key != without), "]")


def _mapping(results: Mapping[str, str]) -> str:
    return _bracket("{", (f"{key}: {value}" for key, value in results.items()), "}")


class _CompiledTemplates(jinja2.BytecodeCache):
    """Jinja2 itself checks that what it is given fits the template and this Python."""

    def load_bytecode(self, bucket: Bucket) -> None:
        bucket.bytecode_from_string(cache.read(self._key(bucket)) or b"")

    def dump_bytecode(self, bucket: Bucket) -> None:
        cache.write(self._key(bucket), bucket.bytecode_to_string())

    def _key(self, bucket: Bucket) -> str:
        return cache.key_of(
            bucket.key, bucket.checksum, cache.fingerprint(("codegen/rendering.py",), ("jinja2",))
        )


@lru_cache(maxsize=1)
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lampdsl.codegen"),
        bytecode_cache=_CompiledTemplates(),
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        names=_names, sequence=_sequence, mapping=_mapping, tuple=_tuple, placed=_placed
    )
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)
