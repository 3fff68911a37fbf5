"""The flag ``--scheduler``: a Dask cluster as the executor."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, import_extra

_PATIENCE_S = 10


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """A client of the scheduler, or None without an address. The cluster is left running."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}", "--scheduler") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError as error:  # the tasks would wait without end
            raise InputError(f"the Dask scheduler at {address!r} has no workers", "--scheduler") from error
        yield client
