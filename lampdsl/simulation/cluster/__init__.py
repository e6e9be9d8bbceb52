"""Solving on a Dask cluster. Dask is imported only when one is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lampdsl.errors.extras import require

if TYPE_CHECKING:
    from lampdsl.simulation.cluster.workers import Workers


@contextmanager
def connected(client: object, threads: int | None = None) -> Iterator["Workers | None"]:
    """`client` is None for no cluster, "local", a scheduler's address, or a Dask client, which stays open.

    A local cluster has a process for each of `threads`, by default for each core.
    """
    if client is None:
        yield None
        return
    require("distributed", "a cluster", "cluster")
    from lampdsl.simulation.cluster.connection import client_for
    from lampdsl.simulation.cluster.workers import Workers

    with client_for(client, threads) as dask:
        workers = Workers(dask)
        try:
            yield workers
        finally:
            workers.cancel()
