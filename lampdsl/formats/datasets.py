"""A result as an xarray dataset."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lampdsl.errors.extras import require
from lampdsl.formats.tabular import STOPPED_AT_DOC, axis_name, column_docs, dimensions, quantities
from lampdsl.model.family import index_dimensions
from lampdsl.runtime.arrays import Floats
from lampdsl.simulation.family_arrays import Columns, family_array
from lampdsl.simulation.run_data import RunData

if TYPE_CHECKING:
    import xarray


def dataset(
    run_data: RunData, draws: Mapping[str, Floats], families: Mapping[str, Columns]
) -> "xarray.Dataset":
    """The members of `families` are joined in one variable each."""
    require("xarray", "to_xarray()", "all")
    import xarray

    docs, axes, columns = column_docs(run_data), dimensions(run_data), quantities(run_data)
    leading = list(axes)[:-1]

    def described(name: str) -> dict[str, str]:
        return {"long_name": docs[name]} if docs.get(name) else {}

    coords: dict[str, Any] = {name: (name, values.copy(), described(name)) for name, values in axes.items()}
    if run_data.outline.can_stop:
        times = run_data.stop_times().copy()
        coords[run_data.label("stopped_at")] = leading, times, {"long_name": STOPPED_AT_DOC}
    arrays = {name: each for name, each in families.items() if columns.keys() & each[1].values()}
    joined = {column for _, members in arrays.values() for column in members.values()}
    data = {
        name: (list(axes), v.copy(), described(name)) for name, v in columns.items() if name not in joined
    }
    along = index_dimensions((family for family, _ in arrays.values()), [*coords, *data, *arrays, *draws])
    for name, (family, members) in arrays.items():
        indices, values = along[family.name], family_array(run_data, (family, members))
        coords |= {index: np.array(labels) for index, labels in zip(indices, family.labels, strict=True)}
        data[name] = [*leading, *indices, "t"], values.copy(), described(next(iter(members.values())))
    for name, values in draws.items():
        key = axis_name(run_data, name)
        data[key] = leading[: values.ndim], values.copy(), described(key)
    return xarray.Dataset(data, coords, {"model": run_data.outline.name, **run_data.settings})
