"""The connection to a Dask scheduler, for training and for transcribing."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from harken.api.errors import HarkenError, InputError

DaskClient = Any

_CONNECT_SECONDS = 10

log = logging.getLogger(__name__)


@contextmanager
def connect(address: str) -> Iterator[DaskClient]:
    """Within the block, the cluster's own failures become errors that a user can act on."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("cluster: this needs Dask: pip install '.[cluster]' in Harken") from None
    if not address.strip():
        raise InputError("cluster: give the scheduler's address, as in tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster: cannot reach {address}: {error}") from None
    with client:
        try:
            if not threads(client):
                log.warning("%s has no workers yet; waiting for one", address)
            yield client
        except KilledWorker:
            raise HarkenError(
                "cluster: workers died again and again, perhaps for lack of memory"
            ) from None
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise HarkenError(f"cluster: lost the scheduler at {address}") from None
            if isinstance(error, HarkenError) or not _lacks_harken(error):
                raise
            raise InputError(
                "cluster: install this version of Harken on the scheduler and on every worker"
            ) from None


def threads(client: DaskClient) -> int:
    """How many tasks the cluster can now run at once."""
    return sum(client.nthreads().values())


def _lacks_harken(error: Exception) -> bool:
    """A worker says which module it lacks. A scheduler only says that it cannot read the task."""
    return "No module named 'harken" in str(error) or "during deserialization" in str(error)
