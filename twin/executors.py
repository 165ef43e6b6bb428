"""Where long work runs: in place, in a process of low priority, or on a Dask cluster."""

import logging
import os
import pickle
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

Progress = Callable[[float], None]
Task = Callable[[Progress | None], Any]  # it and its result must pickle
Executor = Callable[[Task, Progress], Any]

_PICKLING_TRIES = 20
_PATIENCE, _LONGEST = 30.0, 7200.0  # s: for a cluster to have a worker, and to finish
_NICENESS = 5  # a quarter of a contested core; with much less, a busy machine would never finish


def part_of(progress: Progress | None, start: float, end: float) -> Progress | None:
    """For a piece of the work, which takes it from `start` to `end`."""
    return progress and (lambda done: progress(start + done * (end - start)))


def in_place(task: Task, progress: Progress) -> Any:
    return task(progress)


def apart(task: Task, progress: Progress) -> Any:
    """Run the task in a process of its own.

    So it shares neither Python's lock nor a busy core with the ingest. An error in `progress` ends the process.
    """
    command = [sys.executable, "-P", __file__]  # it imports nothing from the folder that it is started in
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, process_group=0, **pipes) as worker:  # Ctrl-C is for the service alone
        assert worker.stdin and worker.stdout
        try:
            with worker.stdin:
                pickle.dump(sys.path, worker.stdin)
                worker.stdin.write(_pickled(task))
            while (message := pickle.load(worker.stdout))[0] == "progress":
                progress(message[1])
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise ChildProcessError("its process was ended. Check that the machine has memory to spare.") from None
        finally:
            worker.kill()
    if message[0] == "error":
        raise message[1]
    return message[1]


def _pickled(task: Task) -> bytes:
    """Other threads fill the plant's cached properties meanwhile. Each is filled once, so a later try gets through."""
    for _ in range(_PICKLING_TRIES):
        with suppress(RuntimeError):
            return pickle.dumps(task)
    return pickle.dumps(task)


class Cluster:
    """Runs tasks on a Dask cluster.

    Each task connects afresh. One that finds no worker in time, or loses the scheduler, runs here instead.
    """

    def __init__(self, address: str, patience: float = _PATIENCE) -> None:
        self._address, self._patience, self.problem = address, patience, ""
        self._client().close()

    def __call__(self, task: Task, progress: Progress) -> Any:
        try:
            with self._client() as client:
                result, error = self._awaited(
                    client, client.submit(_attempted, pickle.loads(_pickled(task)), pure=False), progress
                )
        except (OSError, CancelledError, _NoWorker) as cause:
            reason = str(cause) if isinstance(cause, _NoWorker) else "does not answer"
            self.problem = f"The cluster at {self._address} {reason}, so work runs on this machine. Check Dask."
            logging.getLogger("twin").warning(self.problem)
            return apart(task, progress)
        self.problem = ""
        if error:
            raise error
        return result

    def _client(self) -> Any:
        from distributed import Client

        return Client(self._address, timeout=10, set_as_default=False)

    def _awaited(self, client: Any, future: Any, progress: Progress) -> Any:
        began = staffed = time.monotonic()
        while not future.done():
            progress(0.0)  # a worker on another machine cannot call back, but the job can be cancelled
            time.sleep(0.25)
            if client.status != "running" or not client.scheduler:
                raise ConnectionError
            staffed = time.monotonic() if client.sync(client.scheduler.ncores, callback_timeout=10) else staffed
            if time.monotonic() - staffed > self._patience or time.monotonic() - began > _LONGEST:
                raise _NoWorker("has no worker free")
        if future.status == "error":
            raise _NoWorker("cannot run the task")
        return future.result(timeout=60)


class _NoWorker(Exception):
    pass


def executor_at(cluster: str | None) -> Executor:
    """Raises `ImportError` without the `dask` extra, and `OSError` where no scheduler answers."""
    return apart if cluster is None else Cluster(cluster)


def _attempted(task: Task) -> tuple[Any, Exception | None]:
    """So that the task's own error can be told from the cluster's."""
    try:
        return task(None), None
    except Exception as error:
        return None, error


def _work() -> None:
    pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # compiled libraries print too

    def send(*message: Any) -> None:
        with open(pipe, "wb", closefd=False) as file:
            pickle.dump(message, file)

    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    with suppress(BrokenPipeError, EOFError):  # the service has been killed
        sys.path[:] = pickle.load(sys.stdin.buffer)
        try:
            send("result", pickle.load(sys.stdin.buffer)(lambda done: send("progress", done)))
        except Exception as error:
            error.add_note(traceback.format_exc())
            send("error", error)


if __name__ == "__main__":
    _work()
