"""A map over the workers of a Dask scheduler."""

import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from .errors import InputError, import_extra, one_line, require

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2.0
WORKER_WAIT_SECONDS = 20.0


def _identity(value: Any) -> Any:
    return value


def _apply(function: Callable[[Any], Any], item: Any) -> tuple[Any, Any]:
    return item, function(item)


def cluster_stream(function: Callable[[Any], Any], items: Sequence[Any], address: str) -> Generator[Any, None, None]:
    """Yield `(item, function(item))` as each finishes. The scheduler redoes what a lost worker held."""
    import asyncio

    distributed = import_extra("distributed", "dask", "`scheduler`")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({one_line(error)[:80]}); check the address"
        ) from None
    lost = f"the Dask scheduler at {address} was lost; restart it and run again, which resumes from any checkpoint"
    try:
        with client:
            _wait_for_a_worker(client, address)
            # As a task's result it goes to each worker once and, unlike scattered data, survives their loss.
            shared = client.submit(_identity, function, pure=False)
            pending = {client.submit(_apply, shared, item, pure=False) for item in items}
            while pending:
                try:
                    with client.as_current():
                        done, pending = distributed.wait(pending, _POLL_SECONDS, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    _wait_for_a_worker(client, address)
                else:
                    yield from (future.result() for future in done)
    except (OSError, CancelledError, asyncio.CancelledError, distributed.client.ClosedClientError):
        raise InputError(lost) from None
    except distributed.KilledWorker:
        raise InputError(f"the workers at {address} keep dying, perhaps for lack of memory; see their logs") from None


def _wait_for_a_worker(client: Any, address: str) -> None:
    deadline = time.monotonic() + WORKER_WAIT_SECONDS
    while True:
        if client.status != "running":
            raise ConnectionError(address)
        if client.nthreads():
            return
        require(
            time.monotonic() < deadline,
            f"the Dask scheduler at {address} has had no worker for {WORKER_WAIT_SECONDS:g} s; start one with "
            f"dask worker {address}, and run again",
        )
        time.sleep(0.2)
