"""Reaches a Dask scheduler, or starts one on this machine."""

import asyncio
import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from distributed import Client, LocalCluster, Security
from distributed.comm import connect
from distributed.comm.addressing import parse_address, parse_host_port
from distributed.comm.registry import get_backend

from lampdsl.errors import Diagnostic, RunError
from lampdsl.errors.validation import refuse
from lampdsl.runtime.reporting import POLL_SECONDS, while_reporting
from lampdsl.simulation.run_options import thread_count

ANSWER_SECONDS = 5
_START_SECONDS = 120
_LOOPBACK = "127.0.0.1"
_FORMS = "give `local`, or the address of a Dask scheduler as tcp://HOST:PORT"


def client_for(asked: object, threads: int | None) -> AbstractContextManager[Client]:
    if isinstance(asked, str):
        return _local(thread_count(threads)) if asked == "local" else _remote(asked)
    if not isinstance(asked, Client):
        hint = "give `cluster.get_client()`" if hasattr(asked, "get_client") else None
        refuse(f'client must be a Dask Client, "local" or an address, not {asked!r}', hint)
    if asked.asynchronous or asked.status != "running":
        state = "asynchronous" if asked.asynchronous else asked.status
        refuse(f"the Dask client is {state}", "make a new one with `distributed.Client(…)`", "E580")
    return nullcontext(asked)


@contextmanager
def _remote(address: str) -> Iterator[Client]:
    try:
        scheme, place = parse_address(address)
        host, port = parse_host_port(place)
    except (ValueError, IndexError):
        scheme, host, port = "", "", 0
    if not (host and 0 < port < 2**16):
        refuse(f"`{address}` is not the address of a cluster", _FORMS, "E580")
    try:
        # A client would try a closed port again and again, and wait for ever on a silent one.
        get_backend(scheme)
        if scheme in ("tcp", "tls", "ws", "wss"):
            socket.create_connection((host, port), ANSWER_SECONDS).close()
        if (kind := while_reporting(lambda: asyncio.run(_listener(address)), lambda: None)) != "Scheduler":
            raise OSError(
                "what listens there is " + (f"a Dask {kind.lower()}" if kind else "silent, or not Dask")
            )
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        cause = (getattr(error, "strerror", None) or str(error) or repr(error)).splitlines()[0]
        hint = "check the host and port that `dask scheduler` printed, and that it is still running"
        refuse(f"cannot reach a Dask scheduler at {address}: {cause[:1].lower()}{cause[1:]}", hint, "E580")
    with _unlogged(), client:
        yield client


@contextmanager
def _unlogged() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks, and E583 says all that they do."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


async def _listener(address: str) -> str | None:
    """The kind of Dask server that answers."""
    security, comm = Security().get_connection_args("client"), None
    try:
        async with asyncio.timeout(ANSWER_SECONDS):
            comm = await connect(address, **security)
            await comm.write({"op": "identity"})
            return str((await comm.read())["type"])
    except Exception:  # What answers may be anything, and so may Dask's complaint of it.
        return None
    finally:
        if comm:
            comm.abort()


@contextmanager
def _local(count: int) -> Iterator[Client]:
    """Dask's own worker processes would run the user's script again, so these are started as commands."""
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="lampdsl-", ignore_cleanup_errors=True)
        )
        log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
        # Even without a dashboard, Dask serves HTTP.
        http = f"{_LOOPBACK}:0"
        cluster = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            protocol="tcp://",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "dashboard_address": http},
        )
        stack.enter_context(cluster)
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", http, "--no-nanny"]
        command += ["--nthreads", "1", "--memory-limit", "0", "--local-directory", folder]
        command += ["--death-timeout", str(_START_SECONDS)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        processes = []
        # In a session or a group of its own, a worker does not hear Ctrl-C: this process ends it.
        apart: dict[str, Any] = {
            "start_new_session": True,
            "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        }
        for _ in range(count):
            processes.append(subprocess.Popen(command, stdout=log, stderr=log, env=environment, **apart))
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        deadline = time.monotonic() + _START_SECONDS
        while len(client.nthreads()) < count:
            if time.monotonic() > deadline or any(process.poll() is not None for process in processes):
                log.seek(0)
                cause = (log.read().strip().splitlines() or ["it gave no reason"])[-1]
                raise RunError(Diagnostic("E582", f"a worker of the local cluster did not start: {cause}"))
            time.sleep(POLL_SECONDS)
        yield client
