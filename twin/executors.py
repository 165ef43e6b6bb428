"""Where long work runs: on a thread of this process, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def executor_at(cluster: str | None) -> Iterator[Executor]:
    """Raises `ImportError` without the `dask` extra, and `OSError` where no scheduler answers."""
    if cluster is None:
        with ThreadPoolExecutor(1, "work") as local:
            yield local
        return
    from distributed import Client

    with Client(cluster, timeout=10, set_as_default=False) as client:
        yield client.get_executor(pure=False)
