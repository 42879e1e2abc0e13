"""Running a command on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import pandas as pd

from bayeschoice.cli.terminal import say
from bayeschoice.errors import ModelError
from bayeschoice.forecasting.partitions import ROWS_A_PART

_SECONDS_TO_CONNECT = 10


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the scheduler at ``address``, if there is one, the active one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ModelError("--scheduler needs an extra: pip install 'bayeschoice[dask]'.") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("it is empty")
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            say(f"Note: the scheduler has no workers yet. Start one with `dask worker {address}`.", error=True)
        try:
            yield
        except KilledWorker:
            raise OSError("Workers died on one partition, again and again. Give them more memory.") from None
        except CancelledError:
            raise OSError("The scheduler cancelled the work, or stopped. Nothing was written.") from None


def spread(data: Any) -> Any:
    """A table in memory as partitions, so that the workers share it."""
    if not isinstance(data, pd.DataFrame):
        return data
    import dask
    import dask.dataframe as dd
    from distributed import default_client

    count = max(sum(default_client().nthreads().values()), -(-len(data) // ROWS_A_PART))
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(data, npartitions=count, sort=False)
