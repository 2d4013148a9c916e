"""A map over the workers of a Dask scheduler."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from .errors import InputError, import_extra, one_line

_CONNECT_SECONDS = 10


def _identity(value: Any) -> Any:
    return value


def _apply(function: Callable[[Any], Any], item: Any) -> tuple[Any, Any]:
    return item, function(item)


def cluster_stream(function: Callable[[Any], Any], items: Sequence[Any], address: str) -> Generator[Any, None, None]:
    """Yield `(item, function(item))` as each finishes. The scheduler redoes what a lost worker held."""
    distributed = import_extra("distributed", "dask", "`scheduler`")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({one_line(error)[:80]}); check the address"
        ) from None
    with client:
        # As a task's result it goes to each worker once and, unlike scattered data, survives their loss.
        shared = client.submit(_identity, function, pure=False)
        futures = [client.submit(_apply, shared, item, pure=False) for item in items]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
