"""Turns what a call gives for a whole family into a value for each of its members."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lampdsl.errors import did_you_mean
from lampdsl.errors.validation import refuse
from lampdsl.model.family import FamilyLayout, index_dimensions
from lampdsl.tables.grid import choices
from lampdsl.tables.labels import Index


def member_values(family: FamilyLayout, given: Any) -> dict[str, object]:
    """Takes one value for all, an array of the family's shape, or a labelled pandas or xarray object.

    A dictionary by label may leave members out.
    """
    if isinstance(given, str) and given.lstrip().startswith("["):
        try:
            given = json.loads(given)
        except (ValueError, RecursionError):
            hint = f'write a list of plain numbers, such as "{family.name}=[1, 0.5]"; nest lists for a matrix'
            refuse(f"the list of values for {family.name} cannot be read", hint)
    if isinstance(given, Mapping):
        return _by_key(family, given.items())
    if getattr(getattr(given, "index", None), "nlevels", 1) > 1 and given.ndim == 1:  # A MultiIndex.
        values = _by_key(family, given.items())
        if lacking := [name for name in family.members if name not in values]:
            refuse(f"the values of {family.name} have none for {choices(lacking)}")
        return values
    if hasattr(given, "dims"):
        dimensions = index_dimensions([family], ())[family.name]
        given = given.transpose(*dimensions) if set(given.dims) == set(dimensions) else given
    elif hasattr(given, "toarray"):  # A sparse matrix.
        given = given.toarray()
    elif np.ma.is_masked(given):
        refuse(f"some values of {family.name} are masked", "give them a value, as with `.filled(0)`")
    array = np.asarray(given, object)
    if not array.ndim:
        return dict.fromkeys(family.members, array.item())
    if array.ndim == len(family.shape):
        _refuse_transposed(family, _labels(given))
        for axis, labels in enumerate(_labels(given)):
            array = array if labels is None else array.take(_order(family, axis, labels), axis)
    if array.shape != family.shape:
        message = f"{family.name}[{', '.join(family.indices)}] has the shape {family.shape}"
        refuse(f"{message}, but its values have the shape {array.shape}")
    return {name: array[family.places[name]] for name in family.members}


def _labels(given: Any) -> list[Sequence[object] | None]:
    """Gives those along each axis of an xarray or pandas object."""
    if hasattr(given, "dims"):
        return [given.indexes.get(dimension) for dimension in given.dims]
    return list(getattr(given, "axes", ()))


def _refuse_transposed(family: FamilyLayout, labels: Sequence[Sequence[object] | None]) -> None:
    def fits(given: Sequence[object] | None, axis: int) -> bool:
        index = _index(family, axis)
        return given is not None and {index.place(str(each)) for each in given} == set(range(len(given)))

    if len(labels) == 2 and fits(labels[0], 1) and fits(labels[1], 0) and not fits(labels[0], 0):
        first, second = family.indices
        message = f"the rows of {family.name} are {first}, but those of its values are {second}"
        refuse(message, "transpose them, with `.T`")


def _index(family: FamilyLayout, axis: int) -> Index:
    return Index(family.indices[axis], tuple(map(str, family.labels[axis])))


def _order(family: FamilyLayout, axis: int, labels: Sequence[object]) -> list[int]:
    """Gives the position of each member of the index among the labels."""
    index = _index(family, axis)
    is_named = not any(isinstance(label, int) for label in family.labels[axis])
    if is_named and list(labels) == list(range(len(labels))):  # pandas counts rows that have no labels.
        return list(range(len(labels)))
    found: dict[int, int] = {}
    for position, label in enumerate(labels):
        if found.setdefault(_place(family, index, label), position) != position:
            refuse(f"the values of {family.name} have the label {label} twice")
    if lacking := [member for place, member in enumerate(index.members) if place not in found]:
        refuse(f"the values of {family.name} have none for {choices(lacking)} of {index.name}")
    return [found[place] for place in range(len(found))]


def _place(family: FamilyLayout, index: Index, label: object) -> int:
    if (place := index.place(str(label))) is None:
        hint = did_you_mean(str(label), index.members) or "to take values in their order, pass a NumPy array"
        refuse(
            f"the values of {family.name} have the label {label}, which is no member of {index.name}", hint
        )
    return place


def _by_key(family: FamilyLayout, items: Iterable[tuple[object, object]]) -> dict[str, object]:
    indices = [_index(family, axis) for axis in range(len(family.shape))]
    names = {family.places[name]: name for name in family.members}
    values: dict[str, object] = {}
    for key, value in items:
        labels = key if isinstance(key, tuple) else (key,)
        if len(labels) != len(indices):
            refuse(
                f"a key of {family.name} needs a label for each of {', '.join(family.indices)}, not {key!r}"
            )
        name = names.get(tuple(_place(family, *pair) for pair in zip(indices, labels, strict=True)))
        if name is None or name in values:
            refuse(f"{key!r} is {'given twice for' if name else 'no member of'} {family.name}")
        values[name] = value
    return values
