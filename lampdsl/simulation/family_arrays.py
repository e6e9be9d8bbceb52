"""A family's values in a result, as one array whose indices are the axes before time."""

import math
from collections.abc import Mapping

import numpy as np

from lampdsl.model.family import FamilyLayout
from lampdsl.runtime.arrays import Floats
from lampdsl.simulation.run_data import RunData
from lampdsl.simulation.timeline import check_size

# A family, and the column of each of its members.
Columns = tuple[FamilyLayout, Mapping[str, str]]


def family_columns(run_data: RunData) -> dict[str, Columns]:
    """Gives them by the name of the array: `N`, or in a summary `mean(N)` and the like."""
    found: dict[str, Columns] = {}
    statistics = run_data.summary.statistics if run_data.summary else {}
    for name, family in run_data.outline.named_families.items():
        kinds = {run_data.outline.entries[member].kind for member in family.members}
        if not run_data.summary or kinds == {"param"}:
            found[name] = family, {member: member for member in family.members}
        for kind in dict.fromkeys(kind for member in family.members for kind in statistics.get(member, ())):
            having = (member for member in family.members if kind in statistics.get(member, ()))
            found[f"{kind}({name})"] = family, {member: f"{kind}({member})" for member in having}
    return found


def family_array(run_data: RunData, columns: Columns) -> Floats:
    """Gives it read-only. A member that the family lacks is NaN."""
    family, names = columns
    statistics = run_data.statistics(list(names)) if run_data.summary else {}
    values = [statistics[name] if name in statistics else run_data.column(name) for name in names.values()]
    is_constant = all(member in run_data.params for member in names)
    times = 1 if is_constant else len(run_data.t)
    check_size(math.prod((*run_data.shape, *family.shape, times)))
    array = np.full((*run_data.shape, *family.shape, times), np.nan)
    by_member = np.moveaxis(array, range(len(run_data.shape), array.ndim - 1), range(len(family.shape)))
    for member, column in zip(names, values, strict=True):
        by_member[family.places[member]] = column[..., :times]
    return np.broadcast_to(array, (*array.shape[:-1], len(run_data.t)))
